"""``vbp consolidate``: plan live migrations that empty hosts."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import consolidation, inventory
from vbp_scheduler.cli import arguments, interrupt, output
from vbp_scheduler.consolidation import rules
from vbp_scheduler.formats import errors
from vbp_scheduler.report import content
from vbp_scheduler.solvers.budget import Budget

LOG = logging.getLogger(__name__)

TIME_LIMIT_S = 50.0
MOVE_COLUMNS = ("vm", "source", "destination")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Plan live migrations that empty as many hosts as possible, with few moves. "
        "The host column of the VMs' table says where each runs now. No cloud is changed."
    )
    parser.epilog = (
        "Example: vbp consolidate --hosts hosts.csv --vms vms.csv --format json -o plan.json"
    )
    parser.add_argument(
        "--max-moves",
        metavar="N",
        type=arguments.whole_number,
        help="empty as many hosts as this many migrations can (default: no limit, but the last "
        "few hosts stay in use if they take too many)",
    )
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    found = arguments.read_tables(args)
    hostless = found.vms.waiting
    if 0 < len(hostless) == len(found.vms.names):
        raise errors.BadInput(
            "no VM has a host: fill in the host column, or place them with 'vbp pack'", args.vms
        )
    budget = Budget(arguments.time_left(args))
    with interrupt.at_once():
        plan = consolidation.consolidate(found, budget, args.max_moves, args.seed)
    result = _Result(found, plan)
    if len(hostless):
        first = errors.quote(found.vms.names[hostless[0]])
        LOG.warning("VMs without a host are left out: %s in all, first %s", len(hostless), first)
    output.write_report(args, result.report)
    output.emit(args, table=result.table, document=result.document, csv=result.csv)
    return 1 if len(hostless) else 0


@dataclasses.dataclass(frozen=True, eq=False)
class _Result:
    found: inventory.Inventory
    plan: consolidation.Consolidation

    def document(self) -> dict[str, object]:
        return output.plan_document(
            self.found,
            self.plan.host_of,
            self.plan.lower_bound,
            hosts_before=self.plan.hosts_before,
            ram_copied_mb=self._ram_mb(),
            emptied_hosts=[self.found.hosts.names[host] for host in self._emptied()],
            moves=self._move_documents(),
        )

    def csv(self) -> Iterator[str]:
        return output.csv_text(MOVE_COLUMNS, self._named_moves())

    def table(self) -> Iterator[str]:
        if self.plan.moves:
            steps = self._moves_table()
            yield from output.table_text(steps.header, steps.rows)
            yield "\n"
        yield from output.facts_text(self._facts())
        hosts, moves = self.plan.tightest
        if hosts < self.plan.hosts_after:
            yield f"\nGoing down to {hosts:,} hosts takes {moves:,} moves: --max-moves {moves}\n"

    def report(self) -> content.Report:
        return content.Report(
            "Consolidation plan",
            self.found,
            self._facts(),
            states={content.BEFORE: self.found.vms.host, content.AFTER: self.plan.host_of},
            timelines=self._timelines() if self.plan.moves else {},
            time_unit="moves",
            tables=[self._moves_table()] if self.plan.moves else [],
        )

    def _facts(self) -> list[tuple[str, object]]:
        plan, ram = self.plan, self._ram_mb()
        facts: list[tuple[str, object]] = [
            ("Hosts before", f"{plan.hosts_before:,}"),
            ("Hosts after", f"{plan.hosts_after:,}"),
            ("Lower bound", f"{plan.lower_bound:,}"),
            ("Moves", f"{len(plan.moves):,}"),
        ]
        if ram is not None:
            facts.append(("RAM to copy", f"{round(ram / 1024, 2):,.12g} GB"))
        if staying := int(rules.must_stay(self.found).sum()):
            facts.append(("VMs that must stay", f"{staying:,}"))
        return facts

    def _named_moves(self) -> list[tuple[str, str, str]]:
        vms, hosts = self.found.vms.names, self.found.hosts.names
        return [(vms[vm], hosts[source], hosts[to]) for vm, source, to in self.plan.moves]

    def _move_documents(self) -> list[dict[str, object]]:
        moves: list[dict[str, object]] = [dict(zip(MOVE_COLUMNS, m)) for m in self._named_moves()]
        for document, move in zip(moves, self.plan.moves):
            if server_id := self.found.vms.server_ids[move.vm]:
                document["server_id"] = server_id
        return moves

    def _moves_table(self) -> content.Table:
        rows = [(number, *move) for number, move in enumerate(self._named_moves(), 1)]
        return content.Table("Moves", ("Step", "VM", "From", "To"), rows)

    def _emptied(self) -> list[int]:
        return list(dict.fromkeys(move.source for move in self.plan.moves))

    def _ram_mb(self) -> float | None:
        moved = [move.vm for move in self.plan.moves]
        for resource, demand in zip(self.found.resources, self.found.vms.demand.T):
            if resource.name == "MEMORY_MB":
                total = int(demand[moved].sum())
                return total / resource.scale if total % resource.scale else total // resource.scale
        return None

    def _timelines(self) -> dict[str, content.Timeline]:
        vm_counts = self.found.vm_counts(self.found.vms.host)
        hosts = [self.plan.hosts_before]
        for _, source, destination in self.plan.moves:
            vm_counts[[source, destination]] += (-1, 1)
            hosts.append(hosts[-1] + int(vm_counts[destination] == 1) - int(vm_counts[source] == 0))
        steps, bound = np.arange(len(hosts)), self.plan.lower_bound
        return {
            "Hosts in use": content.Timeline(steps, hosts),
            "Lower bound": content.Timeline(steps[[0, -1]], [bound, bound], is_bound=True),
        }
