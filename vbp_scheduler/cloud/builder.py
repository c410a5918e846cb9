"""Collect what the rules say about some VMs, and make a ``model.Problem`` of it."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.cloud.spread_limit import NO_LABEL, SpreadLimit
from vbp_scheduler.solvers import rows

_NOT_IN_PROBLEM = -1


class Compiled(NamedTuple):
    problem: model.Problem
    is_soft: list[bool]  # for each of the problem's groups: whether it stands for a soft policy
    spread_limits: list[SpreadLimit]


class ProblemBuilder:
    """Each rule's ``compile`` adds its constraints here, and ``build`` then makes the problem.

    The problem has all hosts of the cloud, but only some VMs. A *position* is a VM's place in
    ``vms``, and so its number in the problem.

    :param suitable: the hosts that suit each VM, in the form of ``Cloud.suitable``.
    :param leaders: for each VM of the cloud, the one that it moves with. Each of ``vms`` then
        stands for itself and its followers. None: each stands for itself.
    """

    def __init__(
        self, suitable: tuple[model.Bools, model.Ints], vms: model.Ints, leaders: model.Ints | None
    ) -> None:
        self._allowed, row_of = suitable
        self._vm_count, self._row_of = len(vms), row_of[vms]
        self._is_usable = np.ones(self._allowed.shape[1], dtype=bool)
        self._own_rows: dict[int, model.Bools] = {}
        self._free: list[model.Ints] = []
        self._demand: list[model.Ints] = []
        self._groups: list[model.Group] = []
        self._is_soft: list[bool] = []
        self._grouped: set[int] = set()
        self._spread_limits: list[SpreadLimit] = []

        # Every VM of the cloud that the problem covers, and the position that stands for it.
        self._covered, self._position = vms, np.arange(len(vms))
        if leaders is not None:
            self._add_followers(vms, leaders, row_of)

    def sums(self, amounts: model.Ints | model.Bools) -> model.Ints:
        """Turn a row for each VM of the cloud into one for each position, adding up followers."""
        covered = amounts[self._covered].astype(np.int64, copy=False)
        if len(covered) == self._vm_count:
            return covered
        return model.load(covered, self._position, self._vm_count)

    def by_label(self, label_of: model.Ints) -> Iterator[tuple[int, list[int]]]:
        """Yield each label, such as a server group, with the position of each VM that has it.

        ``label_of`` has a label for each VM of the cloud, negative for none.
        """
        labels, positions = label_of[self._covered], collections.defaultdict(list)
        has_one = labels >= 0
        for label, position in zip(labels[has_one].tolist(), self._position[has_one].tolist()):
            positions[label].append(position)
        return iter(sorted(positions.items()))

    def add_columns(self, free: model.Ints, demand: model.Ints) -> None:
        """Add resources: what each host has left, and what each position takes (see ``sums``)."""
        if demand.max(initial=0) > model.MAX_AMOUNT:
            # VMs that move together may be too large for the model's range, and so for any host.
            too_large = np.flatnonzero(demand.max(axis=1) > model.MAX_AMOUNT)
            self.restrict(too_large, np.zeros(len(free), dtype=bool))
            demand = np.minimum(demand, model.MAX_AMOUNT)
        self._free.append(np.maximum(free, 0))
        self._demand.append(demand)

    def lower_room(self, free: model.Ints) -> None:
        """Let the VMs take no more than this of each host, in the inventory's resources."""
        self._free[0] = np.clip(free, 0, self._free[0])

    def restrict_all(self, hosts: model.Bools) -> None:
        """Let no VM go to a host that is not flagged."""
        self._is_usable &= hosts

    def restrict(self, positions: Sequence[int] | model.Ints, hosts: model.Bools) -> None:
        """Let some VMs go only to the flagged hosts."""
        for position in map(int, positions):
            row = self._own_rows.get(position, self._allowed[self._row_of[position]])
            self._own_rows[position] = row & hosts

    def keep_apart(
        self, positions: list[int], residents: model.Ints, most: int, is_soft: bool = False
    ) -> None:
        """Allow ``most`` of some VMs on a host, less the ``residents`` that it has already."""
        if self._grouped.isdisjoint(positions) and len(set(positions)) == len(positions):
            self._add_group(model.Policy.ANTI_AFFINITY, positions, residents, most, is_soft)
        else:  # a VM of a problem is in one group at most, and counts once there
            demand = np.bincount(positions, minlength=self._vm_count)
            self.add_columns(most - residents[:, None], demand[:, None])

    def keep_together(self, positions: list[int], residents: model.Ints) -> None:
        """Keep some VMs on the hosts that have ``residents`` or, if none has, on any one host.

        None of them may be in another group yet.
        """
        self._add_group(model.Policy.AFFINITY, positions, residents, 1, is_soft=False)

    def limit_spread(
        self, label_of: model.Ints, most: model.Ints, place_of: model.Ints, host_of: model.Ints
    ) -> None:
        """Add a ``SpreadLimit``. ``label_of`` and ``host_of`` cover all VMs of the cloud."""
        vms = self._covered[: self._vm_count]
        is_odd = label_of[self._covered] != label_of[vms][self._position]
        # VMs that move together but have different labels are too rare to be worth counting.
        self.restrict(self._position[is_odd], np.zeros(len(place_of), dtype=bool))
        running = np.flatnonzero((label_of != NO_LABEL) & (host_of != model.UNPLACED))
        residents = sparse.csr_array(
            (np.ones_like(running), (label_of[running], place_of[host_of[running]])),
            shape=(len(most), place_of.max(initial=0) + 1),
        )
        weight = np.bincount(self._position, minlength=self._vm_count)
        self._spread_limits.append(
            SpreadLimit(label_of[vms], weight, host_of[vms], place_of, most, residents)
        )

    def build(self, in_use: model.Bools, costs: model.Floats | None, hide_room: bool) -> Compiled:
        """Make the problem. With ``hide_room``, a host that takes no VM has nothing free in it."""
        allowed, row_of = self._allowed, self._row_of
        if self._own_rows:
            more = np.array(list(self._own_rows.values()))
            first, kind = rows.distinct(more)
            row_of[list(self._own_rows)] = len(allowed) + kind
            allowed = np.vstack((allowed, more[first]))
        free = np.ascontiguousarray(np.hstack(self._free))
        problem = model.Problem(
            free=free * self._is_usable[:, None] if hide_room else free,
            demand=np.hstack(self._demand),
            in_use=in_use,
            allowed=allowed & self._is_usable,
            allowed_row=row_of,
            groups=self._groups,
            costs=costs,
        )
        return Compiled(problem, self._is_soft, self._spread_limits)

    def _add_followers(self, vms: model.Ints, leaders: model.Ints, row_of: model.Ints) -> None:
        position_of = np.full(len(leaders), _NOT_IN_PROBLEM)
        position_of[vms] = self._position
        is_outside = position_of == _NOT_IN_PROBLEM
        followers = np.flatnonzero(is_outside & ~is_outside[leaders])
        self._covered = np.append(vms, followers)
        self._position = np.append(self._position, position_of[leaders[followers]])
        for vm in followers[row_of[followers] != row_of[leaders[followers]]].tolist():
            self.restrict([position_of[leaders[vm]]], self._allowed[row_of[vm]])

    def _add_group(
        self,
        policy: model.Policy,
        positions: list[int],
        residents: model.Ints,
        most: int,
        is_soft: bool,
    ) -> None:
        hosts = residents.nonzero()[0]
        on_hosts = dict(zip(hosts.tolist(), residents[hosts].tolist()))
        self._groups.append(model.Group(policy, positions, most, on_hosts))
        self._is_soft.append(is_soft)
        self._grouped.update(positions)
