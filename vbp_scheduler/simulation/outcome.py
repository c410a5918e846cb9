"""The result of a replay: where each VM ran, and how many hosts were in use over time."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.simulation.trace import Trace

_SECONDS_PER_HOUR = 3600
_INSTANT_S = 1e-5  # a departure at 0.1 + 0.2 s overlaps an arrival at 0.3 s by less than this


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """``hosts[i]`` hosts are in use from ``times[i]`` on. The last time is the end of the run."""

    times: model.Floats
    hosts: npt.NDArray[Any]  # their number, or the sum of their weights

    @property
    def peak(self) -> tuple[float, float]:
        """The first time with the most hosts, and how many."""
        lasts = np.diff(self.times, append=np.inf) > _INSTANT_S
        at = (self.hosts * lasts).argmax()
        return float(self.times[at]), float(self.hosts[at])

    @property
    def host_hours(self) -> float:
        return float(np.diff(self.times) @ self.hosts[:-1]) / _SECONDS_PER_HOUR


@dataclasses.dataclass(frozen=True, eq=False)
class Optimized:
    """What ``vbp optimize`` did. The arrays have an entry for each move, in order of time."""

    time_s: model.Floats
    step: model.Ints  # the step of the first arrival after the move
    vm: model.Ints
    source: model.Ints
    destination: model.Ints
    is_relief: model.Bools  # the others empty their sources
    powered: Timeline
    wakes: int
    powered_watts: Timeline
    rounds_without_load: int = 0  # they moved nothing, since the load was missing or stale


class Stays(NamedTuple):
    """An entry for each time that a VM spent on a host."""

    vm: model.Ints
    host: model.Ints
    from_s: model.Floats
    until_s: model.Floats


@dataclasses.dataclass(frozen=True, eq=False)
class ReplayOutcome:
    inventory: Inventory
    trace: Trace
    host_of: model.Ints  # where each VM started, or NOWHERE if it was refused
    hosts_by_step: model.Ints
    optimized: Optimized | None = None

    @property
    def peak(self) -> int:
        by_moves = self.timeline.peak[1] if self.optimized else 0  # relief can open a host
        return int(max(self.hosts_by_step.max(), by_moves))

    @property
    def placed(self) -> model.Bools:
        return self.host_of != NOWHERE

    @property
    def refused(self) -> int:
        return int((~self.placed).sum())

    @functools.cached_property
    def at_peak(self) -> model.Ints:
        """Each VM's host or NOWHERE, after the last arrival, or else the round, at the peak."""
        if self.peak > self.hosts_by_step.max():
            stays, time_s = self.stays(), self.timeline.peak[0]
            is_then = (stays.from_s <= time_s) & (time_s < stays.until_s)
            nowhere = np.full(len(self.host_of), NOWHERE)
            return self.inventory.assignment(stays.vm[is_then], stays.host[is_then], nowhere)
        step = int(np.flatnonzero(self.hosts_by_step == self.peak)[-1])
        return np.where(self.trace.alive(step), self._host_at(step), NOWHERE)

    @functools.cached_property
    def timeline(self) -> Timeline:
        return self.weighted(np.ones(len(self.inventory.hosts.names), dtype=np.int64))

    def weighted(self, weights: npt.NDArray[Any]) -> Timeline:
        """Follow the sum of ``weights``, such as watts, over the hosts in use."""
        vms = np.flatnonzero(self.placed)
        times, vm, step = changes(self.trace, vms)
        host = np.where(step > 0, self.host_of[vm], self._host_at(self.trace.steps)[vm])
        if moves := self.optimized:
            times = np.concatenate((times, moves.time_s, moves.time_s))
            host = np.concatenate((host, moves.destination, moves.source))
            step = np.concatenate((step, np.repeat([1, -1], len(moves.vm))))
            order = np.argsort(times, kind="stable")
            times, host, step = times[order], host[order], step[order]
        by_host = np.argsort(host, kind="stable")
        # Every VM that comes also goes, so the running sum is back at 0 after each host.
        busy = np.cumsum(step[by_host]) > 0
        opened = np.empty(len(host), dtype=np.int64)
        opened[by_host] = np.diff(busy.astype(np.int64), prepend=0)
        return timeline(self.trace, times, np.cumsum(opened * weights[host]))

    def stays(self) -> Stays:
        vm = np.flatnonzero(self.placed)
        host, from_s = self.host_of[vm], self.trace.start_s[vm]
        if moves := self.optimized:
            vm, host = np.append(vm, moves.vm), np.append(host, moves.destination)
            from_s = np.append(from_s, moves.time_s)
        order = np.argsort(vm, kind="stable")
        vm, host, from_s = vm[order], host[order], from_s[order]
        is_last = np.diff(vm, append=-1) != 0
        return Stays(
            vm, host, from_s, np.where(is_last, self.trace.stop_s[vm], np.roll(from_s, -1))
        )

    @property
    def powered(self) -> Timeline:
        """The hosts that are not parked."""
        if self.optimized:
            return self.optimized.powered
        begin, hosts = np.array([self.trace.begin_s]), np.array([len(self.inventory.hosts.names)])
        return timeline(self.trace, begin, hosts)

    @functools.cached_property
    def stranded(self) -> model.Ints:
        """The total free room, at the peak, of the hosts in use that fit none of the flavors."""
        inventory = self.inventory
        cloud = Cloud(inventory, host_of=self.at_peak)
        left = np.maximum(cloud.free[cloud.in_use], 0)
        flavors = inventory.flavors[0]
        flavors = flavors[flavors.any(axis=1)]
        while len(flavors):  # a flavor no smaller than one already tried tells nothing new
            smallest = flavors[flavors.sum(axis=1).argmin()]
            left = left[(left < smallest).any(axis=1)]
            flavors = flavors[(flavors < smallest).any(axis=1)]
        return left.sum(axis=0)

    def _host_at(self, step: int) -> model.Ints:
        """Each VM's latest host, after the moves that came before a step's arrivals."""
        host_of = self.host_of.copy()
        if moves := self.optimized:
            made = moves.step <= step
            for vm, host in zip(moves.vm[made].tolist(), moves.destination[made].tolist()):
                host_of[vm] = host
        return host_of


def changes(trace: Trace, vms: model.Ints) -> tuple[model.Floats, model.Ints, model.Ints]:
    """List the starts (+1) and stops (-1) of these VMs by time: when, which VM, and the sign."""
    starts = trace.start_s[vms]
    times = np.append(starts, np.maximum(trace.stop_s[vms], starts))
    order = np.argsort(times, kind="stable")
    return times[order], np.tile(vms, 2)[order], np.repeat([1, -1], len(vms))[order]


def timeline(trace: Trace, times: model.Floats, hosts: npt.NDArray[Any]) -> Timeline:
    """Make a timeline that ends with the run. Of several counts at one time, the last is kept."""
    times, hosts = np.append(trace.begin_s, times), np.append(0, hosts)
    keep = np.append(times[:-1] != times[1:], True) & (times <= trace.end_s)
    return Timeline(np.append(times[keep], trace.end_s), np.append(hosts[keep], hosts[keep][-1]))
