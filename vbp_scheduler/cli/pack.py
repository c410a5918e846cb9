"""``vbp pack``: place VMs on as few hosts as possible."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from vbp_scheduler import model, scarce, solvers
from vbp_scheduler.cli import arguments, interrupt, output, powered, remedies, saving, unplaced
from vbp_scheduler.cloud import explain
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory, Resource
from vbp_scheduler.cloud.pack import pack_waiting
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import instances, reading
from vbp_scheduler.report import content, markup

LOG = logging.getLogger(__name__)

# A report compares the plan with Nova's defaults if that takes no more than a few seconds.
_MOST_BOOTS, _MOST_PAIRS = 50_000, 200_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Place as many VMs as possible, on as few hosts as possible. "
        "With --cost, on the cheapest. A VM that has a host stays there."
    )
    parser.epilog = "Example: vbp pack --hosts hosts.csv --vms vms.csv --report plan.html"
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a .vbp or .vmp file, instead of --hosts and --vms"
    )
    parser.add_argument(
        "--solver",
        metavar="NAME",
        default=solvers.DEFAULT,
        help="auto (default), packing-vectors, quadratic, ilp, first-fit, "
        "or one that another package adds",
    )
    arguments.add_search(parser, solvers.DEFAULT_SECONDS)
    arguments.add_cost(parser)
    arguments.add_tables(parser, required=False)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory = _read(args)
    try:
        solve = solvers.load(args.solver)
    except solvers.UnknownSolver as error:
        raise BadInput(str(error)) from None
    unplaced.warn_if_none_waits(inventory)
    waiting = inventory.vms.waiting
    budget = arguments.budget(args, inventory)
    had_no_time = budget.expired
    with interrupt.at_once():
        plan = pack_waiting(inventory, solve, budget, args.seed)
    host_of = inventory.assignment(waiting, plan.host_of, inventory.vms.host)
    result = _Result(inventory, plan, host_of, explain.unplaced(inventory, host_of), args.solver)
    if had_no_time and not plan.optimal:
        LOG.warning("no time was left to search; a longer --time-limit may save hosts")
    unplaced.warn(inventory, result.reasons)
    remedies.warn(inventory, remedies.wake_for_unplaced(inventory, host_of))
    if plan.unplaced and np.isfinite(inventory.vms.lifetime_s).any():
        LOG.warning("all VMs are packed at once, whatever their lifetimes: see 'vbp simulate'")
    output.write_report(args, result.report)
    output.emit(
        args,
        table=result.table,
        document=result.document,
        csv=lambda: output.assignment_csv(inventory, host_of),
    )
    return 1 if plan.unplaced else 0


def _read(args: argparse.Namespace) -> Inventory:
    if args.file and not (args.hosts or args.vms):
        if args.cost is not None:
            raise BadInput("--cost names a column of --hosts; these files have none", args.file)
        arguments.protect_inputs(args, args.file)
        return instances.read(args.file, args.encoding)
    if args.hosts and args.vms and not args.file:
        return arguments.read_tables(args, reading.Use.PLACE)
    raise BadInput("give either a .vbp or .vmp file, or both --hosts and --vms")


@dataclasses.dataclass(frozen=True, eq=False)
class _Result:
    inventory: Inventory
    plan: model.Plan
    host_of: model.Ints
    reasons: dict[int, str]
    solver: str

    def document(self) -> dict[str, object]:
        plan = self.plan
        more: dict[str, Any] = {"optimal": self._is_proved, "solver": self.solver}
        if plan.problem.has_costs:
            more = {"cost_bound": powered.exact(plan.cost_bound), **more}
        return output.plan_document(self.inventory, self.host_of, plan.lower_bound, **more)

    def table(self) -> Iterator[str]:
        """The summary comes last, where it stays on the screen."""
        if self.plan.hosts_used:
            labels = [resource.label for resource in self.inventory.resources]
            yield from output.table_text(["Host", *labels, "VMs"], self._host_rows())
            yield "\n"
        if self.reasons:
            yield from output.table_text(["Not placed", "Why"], self._unplaced_rows())
            yield "\n"
        yield from output.facts_text(self._facts())

    def report(self) -> content.Report:
        before = self.inventory.vms.host
        states = {content.BEFORE: before} if (before != NOWHERE).any() else {}
        return content.Report(
            "Packing plan",
            self.inventory,
            self._facts(),
            states={**states, content.AFTER: self.host_of},
            tables=[content.Table("VMs not placed", ["VM", "Why"], self._unplaced_rows())],
            headline=self._headline(),
            terms=self._terms(),
        )

    @property
    def _in_use(self) -> model.Bools:
        return self.inventory.vm_counts(self.host_of) > 0

    @property
    def _is_proved(self) -> bool:
        return self.plan.optimal and not self.inventory.is_in_doubt

    def _facts(self) -> list[tuple[str, object]]:
        plan, vms = self.plan, len(self.host_of)
        optimality = "proved" if self._is_proved else "not proved"
        if plan.optimal and not self._is_proved:
            optimality += ": see the warnings"
        facts: list[tuple[str, object]] = [
            ("Hosts used", f"{plan.hosts_used:,} of {len(self.inventory.hosts.names):,}"),
            ("Lower bound", f"{plan.lower_bound:,}"),
        ]
        if plan.problem.has_costs:
            facts.append(powered.cost_fact(self.inventory, self._in_use))
            facts.append(("Cost bound", powered.number(plan.cost_bound)))
        facts.append(("Optimality", optimality))
        facts += [fact for fact in powered.facts(self.inventory, self._in_use) if fact not in facts]
        return [
            *facts,
            *powered.parked_facts(self.inventory),
            ("VMs placed", f"{vms - plan.unplaced:,} of {vms:,}"),
            ("Solver", self.solver),
        ]

    def _headline(self) -> str:
        inventory, plan, ours = self.inventory, self.plan, self._in_use
        spread = _under_novas_defaults(inventory)
        if spread is None:
            hosts = markup.counted(len(ours), "host")
            said = f"This plan leaves {len(ours) - plan.hosts_used:,} of {hosts} empty"
            return (
                said
                + f", and refuses {markup.counted(plan.unplaced, 'VM')}" * (plan.unplaced > 0)
                + "."
            )
        novas, hosts_table = inventory.vm_counts(spread) > 0, inventory.hosts
        figures = [saving.Figure(plan.hosts_used, int(novas.sum()), "hosts")]
        if hosts_table.watts is not None:
            daily = (powered.kwh_per_day(hosts_table.watts[on].sum()) for on in (ours, novas))
            figures.append(saving.Figure(next(daily), next(daily), "kWh a day"))
        if (cost := hosts_table.cost) is not None and not powered.cost_is_watts(inventory):
            figures.append(
                saving.Figure(cost[ours].sum(), cost[novas].sum(), f"in {hosts_table.cost_name}")
            )
        refused = int((spread == NOWHERE).sum())
        return saving.headline("this plan", figures, plan.unplaced, refused)

    def _terms(self) -> dict[str, str]:
        terms = {
            "Lower bound": "No plan that places as many VMs can use fewer hosts than this.",
            "Cost bound": "No plan that places as many VMs can cost less than this.",
            "Optimality": "It is proved when the plan meets its bound and no plan places more VMs.",
            "Capacity on": saving.CAPACITY_ON,
            "Energy": saving.ENERGY,
        }
        return {label: terms[label] for label, _ in self._facts() if label in terms}

    def _host_rows(self) -> Iterator[list[str]]:
        inventory = self.inventory
        loads, capacities = inventory.load(self.host_of).tolist(), inventory.hosts.capacity.tolist()
        for host, names in inventory.names_by_host(self.host_of).items():
            use = map(Resource.use, inventory.resources, loads[host], capacities[host])
            yield [inventory.hosts.names[host], *use, ", ".join(names)]

    def _unplaced_rows(self) -> list[tuple[str, str]]:
        return [(self.inventory.vms.names[vm], reason) for vm, reason in self.reasons.items()]


def _under_novas_defaults(inventory: Inventory) -> model.Ints | None:
    """Boot the VMs in row order as Nova would, unless that is slow or its weighers see nothing."""
    from vbp_scheduler.simulation import replay  # loads the ranking, which only a report needs

    vms = len(inventory.vms.waiting)
    is_weighed = {resource.name for resource in inventory.resources} & set(scarce.ORDINARY)
    if not is_weighed or vms > _MOST_BOOTS or vms * len(inventory.hosts.names) > _MOST_PAIRS:
        return None
    zero = np.zeros(len(inventory.vms.names))
    at_once = dataclasses.replace(inventory.vms, start_s=zero, lifetime_s=zero + np.inf)
    return replay.run(dataclasses.replace(inventory, vms=at_once), saving.NOVAS_DEFAULTS).host_of
