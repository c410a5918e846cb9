"""Place VMs where they destroy the least value."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.prices.values import Values
from vbp_scheduler.solvers import first_fit, packing, rows

# Forecasts can be wrong, so opening a host always costs something. It costs the more, the fewer
# hosts are in use: one more is then a larger part of the bill. Higher costs save hosts now, and
# strand more room for later.
_OPENING = 0.05
_OPENING_SHARED = 1.0
_LAST_RESORT = 1e6  # above any loss, so that no host is opened while another has room
_DEVICE_TIER = 1e7  # above that: a host is opened sooner than a device is stranded
_TIE_BREAK = 1e-3  # enough to outweigh rounding in the prices, too little to outweigh a price
_AT_ONCE = 128  # equal VMs placed from one table of hosts by copies: speed, against memory


class Greedy:
    """A VM's loss on a host is the worth of the free space before, less its worth after."""

    def __init__(
        self,
        problem: model.Problem,
        values: Values,
        surcharge: model.Floats,
        devices: scarce.Devices,
    ) -> None:
        """``surcharge`` is a further cost for each VM on each host."""
        self._problem, self._values, self._surcharge = problem, values, surcharge
        self._devices = devices
        self._opening = _OPENING + _OPENING_SHARED / max(int(problem.in_use.sum()), 1)

    def order(self, vm: int) -> tuple[model.Ints, int]:
        """Order all hosts for one VM by rising loss, and count those in front that can take it."""
        problem = self._problem
        state = packing.Packing(problem)
        has_room = (problem.demand[vm, :, None] <= state.free.T).all(axis=0)
        hosts = self._best(state, vm, np.flatnonzero(has_room), self._opening)
        takes = state.takers(vm)[hosts]
        hosts = hosts[np.argsort(~takes, kind="stable")]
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
        if self._devices:
            demand = self._problem.demand[vm]
            for copy in range(copies):
                left = state.free[hosts] - copy * demand
                loss[copy] += _DEVICE_TIER * self._devices.tiers(left, demand, hosts)
        return (loss + self._surcharge[hosts]).T
