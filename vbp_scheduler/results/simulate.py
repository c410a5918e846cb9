"""The result of ``vbp simulate``. It succeeds or fails by its first policy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler.cloud import explain
from vbp_scheduler.errors import quote
from vbp_scheduler.optimization import rounds
from vbp_scheduler.results import (
    assignment,
    description,
    simulate_columns,
    simulate_load,
)
from vbp_scheduler.results.description import (
    Curve,
    Figure,
    Headline,
    ReportParts,
    ResultColumn,
    ResultTable,
)
from vbp_scheduler.results.simulate_headline import SimulateHeadline
from vbp_scheduler.simulation.bound import ReplayBound
from vbp_scheduler.simulation.comparison import Comparison
from vbp_scheduler.simulation.outcome import Optimized, ReplayOutcome


class SimulateResult(description.Description):
    """In JSON and CSV, several policies are a table, and a single one has its VMs' hosts."""

    def __init__(self, comparison: Comparison, kwh_price: float | None = None) -> None:
        self.inventory, self._trace = comparison.inventory, comparison.trace
        self._comparison = comparison
        self._runs, self._first = comparison.runs, comparison.runs[0]
        self._is_single = len(comparison.runs) == 1
        self._kwh_price, self._headline = kwh_price, SimulateHeadline(comparison, kwh_price)

    @property
    def succeeded(self) -> bool:
        return not self._first.outcome.refused

    def warnings(self) -> Iterator[str]:
        outcome = self._first.outcome
        if not outcome.optimized:
            yield from assignment.nothing_to_place_warnings(self.inventory)
        if outcome.refused:
            misfits = explain.misfits(self.inventory, np.flatnonzero(~outcome.placed))
            yield from assignment.unplaced_warnings(self.inventory, misfits)
            vm = quote(self.inventory.vms.names[int(outcome.placed.argmin())])
            yield f"{self._first.name} refuses {outcome.refused:,} VM(s), among them {vm}"
            yield from assignment.affinity_warnings(self.inventory, outcome.placed, misfits)
        yield from simulate_load.warnings(self._comparison)

    def headline(self) -> Headline:
        return self._headline.headline()

    def figures(self) -> Iterator[Figure]:
        if self._kwh_price is not None:
            saving = self._headline.saving
            yield saving.figure() if saving else Figure("saving", "", None)
        yield from simulate_load.figures(self._comparison)
        if self._is_single:
            for column in simulate_columns.of(self._runs):
                [value] = column.values
                yield Figure(column.key, "", value)

    def tables(self) -> Iterator[ResultTable]:
        yield self._policies_table()
        if self._is_single:
            yield assignment.for_json(self.inventory, self._first.outcome.host_of)
            if optimized := self._first.outcome.optimized:
                yield self._moves_table(optimized)

    def csv_table(self) -> ResultTable:
        if self._is_single:
            return assignment.for_csv(self.inventory, self._first.outcome.host_of)
        return self._policies_table()

    def report_parts(self) -> ReportParts:
        runs, first, headline = self._runs, self._first, self.headline()
        figures = [Figure("", f"Peak hosts, {run.name}", run.outcome.peak) for run in runs]
        figures.append(Figure("", "Host bound", first.bound.peak))
        figures += simulate_load.report_figures(self._comparison)
        curves = {run.name: self._curve(run.outcome) for run in runs}
        curves["hosts filled to the brim"] = self._curve(first.bound)
        if first.outcome.optimized and self._trace.has_times:
            for column in simulate_columns.of_optimizing([first.outcome]):
                [value] = column.values
                figures.append(Figure("", column.label, round(value)))
        if parked := self._comparison.with_parking:
            name = first.name if parked is first.outcome else f"{first.name} with parking"
            curves[f"{name}, powered"] = Curve(parked.powered.times, parked.powered.hosts)
        return ReportParts(
            "Simulation",
            headline.lead,
            {run.name: run.outcome.at_peak for run in runs},
            curves,
            time_unit="seconds" if self._trace.has_times else "VMs",
            figures=figures,
            loads=simulate_load.host_loads(self._comparison),
            notes=headline.notes,
        )

    def _policies_table(self) -> ResultTable:
        key = "" if self._is_single else "policies"
        return ResultTable(key, "Policies", simulate_columns.of(self._runs), compares=True)

    def _moves_table(self, moves: Optimized) -> ResultTable:
        vms, hosts = self.inventory.vms.names, self.inventory.hosts.names
        columns = [
            ResultColumn("vm", "", (vms[vm] for vm in moves.vm)),
            ResultColumn("source", "", (hosts[host] for host in moves.source)),
            ResultColumn("destination", "", (hosts[host] for host in moves.destination)),
            ResultColumn("time_s", "", moves.time_s.tolist()),
        ]
        if self._comparison.load:
            reasons = (rounds.RELIEF if flag else rounds.EMPTYING for flag in moves.is_relief)
            columns.append(ResultColumn("reason", "", reasons))
        return ResultTable("moves", "", columns)

    def _curve(self, source: ReplayOutcome | ReplayBound) -> Curve:
        """Follow the hosts in use over time, or over the arrivals if the workload has no times."""
        is_bound = isinstance(source, ReplayBound)
        if self._trace.has_times:
            return Curve(source.timeline.times, source.timeline.hosts, is_bound)
        arrived = np.cumsum(np.bincount(self._trace.arrives, minlength=self._trace.steps))
        return Curve(arrived, source.hosts_by_step, is_bound)
