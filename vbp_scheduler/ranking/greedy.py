"""Place VMs where they destroy the least value."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.values import Values
from vbp_scheduler.solvers import first_fit, packing, rows

# Forecasts can be wrong, so opening a host always costs something. It costs the more, the fewer
# hosts are in use: one more is then a larger part of the bill.
_OPENING = 0.05
_OPENING_SHARED = 1.0
_LAST_RESORT = 1e6
_TIE_BREAK = 1e-3
_AT_ONCE = 128  # VMs; bounds the table of hosts by copies
_ROOM_FOR_GROUP = 4  # VMs that the host of a new affinity group should have room for


class Greedy:
    """A VM's loss on a host is the worth of the free space before, less its worth after."""

    def __init__(self, problem: model.Problem, values: Values, surcharge: model.Floats) -> None:
        """``surcharge`` is a further cost for each VM on each host."""
        self._problem, self._values, self._surcharge = problem, values, surcharge
        self._opening = _OPENING + _OPENING_SHARED / max(int(problem.in_use.sum()), 1)

    def order(self, vm: int) -> tuple[model.Ints, int]:
        """Order all hosts for one VM by rising loss, and count those in front that can take it."""
        problem = self._problem
        state = packing.Packing(problem)
        has_room = (problem.demand[vm, :, None] <= state.free.T).all(axis=0)
        hosts = self._best(state, vm, np.flatnonzero(has_room), self._opening)
        takes = state.room(vm, hosts) if _starts_a_group(problem, vm) else state.takers(vm)[hosts]
        hosts = hosts[np.argsort(-np.minimum(takes, _ROOM_FOR_GROUP), kind="stable")]
        return np.append(hosts, np.flatnonzero(~has_room)), int(np.count_nonzero(takes))

    def plan(self, thrifty: bool = False) -> model.Ints:
        """Place the largest VMs first. A thrifty plan opens a host only if no other has room."""
        problem = self._problem
        state = packing.Packing(problem)
        vms = first_fit.largest_first(problem, np.arange(problem.vm_count))
        for start, end in rows.runs(first_fit.traits(problem, vms)):
            for first in range(start, end, _AT_ONCE):
                run = vms[first : min(first + _AT_ONCE, end)]
                self._place(state, run, _LAST_RESORT if thrifty else self._opening)
        return state.host_of

    def _place(self, state: packing.Packing, run: model.Ints, opening: float) -> None:
        """Place equal VMs as if one at a time, each on the host of least loss."""
        vm = int(run[0])
        hosts = self._best(state, vm, np.flatnonzero(state.takers(vm)), opening)[: len(run)]
        if len(hosts) and len(run) > 1:
            room = state.room(vm, hosts)
            loss = self._losses(state, vm, hosts, min(len(run), int(room.max())), opening)
            # A host's third VM is reached only through its first and second.
            loss = np.maximum.accumulate(loss, axis=1)
            slots = np.flatnonzero(np.arange(loss.shape[1]) < room[:, None])
            slots = slots[np.argsort(loss.ravel()[slots], kind="stable")[: len(run)]]
            hosts = hosts[slots // loss.shape[1]]
        state.place(run[: len(hosts)], hosts)

    def _best(
        self, state: packing.Packing, vm: int, hosts: model.Ints, opening: float
    ) -> model.Ints:
        return hosts[np.argsort(self._losses(state, vm, hosts, 1, opening)[:, 0], kind="stable")]

    def _losses(
        self, state: packing.Packing, vm: int, hosts: model.Ints, copies: int, opening: float
    ) -> model.Floats:
        """Return a row per host: the loss from each of several equal VMs in turn."""
        columns = self._values.grid.columns
        free, is_empty = state.free.T[columns].take(hosts, axis=1), ~state.used[hosts]
        taken = self._problem.demand[vm, columns, None] * np.arange(copies + 1)
        layer = np.zeros((copies + 1, len(hosts)), dtype=bool)
        layer[0] = is_empty
        worth = self._values.of(np.maximum(free[:, None] - taken[:, :, None], 0), layer)
        loss = worth[:-1] - worth[1:]
        # Among equals, the tightest host in use or else the largest empty one.
        room = _TIE_BREAK * np.minimum(free / self._values.grid.top[:, None], 1).sum(axis=0)
        loss[0] += np.where(is_empty, opening - room, room)
        return (loss + self._surcharge[hosts]).T


def _starts_a_group(problem: model.Problem, vm: int) -> bool:
    """Whether later VMs will have to join this one, so that the tightest host would fail them."""
    if problem.group_of[vm] == model.NO_GROUP:
        return False
    group = problem.groups[problem.group_of[vm]]
    return group.policy is model.Policy.AFFINITY and not group.residents
