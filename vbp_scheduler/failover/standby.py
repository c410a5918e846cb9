"""Give each scenario a restart plan, and keep on the empty hosts that the plans use."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.failover import standby_order
from vbp_scheduler.failover.evacuation import Evacuation, RestartSearch
from vbp_scheduler.failover.scenarios import ALL_HOSTS, Scenario
from vbp_scheduler.failover.table import RestartKinds, ScenarioTable
from vbp_scheduler.solvers.budget import Budget

# First Fit is tried on this many of the roomiest hosts, and where that fails on the next number.
# The few scenarios that are left are planned one by one, on all hosts.
_SHORTLISTS = (8, 64)
_RACK_SHORTLISTS = (64, 512)  # and then all hosts: a rack takes long to plan by itself
_FEW_SCENARIOS = 3  # so few are quicker to plan one by one
_FEW_HOSTS = 50  # among so few, one standby host less is worth the solver even in a quick proof


class ProofTimedOut(Exception):
    """The budget ended before the proof did."""


class _RestartPlan(NamedTuple):
    lost: int  # how many VMs found no host
    standby: frozenset[int]  # the empty hosts that took others


_NO_PLAN = _RestartPlan(0, frozenset())


class Standby:
    """A proof under construction. To "switch a host on" here only makes it a standby host.

    ``on`` flags the hosts in use and the standby hosts so far. ``at_risk`` flags hosts, and
    ``may_be_lost`` VMs. ``prefer`` and ``quick`` are as in ``failover.prove``.
    Without ``solves_racks``, a rack's VMs are lost if First Fit finds no place for them.
    """

    def __init__(
        self,
        evacuation: Evacuation,
        budget: Budget,
        prefer: model.Bools | None = None,
        quick: bool = False,
        solves_racks: bool = True,
    ) -> None:
        self._solves_racks = solves_racks
        self._is_quick = quick and len(evacuation.capacity) > _FEW_HOSTS
        self.evacuation, self._budget, self._prefer = evacuation, budget, prefer
        self.on = evacuation.in_use.copy()
        self.at_risk = np.zeros_like(self.on)
        self.may_be_lost = np.zeros(len(evacuation.host_of), dtype=bool)
        self._search = RestartSearch(budget)
        self._pinned = np.zeros_like(self.on)
        self._hosts_of_part = {ALL_HOSTS: evacuation.takes_vms}
        # Only plans that lose a VM or use a standby host are kept.
        self._plans: dict[Scenario, _RestartPlan] = {}

    def add_parts(self, partition: model.Bools) -> range:
        """Number the parts of a partition, each a row of hosts, so that scenarios can name them."""
        parts = range(len(self._hosts_of_part), len(self._hosts_of_part) + len(partition))
        self._hosts_of_part.update(zip(parts, partition & self.evacuation.takes_vms))
        # An earlier partition that failed must not leave this one without the solver.
        self._search = RestartSearch(self._budget)
        return parts

    def cover(self, scenarios: Sequence[Scenario]) -> Iterator[tuple[Scenario, model.Ints]]:
        """Switch hosts on as needed. Yield each scenario that still loses VMs, with those VMs."""
        if self.on[self.evacuation.takes_vms].all():
            scenarios = self._beyond_all_hosts(scenarios)
        for scenario in self._beyond_first_fit(scenarios, self.on, self._plans):
            vms = self.evacuation.vms_in(scenario.failed)
            plan = self._plan_for_hosts if self.evacuation.domains.are_hosts else self._plan_spread
            places = plan(vms, scenario)
            if _lost_count(places) and not self._beyond_all_hosts([scenario]):
                continue
            self.on[places[places != NOWHERE]] = True
            self._plans[scenario] = self._as_plan(places)
            if _lost_count(places):
                yield scenario, vms[places == NOWHERE]

    def cover_single_failures(self, domains: Sequence[int]) -> None:
        """Give up the VMs that are lost when their domain fails alone, and go on with the rest."""
        given_up = [np.zeros(0, dtype=np.int64)]
        for scenario, lost in self.cover([Scenario((domain,)) for domain in domains]):
            self.mark_at_risk(lost)
            self._plans[scenario] = self._plans[scenario]._replace(lost=0)
            given_up.append(lost)
        if len(given_up) > 1:
            self.evacuation = self.evacuation.without(np.concatenate(given_up))
            vars(self).pop("_kinds", None)

    def cover_sets(self, scenarios: Sequence[Scenario]) -> None:
        """Cover sets of failed domains, and then each with its standby hosts failing too."""
        while scenarios:
            for scenario, lost in self.cover(scenarios):
                self._blame(scenario, lost)
            scenarios = self._with_one_more(scenarios, self._plans)

    def fit_in_gaps(self, scenarios: Sequence[Scenario]) -> model.Bools:
        """Flag the scenarios that First Fit serves on the hosts in use."""
        table, fits = ScenarioTable(self._kinds, scenarios), np.ones(len(scenarios), dtype=bool)
        lengths = (*_SHORTLISTS, len(self.on))
        fits[self._first_fit(table, np.flatnonzero(fits), self.evacuation.in_use, {}, lengths)] = 0
        return fits

    def mark_at_risk(self, lost: model.Ints) -> None:
        self.may_be_lost[lost] = self.at_risk[self.evacuation.host_of[lost]] = True

    def pin(self, hosts: model.Bools) -> None:
        """Keep hosts on, whether or not a scenario is known to need them."""
        self._pinned |= hosts
        self.on |= hosts

    def forget(self, is_obsolete: Callable[[Scenario], bool]) -> None:
        """Drop some scenarios from the proof, and switch off the hosts that only they needed."""
        self._plans = {key: plan for key, plan in self._plans.items() if not is_obsolete(key)}
        self.on = self.evacuation.in_use | self._pinned
        self.on[[host for plan in self._plans.values() for host in plan.standby]] = True

    def switch_off_spares(self) -> None:
        """Switch off each standby host whose scenarios the hosts switched on later can serve."""
        hosts = self.evacuation.roomiest_first[::-1]
        hosts = hosts[(self.on & ~self.evacuation.in_use & ~self._pinned)[hosts]]
        if self._prefer is not None:
            hosts = hosts[np.argsort(self._prefer[hosts], kind="stable")]
        try:
            for host in hosts.tolist():
                self._switch_off_if_spare(host)
        except ProofTimedOut:
            pass  # the proof is whole, with a host or two more than it needs

    def _beyond_all_hosts(self, scenarios: Sequence[Scenario]) -> list[Scenario]:
        """Cover what First Fit can if any host may be switched on. Return the other scenarios."""
        if not scenarios:
            return []
        lengths: Sequence[int] = _SHORTLISTS
        if not self.evacuation.domains.are_hosts:
            lengths = (*_RACK_SHORTLISTS, len(self.on))
        table = ScenarioTable(self._kinds, scenarios)
        plans: dict[Scenario, _RestartPlan] = {}
        every = np.arange(len(scenarios))
        left = self._first_fit(table, every, self.evacuation.takes_vms, plans, lengths)
        self.on[[host for plan in plans.values() for host in plan.standby]] = True
        self._plans.update(plans)
        return [scenarios[index] for index in left.tolist()]

    def _plan_for_hosts(self, vms: model.Ints, scenario: Scenario) -> model.Ints:
        """Restart VMs on the hosts that are on, and on the largest others where need be."""
        places, choices = np.full(len(vms), NOWHERE), self._choices(scenario)
        for hosts in choices:
            # A loss matters only once there is no further host to switch on.
            most_lost = math.inf if hosts is choices[-1] else 0
            again = self._restart(vms, scenario, hosts, most_lost)
            if not _lost_count(places := min(places, again, key=_lost_count)):
                break
        return places

    def _plan_spread(self, vms: model.Ints, scenario: Scenario) -> model.Ints:
        """As ``_plan_for_hosts``, but take the other hosts in the ``standby_order``."""
        evacuation, hosts, least = self.evacuation, self.on.copy(), 1
        usable = self._hosts_of_part[scenario.part] & ~evacuation.domains.hosts_in(scenario.failed)
        places = self._restart(vms, scenario, hosts, most_lost=0)
        while len(lost := vms[places == NOWHERE]):
            more = standby_order.next_standby(evacuation, lost, hosts, usable, self._prefer, least)
            if not len(more):
                return min(places, self._restart(vms, scenario, usable), key=_lost_count)
            hosts[more] = True
            again = self._restart(vms, scenario, hosts, most_lost=0)
            if _lost_count(again) < len(lost):
                places, least = again, 1
            else:
                least *= 2  # or VMs that no empty host helps would take a try for each host
        return places

    def _choices(self, scenario: Scenario) -> list[model.Bools]:
        """List ever more hosts to try: those that are on, then the preferred too, then all."""
        choices, usable = [self.on], self._hosts_of_part[scenario.part]
        for more in (self._prefer, usable):
            if more is not None and (more & usable & ~choices[-1]).any():
                choices.append(self.on | more)
        return choices

    def _switch_off_if_spare(self, host: int) -> None:
        others = self.on.copy()
        others[host] = False
        scenarios = [scenario for scenario, plan in self._plans.items() if host in plan.standby]
        plans = dict.fromkeys(scenarios, _NO_PLAN)
        while scenarios:
            for scenario in self._beyond_first_fit(scenarios, others, plans):
                vms = self.evacuation.vms_in(scenario.failed)
                most_lost = self._plans.get(scenario, _NO_PLAN).lost
                plans[scenario] = self._as_plan(self._restart(vms, scenario, others, most_lost))
                if plans[scenario].lost > most_lost:
                    return
            scenarios = self._with_one_more(scenarios, plans)
        self.on = others
        self._plans.update(plans)

    def _blame(self, scenario: Scenario, lost: model.Ints) -> None:
        """Mark the failed domains as at risk whose VMs add to a scenario's loss."""
        evacuation, domains = self.evacuation, self.evacuation.domains
        self.may_be_lost[lost] = True
        suspects = evacuation.domains_in_use & ~domains.with_any(self.at_risk)
        for domain in [domain for domain in scenario.failed if suspects[domain]]:
            others = evacuation.vms_in([other for other in scenario.failed if other != domain])
            if _lost_count(self._restart(others, scenario, evacuation.takes_vms)) < len(lost):
                self.at_risk[evacuation.host_of[evacuation.vms_in([domain])]] = True
        if not self.at_risk[domains.hosts_in(scenario.failed)].any():
            self.mark_at_risk(lost)

    def _with_one_more(
        self, scenarios: Sequence[Scenario], plans: dict[Scenario, _RestartPlan]
    ) -> list[Scenario]:
        """Extend each scenario by the failure of an empty domain. Only those in its plan matter."""
        domain_of, in_use = self.evacuation.domains.of_host, self.evacuation.domains_in_use
        further = {
            Scenario(tuple(sorted((*scenario.failed, domain))), ALL_HOSTS, more - 1)
            for scenario in scenarios
            if (more := scenario.more_failures)
            for domain in domain_of[list(plans.get(scenario, _NO_PLAN).standby)].tolist()
            if not in_use[domain]
        }
        return sorted(further)

    def _beyond_first_fit(
        self, scenarios: Sequence[Scenario], on: model.Bools, plans: dict[Scenario, _RestartPlan]
    ) -> Iterator[Scenario]:
        """Yield the scenarios that need a plan of their own, and add the others' to ``plans``.

        The hardest come first, because the hosts that the caller switches ``on`` for those serve
        most others. After 1, 2, 4, 8... of them, First Fit is tried on all that are left.
        """
        volume = self.evacuation.volume.tolist()
        volumes = [sum(volume[domain] for domain in scenario.failed) for scenario in scenarios]
        waiting = np.argsort(np.negative(volumes), kind="stable")
        table, yielded, tried_with = None, 0, -1
        while len(waiting):
            yield scenarios[waiting[0]]
            waiting, yielded = waiting[1:], yielded + 1
            is_due = yielded & (yielded - 1) == 0 and on.sum() > tried_with
            if is_due and len(waiting) > _FEW_SCENARIOS:
                table, tried_with = table or ScenarioTable(self._kinds, scenarios), int(on.sum())
                waiting = self._first_fit(table, waiting, on, plans)

    def _first_fit(
        self,
        table: ScenarioTable,
        some: model.Ints,
        on: model.Bools,
        plans: dict[Scenario, _RestartPlan],
        lengths: Sequence[int] = _SHORTLISTS,
    ) -> model.Ints:
        """Add to ``plans`` what First Fit finds for some scenarios. Return those that are left."""
        evacuation, is_left = self.evacuation, np.ones(len(some), dtype=bool)
        for part in np.unique(table.part[some]).tolist():
            usable = on & self._hosts_of_part[part]
            roomiest = evacuation.roomiest_first[usable[evacuation.roomiest_first]]
            for length in sorted({min(length, len(roomiest)) for length in lengths}):
                self._check_time()
                if not len(tried := np.flatnonzero(is_left & (table.part[some] == part))):
                    break
                # Small gaps are filled first, and standby hosts last.
                hosts = roomiest[:length][::-1]
                hosts = hosts[np.argsort(~evacuation.in_use[hosts], kind="stable")]
                fits, took = table.first_fit(some[tried], hosts, evacuation.free[hosts])
                is_left[tried[fits]] = False
                took &= ~evacuation.in_use[hosts]
                for row in np.flatnonzero(fits & took.any(axis=1)).tolist():
                    standby = frozenset(hosts[took[row]].tolist())
                    plans[table.scenarios[some[tried[row]]]] = _RestartPlan(0, standby)
        return some[is_left]

    def _restart(
        self, vms: model.Ints, scenario: Scenario, hosts: model.Bools, most_lost: float = math.inf
    ) -> model.Ints:
        self._check_time()
        usable = hosts & self._hosts_of_part[scenario.part]
        are_many = self.evacuation.are_many(vms)
        if most_lost < math.inf:  # the solver could only save a standby host
            is_worth_it = not (self._is_quick or are_many)
        else:
            is_worth_it = self._solves_racks or not are_many
        search = self._search if is_worth_it else None
        return self.evacuation.restart(vms, scenario.failed, usable, self.on, search, most_lost)

    def _as_plan(self, places: model.Ints) -> _RestartPlan:
        taken = places[places != NOWHERE]
        standby = frozenset(taken[~self.evacuation.in_use[taken]].tolist())
        return _RestartPlan(_lost_count(places), standby)

    def _check_time(self) -> None:
        if self._budget.expired:
            raise ProofTimedOut

    @functools.cached_property
    def _kinds(self) -> RestartKinds:
        return RestartKinds(self.evacuation)


def _lost_count(places: model.Ints) -> int:
    return int((places == NOWHERE).sum())
