"""Read the CPUs that servers had in use, in steps of five minutes."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples, Series
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.openstack import progress
from vbp_scheduler.openstack import servers as nova_servers
from vbp_scheduler.openstack.api import time_stamp
from vbp_scheduler.prometheus import counters, exporters
from vbp_scheduler.prometheus.access import Access
from vbp_scheduler.prometheus.client import Client, Grid, Labels, PrometheusError

STEP_S = 300
# The steps at either end of a period that a counter's later or earlier samples can still change.
MARGIN_STEPS = counters.LONGEST_INTERVAL_S // STEP_S + 1
# Read at a time. More take more memory, and with fewer the margins are read more often.
_BLOCK_STEPS = 288
# The last minutes are sampled this finely, so that the step under way has a value too.
_RECENT_STEP_S, _RECENT_POINTS = 10, 31
# Ceilometer may poll every ten minutes, and a poll shows up to a step later.
_STALE_S = 900
# QEMU's own threads add a little to what the vCPUs use. Far more means percent or nanoseconds.
_MOST_CPUS_PER_VCPU = 2


class Server(NamedTuple):
    id: str
    name: str
    vcpus: float


@dataclasses.dataclass(frozen=True, eq=False)
class Load:
    ids: Sequence[str]  # of the servers: one for each row of the samples
    samples: CpuSamples  # in Unix time, at multiples of STEP_S
    sources: Sequence[str]  # the exporters that gave any

    @functools.cached_property
    def measured_until_s(self) -> dict[str, float]:
        """The end of each server's last measured step. A server without any is left out."""
        known = ~np.isnan(self.samples.cpus)
        ends_s = self.samples.times_s[::-1][known[:, ::-1].argmax(axis=1)] + STEP_S
        rows = np.flatnonzero(known.any(axis=1)).tolist()
        return {self.ids[row]: float(ends_s[row]) for row in rows}

    def why_stale(self, servers: Iterable[nova_servers.Server], now_s: float) -> str:
        """Return "" if at least half of the running servers have a recent sample.

        A new server need not have one yet.
        """
        until_s, recent_s = self.measured_until_s, now_s - _STALE_S
        if (newest_s := max(until_s.values(), default=-math.inf)) < recent_s:
            return f"the load is stale: its newest sample is from {time_stamp(newest_s)}"
        due = [s.id for s in servers if s.status == "ACTIVE" and s.created_s < recent_s]
        lacking = sum(until_s.get(uuid, -math.inf) < recent_s for uuid in due)
        if 2 * lacking > len(due):
            return (
                f"the load is stale: {lacking:,} of {len(due):,} running servers have no sample "
                f"from the last {_STALE_S // 60} minutes"
            )
        return ""

    def followed_by(self, newer: Load, since_s: float) -> Load:
        """Return the samples of ``newer``'s servers, with ours from ``since_s`` on before them."""
        row_of = {uuid: row for row, uuid in enumerate(self.ids)}
        old_rows = np.array([row_of.get(uuid, NO_SAMPLES) for uuid in newer.ids], np.int64)
        old, new = self.samples, newer.samples
        first_s = min(max(old.times_s[0], since_s // STEP_S * STEP_S), new.times_s[0])
        times_s = np.arange(first_s, new.times_s[-1] + 1, STEP_S)
        cpus = np.full((len(old_rows), len(times_s)), np.nan, dtype=np.float32)
        cpus[:, -len(new.times_s) :] = new.cpus
        _, to, source = np.intersect1d(times_s, old.times_s, return_indices=True)
        for row in np.flatnonzero(old_rows != NO_SAMPLES).tolist():
            newest = cpus[row, to]
            cpus[row, to] = np.where(np.isnan(newest), old.cpus[old_rows[row], source], newest)
        return Load(newer.ids, CpuSamples(times_s, cpus), newer.sources)

    def attached_to(self, inventory: Inventory) -> Inventory:
        measured = self.measured_until_s
        row_of = {uuid: row for row, uuid in enumerate(self.ids) if uuid in measured}
        rows = np.array(
            [row_of.get(uuid, NO_SAMPLES) for uuid in inventory.vms.server_ids], np.int64
        )
        return dataclasses.replace(
            inventory,
            vms=dataclasses.replace(inventory.vms, sample_row=rows),
            cpu_samples=self.samples,
        )


def servers_of(*inventories: Inventory) -> list[Server]:
    """List the VMs that are Nova's servers, each once."""
    servers: dict[str, Server] = {}
    for inventory in inventories:
        vms, is_cpu = inventory.vms, [r.name in ("VCPU", "PCPU") for r in inventory.resources]
        for each in zip(vms.server_ids, vms.names, vms.demand[:, is_cpu].sum(axis=1).tolist()):
            servers.setdefault(each[0], Server(*each))
    return [server for server in servers.values() if server.id]


def read(
    access: Access,
    query: str,
    servers: Sequence[Server],
    since_s: float,
    now_s: float,
    bars: progress.Bars = progress.unseen,
) -> Load:
    """Read from the first sample after ``since_s`` to the last, or raise PrometheusError.

    Without a ``query`` of the operator's own, the usual exporters are looked for.
    """
    first, now_s = max(math.floor(since_s / STEP_S), MARGIN_STEPS), math.floor(now_s)
    steps = math.ceil(now_s / STEP_S) - first
    blocks: list[Series] = []
    with contextlib.closing(Client(access)) as client, bars("load", steps) as bar:
        reader = _Reader(client, servers, now_s)
        sources = reader.own_query(query) if query else reader.usual_exporters(first * STEP_S)
        used = set()
        for done in range(0, steps, _BLOCK_STEPS):
            block = Grid((first + done) * STEP_S, STEP_S, min(_BLOCK_STEPS, steps - done))
            cpus = np.full((len(servers), block.points), np.nan, dtype=np.float32)
            for name, read_block in sources.items():
                more = read_block(block)
                if (is_new := np.isnan(cpus) & ~np.isnan(more)).any():
                    np.copyto(cpus, more, where=is_new)
                    used.add(name)
            if used:  # days before Prometheus's oldest sample take no memory
                blocks.append(cpus)
            bar.update(done + block.points)
    if not used:
        raise PrometheusError(reader.why_nothing(query, first * STEP_S))
    cpus = np.hstack(blocks)
    times_s = (first + np.arange(steps - cpus.shape[1], steps, dtype=np.float64)) * STEP_S
    measured = np.flatnonzero(~np.isnan(cpus).all(axis=0))
    kept = slice(measured[0], measured[-1] + 1)
    if query:
        _check_unit(cpus, servers)
    samples = CpuSamples(times_s[kept], cpus[:, kept])
    return Load([s.id for s in servers], samples, [name for name in sources if name in used])


class _Reader:
    """Each source is a function that reads a block of steps, with a row for each server."""

    def __init__(self, client: Client, servers: Sequence[Server], now_s: int) -> None:
        self._client, self._now_s, self._count = client, now_s, len(servers)
        self._row_of_id = {server.id: row for row, server in enumerate(servers)}
        uses = collections.Counter(server.name for server in servers)
        self._row_of_name = {s.name: row for row, s in enumerate(servers) if uses[s.name] == 1}
        self._has_seen_others = False  # series that belong to none of the servers

    def usual_exporters(self, since_s: int) -> dict[str, Callable[[Grid], Series]]:
        found: dict[str, Callable[[Grid], Series]] = {}
        for exporter in exporters.USUAL:
            label, metric = exporter.id_label, exporter.labelled
            ids = self._client.label_values(label, metric, since_s, self._now_s)
            if self._row_of_id.keys() & ids:
                found[exporter.name] = functools.partial(self._counted, exporter, len(ids))
            elif ids:
                self._has_seen_others = True
        return found

    def own_query(self, query: str) -> dict[str, Callable[[Grid], Series]]:
        return {"your query": functools.partial(self._queried, query)}

    def why_nothing(self, query: str, since_s: int) -> str:
        nothing = f"{self._client.name} has no load of any server since {time_stamp(since_s)}"
        if query and self._has_seen_others:
            return f"{nothing}: no series of the query has a server's id in a label"
        if query:
            return f"{nothing}: the query gives no series"
        if self._has_seen_others:
            return f"{nothing}: the ids that its exporter gives are not those of this cloud"
        return (
            f"{nothing}. It needs two scrapes of Ceilometer or of a libvirt exporter (Debian's "
            f"with --libvirt.export-nova-metadata), or else a query of your own"
        )

    def _counted(self, exporter: exporters.Exporter, expected: int, block: Grid) -> Series:
        start_s, end_s = block.time_s(-MARGIN_STEPS), block.time_s(block.points + MARGIN_STEPS)
        wide = Grid(start_s, STEP_S, (min(end_s, self._now_s) - start_s) // STEP_S + 1)
        grids = [wide]
        # A poll shows at the next time of the grid. On two grids, its interval would be wrong.
        if end_s > self._now_s and not exporter.repeats:
            recent_s = self._now_s - (_RECENT_POINTS - 1) * _RECENT_STEP_S
            grids.append(Grid(recent_s, _RECENT_STEP_S, _RECENT_POINTS))
        parts = collections.defaultdict(list)
        for grid in grids:
            times = self._client.series(exporter.times_query, grid, expected)
            values = self._client.series(exporter.values_query, grid, expected) if times else {}
            for labels in times.keys() & values.keys():
                parts[labels].append((times[labels], values[labels] * exporter.unit_s))
        # The step under way gets the last five minutes, so that a few seconds make no host hot.
        ends_s = np.arange(start_s + STEP_S, end_s + 1, STEP_S, dtype=np.float64)
        ends_s[(ends_s - STEP_S < self._now_s) & (ends_s > self._now_s)] = self._now_s
        sums = counters.Sums(self._count, ends_s - STEP_S, ends_s)
        for labels in sorted(parts, key=sorted):
            if (row := self._row_of_id.get(dict(labels).get(exporter.id_label, ""))) is not None:
                times_s, cpu_s = np.hstack(parts[labels])
                sums.add(row, times_s, cpu_s, exporter.repeats)
        return sums.cpus()[:, MARGIN_STEPS:-MARGIN_STEPS]

    def _queried(self, query: str, block: Grid) -> Series:
        """A rate looks back, so a step gets the value at its end, and the last step that of now."""
        cpus = np.full((self._count, block.points), np.nan, dtype=np.float32)
        ended = min(block.points, (self._now_s - block.start_s) // STEP_S)
        for columns, grid in (
            (slice(ended), Grid(block.time_s(1), STEP_S, ended)),
            (slice(ended, None), Grid(self._now_s, STEP_S, block.points - ended)),
        ):
            for labels, values in self._client.series(query, grid, self._count).items():
                if (row := self._row_of(labels)) is None:
                    self._has_seen_others = True
                else:
                    cpus[row, columns] = _added(cpus[row, columns], values)
        return cpus

    def _row_of(self, labels: Labels) -> int | None:
        """A name counts only as a series' one label: among several, a project may have it too."""
        values = [value for _, value in sorted(labels)]
        by_id = (self._row_of_id[value] for value in values if value in self._row_of_id)
        return next(by_id, self._row_of_name.get(values[0]) if len(values) == 1 else None)


def _added(so_far: Series, more: model.Floats) -> model.Floats:
    """Add one more of a server's series, such as the one from its next host."""
    more = np.where(np.isfinite(more), more, np.nan)
    return np.where(np.isnan(so_far), more, so_far + np.nan_to_num(more))


def _check_unit(cpus: Series, servers: Sequence[Server]) -> None:
    advice = "It must give the CPUs in use, such as 1.5, and not percent or a counter"
    if (cpus < 0).any():
        raise PrometheusError(f"the query gives values below 0. {advice}")
    samples = (~np.isnan(cpus)).sum(axis=1)
    used, vcpus = float(np.nansum(cpus)), float(samples @ [server.vcpus for server in servers])
    if used > _MOST_CPUS_PER_VCPU * vcpus > 0:
        raise PrometheusError(f"the query gives {used / vcpus:,.1f} for each vCPU. {advice}")
