"""``vbp capacity``: how many more of each flavor fit, now and after consolidation."""

from __future__ import annotations

import argparse
import dataclasses
import logging
import math
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import capacity, errors, migration, model
from vbp_scheduler.capacity import flavors as flavor_lists
from vbp_scheduler.cli import arguments, interrupt, output, powered, remedies
from vbp_scheduler.cloud.inventory import Inventory, Vms
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import flavor_table, reading
from vbp_scheduler.openstack import names
from vbp_scheduler.report import content, markup
from vbp_scheduler.solvers import auto
from vbp_scheduler.solvers.budget import Budget

LOG = logging.getLogger(__name__)

# The last count comes on top. With more, a large cloud is consolidated further, and answers later.
TIME_LIMIT_S = 15.0
# Of the work that is left at each step.
_PLACING_SHARE, _COUNTING_SHARE, _CONSOLIDATION_SHARE = 0.2, 0.3, 0.8
_HEADINGS = {
    "name": "Flavor",
    "fits": "Fits",
    "fits_without_failover": "Without failover room",
    "runs_out": "Runs out first",
    "fits_after_consolidation": "After consolidation",
}
_AWAKE_KEY, _AWAKE_HEADING = "fits_with_parked_hosts", "With parked hosts"
_TERMS = {
    "Fits": "How many more of the flavor can boot, if no other does, such that the VMs of failed "
    "hosts can still be restarted.",
    "Without failover room": "How many more Placement accepts, as the cloud is now.",
    "Runs out first": "The resource that by itself has room for the fewest of the flavor.",
    "After consolidation": "How many fit once the moves of 'vbp consolidate' have gathered the "
    "free room, with all hosts still on.",
    "Hosts at risk": "If such a host fails, no place has been found for some of its VMs.",
}
_AWAKE_TERM = {_AWAKE_HEADING: "How many fit once 'vbp optimize' has woken the parked hosts."}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Count how many more VMs of each flavor fit with failover room kept, now and after "
        "consolidation, and name the hosts whose VMs could not all be restarted."
    )
    parser.epilog = "Example: vbp capacity --hosts hosts.csv --vms vms.csv --flavors flavors.csv"
    parser.add_argument(
        "--flavors",
        metavar="F.csv",
        help="the flavors: a table with name, vcpus, ram_gb and so on, or the output of "
        f"'openstack flavor list --long' (default: the {flavor_lists.MOST} commonest of the VMs)",
    )
    arguments.add_failures(parser)
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory, flavors = _read(args)
    budget = arguments.budget(args, inventory)
    with interrupt.at_once():
        inventory = _with_hosts_for_all(inventory, budget.step(_PLACING_SHARE), args.seed)
        now = after = capacity.count(
            inventory, flavors, args.failures, budget.step(_COUNTING_SHARE)
        )
        awake, waking = None, None
        if inventory.hosts.is_parked.any():
            share = budget.step(_COUNTING_SHARE)
            awake = capacity.count(inventory.with_parked_awake(), flavors, args.failures, share)
            waking = remedies.wake_for_failover(inventory, now.failover, Budget(math.inf))
        planning = budget.step(_CONSOLIDATION_SHARE)
        plan = migration.consolidate(inventory, planning, seed=args.seed, failures=args.failures)
        had_no_time = planning.was_cut or budget.expired
        if plan.moves:
            share = budget.step(_COUNTING_SHARE)
            after = capacity.count(
                inventory, flavors, args.failures, share, plan.host_of, plan.failover
            )
    result = _Result(inventory, now, plan, after, awake, had_no_time)
    for warning in result.warnings():
        LOG.warning("%s", warning)
    remedies.warn(inventory, waking)
    remedies.warn(inventory, remedies.wake_for_unplaced(inventory, inventory.vms.host))
    output.write_report(args, result.report)
    output.emit(args, table=result.table, document=result.document, csv=result.csv)
    return 1 if len(inventory.vms.waiting) else 0


