"""Run the decisions of ``vbp optimize`` in a replay, at the times that its service would."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.optimization import exemptions, parking, reserve, rounds
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.pools import Pools, domain_aggregates
from vbp_scheduler.optimization.scope import PastMoves
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import known_load, outcome
from vbp_scheduler.simulation.trace import Trace


class Optimizer:
    """Runs the checks, reviews and rounds of ``optimization`` between the arrivals of a replay.

    Events at the same time happen in this order: checks, reviews, hosts becoming ready, departures,
    moves, arrivals. So a check never reacts to an arrival at once, however coarse the times are.
    """

    def __init__(
        self,
        inventory: Inventory,
        trace: Trace,
        cloud: Cloud,
        settings: OptimizeSettings,
        load: known_load.KnownLoad | None = None,
    ) -> None:
        # The decisions must not see lifetimes. Of the VMs that run from the beginning, the youngest
        # is taken to be created just then, and one without a creation time to be very old.
        created_s = trace.start_s.copy()
        known = inventory.vms.created_s[trace.running]
        age = np.nan_to_num(np.fmax.reduce(known, initial=-np.inf) - known, nan=np.inf)
        created_s[trace.running] = trace.begin_s - age
        vms = dataclasses.replace(
            inventory.vms, created_s=created_s, lifetime_s=np.full(len(created_s), np.inf)
        )
        self._inventory = dataclasses.replace(inventory, vms=vms, cpu_samples=None)
        self._trace, self._cloud, self._settings, self._load = trace, cloud, settings, load
        self._pools = Pools(inventory.hosts, domain_aggregates(inventory))
        self._history = History(len(self._pools), len(inventory.resources), settings)
        self._exempt = exemptions.hosts(inventory.hosts, settings)

        hosts = len(inventory.hosts.names)
        self._parked, self._standby = np.zeros(hosts, dtype=bool), np.zeros(hosts, dtype=bool)
        self._ready_at = np.full(hosts, np.inf)  # of the hosts that are being woken
        self._empty_since = np.full(hosts, trace.begin_s)
        self._last_moved = np.full(len(created_s), -np.inf)
        self._came_from = np.full(len(created_s), NOWHERE)
        self._moves: list[tuple[float, int, int, int, int, bool]] = []
        self._for_relief = np.zeros(hosts, dtype=bool)  # woken for it, since the last round
        self._rounds_without_load = 0
        self._powered, self._wakes = [(trace.begin_s, *self._hosts_powered())], 0

        self._step, self._has_changed = 0, True  # since the last review
        self._next_check = self._next_review = math.inf
        self._next_round = self._after(trace.begin_s, settings.interval)
        self._note_change(trace.begin_s)
        if settings.park:
            self._next_review = self._after(trace.begin_s, settings.review_interval)

    def run_until(self, step: int, leaving: model.Ints) -> None:
        """Do all that comes before a step's arrivals, its departures included."""
        now = float(self._trace.times[step])
        self._step = step
        self._run(now, leaving)
        self._note_change(now)

    def finish(self, leaving: model.Ints) -> outcome.Optimized:
        trace = self._trace
        self._step = trace.steps
        if trace.end_s > trace.times[-1]:
            self._run(trace.end_s, leaving[trace.stop_s[leaving] <= trace.end_s])
        time_s, *columns, is_relief = np.array(self._moves).reshape(-1, 6).T
        step, vm, source, destination = (column.astype(np.int64) for column in columns)
        times, hosts, watts = map(np.array, zip(*self._powered))
        powered = outcome.timeline(trace, times, hosts)
        return outcome.Optimized(
            time_s,
            step,
            vm,
            source,
            destination,
            is_relief.astype(bool),
            powered,
            self._wakes,
            outcome.timeline(trace, times, watts),
            self._rounds_without_load,
        )

    def _run(self, until: float, leaving: model.Ints) -> None:
        stop_s = np.minimum(self._trace.stop_s[leaving], until)
        order = np.argsort(stop_s, kind="stable")
        leaving, stop_s = leaving[order], stop_s[order]
        while True:
            leave_at = stop_s[0] if len(stop_s) else math.inf
            ready_at = self._ready_at.min(initial=math.inf)
            now = min(self._next_check, self._next_review, ready_at, leave_at, self._next_round)
            if now > until:
                return
            if now == self._next_check:
                self._check(now)
            elif now == self._next_review:
                self._review(now)
            elif now == ready_at:
                self._ready_at[self._ready_at == now] = np.inf
                self._close_sleeping_hosts()
            elif now == leave_at:
                count = np.searchsorted(stop_s, now, side="right")
                self._leave(leaving[:count], now)
                leaving, stop_s = leaving[count:], stop_s[count:]
            else:
                self._round(now)

    def _leave(self, vms: model.Ints, now: float) -> None:
        hosts = self._cloud.host_of[vms]
        self._empty_since[hosts[hosts != NOWHERE]] = now
        for vm in vms.tolist():
            self._cloud.remove(vm)
        self._note_change(now)

    def _check(self, now: float) -> None:
        self._next_check = math.inf  # nothing can run short until something changes
        self._history.note(now, self._pools.total(self._cloud.load))
        self._wake(now)

    def _wake(self, now: float) -> None:
        if not self._parked.any():
            return
        fleet = self._fleet()
        self._switch_on(
            parking.to_wake(fleet, self._standby, self._history, now, self._settings), now
        )

    def _switch_on(self, hosts: model.Ints, now: float) -> None:
        self._parked[hosts], self._empty_since[hosts] = False, now + self._settings.wake_time
        self._ready_at[hosts] = now + self._settings.wake_time
        self._wakes += len(hosts)
        self._powered.append((now, *self._hosts_powered()))

    def _review(self, now: float) -> None:
        settings, fleet = self._settings, self._fleet()
        self._next_review = self._after(now, settings.review_interval)
        if self._has_changed:
            inventory, self._has_changed = self._snapshot(self._running()), False
            displaced = ~self._inventory.hosts.enabled[inventory.vms.host]
            self._standby = reserve.review(
                inventory,
                fleet.on,
                fleet.parked,
                now,
                settings,
                displaced=displaced,
                earlier=self._standby,
            ).standby
        hosts = parking.to_park(fleet, self._standby, self._history, now, settings)
        self._parked[hosts] = True
        self._powered.append((now, *self._hosts_powered()))
        self._wake(now)
        self._close_sleeping_hosts()

    def _round(self, now: float) -> None:
        settings, running = self._settings, self._running()
        self._next_round = self._after(now, settings.interval)
        if self._load and self._load.is_missing(now):
            self._rounds_without_load += bool(len(running))
            return
        times = np.array([move[0] for move in self._moves[-settings.max_moves_per_day :]])
        past = PastMoves(times, self._last_moved[running], self._came_from[running])
        samples = self._load.history(now, settings.load_history_time) if self._load else None
        snapshot = dataclasses.replace(self._snapshot(running), cpu_samples=samples)
        decided = rounds.plan(snapshot, self._asleep(), past, self._history, now, settings)
        for number, move in enumerate(decided.moves):
            vm, is_relief = int(running[move.vm]), number < len(decided.relief)
            self._cloud.move(vm, move.destination)
            self._last_moved[vm] = self._empty_since[move.source] = now
            self._came_from[vm] = move.source
            self._moves.append((now, self._step, vm, move.source, move.destination, is_relief))
            self._note_change(now)
        self._wake_for_relief(np.array(decided.wake, dtype=np.int64), now)

    def _wake_for_relief(self, hosts: model.Ints, now: float) -> None:
        """Keep these hosts on for another round, which begins as soon as they are up."""
        self._for_relief[:] = False
        if len(hosts):
            self._for_relief[hosts] = True
            self._switch_on(hosts[self._parked[hosts]], now)
            self._next_round = min(self._next_round, float(self._ready_at[hosts].max()))

    def _note_change(self, now: float) -> None:
        self._has_changed = True
        self._next_check = min(self._next_check, self._after(now, self._settings.check_interval))

    def _after(self, now: float, interval: float) -> float:
        """Return the next time at which a task with this interval is due."""
        begin = self._trace.begin_s
        count = math.floor((now - begin) / interval)
        while (due := begin + count * interval) <= now:
            count += 1
        return due

    def _running(self) -> model.Ints:
        return np.flatnonzero(self._cloud.host_of != NOWHERE)

    def _asleep(self) -> model.Bools:
        return self._parked | np.isfinite(self._ready_at)

    def _close_sleeping_hosts(self) -> None:
        self._cloud.is_open = self._inventory.hosts.enabled & ~self._asleep()

    def _hosts_powered(self) -> tuple[int, float]:
        """Return the number and the total watts of the hosts that are not parked."""
        on, watts = ~self._parked, self._inventory.hosts.watts
        return int(on.sum()), 0.0 if watts is None else float(watts[on].sum())

    def _snapshot(self, running: model.Ints) -> Inventory:
        vms = dataclasses.replace(
            self._inventory.vms.take(running), host=self._cloud.host_of[running]
        )
        inventory = dataclasses.replace(self._inventory, vms=vms)
        return reserve.with_hosts_on(inventory, inventory.hosts.enabled & ~self._asleep())

    def _fleet(self) -> parking.Fleet:
        return parking.Fleet(
            self._pools,
            self._cloud,
            on=self._inventory.hosts.enabled & ~self._parked,
            parked=self._parked.copy(),
            exempt=self._exempt | self._for_relief,
            empty_since=self._empty_since,
        )
