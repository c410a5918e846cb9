"""The plan of ``vbp maintain``."""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.errors import name_some, quote, quote_some
from vbp_scheduler.migration import soft_groups
from vbp_scheduler.migration.modes.waves.schedule import LeftHost, Maintenance, Obstacle, Wave
from vbp_scheduler.results import assignment, cpu_load, description, maintain_time, wording
from vbp_scheduler.results.description import (
    Figure,
    HostList,
    ReportParts,
    ResultColumn,
    ResultTable,
)
from vbp_scheduler.results.maintain_time import Speeds

_MB_PER_GB = 1024
_MOST_WARNINGS = 20  # of one kind. The tables have the rest.
_MOST_REASONS = 3  # in the warning for one host
_LINE_WIDTH = 100


@dataclasses.dataclass(eq=False)
class MaintainResult(description.Description):
    plan: Maintenance
    was_cut: bool = False  # whether the time limit ended the search
    speeds: Speeds = dataclasses.field(default_factory=Speeds)

    def __post_init__(self) -> None:
        self.inventory = self.plan.inventory

    @property
    def succeeded(self) -> bool:
        return not self.plan.left

    def warnings(self) -> Iterator[str]:
        inventory, plan = self.inventory, self.plan
        if len(hostless := inventory.vms.waiting):
            first = quote(inventory.vms.names[hostless[0]])
            yield f"VMs without a host are left out: {len(hostless)} in all, first {first}"
        yield from self._left_warnings()
        if at_risk := self._names(plan.failover.at_risk):
            yield (
                f"hosts at risk before the first wave: not all VMs of {quote_some(at_risk)} could "
                "be restarted after a failure; the waves add no risk, but do not end this one"
            )
        may_worsen = plan.request.break_soft_groups
        if may_worsen and (worse := soft_groups.made_worse(inventory, plan.host_of)):
            yield f"soft groups get worse: {quote_some([group.name for group in worse])}"
        passing = [(n, wave) for n, wave in self._numbered() if wave.ceilings_passed]
        for number, wave in passing[:_MOST_WARNINGS]:
            more = len(wave.ceilings_passed) - 1
            others = f", and {wording.counted(more, 'more move')} like it" if more else ""
            first = wave.ceilings_passed[0]
            yield f"wave {number} passes a ceiling for lack of room: {first}{others}"
        if passing:
            yield (
                f"ceilings are passed in {wording.counted(len(passing), 'wave')}. Such a wave has "
                "only one host, so a higher ceiling may take fewer waves"
            )
        yield from cpu_load.blind_warnings(inventory, plan.host_of)
        if self._load:
            yield from cpu_load.estimate_warnings(inventory, self._load.load.is_estimated)
        if self.was_cut and len(plan.waves) > plan.lower_bound:
            yield "the time limit ended the search; a longer --time-limit may save waves"

    def figures(self) -> Iterator[Figure]:
        plan, moves = self.plan, [move for wave in self.plan.waves for move in wave.moves]
        done = self._hosts_done
        yield Figure("hosts_maintained", "Hosts", done, f"{done:,} of {len(plan.request.hosts):,}")
        yield Figure("wave_count", "Waves", len(plan.waves))
        meaning = "No plan could do these hosts in fewer waves, going by the volume of their VMs."
        yield Figure("lower_bound", "Lower bound", plan.lower_bound, meaning=meaning)
        yield Figure("move_count", "Moves", len(moves))
        moved = len({move.vm for move in moves})
        meaning = "A VM moves again if it first had to go to a host that was not yet done."
        text = f"{moved:,}, with {len(moves) / moved:.2f} moves each" if moved else ""
        yield Figure("vms_moved", "VMs moved", moved, text, meaning)
        if cold := sum(map(self._is_cold, moves)):
            yield Figure("", "Cold moves", cold)
        ram_mb = self._ram_copied_mb(moves)
        yield Figure("ram_copied_mb", "" if ram_mb is None else "RAM to copy", ram_mb, _gb(ram_mb))
        seconds = sum(map(self._seconds, plan.waves))
        shown, meaning = maintain_time.in_words(seconds), self.speeds.assumptions
        yield Figure("estimated_s", "Estimated time", seconds, shown, meaning)
        yield Figure("failures", "", plan.request.failures)
        yield Figure("max_down", "", plan.request.max_down)
        yield Figure("cold_migrate", "", plan.request.cold_migrate)
        yield Figure("move_locked", "", plan.request.move_locked)
        if self._load:
            yield from self._load.figures()

    def host_lists(self) -> Iterator[HostList]:
        plan = self.plan
        parked = sorted({host for wave in plan.waves for host in plan.to_wake(wave)})
        yield HostList("hosts_to_wake", "Parked hosts to wake", self._names(parked))
        label = "Hosts at risk before the first wave"
        yield HostList("hosts_at_risk", label, self._names(plan.failover.at_risk))

    def tables(self) -> Iterator[ResultTable]:
        yield self._hosts_table()
        yield self._moves_table()
        yield self._staying_table()
        left = self.plan.left
        columns = [
            ResultColumn("host", "Host left out", self._names(each.host for each in left)),
            ResultColumn("reason", "Why", [each.reason for each in left]),
            ResultColumn("remedy", "Remedy", [each.remedy for each in left]),
        ]
        yield ResultTable("hosts_left", "Hosts that cannot be emptied", columns)
        yield self._waves_table()
        yield assignment.for_json(self.inventory, self.plan.host_of)

    def csv_table(self) -> ResultTable:
        """List the steps in order: a wave's moves, and then its hosts."""
        vms, hosts, rows = self.inventory.vms.names, self.inventory.hosts.names, []
        for number, wave in self._numbered():
            rows += [(number, "move", vms[v], hosts[s], hosts[d], "") for v, s, d in wave.moves]
            rows += [(number, "maintain", "", "", "", hosts[host]) for host in wave.hosts]
        keys = ("wave", "action", "vm", "source", "destination", "host")
        columns = [ResultColumn(key, key, [row[k] for row in rows]) for k, key in enumerate(keys)]
        return ResultTable("", "", columns)

    def advice(self) -> Iterable[str]:
        return textwrap.wrap(self.speeds.assumptions, _LINE_WIDTH, break_on_hyphens=False)

    def report_parts(self) -> ReportParts:
        plan, hosts = self.plan, wording.counted(len(self.plan.request.hosts), "host")
        said = (
            f"{self._hosts_done:,} of {hosts} can be maintained in "
            f"{wording.counted(len(plan.waves), 'wave')}, with "
            f"{wording.counted(plan.move_count, 'migration')}, in about "
            f"{maintain_time.in_words(sum(map(self._seconds, plan.waves)))}."
        )
        return ReportParts(
            "Maintenance plan",
            said if plan.waves else f"None of {hosts} can be maintained.",
            {description.BEFORE: self.inventory.vms.host, description.AFTER: plan.host_of},
            time_unit="moves",
            figures=cpu_load.unmeasured_figures(self.inventory),
            loads=self._load.for_report() if self._load else None,
        )

    @functools.cached_property
    def _load(self) -> cpu_load.PlanLoad | None:
        return cpu_load.PlanLoad.of(self.inventory, self.plan.host_of)

    @functools.cached_property
    def _ram_mb(self) -> model.Floats | None:
        for resource, demand in zip(self.inventory.resources, self.inventory.vms.demand.T):
            if resource.name == "MEMORY_MB":
                return demand / resource.scale
        return None

    @property
    def _hosts_done(self) -> int:
        return sum(len(wave.hosts) for wave in self.plan.waves)

    def _numbered(self) -> Iterator[tuple[int, Wave]]:
        return enumerate(self.plan.waves, 1)

    def _names(self, hosts: Iterable[int]) -> list[str]:
        return [self.inventory.hosts.names[host] for host in hosts]

    def _is_cold(self, move: Move) -> bool:
        vms = self.inventory.vms
        return bool(vms.stay_reasons[move.vm]) and stay_reasons.is_stopped(vms, move.vm)

    def _copied_mb(self, moves: Iterable[Move]) -> list[float]:
        ram_mb = self._ram_mb
        return [0.0 if ram_mb is None or self._is_cold(m) else ram_mb.item(m.vm) for m in moves]

    def _ram_copied_mb(self, moves: Iterable[Move]) -> float | None:
        return None if self._ram_mb is None else wording.exact(float(sum(self._copied_mb(moves))))

    def _seconds(self, wave: Wave) -> int:
        return round(self.speeds.seconds(wave.moves, self._copied_mb(wave.moves)))

    def _left_warnings(self) -> Iterator[str]:
        late = [each for each in self.plan.left if each.obstacle is Obstacle.TIME]
        left = [each for each in self.plan.left if each.obstacle is not Obstacle.TIME]
        yield from map(self._left_warning, left[:_MOST_WARNINGS])
        if rest := [quote(name) for name in self._names(e.host for e in left[_MOST_WARNINGS:])]:
            more = wording.counted(len(rest), "more host")
            yield f"the result lists {more} left out: {name_some(rest)}"
        if late:
            hosts = wording.counted(len(late), "host")
            yield f"the time limit came before the waves of {hosts}; {late[0].remedy}"

    def _left_warning(self, left: LeftHost) -> str:
        by_reason = collections.defaultdict(list)
        for vm, why in left.vms.items():
            by_reason[why].append(quote(self.inventory.vms.names[vm]))
        reason = left.reason
        for why, vms in itertools.islice(by_reason.items(), _MOST_REASONS):
            reason += f". For {name_some(vms)}: {why}"
        host = quote(self.inventory.hosts.names[left.host])
        return f"host {host} is left out: {reason}. Remedy: {left.remedy}"

    def _waves_table(self) -> ResultTable:
        waves = self.plan.waves
        ram_label = "" if self._ram_mb is None else "RAM to copy"
        ram_mb = [self._ram_copied_mb(wave.moves) for wave in waves]
        seconds = [self._seconds(wave) for wave in waves]
        columns = [
            ResultColumn("", "Wave", range(1, len(waves) + 1)),
            ResultColumn("", "Hosts down", [len(wave.hosts) for wave in waves], wording.number),
            ResultColumn("", "Moves", [len(wave.moves) for wave in waves], wording.number),
            ResultColumn("standby_hosts", "", [self._names(wave.standby) for wave in waves]),
            ResultColumn("ram_copied_mb", ram_label, ram_mb, _gb),
            ResultColumn("estimated_s", "Time", seconds, maintain_time.in_words),
            ResultColumn("hosts", "", [self._names(wave.hosts) for wave in waves]),
            ResultColumn("moves", "", map(self._move_records, waves)),
        ]
        return ResultTable("waves", "Waves", columns)

    def _hosts_table(self) -> ResultTable:
        rows = [
            (number, line)
            for number, wave in self._numbered()
            for line in textwrap.wrap(
                ", ".join(self._names(wave.hosts)),
                _LINE_WIDTH - len("Wave  "),
                break_long_words=False,
                break_on_hyphens=False,
            )
        ]
        columns = [
            ResultColumn("", "Wave", [number for number, _ in rows]),
            ResultColumn("", "Hosts", [line for _, line in rows]),
        ]
        return ResultTable("", "The hosts of each wave", columns, is_detail=True)

    def _move_records(self, wave: Wave) -> list[dict[str, object]]:
        vms, hosts, records = self.inventory.vms, self.inventory.hosts.names, []
        for (vm, source, destination), after in zip(wave.moves, wave.after):
            record: dict[str, object] = {
                "vm": vms.names[vm],
                "source": hosts[source],
                "destination": hosts[destination],
            }
            optional = {"server_id": vms.server_ids[vm], "after": after}
            records.append({**record, **{key: value for key, value in optional.items() if value}})
        return records

    def _moves_table(self) -> ResultTable:
        numbers = [number for number, wave in self._numbered() for _ in wave.moves]
        moves = [move for wave in self.plan.waves for move in wave.moves]
        columns = [
            ResultColumn("", "Wave", numbers),
            ResultColumn("", "VM", (self.inventory.vms.names[move.vm] for move in moves)),
            ResultColumn("", "From", self._names(move.source for move in moves)),
            ResultColumn("", "To", self._names(move.destination for move in moves)),
        ]
        if any(is_cold := list(map(self._is_cold, moves))):
            columns.append(ResultColumn("", "Migration", np.where(is_cold, "cold", "live")))
        return ResultTable("", "Moves", columns, is_detail=True)

    def _staying_table(self) -> ResultTable:
        staying = [(vm, e.host, why) for e in self.plan.left for vm, why in e.vms.items()]
        columns = [
            ResultColumn("vm", "VM", [self.inventory.vms.names[vm] for vm, _, _ in staying]),
            ResultColumn("host", "Stays on", self._names(host for _, host, _ in staying)),
            ResultColumn("reason", "Why", [why for _, _, why in staying]),
        ]
        return ResultTable("staying", "VMs that stay", columns, is_detail=True)


def _gb(ram_mb: float | None) -> str:
    return "" if ram_mb is None else f"{round(ram_mb / _MB_PER_GB, 2):,.12g} GB"
