"""The result of ``vbp consolidate``. Its JSON is the plan that ``vbp apply`` reads."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Iterator

import numpy as np

from vbp_scheduler import migration, model, remedies
from vbp_scheduler.cloud import broken_groups, explain, stay_reasons
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.errors import quote, quote_some
from vbp_scheduler.migration import soft_groups
from vbp_scheduler.optimization import kept_on
from vbp_scheduler.results import (
    assignment,
    cpu_load,
    description,
    exposure,
    hosts_on,
    passed_ceilings,
    saving,
    wording,
)
from vbp_scheduler.results.description import (
    Curve,
    Figure,
    Headline,
    HostList,
    ReportParts,
    ResultColumn,
    ResultTable,
)

_MB_PER_GB = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class ConsolidateResult(description.Description):
    inventory: Inventory
    plan: migration.Consolidation
    was_cut: bool  # whether the time limit ended the search
    trials: remedies.PlanRemedies
    cold_migrate: bool  # what the operator allowed
    move_locked: bool
    kwh_price: float | None = None

    @property
    def succeeded(self) -> bool:
        return not (len(self.inventory.vms.waiting) or self._staying)

    def warnings(self) -> Iterator[str]:
        inventory, plan = self.inventory, self.plan
        vms, hosts = inventory.vms.names, inventory.hosts.names
        if len(hostless := inventory.vms.waiting):
            first = quote(vms[hostless[0]])
            yield f"VMs without a host are left out: {len(hostless)} in all, first {first}"
        for vm, reason in self._staying.items():
            yield f"VM {quote(vms[vm])} stays on {quote(hosts[plan.host_of[vm]])}: {reason}"
        if worse := soft_groups.made_worse(inventory, plan.host_of):
            yield f"soft groups get worse: {quote_some([group.name for group in worse])}"
        yield from self._still_broken()
        if at_risk := self._names(plan.failover.at_risk):
            is_any_parked = inventory.hosts.is_parked.any()
            where = "on the hosts that are awake" if is_any_parked else "even with every host on"
            yield (
                f"hosts at risk: if {self._failure}, not all VMs of {quote_some(at_risk)} could be "
                f"restarted, {where}"
            )
        if not plan.failover.complete:
            yield (
                "the failover room was not proved in time, so every usable host stays on; "
                "give a longer --time-limit"
            )
        if plan.settings.failures and not plan.settings.drain:
            yield from self._exposures.rack_warnings()
        yield from cpu_load.blind_warnings(inventory, plan.host_of)
        if self._load:
            yield from self._load.warnings(self._why_still_hot())
        yield from passed_ceilings.warnings(inventory, plan.host_of, self._ceiling_remedy)
        if plan.settings.drain:
            yield from passed_ceilings.group_warnings(inventory, plan.host_of)
        yield from (waking.advice for waking in self.trials.wakings)
        if self._time_ran_out:
            yield "the time limit ended the search; a longer --time-limit may free more hosts"

    def headline(self) -> Headline:
        plan, hosts = self.plan, self.inventory.hosts
        if drained := plan.settings.drain:
            moves = wording.counted(len(plan.moves), "migration")
            emptied = sum(not self._in_use[host] for host in drained)
            of = wording.counted(len(drained), "host")
            return Headline(f"With {moves}, the drain empties {emptied:,} of {of}.")
        ideal, today = saving.ideal(hosts, self._in_use), " ".join(saving.todays_cloud(hosts))
        return Headline(self._saving.lead("This plan"), [ideal, today, self._what_changes()])

    def figures(self) -> Iterator[Figure]:
        inventory, plan = self.inventory, self.plan
        yield Figure("hosts_before", "Hosts before", plan.hosts_before)
        yield Figure("hosts_used", "Hosts after", plan.hosts_after)
        meaning = "No number of migrations could leave fewer hosts in use."
        yield Figure("lower_bound", "Lower bound", int(plan.lower_bound), meaning=meaning)
        yield Figure("unplaced", "", len(inventory.vms.waiting))
        yield from self._move_figures()
        yield from self._failover_figures()
        if self._load:
            yield from self._load.figures()
        on = self._in_use | np.isin(np.arange(len(self._in_use)), plan.failover.standby)
        yield hosts_on.capacity(inventory, on)
        meaning = "What the hosts in use and the standby hosts draw, at their stated watts."
        yield from hosts_on.energy(inventory, on, meaning)
        if inventory.hosts.cost is not None:
            before = inventory.vm_counts(inventory.vms.host) > 0
            yield hosts_on.cost(inventory, before, "cost_before", "before")
            yield hosts_on.cost(inventory, self._in_use, "cost", "after")
            meaning = "No number of migrations could leave cheaper hosts in use."
            yield Figure("cost_bound", "Cost bound", self._cost_bound, meaning=meaning)
        if self._time_ran_out or not plan.failover.complete:
            yield Figure("time_ran_out", "Cut short", True, "by the time limit")
        if self.kwh_price is not None:
            yield Figure("saving", "", None) if plan.settings.drain else self._saving.figure()
        if better := self.trials.with_rearrange:
            yield Figure("with_rearrange", "", _summary(better))
        if better := self.trials.with_flags:
            yield Figure("with_flags", "", {"flags": better.flags, **_summary(better)})

    def host_lists(self) -> Iterator[HostList]:
        failover = self.plan.failover
        yield HostList("emptied_hosts", "", self._names(self._emptied()))
        yield HostList("drained_hosts", "", self._names(self.plan.settings.drain))
        yield HostList("removable_hosts", "Hosts to switch off", self._names(failover.removable))
        label = f"Standby hosts, which stay on in case {self._failure}"
        yield HostList("standby_hosts", label, self._names(failover.standby))
        if parked := self._names(np.flatnonzero(self.inventory.hosts.is_parked)):
            yield HostList("parked_hosts", "Parked hosts", parked)
        label = "Hosts at risk, whose VMs could not all be restarted"
        yield HostList("hosts_at_risk", label, self._names(failover.at_risk))
        if self._load:
            yield from self._load.host_lists()

    def tables(self) -> Iterator[ResultTable]:
        yield self._moves_table()
        if self.plan.settings.drain:
            columns = [
                ResultColumn("vm", "VM", [self.inventory.vms.names[vm] for vm in self._staying]),
                ResultColumn(
                    "host", "Stays on", self._names(self.plan.host_of[list(self._staying)])
                ),
                ResultColumn("reason", "Why", self._staying.values()),
            ]
            yield ResultTable("staying", "VMs that stay", columns)
        if self._load:
            yield from self._load.tables()
        yield self._exposures.table()
        yield assignment.for_json(self.inventory, self.plan.host_of)

    def csv_table(self) -> ResultTable:
        return self._moves_table()

    def advice(self) -> Iterator[str]:
        plan, (hosts, moves) = self.plan, self.plan.tightest
        if plan.is_ordered:
            yield "The moves must be made in this order."
        # With costs or racks, fewer hosts in use are not always better.
        is_gain = self.inventory.hosts.cost is None and not self.inventory.hosts.failure_domain_name
        if hosts < plan.hosts_after and is_gain:
            yield f"Going down to {hosts:,} hosts takes {moves:,} moves: --max-moves {moves}"
        if plan.next_moves:
            more = wording.counted(plan.next_moves, "more move")
            yield f"Once these moves are made, another run can gain more, with {more}."
        yield from self._what_would_gain_more()
        keeps_soft_groups = not (plan.settings.break_soft_groups or plan.settings.drain)
        has_soft_groups = any(not group.policy.is_hard for group in self.inventory.groups)
        if keeps_soft_groups and has_soft_groups and plan.hosts_after > plan.lower_bound:
            yield "No soft group gets worse. With --break-soft-groups, more may be freed."

    def report_parts(self) -> ReportParts:
        headline = self.headline()
        return ReportParts(
            "Drain plan" if self.plan.settings.drain else "Consolidation plan",
            headline.lead,
            {description.BEFORE: self.inventory.vms.host, description.AFTER: self.plan.host_of},
            curves=self._curves() if self.plan.moves else {},
            time_unit="moves",
            figures=cpu_load.unmeasured_figures(self.inventory),
            loads=self._load.for_report() if self._load else None,
            notes=[*headline.notes, *self._what_would_gain_more()],
        )

    @functools.cached_property
    def _load(self) -> cpu_load.PlanLoad | None:
        return cpu_load.PlanLoad.of(self.inventory, self.plan.host_of)

    @property
    def _ceiling_remedy(self) -> str:
        settings = self.plan.settings
        return "" if settings.rearrange or settings.drain else "; --rearrange moves VMs off them"

    def _still_broken(self) -> Iterator[str]:
        """Reading the tables has named all broken groups. Say which of them --rearrange is for."""
        groups = self.inventory.groups
        broken = [groups[index] for index in broken_groups.find(self.inventory, self.plan.host_of)]
        if names := [each.name for each in broken if each.policy is model.Policy.ANTI_AFFINITY]:
            why = "--rearrange moves their members apart"
            if self.plan.settings.rearrange and not self.plan.settings.drain:
                why = "no move was found that keeps every other rule and limit"
            yield f"anti-affinity groups that stay broken: {quote_some(names)}; {why}"

    def _why_still_hot(self) -> str:
        settings = self.plan.settings
        if settings.drain:
            return "--rearrange relieves hosts, in a run without --drain"
        if not settings.rearrange:
            return "--rearrange relieves hosts"
        if len(self.plan.moves) == settings.max_moves:
            return "they cannot be relieved within --max-moves"
        if self.was_cut:
            return "they could not be relieved within --time-limit"
        return "they cannot be relieved: their VMs must stay, or no host with room was found"

    @functools.cached_property
    def _exposures(self) -> exposure.Exposures:
        plan = self.plan
        after = exposure.State(plan.host_of, plan.failover, True, tuple(plan.settings.drain))
        before = exposure.State(self.inventory.vms.host)
        return exposure.Exposures(
            self.inventory, {description.BEFORE: before, description.AFTER: after}
        )

    @property
    def _time_ran_out(self) -> bool:
        """Whether a longer search might have given a better plan."""
        is_above_bound = self._cost(self._in_use) > self._cost_bound
        return bool(
            self.was_cut and (self._staying if self.plan.settings.drain else is_above_bound)
        )

    @functools.cached_property
    def _in_use(self) -> model.Bools:
        return self.inventory.vm_counts(self.plan.host_of) > 0

    @functools.cached_property
    def _is_cold(self) -> list[bool]:
        """For each move, whether it is a cold migration."""
        return [stay_reasons.is_stopped(self.inventory.vms, move.vm) for move in self.plan.moves]

    @functools.cached_property
    def _staying(self) -> dict[int, str]:
        """Why each VM stays on a drained host."""
        plan, settings = self.plan, self.plan.settings
        return explain.staying(
            self.inventory,
            plan.host_of,
            list(settings.drain),
            used_up_moves=settings.max_moves if len(plan.moves) == settings.max_moves else None,
            break_soft_groups=settings.break_soft_groups,
            cold_migrate=self.cold_migrate,
            move_locked=self.move_locked,
        )

    @property
    def _failure(self) -> str:
        domain_name = self.inventory.hosts.failure_domain_name
        return wording.failing(self.plan.failover.failures, domain_name)

    @property
    def _cost_bound(self) -> float:
        return wording.exact(self.plan.bound.cost * self.plan.bound.cost_unit)

    def _cost(self, hosts: model.Bools) -> float:
        """Add up the flagged hosts' costs. Without --cost, each host costs 1."""
        cost = self.inventory.hosts.cost
        return int(hosts.sum()) if cost is None else wording.exact(cost[hosts].sum())

    def _names(self, hosts: Iterable[int]) -> list[str]:
        return [self.inventory.hosts.names[host] for host in hosts]

    def _move_figures(self) -> Iterator[Figure]:
        yield Figure("", "Moves", len(self.plan.moves))
        if any(self._is_cold):
            yield Figure("", "Of those, cold", sum(self._is_cold))
        if (ram_mb := self._ram_copied_mb()) is None:
            yield Figure("ram_copied_mb", "", None)
        else:
            text = f"{round(ram_mb / _MB_PER_GB, 2):,.12g} GB"
            yield Figure("ram_copied_mb", "RAM to copy", ram_mb, text)
        if must_stay := int(mobility.must_stay(self.inventory).sum()):
            yield Figure("", "VMs that must stay", must_stay)
        yield Figure("cold_migrate", "", self.cold_migrate)
        yield Figure("move_locked", "", self.move_locked)
        if self.plan.is_ordered:
            yield Figure("ordered", "", True)

    def _failover_figures(self) -> Iterator[Figure]:
        failover = self.plan.failover
        yield Figure("failures", "", failover.failures)
        if name := self.inventory.hosts.failure_domain_name:
            yield Figure("failure_domain", "", name)
        meaning = (
            "These hosts run no VM, but stay on so that all VMs can be restarted "
            f"if {self._failure}."
        )
        yield Figure(
            "", "Standby", len(failover.standby), meaning=meaning if failover.failures else ""
        )
        yield Figure("", "To switch off", len(failover.removable))
        yield from hosts_on.parked(self.inventory)
        if len(failover.at_risk):
            yield Figure("", "Hosts at risk", len(failover.at_risk))

    def _moves_table(self) -> ResultTable:
        vms, moves = self.inventory.vms, self.plan.moves
        server_ids = [vms.server_ids[move.vm] for move in moves]
        columns = [
            ResultColumn("", "Step", range(1, len(moves) + 1)),
            ResultColumn("vm", "VM", [vms.names[move.vm] for move in moves]),
            ResultColumn("source", "From", self._names(move.source for move in moves)),
            ResultColumn("destination", "To", self._names(move.destination for move in moves)),
            ResultColumn("server_id", "", server_ids, is_optional=True),
        ]
        if any(self._is_cold):
            kinds = ["cold" if is_cold else "live" for is_cold in self._is_cold]
            columns.append(ResultColumn("", "Migration", kinds))
        if self.plan.is_ordered:
            columns.append(ResultColumn("after", "", self.plan.after))
        return ResultTable("moves", "Moves", columns, is_detail=True)

    def _emptied(self) -> list[int]:
        """List the hosts in the order in which they become empty."""
        sources = dict.fromkeys(move.source for move in reversed(self.plan.moves))
        return [host for host in reversed(sources) if not self._in_use[host]]

    def _ram_copied_mb(self) -> float | None:
        """Add up the RAM of the live-migrated VMs, or return None if the tables give no RAM."""
        moved = [move.vm for move, cold in zip(self.plan.moves, self._is_cold) if not cold]
        for resource, demand in zip(self.inventory.resources, self.inventory.vms.demand.T):
            if resource.name == "MEMORY_MB":
                total = int(demand[moved].sum())
                return total / resource.scale if total % resource.scale else total // resource.scale
        return None

    def _what_would_gain_more(self) -> Iterator[str]:
        plan, vms = self.plan, self.inventory.vms
        if self.trials.rearranging_was_cut and plan.hosts_after > plan.lower_bound:
            most = wording.counted(plan.hosts_after - plan.lower_bound, "more host")
            yield f"With --rearrange, up to {most} might be freed."
        for better in filter(None, (self.trials.with_rearrange, self.trials.with_flags)):
            hosts = int(better.in_use.sum())
            end = f"{wording.counted(hosts, 'host')}, {plan.hosts_after - hosts:,} fewer"
            if self.inventory.hosts.cost is not None:
                end = f"a cost of {wording.number(self._cost(better.in_use))}"
            moves = wording.counted(better.moves, "move")
            yield f"With {' and '.join(better.flags)}, {moves} would end on {end}."
        suspended = [
            vms.names[vm]
            for vm in np.flatnonzero(~vms.movable).tolist()
            if stay_reasons.SUSPENDED in stay_reasons.split(vms.stay_reasons[vm])
        ]
        if suspended and not plan.settings.drain:  # a drain names each VM that stays anyway
            yield f"Suspended VMs stay until they are resumed: {quote_some(suspended)}."

    @functools.cached_property
    def _kept_on(self) -> kept_on.KeptOn:
        return kept_on.after(self.inventory, self.plan.host_of, proof=self.plan.failover)

    @property
    def _saving(self) -> saving.Saving:
        hosts = self.inventory.hosts
        return saving.Saving(
            saving.Powered.of(hosts, self._kept_on.on),
            saving.Powered.of(hosts, ~hosts.is_parked),
            self.kwh_price,
            refused=None,
            unserved_cpu_share=self._load.unserved_after if self._load else None,
        )

    def _what_changes(self) -> str:
        plan, moves = self.plan, wording.counted(len(self.plan.moves), "migration")
        change = f"go from {plan.hosts_before:,} to"
        if plan.hosts_after == plan.hosts_before:
            change = "stay at"
        opening = f"With {moves}," if plan.moves else "No migration is planned:"
        said = f"{opening} the hosts in use {change} {plan.hosts_after:,}."
        if self._load and self._load.hot_before.any():
            before, after = self._load.hot_before.sum(), self._load.hot_after.sum()
            change = f"go from {before:,} to" if after != before else "stay at"
            said += f" Hot hosts {change} {after:,}."
        off = plan.failover.removable
        said += f" {hosts_on.in_words(self._kept_on, self._failure)}"
        if kept := int(self._kept_on.on[off].sum()):
            said += (
                f" Of the {len(off):,} that could be switched off, the saving leaves {kept:,} on."
            )
        return said

    def _curves(self) -> dict[str, Curve]:
        vm_counts = self.inventory.vm_counts(self.inventory.vms.host)
        hosts = [self.plan.hosts_before]
        for _, source, destination in self.plan.moves:
            vm_counts[[source, destination]] += (-1, 1)
            hosts.append(hosts[-1] + int(vm_counts[destination] == 1) - int(vm_counts[source] == 0))
        steps, bound = np.arange(len(hosts)), self.plan.lower_bound
        return {
            "Hosts in use": Curve(steps, hosts),
            "Lower bound": Curve(steps[[0, -1]], [bound, bound], is_bound=True),
        }


def _summary(better: remedies.BetterPlan) -> dict[str, int]:
    return {"hosts_used": int(better.in_use.sum()), "moves": better.moves}
