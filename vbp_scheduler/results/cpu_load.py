"""What a result says of the hosts' measured CPU load, or of the lack of it."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import measured_load
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.errors import name_some, quote
from vbp_scheduler.results import description, wording
from vbp_scheduler.results.description import Figure, HostList, HostLoads, ResultColumn, ResultTable


def blind_warnings(
    inventory: Inventory, host_of: model.Ints, takes_load: bool = True
) -> Iterator[str]:
    """Warn if load was not measured, and some host has more vCPUs booked than it has CPUs.

    No other host can starve a VM. Without ``physical_cpus``, nothing shows which hosts those are.
    ``takes_load`` says whether the command has ``--load``.
    """
    cpus, classes = inventory.hosts.physical_cpus, [each.name for each in inventory.resources]
    if cpus is None or "VCPU" not in classes or measured_load.is_measured(inventory):
        return
    k = classes.index("VCPU")
    booked = inventory.load(host_of)[:, k] / inventory.resources[k].scale
    ratios = booked / np.where(cpus > 0, cpus, np.inf)
    if overcommitted := int((ratios > 1).sum()):
        measure = "give measured load with --load, or " if takes_load else ""
        yield (
            f"this result is blind to load: it books up to {ratios.max():.3g} vCPUs for each "
            f"physical CPU, on {wording.counted(overcommitted, 'overcommitted host')}, so busy VMs "
            f"may be starved; {measure}leave room with --max-fill"
        )


def estimate_warnings(inventory: Inventory, is_estimated: model.Bools) -> Iterator[str]:
    vms = inventory.vms.names
    if estimated := [quote(vms[vm]) for vm in np.flatnonzero(is_estimated).tolist()]:
        yield (
            f"the load of {len(estimated):,} of {wording.counted(len(vms), 'VM')} is "
            f"estimated, since they have few samples or none: {name_some(estimated)}"
        )


def unmeasured_figures(inventory: Inventory) -> list[Figure]:
    """Give a report's note that nothing is known of the load, not even whether it matters."""
    has_vcpus = any(resource.name == "VCPU" for resource in inventory.resources)
    if inventory.hosts.physical_cpus is not None or not has_vcpus:
        return []
    meaning = (
        "The plan goes by bookings. If the hosts' vCPUs include an allocation ratio above 1, it is "
        "blind to load, and busy VMs may be starved. physical_cpus and --load would show it."
    )
    return [Figure("", "CPU load", "not measured", meaning=meaning)]


