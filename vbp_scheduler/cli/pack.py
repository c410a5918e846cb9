"""``vbp pack``: place VMs on as few hosts as possible."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from collections.abc import Iterator
from typing import Any

from vbp_scheduler import inventory, model, solvers
from vbp_scheduler.cli import arguments, interrupt, output, powered, unplaced
from vbp_scheduler.formats import instances, reading
from vbp_scheduler.formats.errors import BadInput
from vbp_scheduler.report import content
from vbp_scheduler.solvers import sparing

LOG = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Place as many VMs as possible, on as few hosts as possible. "
        "A VM that has a host stays there."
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
    found = _read(args)
    try:
        solve = solvers.load(args.solver)
    except solvers.UnknownSolver as error:
        raise BadInput(str(error)) from None
    waiting = found.vms.waiting
    problem = found.problem(waiting, found.vms.host, found.hosts.cost)
    budget = arguments.budget(args, found)
    had_no_time = budget.expired
    with interrupt.at_once():
        plan = sparing.solve(solve, found.devices, problem, budget, args.seed)
    host_of = found.assignment(waiting, plan.host_of, found.vms.host)
    result = _Result(found, plan, host_of, unplaced.reasons(found, host_of), args.solver)
    if had_no_time and not plan.optimal:
        LOG.warning("no time was left to search; a longer --time-limit may save hosts")
    unplaced.warn(found, result.reasons)
    output.write_report(args, result.report)
    output.emit(
        args,
        table=result.table,
        document=result.document,
        csv=lambda: output.assignment_csv(found, host_of),
    )
    return 1 if plan.unplaced else 0


def _read(args: argparse.Namespace) -> inventory.Inventory:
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
    found: inventory.Inventory
    plan: model.Plan
    host_of: model.Ints
    reasons: dict[int, str]
    solver: str

    def document(self) -> dict[str, object]:
        plan = self.plan
        more: dict[str, Any] = {"optimal": plan.optimal, "solver": self.solver}
        if plan.problem.has_costs:
            more = {"cost_bound": powered.exact(plan.cost_bound), **more}
        return output.plan_document(self.found, self.host_of, plan.lower_bound, **more)

    def table(self) -> Iterator[str]:
        """The summary comes last, where it stays on the screen."""
        if self.plan.hosts_used:
            labels = [resource.label for resource in self.found.resources]
            yield from output.table_text(["Host", *labels, "VMs"], self._host_rows())
            yield "\n"
        if self.reasons:
            yield from output.table_text(["Not placed", "Why"], self._unplaced_rows())
            yield "\n"
        yield from output.facts_text(self._facts())

    def report(self) -> content.Report:
        before = self.found.vms.host
        states = {content.BEFORE: before} if (before != inventory.NOWHERE).any() else {}
        return content.Report(
            "Packing plan",
            self.found,
            self._facts(),
            states={**states, content.AFTER: self.host_of},
            tables=[content.Table("VMs not placed", ["VM", "Why"], self._unplaced_rows())],
        )

    def _facts(self) -> list[tuple[str, object]]:
        plan, vms = self.plan, len(self.host_of)
        return [
            ("Hosts used", f"{plan.hosts_used:,} of {len(self.found.hosts.names):,}"),
            ("Lower bound", f"{plan.lower_bound:,}"),
            ("Optimality", "proved" if plan.optimal else "not proved"),
            *powered.facts(self.found, self.found.vm_counts(self.host_of) > 0),
            ("VMs placed", f"{vms - plan.unplaced:,} of {vms:,}"),
            ("Solver", self.solver),
        ]

    def _host_rows(self) -> Iterator[list[str]]:
        found = self.found
        loads, capacities = found.load(self.host_of).tolist(), found.hosts.capacity.tolist()
        for host, names in found.names_by_host(self.host_of).items():
            use = map(inventory.Resource.use, found.resources, loads[host], capacities[host])
            yield [found.hosts.names[host], *use, ", ".join(names)]

    def _unplaced_rows(self) -> list[tuple[str, str]]:
        return [(self.found.vms.names[vm], reason) for vm, reason in self.reasons.items()]