def _read(args: argparse.Namespace) -> tuple[Inventory, Vms]:
    if args.flavors:
        arguments.protect_inputs(args, args.hosts, args.vms, args.flavors)
        options = arguments.reading_options(args, reading.Use.AS_THEY_RUN)
        return flavor_table.read(args.hosts, args.vms, args.flavors, options)
    inventory = arguments.read_tables(args)
    kinds = len(flavor_lists.in_use(inventory, most=None).names)
    if not kinds:
        raise errors.BadInput("there is no VM to take the flavors from: give --flavors", args.vms)
    if kinds > flavor_lists.MOST:
        counted = f"only the {flavor_lists.MOST} commonest are counted"
        LOG.warning("the VMs have %s flavors, and %s; --flavors names others", kinds, counted)
    return inventory, flavor_lists.in_use(inventory)


def _with_hosts_for_all(inventory: Inventory, budget: Budget, seed: int) -> Inventory:
    """Room that waiting VMs need is not free."""
    waiting = inventory.vms.waiting
    if not len(waiting):
        return inventory
    first = errors.quote(inventory.vms.names[waiting[0]])
    LOG.warning("VMs without a host are packed first: %s in all, first %s", len(waiting), first)
    plan = auto.solve(Cloud(inventory).problem(waiting), budget, seed)
    host_of = inventory.assignment(waiting, plan.host_of, inventory.vms.host)
    return dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, host=host_of))


