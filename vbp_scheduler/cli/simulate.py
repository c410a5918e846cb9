"""``vbp simulate``: replay a workload under the plugin's ranking and under its rivals."""

from __future__ import annotations

import argparse
import functools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import options
from vbp_scheduler.cli import (
    arguments,
    output,
    powered,
    progress,
    saving,
    simulate_optimize,
    simulate_savings,
    unplaced,
)
from vbp_scheduler.cloud import explain
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import quote, quote_some
from vbp_scheduler.formats import reading
from vbp_scheduler.report import content
from vbp_scheduler.simulation import bound, outcome, replay, trace

LOG = logging.getLogger(__name__)

_MB_PER_GB = 1024
_CONTROL = "vbp, not optimized"
_MOST_ACROSS = 10  # figures in a line of the terminal; with more, each gets a line
_COLUMNS = {
    "hosts_used": "Peak hosts",
    "lower_bound": "Host bound",
    "host_hours": "Host-hours",
    "host_hours_bound": "Hours bound",
    "unplaced": "Refused VMs",
    "stranded_vcpus": "Stranded vCPU",
    "stranded_ram_gb": "Stranded RAM (GB)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Replay arrivals, departures and bursts, and compare how many hosts each policy needs. "
        "The vbp policy is the code that the Nova plugin runs."
    )
    parser.epilog = "Example: vbp simulate --hosts hosts.csv --vms trace.csv.gz --report run.html"
    parser.add_argument(
        "--policy", choices=replay.POLICIES, help="run only this one (default: all, side by side)"
    )
    parser.add_argument(
        "--until",
        metavar="S",
        type=arguments.seconds,
        help="count host-hours up to this time (default: the last departure, or the last "
        "arrival if some VM stays)",
    )
    parser.add_argument(
        "--expected-peak-load",
        metavar="SHARE",
        type=_share,
        help="the highest share of the fleet's scarcest resource that will be in use, such as "
        "0.65: the vbp policy then keeps only the room for large flavors that this takes",
    )
    arguments.add_cost(parser)
    simulate_optimize.add_arguments(parser)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory = arguments.read_tables(args, reading.Use.REPLAY)
    if parked := powered.parked_names(inventory):
        LOG.warning("parked hosts are replayed as usable, since they wake: %s", quote_some(parked))
        inventory = inventory.with_parked_awake()
    result = _Result(inventory, trace.Trace(inventory.vms, args.until))
    if result.trace.splits_a_burst:
        LOG.warning(
            "a burst is split by start_s: only VMs that arrive at once are pending together"
        )
    names = [args.policy] if args.policy else list(replay.POLICIES)
    optimize = simulate_optimize.settings(args, result.trace)
    if not optimize:
        unplaced.warn_if_none_waits(inventory)
    runs = [(name, name, optimize) for name in names]
    if optimize and not args.policy:
        runs.append((_CONTROL, "vbp", None))
    for name, policy, settings in runs:
        with progress.Progress(name, len(inventory.vms.names)) as bar:
            peak = args.expected_peak_load
            result.add(
                name, replay.run(inventory, policy, result.trace, bar.update, settings, peak)
            )
    first = result.outcomes[names[0]]
    if first.refused:
        unplaced.warn(inventory, explain.misfits(inventory, np.flatnonzero(~first.placed)))
        vm = quote(inventory.vms.names[int(first.placed.argmin())])
        LOG.warning("%s refuses %s VM(s), among them %s", names[0], f"{first.refused:,}", vm)
    output.write_report(args, result.report)
    if args.policy:
        document = functools.partial(result.document, args.policy)
        csv = functools.partial(output.assignment_csv, inventory, first.host_of)
        output.emit(args, table=result.table, document=document, csv=csv)
    else:
        output.emit(args, table=result.table, document=result.comparison, csv=result.csv)
    return 1 if first.refused else 0


