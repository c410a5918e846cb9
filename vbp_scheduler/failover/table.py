"""Scenarios as arrays, so that First Fit Decreasing runs for thousands of them at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import Scenario
from vbp_scheduler.solvers import rows

# Scenarios times hosts that are tried at once: more take more memory, fewer take more calls.
_CELLS_AT_ONCE = 100_000


class RestartKinds:
    """The VMs to restart, with interchangeable ones merged into kinds, the hardest to place first.

    ``demand``, ``allowed_row`` and ``group_of`` describe each kind. ``counts`` has a row for each
    domain and a column for each kind. The kinds of one anti-affinity group are next to each other.
    """

    def __init__(self, evacuation: Evacuation) -> None:
        self.evacuation = evacuation
        vms = np.flatnonzero(evacuation.to_restart)
        demand, row, group, count = _with_affinity_groups_merged(evacuation, vms)
        samples, kind_of = rows.distinct(np.column_stack((demand, row, group)))

        choice = evacuation.allowed.sum(axis=1)[row[samples]]
        size = demand[samples] @ evacuation.per_largest_host
        keys = (-_largest_in_group(key, group[samples]) for key in (size, -choice))
        order = np.lexsort((-size, group[samples], *keys))
        samples, kind_of = samples[order], np.argsort(order)[kind_of]

        self.demand = demand[samples].astype(float)
        self.allowed_row, self.group_of = row[samples], group[samples]
        domain = evacuation.domains.of_host[evacuation.host_of[vms]]
        shape = len(evacuation.domains), len(samples)
        self.counts = sparse.csr_array((count, (domain, kind_of)), shape=shape)

    def limits(self, kinds: model.Ints, hosts: model.Ints) -> model.Floats:
        """Return how many VMs of each of some kinds the masks and groups let onto each host."""
        evacuation, groups = self.evacuation, self.group_of[kinds]
        allowed = evacuation.allowed[self.allowed_row[kinds]][:, hosts]
        limits = allowed * evacuation.max_per_host[groups, None].astype(float)
        for index in np.flatnonzero(groups != model.NO_GROUP).tolist():
            limits[index] -= evacuation.members_on(groups[index])[hosts]
        return np.maximum(limits, 0)


class ExtraVms(NamedTuple):
    """Equal VMs that each scenario must restart after its own."""

    demand: model.Floats
    suits: model.Bools  # for each host
    counts: model.Ints  # for each scenario of the table


class ScenarioTable:
    """``kind`` and ``count`` have a row for each scenario: its VMs, padded with counts of 0.

    ``failed`` has a row of domains for each, padded with -1, and ``part`` has each one's part.
    """

    def __init__(self, kinds: RestartKinds, scenarios: Sequence[Scenario]) -> None:
        self.kinds, self.scenarios = kinds, scenarios
        self.part = np.array([scenario.part for scenario in scenarios], dtype=np.int64)
        domains = np.array([d for scenario in scenarios for d in scenario.failed], dtype=np.int64)
        starts = np.cumsum([0, *(len(scenario.failed) for scenario in scenarios)])
        self.failed = _padded(domains, starts, -1)
        shape = len(scenarios), kinds.counts.shape[0]
        vms = sparse.csr_array((np.ones_like(domains), domains, starts), shape=shape) @ kinds.counts
        vms.sort_indices()
        self.kind = _padded(vms.indices, vms.indptr, 0)
        self.count = _padded(vms.data, vms.indptr, 0)

    def vms_of(self, scenario: int) -> tuple[model.Ints, model.Ints]:
        """Return the kinds of one scenario's VMs, and how many it has of each."""
        has = self.count[scenario] > 0
        return self.kind[scenario, has], self.count[scenario, has]

    def first_fit(
        self, some: model.Ints, hosts: model.Ints, free: npt.NDArray, extra: ExtraVms | None = None
    ) -> tuple[model.Bools, model.Bools]:
        """Restart the VMs of some scenarios on ``hosts``, in that order, which have ``free`` room.

        Return for each scenario whether all its VMs fit, and a row that flags the hosts they took.
        A scenario that does not fit here may still have a plan, which ``Evacuation.restart`` finds.
        """
        evacuation = self.kinds.evacuation
        members = evacuation.members[:, hosts].toarray() if evacuation.groups else 0 * hosts
        group_room = np.maximum(evacuation.max_per_host[:, None] - members, 0).astype(float)
        chunks = np.array_split(some, len(some) * len(hosts) // _CELLS_AT_ONCE + 1)
        fits, took = zip(*(self._fit(chunk, hosts, free, group_room, extra) for chunk in chunks))
        return np.concatenate(fits), np.concatenate(took)

    def _fit(
        self,
        some: model.Ints,
        hosts: model.Ints,
        free: npt.NDArray,
        group_room: model.Floats,
        extra: ExtraVms | None,
    ) -> tuple[model.Bools, model.Bools]:
        """In each step, every scenario puts VMs of its next kind on the first host with room."""
        kinds, evacuation = self.kinds, self.kinds.evacuation
        allowed = evacuation.allowed[:, hosts]
        is_up = (self.failed[some, :, None] != evacuation.domains.of_host[hosts]).all(axis=1)
        # By resource, scenario and host.
        left = np.repeat(free.T[:, None, :].astype(float), len(some), axis=1)
        fits, took = np.ones(len(some), dtype=bool), np.zeros_like(is_up)
        # How many more members of its latest group each scenario may put on each host.
        last_group, group_left = np.full(len(some), model.NO_GROUP), np.zeros(is_up.shape)
        counts = np.pad(self.count[some], ((0, 0), (0, 1)))
        column, missing = np.zeros(len(some), dtype=np.int64), counts[:, 0].astype(float)
        while len(going := np.flatnonzero(fits & (missing > 0))) and len(hosts):
            kind = self.kind[some[going], column[going]]
            demand, group = kinds.demand[kind].T, kinds.group_of[kind]
            takes = allowed[kinds.allowed_row[kind]] & is_up[going]
            for room, needed in zip(left, demand):
                takes &= (room if len(going) == len(some) else room[going]) >= needed[:, None]
            if len(members := np.flatnonzero(group != model.NO_GROUP)):
                new = members[group[members] != last_group[going[members]]]
                last_group[going[new]], group_left[going[new]] = group[new], group_room[group[new]]
                takes[members] &= group_left[going[members]] > 0
            host = takes.argmax(axis=1)
            fits[going] = takes[np.arange(len(going)), host]
            placed = np.minimum(copies(left[:, going, host], demand), missing[going]) * fits[going]
            if len(members):
                at = going[members], host[members]
                placed[members] = np.minimum(placed[members], group_left[at])
                group_left[at] -= placed[members]
            left[:, going, host] -= placed * demand
            took[going, host] |= placed > 0
            missing[going] -= placed
            done = going[missing[going] == 0]
            column[done] += 1
            missing[done] = counts[done, column[done]]
        fits &= missing == 0
        if extra is not None:
            most = copies(left, extra.demand[:, None, None]) * (is_up & extra.suits[hosts])
            fits &= most.sum(axis=1) >= extra.counts[some]
        return fits, took


def copies(free: model.Floats, demand: model.Floats) -> model.Floats:
    """Count how often ``demand`` fits in ``free``, with the resources on the first axis.

    Floats divide several times faster than integers, and are exact up to MAX_AMOUNT.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.floor(np.fmin.reduce(free / demand, axis=0, initial=model.MAX_AMOUNT))


def fill_in_order(room: np.ndarray, count: npt.ArrayLike) -> np.ndarray:
    """Fill hosts along the last axis: 4 VMs and room for [3, 0, 2, 5] give [3, 0, 1, 0]."""
    before = np.cumsum(room, axis=-1) - room
    return np.minimum(np.maximum(np.asarray(count) - before, 0), room)


def _with_affinity_groups_merged(
    evacuation: Evacuation, vms: model.Ints
) -> tuple[model.Ints, model.Ints, model.Ints, model.Ints]:
    """Return the demand, row of ``allowed``, group and count of each VM, without affinity.

    An affinity group's first member stands for all, and the others count 0. A group that is on
    several hosts, or whose members suit different hosts, is allowed nowhere: its scenarios are
    left to ``Evacuation.restart``.
    """
    demand, row = evacuation.demand[vms], evacuation.allowed_row[vms]
    group, count = evacuation.group_of[vms], evacuation.to_restart[vms]
    if len(members := np.flatnonzero(evacuation.is_affinity[group])):
        groups, first, group_of = np.unique(group[members], return_index=True, return_inverse=True)
        first = members[first]
        demand[first] = model.load(demand[members] * count[members, None], group_of, len(first))
        rows_differ = np.bincount(group_of, row[members] != row[first][group_of]) > 0
        is_simple = (np.diff(evacuation.members.indptr)[groups] == 1) & ~rows_differ
        count[members[is_simple[group_of]]], count[first] = 0, 1
        row[members[~is_simple[group_of]]], group[members] = 0, model.NO_GROUP
    return demand, row, group, count


def _largest_in_group(values: npt.NDArray, group_of: model.Ints) -> model.Floats:
    """Replace the value of each member of a group by the largest in its group."""
    largest = np.full(group_of.max(initial=0) + 2, -np.inf)
    np.maximum.at(largest, group_of, values)
    return np.where(group_of == model.NO_GROUP, values, largest[group_of])


def _padded(values: npt.NDArray, starts: npt.NDArray, filler: int) -> model.Ints:
    """Cut ``values`` into rows at ``starts``, and fill the short rows up."""
    lengths = np.diff(starts)
    table = np.full((len(lengths), lengths.max(initial=0)), filler, dtype=np.int64)
    table[np.arange(table.shape[1]) < lengths[:, None]] = values
    return table
