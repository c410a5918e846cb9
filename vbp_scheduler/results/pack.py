"""The result of ``vbp pack``."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import explain
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.pack import PackedInventory
from vbp_scheduler.results import (
    assignment,
    cpu_load,
    description,
    hosts_on,
    passed_ceilings,
    saving,
    wording,
)
from vbp_scheduler.results.description import (
    Figure,
    Headline,
    HostList,
    ReportParts,
    ResultColumn,
    ResultTable,
)
from vbp_scheduler.solvers.budget import Budget

if TYPE_CHECKING:
    from vbp_scheduler.optimization.kept_on import KeptOn

_LARGE_GAP = 0.05
_PROOF_S = 2.0  # for the headline's standby hosts, which take a tenth of that among 3,000 hosts


def ceiling_warnings(
    inventory: Inventory, host_of: model.Ints, load: cpu_load.PlanLoad | None
) -> Iterator[str]:
    """Give the warnings about load, fill and projects, which the Python API returns too."""
    yield from cpu_load.blind_warnings(inventory, host_of)
    if load:
        yield from load.warnings("'vbp consolidate --rearrange' relieves hosts")
    yield from passed_ceilings.warnings(inventory, host_of)


@dataclasses.dataclass(frozen=True, eq=False)
class PackResult(description.Description):
    inventory: Inventory
    packed: PackedInventory
    solver: str
    kwh_price: float | None = None
    is_benchmark: bool = False  # a .vbp or .vmp file, whose bins are no cloud

    @property
    def succeeded(self) -> bool:
        return not self.packed.plan.unplaced

    def warnings(self) -> Iterator[str]:
        inventory, plan = self.inventory, self.packed.plan
        yield from assignment.nothing_to_place_warnings(inventory)
        if self.packed.had_no_time and not plan.optimal:
            yield "no time was left to search; a longer --time-limit may save hosts"
        elif self.packed.was_cut and self._gap > _LARGE_GAP:
            yield (
                f"the time limit ended the search {self._gap:.0%} above the lower bound; "
                "a longer --time-limit may give a better plan"
            )
        yield from assignment.unplaced_warnings(inventory, self._reasons)
        if plan.unplaced:
            from vbp_scheduler import remedies  # loads the migration planner, which takes time

            if waking := remedies.wake_for_unplaced(inventory, self.packed.host_of):
                yield waking.advice
        if plan.unplaced and np.isfinite(inventory.vms.lifetime_s).any():
            yield "all VMs are packed at once, whatever their lifetimes: see 'vbp simulate'"
        yield from ceiling_warnings(inventory, self.packed.host_of, self._load)

    def headline(self) -> Headline | None:
        if self.is_benchmark:
            return None
        hosts, stay_on = self.inventory.hosts, hosts_on.in_words(self._kept_on, "a host fails")
        basis = (
            self._about_the_cost() if self._has_candidates else " ".join(saving.todays_cloud(hosts))
        )
        ideal = saving.ideal(hosts, self._in_use, with_today=not self._has_candidates)
        return Headline(self._saving.lead("This plan"), [ideal, basis, stay_on])

    def figures(self) -> Iterator[Figure]:
        inventory, plan = self.inventory, self.packed.plan
        hosts, vms = len(inventory.hosts.names), len(inventory.vms.names)
        yield Figure(
            "hosts_used", "Hosts used", plan.hosts_used, f"{plan.hosts_used:,} of {hosts:,}"
        )
        without_cost = f"{wording.counted(plan.lower_bound, 'host')}, if cost is ignored"
        yield Figure(
            "lower_bound",
            "Lower bound",
            int(plan.lower_bound),
            without_cost if plan.problem.has_costs else "",
            meaning="No plan that places as many VMs can use fewer hosts than this.",
        )
        if inventory.hosts.cost is not None:
            yield hosts_on.cost(inventory, self._in_use)
        if plan.problem.has_costs:
            meaning = "No plan that places as many VMs can cost less than this."
            yield Figure(
                "cost_bound", "Cost bound", wording.exact(plan.cost_bound), meaning=meaning
            )
        yield self._optimality()
        yield hosts_on.capacity(
            inventory,
            self._in_use,
            "What the hosts in use offer together: where they differ, it says more than a count.",
        )
        yield from hosts_on.energy(inventory, self._in_use, hosts_on.ENERGY_MEANING)
        yield from hosts_on.parked(inventory)
        yield Figure("unplaced", "VMs placed", plan.unplaced, f"{vms - plan.unplaced:,} of {vms:,}")
        if self._load:
            yield from self._load.figures()
        yield Figure("solver", "Solver", self.solver)
        if self.kwh_price is not None:
            yield self._saving.figure()

    def host_lists(self) -> Iterable[HostList]:
        return self._load.host_lists() if self._load else ()

    def tables(self) -> Iterator[ResultTable]:
        yield self._hosts_table()
        names = (self.inventory.vms.names[vm] for vm in self._reasons)
        yield ResultTable(
            "",
            "VMs not placed",
            [
                ResultColumn("", "Not placed", names),
                ResultColumn("", "Why", self._reasons.values()),
            ],
        )
        if self._load:
            yield from self._load.tables()
        yield assignment.for_json(self.inventory, self.packed.host_of)

    def csv_table(self) -> ResultTable:
        return assignment.for_csv(self.inventory, self.packed.host_of)

    def report_parts(self) -> ReportParts:
        before = self.inventory.vms.host
        states = {description.BEFORE: before} if (before != NOWHERE).any() else {}
        states[description.AFTER] = self.packed.host_of
        hosts = wording.counted(self.packed.plan.hosts_used, "host")
        headline = self.headline() or Headline(
            f"This plan needs {hosts}. {saving.harm(self.packed.plan.unplaced, None)}"
        )
        return ReportParts(
            "Packing plan",
            headline.lead,
            states,
            figures=cpu_load.unmeasured_figures(self.inventory),
            loads=self._load.for_report() if self._load else None,
            notes=[*headline.notes, *self._against_novas_defaults()],
        )

    @functools.cached_property
    def _load(self) -> cpu_load.PlanLoad | None:
        return cpu_load.PlanLoad.of(self.inventory, self.packed.host_of)

    @functools.cached_property
    def _in_use(self) -> model.Bools:
        return self.inventory.vm_counts(self.packed.host_of) > 0

    @functools.cached_property
    def _reasons(self) -> dict[int, str]:
        return explain.unplaced(self.inventory, self.packed.host_of)

    @property
    def _gap(self) -> float:
        """How far the plan is above its bound, as a share. One host more is only rounding."""
        plan = self.packed.plan
        if plan.cost - plan.cost_bound <= plan.cost / max(plan.hosts_used, 1):
            return 0.0
        return plan.cost / plan.cost_bound - 1 if plan.cost_bound else 0.0

    def _optimality(self) -> Figure:
        plan = self.packed.plan
        if self.packed.is_optimal:
            text = f"proved for the {'cost' if plan.problem.has_costs else 'number of hosts'}"
        elif plan.optimal:
            text = "not proved: see the warnings"
        else:
            text = "not proved within the time limit" if self.packed.was_cut else "not proved"
        bound = "cost bound" if plan.problem.has_costs else "lower bound"
        meaning = f"It is proved when the plan meets the {bound}, and no plan places more VMs."
        return Figure("optimal", "Optimality", self.packed.is_optimal, text, meaning)

    def _hosts_table(self) -> ResultTable:
        inventory, host_of = self.inventory, self.packed.host_of
        hosts = np.flatnonzero(self._in_use).tolist()
        load, capacity = inventory.load(host_of)[hosts], inventory.hosts.capacity[hosts]

        def vm_names() -> Iterator[str]:
            yield from map(", ".join, inventory.names_by_host(host_of).values())

        columns = [ResultColumn("", "Host", (inventory.hosts.names[host] for host in hosts))]
        for resource, used, usable in zip(
            inventory.resources, load.T.tolist(), capacity.T.tolist()
        ):
            columns.append(ResultColumn("", resource.label, map(resource.use, used, usable)))
        if self._load:
            shares = self._load.shares_after[hosts]
            columns.append(ResultColumn("", "Load", shares, wording.percent))
        columns.append(ResultColumn("", "VMs", vm_names()))
        return ResultTable("", "Hosts in use", columns, in_report=False)

    @functools.cached_property
    def _kept_on(self) -> KeptOn:
        # It loads the failover proof, which programs that read the JSON seldom need.
        from vbp_scheduler.optimization import kept_on

        return kept_on.after(self.inventory, self.packed.host_of, budget=Budget(_PROOF_S))

    @property
    def _has_candidates(self) -> bool:
        """With --cost the table may list hosts to choose from, and not a cloud that is on."""
        return self.inventory.hosts.cost is not None

    @property
    def _saving(self) -> saving.Saving:
        hosts = self.inventory.hosts
        return saving.Saving(
            saving.Powered.of(hosts, self._kept_on.on),
            None if self._has_candidates else saving.Powered.of(hosts, ~hosts.is_parked),
            self.kwh_price,
            self.packed.plan.unplaced,
            self._load.unserved_after if self._load else None,
        )

    def _about_the_cost(self) -> str:
        hosts, name = self.inventory.hosts, self.inventory.hosts.cost_name
        assert hosts.cost is not None
        on, used = (wording.number(hosts.cost[f].sum()) for f in (self._kept_on.on, self._in_use))
        said = f"The hosts that stay on come to {on} in {name}, and those in use to {used}."
        if self.packed.is_optimal and self.packed.plan.problem.has_costs:
            said += (
                ' "Optimal" is about the cost of the hosts in use, not about their number or '
                "the standby hosts."
            )
        return f"{said} The table's hosts may be only candidates, so no saving is claimed."

    def _against_novas_defaults(self) -> Iterator[str]:
        """Nova's defaults spread VMs over all hosts, which says nothing of which ones to buy."""
        # It loads the ranking, which only a report needs.
        from vbp_scheduler.simulation import comparison

        if self._has_candidates:
            return
        if (novas_host_of := comparison.boot_all_with_novas_defaults(self.inventory)) is None:
            return
        plan, watts = self.packed.plan, self.inventory.hosts.watts
        ours, novas = self._in_use, self.inventory.vm_counts(novas_host_of) > 0
        amounts = [saving.Amount(plan.hosts_used, int(novas.sum()), "hosts")]
        if watts is not None:
            kwh, novas_kwh = (hosts_on.kwh_per_day(watts[on].sum()) for on in (ours, novas))
            amounts.append(saving.Amount(kwh, novas_kwh, "kWh a day"))
        novas_refused = int((novas_host_of == NOWHERE).sum())
        yield saving.ideal_against_nova("this plan", amounts, plan.unplaced, novas_refused)