def _share(text: str) -> float:
    try:
        return options.PEAK_LOAD(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0.01 to 1") from None


class _Result:
    def __init__(self, inventory: Inventory, events: trace.Trace) -> None:
        self.inventory, self.trace = inventory, events
        self.outcomes: dict[str, outcome.Outcome] = {}
        self._bounds: dict[str, bound.Bound] = {}

    @property
    def _is_optimized(self) -> bool:
        return any(ran.optimized for ran in self.outcomes.values())

    @property
    def _columns(self) -> dict[str, str]:
        return {
            **_COLUMNS,
            **simulate_savings.columns(self.inventory, self.trace.has_times),
            **(simulate_optimize.columns(self.inventory) if self._is_optimized else {}),
        }

    def add(self, name: str, ran: outcome.Outcome) -> None:
        """A policy's bound is for the VMs that it ran, so equal refusals share one."""
        alike = [n for n, o in self.outcomes.items() if np.array_equal(o.placed, ran.placed)]
        self._bounds[name] = (
            self._bounds[alike[0]]
            if alike
            else bound.Bound(self.inventory, self.trace, ran.placed, migrates=bool(ran.optimized))
        )
        self.outcomes[name] = ran

    def document(self, name: str) -> dict[str, object]:
        figures = self._figures(name)
        least = int(figures.pop("lower_bound"))
        host_of = self.outcomes[name].host_of
        on = simulate_savings.on_at_peak(self.outcomes[name])
        document = output.plan_document(self.inventory, host_of, least, on, **figures, policy=name)
        if made := self.outcomes[name].optimized:
            document["moves"] = simulate_optimize.moves(self.inventory, made)
        return document

    def comparison(self) -> dict[str, object]:
        return {
            "policies": [
                {"policy": name, **powered.document(self.inventory, on), **self._figures(name)}
                for name, on in zip(
                    self.outcomes, map(simulate_savings.on_at_peak, self.outcomes.values())
                )
            ]
        }

    def csv(self) -> Iterator[str]:
        rows = [[name, *map(str, self._shown(name).values())] for name in self.outcomes]
        return output.csv_text(["policy", *self._columns], rows)

    def table(self) -> Iterator[str]:
        if len(self._columns) > _MOST_ACROSS:
            return output.table_text(*self._turned())
        return output.table_text(["Policy", *self._columns.values()], self._rows())

    def _turned(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """Return a header with the policies, and a row for each figure."""
        header, *rows = zip(["Policy", *self._columns.values()], *self._rows())
        return header, rows

    def report(self) -> content.Report:
        first = next(iter(self.outcomes))
        lines = {name: self._line(ran) for name, ran in self.outcomes.items()}
        report = content.Report(
            "Simulation",
            self.inventory,
            [
                *((f"Peak hosts, {name}", f"{ran.peak:,}") for name, ran in self.outcomes.items()),
                ("Host bound", f"{self._bounds[first].peak:,}"),
            ],
            states={name: ran.at_peak for name, ran in self.outcomes.items()},
            timelines={**lines, "hosts filled to the brim": self._line(self._bounds[first])},
            time_unit="seconds" if self.trace.has_times else "VMs",
            tables=[content.Table("Policies", *self._turned(), sums_up=True)],
            headline=simulate_savings.headline(first, self.outcomes[first], self._novas_defaults()),
            terms=simulate_savings.terms(self.inventory),
        )
        return simulate_optimize.added_to(report, first, self.outcomes[first])

    def _novas_defaults(self) -> outcome.Outcome:
        """Nova alone migrates nothing, so a run with migrations does not stand for it."""
        ran = self.outcomes.get(saving.NOVAS_DEFAULTS)
        if ran is None or ran.optimized:
            with progress.Progress(saving.NOVAS_DEFAULTS, len(self.inventory.vms.names)) as bar:
                return replay.run(self.inventory, saving.NOVAS_DEFAULTS, self.trace, bar.update)
        return ran

    def _line(self, source: outcome.Outcome | bound.Bound) -> content.Timeline:
        is_bound = isinstance(source, bound.Bound)
        if self.trace.has_times:
            return content.Timeline(source.timeline.times, source.timeline.hosts, is_bound)
        arrived = np.cumsum(np.bincount(self.trace.arrives, minlength=self.trace.steps))
        return content.Timeline(arrived, source.hosts_by_step, is_bound)

    def _figures(self, name: str) -> dict[str, float]:
        ran, least = self.outcomes[name], self._bounds[name]
        stranded = {
            r.name: int(n) / r.scale for r, n in zip(self.inventory.resources, ran.stranded)
        }
        return {
            "hosts_used": ran.peak,
            "lower_bound": least.peak,
            "host_hours": round(ran.timeline.host_hours, 6),
            "host_hours_bound": round(least.timeline.host_hours, 6),
            "unplaced": ran.refused,
            "stranded_vcpus": stranded.get("VCPU", 0.0),
            "stranded_ram_gb": stranded.get("MEMORY_MB", 0.0) / _MB_PER_GB,
            **simulate_savings.figures(ran, least.cost),
            **(simulate_optimize.figures(ran) if self._is_optimized else {}),
        }

    def _shown(self, name: str) -> dict[str, float]:
        figures = self._figures(name)
        return {key: figures[key] for key in self._columns}

    def _rows(self) -> list[Sequence[str]]:
        return [
            [name, *(self._cell(key, value) for key, value in self._shown(name).items())]
            for name in self.outcomes
        ]

    def _cell(self, key: str, value: float) -> str:
        if "kwh" in key:
            return f"{value:,.1f}"
        if key.startswith("cost"):
            return f"{value:,.{0 if value >= 1000 else 2}f}"
        if "host_hours" not in key:
            return f"{value:,.0f}"
        return f"{value:,.1f}" if self.trace.has_times else "-"
