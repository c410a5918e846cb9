"""Place VMs where they cause the least loss."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.trial import EVERY_HOST, Loss, Trial
from vbp_scheduler.solvers import first_fit, packing, rows

# Forecasts can be wrong, so opening a host always costs something. It costs the more, the fewer
# hosts are in use: one more is then a larger part of the bill. Higher costs save hosts now, and
# strand more room for later.
_OPENING = 0.05
_OPENING_SHARED = 1.0
# Each of these three outweighs any loss, and the one before it.
_LAST_RESORT = 1e4  # opening a host in a thrifty plan
_DEVICE_TIER = 1e5  # each tier of harm to a host's free devices
BARRED = 1e8  # a host that has room, and that the VM's zone, traits or group rule out
_AT_ONCE = 128  # equal VMs placed from one table of hosts by copies: speed, against memory


class Greedy:
    """A VM's loss on a host is the sum of ``losses``, and more for opening it or for devices."""

    def __init__(self, batch: Batch, losses: Sequence[Loss], devices: scarce.Devices) -> None:
        self._problem, self._own, self._cost = batch.problem, batch.own, batch.hosts.relative_cost
        self._terms, self._devices = losses, devices
        hosts_in_use = int(np.count_nonzero(batch.problem.in_use)) or 1
        self._opening = _OPENING + _OPENING_SHARED / hosts_in_use

    @functools.cached_property
    def losses(self) -> model.Floats:
        """The loss from the request's first VM on every host: infinite where it has no room."""
        return self._on_every_host(int(self._own[0]), 0)

    def plan(self, thrifty: bool = False) -> model.Ints:
        """Place the largest VMs first. A thrifty plan opens a host only if no other has room."""
        problem = self._problem
        state = packing.Packing(problem)
        barrier = _LAST_RESORT * thrifty  # to opening a host
        vms = np.arange(problem.vm_count)
        traits = first_fit.traits(problem, vms)
        if (traits == traits[0]).all() and len(vms) <= _AT_ONCE and not thrifty:  # the usual batch
            self._place(state, vms, self.losses, barrier)
            return state.host_of
        vms = first_fit.largest_first(problem, vms)
        for start, end in rows.runs(first_fit.traits(problem, vms)):
            for first in range(start, end, _AT_ONCE):
                run = vms[first : min(first + _AT_ONCE, end)]
                self._place(state, run, self._on_every_host(int(run[0]), barrier, state), barrier)
        return state.host_of

    def _place(
        self, state: packing.Packing, run: model.Ints, loss: model.Floats, barrier: float
    ) -> None:
        """Place equal VMs as if one at a time, each on the host of least loss."""
        vm = int(run[0])
        hosts = (loss < BARRED / 2).nonzero()[0]
        hosts = hosts[loss[hosts].argsort(kind="stable")[: len(run)]]
        if len(hosts) and len(run) > 1:
            room = state.room(vm, hosts)
            on_hosts = state.free.T[:, hosts], ~state.used[hosts], self._cost[hosts]
            copies = min(len(run), int(room.max()))
            trial = Trial(hosts, *on_hosts, self._problem.demand[vm], copies)
            loss = self._in_turn(trial, barrier).T
            # A host's third VM is reached only through its first and second.
            loss = np.maximum.accumulate(loss, axis=1)
            slots = (np.arange(loss.shape[1]) < room[:, None]).ravel().nonzero()[0]
            slots = slots[loss.ravel()[slots].argsort(kind="stable")[: len(run)]]
            hosts = hosts[slots // loss.shape[1]]
        state.place(run[: len(hosts)], hosts)

    def _on_every_host(
        self, vm: int, barrier: float, state: packing.Packing | None = None
    ) -> model.Floats:
        """Without a ``state``, no VM of the batch is placed yet."""
        problem, demand = self._problem, self._problem.demand[vm]
        free, used = (state.free.copy("F"), state.used) if state else (problem.free, problem.in_use)
        loss = self._in_turn(Trial(EVERY_HOST, free.T, ~used, self._cost, demand), barrier)[0]
        if problem.groups or not problem.allowed[problem.allowed_row[vm]].all():
            loss += BARRED * ~(state or packing.Packing(problem)).takers(vm)
        np.putmask(loss, (demand[:, None] > free.T).any(axis=0), np.inf)
        return loss

    def _in_turn(self, trial: Trial, barrier: float) -> model.Floats:
        """Return a row for each of several equal VMs in turn: its loss on each of the hosts."""
        loss = np.zeros((trial.copies, len(trial.is_empty)))
        np.multiply(trial.cost, self._opening, out=loss[0])
        if barrier:
            loss[0] += barrier
        loss[0] *= trial.is_empty
        for term in self._terms:
            loss += term(trial)
        for copy in range(trial.copies if self._devices else 0):
            free = trial.left[:, copy].T
            loss[copy] += _DEVICE_TIER * self._devices.tiers(free, trial.demand, trial.hosts)
        return loss
