"""Hold back room for failover in a cloud that is filled with one flavor.

To *serve* a scenario is to take new VMs off until it has a restart plan. That never spoils another
plan, so the scenarios are served one after the other, the hardest first. The room held for those is
nearly always enough for the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.capacity.scenario_lists import ScenarioList
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.failover import table
from vbp_scheduler.failover.scenarios import ALL_HOSTS

# So many of the largest gaps, and of the roomiest hosts, are tried for a scenario before all
# others. With more, fewer new VMs are displaced, and later scenarios take longer to try.
_SHORTLIST = 4
_FEW_HOSTS = 50  # with no more than these, all are tried at once


class NewFlavor(NamedTuple):
    vm: int  # a VM of the evacuation that has this flavor, and no host
    room: model.Ints  # the most that can boot on each host


def most_placed(
    scenarios: ScenarioList, flavor: NewFlavor, at_most: model.Ints, served: Sequence[int] = ()
) -> tuple[model.Ints, int | None]:
    """Lower each host's new VMs from ``at_most`` until every scenario has a restart plan.

    ``served`` lists the scenarios that are known to have one. Return the new VMs of each host, and
    the scenario that cost the most of them, if any did.
    """
    filling = _Filling(scenarios, flavor, at_most * ~scenarios.present.closed, served)
    costs = {}
    while (before := filling.placed.sum()) and (scenario := filling.next_unserved()) is not None:
        if not filling.serve(scenario):
            return 0 * at_most, None
        if filling.placed.sum() < before:
            costs[scenario] = before - filling.placed.sum()
    return filling.placed, max(costs, key=costs.__getitem__, default=None)


class _Filling:
    """``placed`` has each host's new VMs, and only ever falls."""

    def __init__(
        self, scenarios: ScenarioList, flavor: NewFlavor, placed: model.Ints, served: Sequence[int]
    ) -> None:
        self.placed, self._scenarios, self._table = placed, scenarios, scenarios.table
        self._evacuation = evacuation = scenarios.present.evacuation
        self._demand = evacuation.demand[flavor.vm].astype(float)
        self._suits = evacuation.allowed[evacuation.allowed_row[flavor.vm]]
        self._free, self._weights = evacuation.free.astype(float), evacuation.per_largest_host
        self._took_vms = np.zeros(len(placed), dtype=bool)  # in any scenario so far
        if len(self._table.scenarios):  # a rule for restarts may allow fewer than can boot
            self.placed = np.minimum(placed, self._copies(self._free))
        volume = scenarios.volume + self._new_vms() * (self._demand @ self._weights)
        waiting = np.setdiff1d(np.arange(len(volume)), served)
        self._waiting = waiting[np.argsort(-volume[waiting], kind="stable")]
        self._served = 0

    def next_unserved(self) -> int | None:
        """Pass over the scenarios that the room held so far is enough for."""
        # Each of the first scenarios makes room for many, and later ones for few. So the rest are
        # tried only after 1, 2, 4, 8... have been served.
        if self._served and not self._served & (self._served - 1):
            self._waiting = self._waiting[~self._fit_in_held_room(self._waiting)]
        if not len(self._waiting):
            return None
        scenario, self._waiting = int(self._waiting[0]), self._waiting[1:]
        self._served += 1
        return scenario

    def serve(self, scenario: int) -> bool:
        """Take new VMs off until all VMs can restart. Return False if no number of them helps."""
        present, domains = self._scenarios.present, self._evacuation.domains
        taken = self._restart_cheaply(scenario)
        if taken is None:
            vms, places = self._scenarios.restart(scenario)
            if len(lost := vms[places == NOWHERE]):
                failed, part, _ = self._table.scenarios[scenario]
                if part != ALL_HOSTS or not present.at_risk[domains.hosts_in(failed)].any():
                    return False
                self.placed[present.lacking_room(lost, failed)] = 0
            taken = model.load(self._evacuation.demand[vms], places, len(self.placed)).astype(float)
        used, left = taken.any(axis=1), self._free - taken
        self.placed[used] = np.minimum(self.placed[used], self._copies(left[used]))
        self._took_vms |= used
        self._restart_new_vms(scenario, left)
        if (round_of := self._scenarios.round_of) is not None:
            is_kept = np.isin(round_of, round_of[self._took_vms & (round_of >= 0)])
            self.placed[domains.with_any(is_kept)[domains.of_host]] = 0
        return True

    def _restart_cheaply(self, scenario: int) -> model.Floats | None:
        """Restart the present VMs where they displace few new ones. Return what each host takes."""
        rows = self._table.kinds.allowed_row[self._table.vms_of(scenario)[0]]
        suits_any = self._evacuation.allowed[rows].any(axis=0)
        hosts = np.flatnonzero(self._scenarios.usable_hosts(scenario) & suits_any)
        spare = self._spare()[hosts]
        # The gaps that no new VM fits in go first, and of them the ones that others use too.
        is_gap, size = self._copies(spare) == 0, _balanced_size(spare * self._weights)
        order = np.lexsort((-size, ~self._took_vms[hosts], ~is_gap))
        if len(hosts) > _FEW_HOSTS:
            is_likely, free = self._took_vms[hosts], self._free[hosts] * self._weights
            is_likely[np.argsort(-size)[:_SHORTLIST]] = True
            is_likely[np.argsort(-_balanced_size(free))[:_SHORTLIST]] = True
            if (taken := self._restart_on(scenario, hosts[order[is_likely[order]]])) is not None:
                return taken
        return self._restart_on(scenario, hosts[order])

    def _restart_on(self, scenario: int, hosts: model.Ints) -> model.Floats | None:
        all_kinds, (kinds, counts) = self._table.kinds, self._table.vms_of(scenario)
        free, placed, new = self._free[hosts].T.copy(), self.placed[hosts], self._demand[:, None]
        limits, groups = all_kinds.limits(kinds, hosts), all_kinds.group_of[kinds]
        for index, count in enumerate(counts.tolist()):
            demand, limit = all_kinds.demand[kinds[index], :, None], limits[index]
            in_gaps = table.copies(np.maximum(free - placed * new, 0), demand)
            taken = table.fill_in_order(np.minimum(in_gaps, limit), count)
            free -= taken * demand
            while missing := count - taken.sum():
                taking = np.minimum(np.minimum(table.copies(free, demand), limit - taken), missing)
                if not taking.any():
                    return None
                left = free - taking * demand
                kept = np.minimum(placed, table.copies(left, new))
                # Room that is held in one piece serves other scenarios best.
                displaced = np.where(taking > 0, (placed - kept) / np.maximum(taking, 1), np.inf)
                best = np.lexsort((-self._weights @ free, ~self._took_vms[hosts], displaced))[0]
                free[:, best], placed[best] = left[:, best], kept[best]
                taken[best] += taking[best]
            if groups[index] != model.NO_GROUP:
                same_group = groups == groups[index]
                limits[same_group] = np.maximum(limits[same_group] - taken, 0)
        load = np.zeros_like(self._free)
        load[hosts] = self._free[hosts] - free.T
        return load

    def _restart_new_vms(self, scenario: int, left: model.Floats) -> None:
        """Each new VM that is taken off a host makes room there for one from the failed hosts."""
        failed = self._evacuation.domains.hosts_in(self._table.scenarios[scenario].failed)
        hosts = np.flatnonzero(self._scenarios.usable_hosts(scenario) & self._suits)
        hosts = hosts[np.lexsort((-left[hosts] @ self._weights, ~self._took_vms[hosts]))]
        spare = self._copies(left[hosts]) - self.placed[hosts]
        wanted = int(self.placed[failed].sum())
        self._took_vms[hosts[table.fill_in_order(spare, wanted) > 0]] = True
        givers = np.append(hosts, np.flatnonzero(failed))
        given = table.fill_in_order(self.placed[givers], max(wanted - spare.sum(), 0))
        self.placed[givers] -= given
        self._took_vms[givers[given > 0]] = True

    def _fit_in_held_room(self, some: model.Ints) -> model.Bools:
        """Flag the scenarios that First Fit serves on the hosts that took VMs in others."""
        spare, hosts = self._spare(), np.flatnonzero(self._took_vms)
        hosts = hosts[np.argsort(spare[hosts] @ self._weights, kind="stable")]
        new_vms = table.ExtraVms(self._demand, self._suits, self._new_vms())
        fits, part_of = np.zeros(len(some), dtype=bool), self._table.part[some]
        for part in np.unique(part_of).tolist():
            usable, rows = hosts[self._scenarios.hosts_of_part[part, hosts]], part_of == part
            fits[rows] = self._table.first_fit(some[rows], usable, spare[usable], new_vms)[0]
        return fits

    def _new_vms(self) -> model.Ints:
        """Count the new VMs in the failed domains of each scenario."""
        by_domain = self._evacuation.domains.total(self.placed[:, None])
        return np.append(by_domain, 0)[self._table.failed].sum(axis=1)

    def _spare(self) -> model.Floats:
        return np.maximum(self._free - self.placed[:, None] * self._demand, 0)

    def _copies(self, room: model.Floats) -> model.Ints:
        """Count the new VMs that fit in each row of room."""
        return table.copies(np.ascontiguousarray(room.T), self._demand[:, None]).astype(np.int64)


def _balanced_size(shares: model.Floats) -> model.Floats:
    """Measure each row of room, so that much of one resource cannot offset none of another."""
    return np.log(shares + 1e-3).sum(axis=1)
