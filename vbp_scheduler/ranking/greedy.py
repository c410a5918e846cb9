"""Place a batch greedily: each VM goes to the host on which its loss is least."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.loss import EVERY_HOST, Loss, Trial
from vbp_scheduler.solvers import first_fit, packing, rows

# Forecasts can be wrong, so opening a host always adds a loss: the first constant, plus the second
# divided by the number of hosts in use. With 10 hosts in use that is 0.05 + 1/10 = 0.15, and with
# 100 it is 0.06, since one more host is then a smaller part of the bill. Higher values save hosts
# now, but strand more room: they leave gaps that no later VM fits in.
_OPENING_LOSS = 0.05
_OPENING_LOSS_IN_SMALL_CLOUDS = 1.0
# Each of these three penalties is larger than any loss, and than the penalty above it.
_AVOIDED_OPENING = 1e4  # for opening a host in a plan that avoids it
_DEVICE_TIER = 1e5  # for each tier of harm to a host's free devices
EXCLUDED = 1e8  # for a host with room that the VM's zone, traits or server group rules out
_MAX_VMS_AT_ONCE = 128  # equal VMs that are placed in one step; more is faster and takes memory


class Greedy:
    """The greedy placement of one batch.

    A VM's loss on a host is the sum of the functions in ``losses``, plus a loss for opening the
    host and a penalty for stranding its ``devices``.
    """

    def __init__(self, batch: Batch, losses: Sequence[Loss], devices: scarce.Devices) -> None:
        self._problem, self._own, self._cost = batch.problem, batch.own, batch.hosts.relative_cost
        self._terms, self._devices = losses, devices
        hosts_in_use = int(np.count_nonzero(batch.problem.in_use)) or 1
        self._opening_loss = _OPENING_LOSS + _OPENING_LOSS_IN_SMALL_CLOUDS / hosts_in_use

    @functools.cached_property
    def losses(self) -> model.Floats:
        """The loss of the request's first VM on every host; infinite where there is no room."""
        return self._loss_on_every_host(int(self._own[0]), 0)

    def plan(self, avoid_opening: bool = False) -> model.Ints:
        """Place the largest VMs first, and return a host or UNPLACED for each VM.

        With ``avoid_opening``, a host is opened only if no host in use can take the VM.
        """
        problem = self._problem
        state = packing.Packing(problem)
        opening_penalty = _AVOIDED_OPENING * avoid_opening
        vms = np.arange(problem.vm_count)
        signatures = first_fit.signatures(problem, vms)
        are_all_equal = (signatures == signatures[0]).all()  # the usual case
        if are_all_equal and len(vms) <= _MAX_VMS_AT_ONCE and not avoid_opening:
            self._place(state, vms, self.losses, opening_penalty)
            return state.host_of
        vms = first_fit.largest_first(problem, vms)
        for start, end in rows.runs(first_fit.signatures(problem, vms)):
            for first in range(start, end, _MAX_VMS_AT_ONCE):
                run = vms[first : min(first + _MAX_VMS_AT_ONCE, end)]
                self._place(
                    state,
                    run,
                    self._loss_on_every_host(int(run[0]), opening_penalty, state),
                    opening_penalty,
                )
        return state.host_of

    def _place(
        self, state: packing.Packing, run: model.Ints, loss: model.Floats, opening_penalty: float
    ) -> None:
        """Place the equal VMs in ``run`` as if one at a time, each on the host of least loss."""
        vm = int(run[0])
        hosts = (loss < EXCLUDED / 2).nonzero()[0]
        hosts = hosts[loss[hosts].argsort(kind="stable")[: len(run)]]
        if len(hosts) and len(run) > 1:
            room = state.room(vm, hosts)
            on_hosts = state.free.T[:, hosts], ~state.used[hosts], self._cost[hosts]
            copies = min(len(run), int(room.max()))
            trial = Trial(hosts, *on_hosts, self._problem.demand[vm], copies)
            loss = self._losses_by_copy(trial, opening_penalty).T
            # A host can take a third VM only after a first and a second, so no copy may count as
            # cheaper than the one before it.
            loss = np.maximum.accumulate(loss, axis=1)
            slots = (np.arange(loss.shape[1]) < room[:, None]).ravel().nonzero()[0]
            slots = slots[loss.ravel()[slots].argsort(kind="stable")[: len(run)]]
            hosts = hosts[slots // loss.shape[1]]
        state.place(run[: len(hosts)], hosts)

    def _loss_on_every_host(
        self, vm: int, opening_penalty: float, state: packing.Packing | None = None
    ) -> model.Floats:
        """Return one VM's loss on each host. Without ``state``, no VM is placed yet."""
        problem, demand = self._problem, self._problem.demand[vm]
        free, used = (state.free.copy("F"), state.used) if state else (problem.free, problem.in_use)
        loss = self._losses_by_copy(
            Trial(EVERY_HOST, free.T, ~used, self._cost, demand), opening_penalty
        )[0]
        if problem.groups or not problem.allowed[problem.allowed_row[vm]].all():
            loss += EXCLUDED * ~(state or packing.Packing(problem)).can_take(vm)
        np.putmask(loss, (demand[:, None] > free.T).any(axis=0), np.inf)
        return loss

    def _losses_by_copy(self, trial: Trial, opening_penalty: float) -> model.Floats:
        """Return the whole loss, with a row for each copy of the VM and a column for each host."""
        loss = np.zeros((trial.copies, len(trial.is_empty)))
        np.multiply(trial.cost, self._opening_loss, out=loss[0])
        if opening_penalty:
            loss[0] += opening_penalty
        loss[0] *= trial.is_empty
        for term in self._terms:
            loss += term(trial)
        for copy in range(trial.copies if self._devices else 0):
            free = trial.left[:, copy].T
            loss[copy] += _DEVICE_TIER * self._devices.tiers(free, trial.demand, trial.hosts)
        return loss
