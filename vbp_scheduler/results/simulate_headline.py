"""The facts that the headline of ``vbp simulate`` gives. ``saving`` has its form."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from vbp_scheduler.optimization import kept_on
from vbp_scheduler.optimization.settings import DAY_S
from vbp_scheduler.results import hosts_on, saving, wording
from vbp_scheduler.results.description import Headline
from vbp_scheduler.results.saving import Amount, Powered, Saving
from vbp_scheduler.simulation import unserved, usage
from vbp_scheduler.simulation.comparison import NOVAS_DEFAULTS, PLUGIN, Comparison
from vbp_scheduler.simulation.outcome import ReplayOutcome

_PARKING_FLAGS = "--policy vbp --optimize-every 3600 --park"
_LEAST_DAYS = 7  # load follows the week
_CLEARLY_LESS = 0.99  # of the plugin's amount: a rival that saves less has not done better
_WATTS_PER_KW = 1000


class SimulateHeadline:
    def __init__(self, comparison: Comparison, kwh_price: float | None) -> None:
        self._comparison, self._kwh_price = comparison, kwh_price
        self._first, self._trace = comparison.runs[0], comparison.trace
        self._hosts = comparison.hosts_today

    @functools.cached_property
    def saving(self) -> Saving | None:
        """What parking gives, if that is known."""
        comparison, hosts = self._comparison, self._hosts
        if outcome := comparison.with_parking:
            hours = usage.hours(outcome)
            kwh = None if hosts.watts is None else usage.powered_kwh(outcome, hosts.watts)
            watts = None if kwh is None else kwh * _WATTS_PER_KW / hours
            ours = Powered(outcome.powered.host_hours / hours, watts)
        elif self._first.name == PLUGIN and not self._trace.has_times:
            outcome = self._first.outcome
            kept = kept_on.after(comparison.inventory, outcome.at_peak, comparison.optimize)
            ours = Powered.of(hosts, kept.on)
        else:
            return None
        starved = unserved.share(outcome, comparison.load) if comparison.load else None
        today = Powered.of(hosts, ~hosts.is_parked)
        return Saving(ours, today, self._kwh_price, outcome.refused, starved)

    def headline(self) -> Headline:
        first, parked = self._first, self._comparison.with_parking
        notes = [self._ideal()]
        if self.saving:
            lead = self.saving.lead(f"With parking, {first.name}")
            notes.append(" ".join([*saving.todays_cloud(self._hosts), self._source(parked)]))
        else:
            lead = (
                "Nothing is switched off in this replay, so it shows no saving: "
                f"{_PARKING_FLAGS} shows the real one. "
                + saving.harm(first.outcome.refused, first.unserved_cpu_share)
            )
        notes += [*self._rivals(), *self._refusals(parked), *self._too_short()]
        return Headline(lead, notes)

    def _source(self, parked: ReplayOutcome | None) -> str:
        """Say where the saving comes from, in figures that the reader can find again."""
        if not parked:
            return "The workload has no times, so no room for a burst of boots is counted."
        watts, hours = self._hosts.watts, usage.hours(parked)
        today = Powered.of(self._hosts, ~self._hosts.is_parked)
        amount = Amount(parked.powered.host_hours, today.hosts * hours, "host-hours")
        if watts is not None and today.watts is not None:
            amount = Amount(
                usage.powered_kwh(parked, watts), today.watts * hours / _WATTS_PER_KW, "kWh"
            )
        migrations = wording.counted(usage.migrations(parked), "migration")
        said = f"In the replay, the powered hosts take {amount}, with {migrations}."
        if parked is self._first.outcome:
            return said
        flags = "--park" if self._comparison.optimize else "--optimize-every 3600 --park"
        return f"{said} That is a further replay, with {flags}: those of the table park nothing."

    def _ideal(self) -> str:
        name, ours = self._first.name, self._first.outcome
        is_novas_own = name == NOVAS_DEFAULTS and not ours.optimized
        if is_novas_own or not self._comparison.knows_novas_defaults:
            hosts = wording.counted(ours.peak, "host")
            return f"The ideal has every empty host off. Then {name} needs {hosts} at the peak."
        novas = self._comparison.novas_defaults
        theirs = self._amounts(novas)
        amounts = [Amount(own, theirs[unit], unit) for unit, own in self._amounts(ours).items()]
        subject = f"{name} with migrations" if ours.optimized else name
        return saving.ideal_against_nova(subject, amounts, ours.refused, novas.refused)

    def _amounts(self, outcome: ReplayOutcome) -> dict[str, float]:
        """Return what the hosts in use come to, by unit. The last matters most."""
        hosts, has_times = self._hosts, self._trace.has_times
        amounts: dict[str, float] = {"hosts at the peak": outcome.peak}
        if hosts.watts is not None and has_times:
            amounts["kWh"] = usage.kwh(outcome, hosts.watts)
        elif hosts.watts is not None:
            amounts["kWh a day"] = hosts_on.kwh_per_day(usage.mean_watts(outcome, hosts.watts))
        elif has_times:
            amounts["host-hours"] = outcome.timeline.host_hours
        if hosts.cost is not None and hosts_on.has_cost_besides_watts(outcome.inventory):
            amounts[f"in {hosts.cost_name} at the peak"] = usage.peak_cost(outcome, hosts.cost)
        return amounts

    def _scores(self, outcome: ReplayOutcome) -> dict[str, float]:
        """Return what policies are compared by, the most important first."""
        scores: dict[str, float] = {"refused VMs": outcome.refused}
        if self._comparison.parks and self._hosts.watts is not None:
            scores["powered kWh"] = usage.powered_kwh(outcome, self._hosts.watts)
        elif self._comparison.parks:
            scores["powered hours"] = outcome.powered.host_hours
        else:
            scores.update(reversed(self._amounts(outcome).items()))
        return scores

    def _rivals(self) -> Iterator[str]:
        """Name the best policy that beats the plugin, and not by refusing or starving more."""
        first, *others = self._comparison.runs
        fair = [
            (run.name, self._scores(run.outcome))
            for run in others
            if run.outcome.refused <= first.outcome.refused
            and (run.unserved_cpu_share or 0) <= (first.unserved_cpu_share or 0)
        ]
        for unit, ours in self._scores(first.outcome).items() if fair else ():
            name, theirs = min(fair, key=lambda rival: rival[1][unit])
            is_count = unit in ("refused VMs", "hosts at the peak")
            if theirs[unit] < ours * (1 if is_count else _CLEARLY_LESS):
                said = f"{name} did better than vbp: {Amount(theirs[unit], ours, unit)}."
                is_parkings_fault = unit == "refused VMs" and name.startswith(PLUGIN)
                if not (is_parkings_fault and self._comparison.parks):
                    said += f" {self._setting_that_helps(unit, ours)}"
                yield said
                return

    def _setting_that_helps(self, unit: str, ours: float) -> str:
        comparison = self._comparison
        if (peak_load := comparison.better_peak_load) is not None:
            flag = f"--expected-peak-load {peak_load:g}"
            if not (tried := comparison.with_peak_load(peak_load)):
                return f"{flag}, this workload's peak, may help."
            amount = self._scores(tried)[unit]
            if amount < ours and tried.refused <= self._first.outcome.refused:
                return f"With {flag}, this workload's peak, vbp has {Amount(amount, ours, unit)}."
        if not comparison.optimize:
            return "Migrations may help: try --optimize-every 3600 --rearrange."
        if not comparison.optimize.rearrange:
            return "--rearrange may help."
        return "A shorter --optimize-every, or a higher max_moves_per_round, may help."

    def _refusals(self, parked: ReplayOutcome | None) -> Iterator[str]:
        """Blame parking for refusals, unless a run with every host on has as many."""
        if not parked or parked.powered.hosts.min() == len(self._hosts.names):
            return
        others = [run for run in self._comparison.runs if run.outcome is not parked]
        all_on = [run.outcome.refused for run in others if run.name.startswith(PLUGIN)]
        if parked.refused > min(all_on, default=0):
            yield (
                "Boots can be refused while hosts wake: try a higher spare_hosts or burst_margin, "
                "with --config-file."
            )

    def _too_short(self) -> Iterator[str]:
        days = (self._trace.end_s - self._trace.begin_s) / DAY_S
        if self._trace.has_times and round(days, 1) < _LEAST_DAYS:
            length = f"{days:.1f} days" if days >= 1 else f"{days * 24:.2g} h"
            yield (
                f"A history of {length} is too short to judge a year by: it may miss the week's "
                f"peak, and parking is cautious on its first day. Replay {_LEAST_DAYS} days or "
                "more."
            )