@dataclasses.dataclass(frozen=True, eq=False)
class PlanLoad:
    """The hosts' load before and after a plan."""

    inventory: Inventory
    load: MeasuredLoad
    host_of: model.Ints  # after the plan

    @classmethod
    def of(cls, inventory: Inventory, host_of: model.Ints) -> PlanLoad | None:
        load = MeasuredLoad.of(inventory)
        return cls(inventory, load, host_of) if load else None

    @functools.cached_property
    def hot_before(self) -> model.Bools:
        return self.load.hot(self.inventory.vms.host)

    @functools.cached_property
    def hot_after(self) -> model.Bools:
        return self.load.hot(self.host_of)

    @functools.cached_property
    def shares_after(self) -> model.Floats:
        """Each host's 99th percentile, as a share of its physical CPUs."""
        return self.load.percentiles(self.host_of)

    @functools.cached_property
    def unserved_after(self) -> float:
        return self.load.unserved_share(self.host_of)

    def warnings(self, why_still_hot: str) -> Iterator[str]:
        """``why_still_hot`` ends the warning of the hosts that were hot and still are."""
        yield from estimate_warnings(self.inventory, self.load.is_estimated)
        limit = f"--max-load {self.inventory.ceilings.max_load:g}"
        took = np.isin(np.arange(len(self.hot_after)), self.host_of[self._has_moved])
        if (passed := self.hot_after & took).any():
            yield f"the plan passes {limit}, for lack of other room, on {self._listed(passed)}"
        if (still := self.hot_after & ~took).any():
            yield f"still hot, with a load over {limit}: {self._listed(still)}; {why_still_hot}"
            yield from self._too_busy_alone(still)

    def figures(self) -> Iterator[Figure]:
        max_load, hot = self.inventory.ceilings.max_load, (self.hot_before, self.hot_after)
        yield Figure("max_load", "", max_load)
        meaning = (
            "A host's load is the 99th percentile of its VMs' summed CPU use, as a share of its "
            f"physical CPUs. It is hot if that is over {wording.percent(max_load)}."
        )
        counts = [f"{int(flags.sum()):,}" for flags in hot]
        yield Figure("", "Hot hosts", self._change(*counts), meaning=meaning)
        peaks = [np.fmax.reduce(shares) for shares in (self._shares_before, self.shares_after)]
        shown = self._change(*map(wording.percent, peaks))
        yield Figure("", "Highest load", shown, meaning=meaning)
        before, after = self.load.unserved_share(self.inventory.vms.host), self.unserved_after
        meaning = (
            "The demand above the hosts' physical CPUs, as a share of all demand, in the samples "
            "that the plan was made from. Later load may differ."
        )
        shown = self._change(wording.small_percent(before), wording.small_percent(after))
        yield Figure("unserved_cpu_share_before", "", round(before, 9))
        yield Figure("unserved_cpu_share", "Unserved CPU", round(after, 9), shown, meaning)
        estimated, vms = int(self.load.is_estimated.sum()), len(self.host_of)
        meaning = "These VMs have few samples or none, and count as busy as VMs like them."
        shown = f"{estimated:,} of {wording.counted(vms, 'VM')}"
        yield Figure("estimated_vms", "Load estimated for", estimated, shown, meaning)

    def host_lists(self) -> Iterator[HostList]:
        for key, flags in (("hot_hosts_before", self.hot_before), ("hot_hosts", self.hot_after)):
            yield HostList(key, "", self._names(np.flatnonzero(flags)))

    def tables(self) -> Iterator[ResultTable]:
        """Give every host's load to programs, and that of the hot hosts to people."""
        yield ResultTable("host_load", "", self._columns(np.arange(len(self.hot_after))))
        hot = np.flatnonzero(self.hot_before | self.hot_after)
        hot = hot[np.argsort(-self.shares_after[hot], kind="stable")]
        yield ResultTable("", "Hot hosts", self._columns(hot), in_report=False)

    def for_report(self) -> HostLoads:
        states = {
            description.BEFORE: (self.inventory.vms.host, self._shares_before, self.hot_before),
            description.AFTER: (self.host_of, self.shares_after, self.hot_after),
        }
        if not self._has_before:
            del states[description.BEFORE]
        cpus = np.where(self.load.physical_cpus > 0, self.load.physical_cpus, np.nan)[:, None]
        return HostLoads(
            self.load.times_s,
            self.inventory.ceilings.max_load,
            {name: self.load.host_series(host_of) / cpus for name, (host_of, *_) in states.items()},
            {name: shares for name, (_, shares, _) in states.items()},
            {name: hot for name, (*_, hot) in states.items()},
        )

    @functools.cached_property
    def _shares_before(self) -> model.Floats:
        return self.load.percentiles(self.inventory.vms.host)

    @property
    def _has_before(self) -> bool:
        return bool((self.inventory.vms.host != NOWHERE).any())

    @property
    def _has_moved(self) -> model.Bools:
        return self.host_of != self.inventory.vms.host

    def _change(self, before: str, after: str) -> str:
        return f"{before} before, {after} after" if self._has_before else after

    def _names(self, hosts: model.Ints) -> list[str]:
        return [self.inventory.hosts.names[host] for host in hosts.tolist()]

    def _listed(self, flags: model.Bools) -> str:
        """Name the hosts, hottest first: "'a' (95%), 'b' (81%)"."""
        hosts = np.flatnonzero(flags)
        hosts = hosts[np.argsort(-self.shares_after[hosts], kind="stable")]
        shares = map(wording.percent, self.shares_after[hosts])
        return name_some([f"{quote(name)} ({of})" for name, of in zip(self._names(hosts), shares)])

    def _columns(self, hosts: model.Ints) -> list[ResultColumn]:
        columns = [ResultColumn("host", "Hot host", self._names(hosts))]
        for key, shares in (("before", self._shares_before), ("after", self.shares_after)):
            values = [None if math.isnan(x) else round(x, 4) for x in shares[hosts].tolist()]
            columns.append(ResultColumn(key, f"Load {key}", values, wording.percent))
        return columns

    def _too_busy_alone(self, is_hot: model.Bools) -> Iterator[str]:
        vms = np.flatnonzero(np.isin(self.host_of, np.flatnonzero(is_hot)))
        largest = int(self.load.limits.argmax())
        alone = vms[self.load.is_over(self.load.series[vms].astype(float), largest)].tolist()
        if names := [quote(self.inventory.vms.names[vm]) for vm in alone]:
            yield f"these VMs pass --max-load even alone on the largest host: {name_some(names)}"