@dataclasses.dataclass(frozen=True, eq=False)
class _Result:
    inventory: Inventory
    now: capacity.Capacity
    plan: migration.Consolidation
    after: capacity.Capacity
    awake: capacity.Capacity | None  # with the parked hosts, if there are any
    had_no_time: bool  # to finish the consolidation

    @property
    def _in_use(self) -> model.Bools:
        return self.inventory.vm_counts(self.inventory.vms.host) > 0

    @property
    def _headings(self) -> dict[str, str]:
        return {**_HEADINGS, _AWAKE_KEY: _AWAKE_HEADING} if self.awake else _HEADINGS

    def warnings(self) -> Iterator[str]:
        if unplaced := [self.inventory.vms.names[vm] for vm in self.inventory.vms.waiting]:
            yield f"no host was found for these VMs: {names.some(unplaced)}"
        if at_risk := self._at_risk(self.now):
            yield (
                f"not all VMs of these hosts could be restarted: {names.some(at_risk)}; "
                "the hosts that come nearest to taking them count as full"
            )
        cut_short = self.had_no_time and self.plan.hosts_after > self.plan.lower_bound
        if cut_short or not self.plan.failover.complete:
            yield "time ran out while planning the consolidation: give a longer --time-limit"
        if not self.now.provable:
            yield (
                f"there are too many ways for {self.now.failover.failures} hosts to fail to prove "
                "room for more VMs; try fewer --failures"
            )

    def document(self) -> dict[str, object]:
        hosts = self.inventory.hosts.names
        held_back = [
            {hosts[k]: int(n) for k, n in enumerate(flavor.room - flavor.placed) if n}
            for flavor in self.now.flavors
        ]
        return {
            "failures": self.now.failover.failures,
            "hosts_used": self.plan.hosts_before,
            "unplaced": len(self.inventory.vms.waiting),
            **powered.document(self.inventory, self._in_use),
            "hosts_at_risk": self._at_risk(self.now),
            **({"parked_hosts": powered.parked_names(self.inventory)} if self.awake else {}),
            "flavors": [{**row, "held_back": held} for row, held in zip(self._rows(), held_back)],
            "consolidation": {
                "moves": len(self.plan.moves),
                "hosts_used": self.plan.hosts_after,
                "hosts_at_risk": self._at_risk(self.after),
            },
        }

    def csv(self) -> Iterator[str]:
        rows = [["" if cell is None else cell for cell in row.values()] for row in self._rows()]
        return output.csv_text(list(self._headings), rows)

    def table(self) -> Iterator[str]:
        counts = self._table()
        yield from output.table_text(counts.header, counts.rows)
        yield "\n"
        yield from output.facts_text([(label, output.printable(v)) for label, v in self._facts()])

    def report(self) -> content.Report:
        at_risk = [(name,) for name in self._at_risk(self.now)]
        states = {content.BEFORE: self.inventory.vms.host, content.AFTER: self.plan.host_of}
        return content.Report(
            "Capacity",
            self.inventory,
            self._facts(),
            states if self.plan.moves else {"Now": self.inventory.vms.host},
            tables=[self._table(), content.Table("Hosts at risk", ("Host",), at_risk)],
            headline=self._headline(),
            terms={**_TERMS, **(_AWAKE_TERM if self.awake else {})},
        )

    def _rows(self) -> list[dict[str, object]]:
        return [
            {
                "name": now.name,
                "fits": now.fits,
                "fits_without_failover": now.fits_without_failover,
                "runs_out": now.runs_out and now.runs_out.name,
                "fits_after_consolidation": after.fits,
                **({_AWAKE_KEY: self.awake.flavors[k].fits} if self.awake else {}),
            }
            for k, (now, after) in enumerate(zip(self.now.flavors, self.after.flavors))
        ]

    def _table(self) -> content.Table:
        rows = [
            (
                now.name,
                f"{now.fits:,}",
                f"{now.fits_without_failover:,}",
                now.runs_out.label if now.runs_out else "no host suits it",
                f"{after.fits:,}",
                *([f"{self.awake.flavors[k].fits:,}"] if self.awake else []),
            )
            for k, (now, after) in enumerate(zip(self.now.flavors, self.after.flavors))
        ]
        return content.Table("Flavors", list(self._headings.values()), rows)

    def _facts(self) -> list[tuple[str, str]]:
        plan, failures = self.plan, self.now.failover.failures
        moves = f"{markup.counted(len(plan.moves), 'move')}, to {plan.hosts_after:,} in use"
        return [
            ("Hosts in use", f"{plan.hosts_before:,} of {len(self.inventory.hosts.names):,}"),
            *powered.parked_facts(self.inventory),
            *((label, str(said)) for label, said in powered.facts(self.inventory, self._in_use)),
            ("Failover room", f"for {markup.counted(failures, 'host')}" if failures else "none"),
            ("Hosts at risk", names.some(self._at_risk(self.now)) or "none"),
            ("Consolidation", moves if plan.moves else "empties no host"),
        ]

    def _headline(self) -> str:
        if self.awake and (
            len(self.awake.failover.at_risk) < len(self.now.failover.at_risk)
            or any(a.fits > b.fits for a, b in zip(self.awake.flavors, self.now.flavors))
        ):
            parked = markup.counted(int(self.inventory.hosts.is_parked.sum()), "parked host")
            return f"{self._room_now()}; waking {parked} makes more room"
        return self._room_now()

    def _room_now(self) -> str:
        """Speak of the flavor with the least room, of those that fit at all."""
        if at_risk := len(self.now.failover.at_risk):
            return f"If hosts fail, not all VMs of {markup.counted(at_risk, 'host')} can restart"
        pairs = [(a, b) for a, b in zip(self.now.flavors, self.after.flavors) if a.fits or b.fits]
        if not pairs:
            return "There is no room for another VM of any flavor"
        now, after = pairs[int(np.argmin([now.fits for now, _ in pairs]))]
        gain = f", and for {after.fits:,} after consolidation" if after.fits > now.fits else ""
        return f"There is room for {now.fits:,} more of {now.name}{gain}"

    def _at_risk(self, counted: capacity.Capacity) -> list[str]:
        return [self.inventory.hosts.names[host] for host in counted.failover.at_risk]
