"""Which empty hosts stay on, which are woken, and which are parked.

Each pool keeps on, besides its hosts in use:

- the standby hosts of the last review, for failover and for displaced VMs;
- room for the VMs that have been displaced since, by a host that went down or was disabled;
- beyond those, room for its largest recent burst, and a margin;
- at least ``spare_hosts`` of each size, so that parking never leaves a single boot without a host.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.failover import standby_order
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.pools import Pools
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers import packing

# Hosts of one model differ a little in what they report. One with this share of another's capacity
# is of the same size. A lower share keeps fewer spares, but the largest flavor may not fit.
_ALIKE = 0.95
# How far the next burst may exceed the largest so far: by this share, or by doubling up to this
# many hosts. Higher values keep more hosts on, and refuse fewer boots.
_BEYOND_SHARE, _BEYOND_HOSTS = 0.25, 6
# In a small pool that would be nearly every host, so the room is limited to this share of the pool,
# or this many hosts. With a quarter, clearly more bursts of generated small clouds found no room.
_MOST_SHARE, _MOST_HOSTS = 1 / 3, 2


@dataclasses.dataclass(frozen=True, eq=False)
class Fleet:
    """The hosts right now. One that is down, or disabled by others, is neither on nor parked."""

    pools: Pools
    cloud: Cloud
    on: model.Bools  # takes VMs, or is being woken
    parked: model.Bools  # by vbp, and can be woken
    exempt: model.Bools
    empty_since: model.Floats  # when its last VM left, or it was woken
    newly_out: model.Bools | None = None  # has gone down, or been disabled, since the last review

    @property
    def capacity(self) -> model.Ints:
        return self.cloud.inventory.hosts.capacity

    @functools.cached_property
    def empty(self) -> model.Bools:
        return ~self.cloud.in_use

    @functools.cached_property
    def largest_vms(self) -> model.Ints:
        """For each pool, the most that one of its VMs takes of each resource."""
        flavors, flavor_of = self.cloud.inventory.flavors
        runs = np.zeros((len(self.pools) + 1, len(flavors)), dtype=bool)
        runs[np.append(self.pools.of_host, NOWHERE)[self.cloud.host_of], flavor_of] = True
        return (runs[:-1, :, None] * flavors).max(axis=1, initial=0)


def to_wake(
    fleet: Fleet, standby: model.Bools, history: History, now: float, settings: OptimizeSettings
) -> model.Ints:
    """Return the parked hosts that are needed now. ``standby`` flags those of the last review."""
    burst = _next_burst(fleet, history, now, settings)
    return np.flatnonzero(_needed(fleet, standby, burst, settings.spare_hosts) & fleet.parked)


def to_park(
    fleet: Fleet, standby: model.Bools, history: History, now: float, settings: OptimizeSettings
) -> model.Ints:
    """Choose the hosts that have been both empty and unneeded for ``min_empty_time``."""
    since = now - settings.min_empty_time
    fall = np.maximum(history.peak(since) - fleet.pools.total(fleet.cloud.load), 0)
    burst = _next_burst(fleet, history, now, settings)
    idle = fleet.on & fleet.empty & ~fleet.exempt & (fleet.empty_since <= since)
    idle &= ~_needed(fleet, standby, burst, settings.spare_hosts)
    return np.flatnonzero(idle & ~_needed(fleet, standby, burst + fall, settings.spare_hosts))


def needed_without_bursts(
    fleet: Fleet, standby: model.Bools, settings: OptimizeSettings
) -> model.Bools:
    """Flag the empty hosts that stay on however calm the load is."""
    bursts = np.zeros((len(fleet.pools), fleet.capacity.shape[1]))
    return _needed(fleet, standby, bursts, settings.spare_hosts)


def _next_burst(
    fleet: Fleet, history: History, now: float, settings: OptimizeSettings
) -> model.Floats:
    """Return the room that each pool keeps free, as a row of resources.

    With B the largest recent burst, that is max(1.25 B, min(2 B, B + 6 hosts)), times
    ``burst_margin``. So bursts of 2, 10 and 40 hosts' worth keep 4, 16 and 50 hosts' worth free.
    A small burst is expected to double, because one tenant can cause it. A short history makes B
    count up to twice.

    Together, these would keep four times a burst free. So the room is at most a third of the pool,
    or two hosts, unless 1.25 times the real burst is more.
    """
    largest, doubt = history.largest_burst(now), history.doubt(now)
    one_host = np.array([fleet.capacity[hosts].max(axis=0) for hosts in fleet.pools.hosts])
    feared = doubt * largest
    room = feared + np.maximum(_BEYOND_SHARE * feared, np.minimum(feared, _BEYOND_HOSTS * one_host))
    of_pool = np.maximum(_MOST_SHARE * fleet.pools.total(fleet.capacity), _MOST_HOSTS * one_host)
    most = np.maximum(of_pool, (1 + _BEYOND_SHARE) * largest)
    return settings.burst_margin * np.minimum(room, most)


def _needed(fleet: Fleet, standby: model.Bools, bursts: model.Floats, spares: int) -> model.Bools:
    """Flag the empty hosts that should be on."""
    needed = np.zeros(len(fleet.capacity), dtype=bool)
    free, is_idle = fleet.cloud.free.copy(), (fleet.on | fleet.parked) & fleet.empty
    limits = fleet.cloud.inventory.fill_limits  # a burst should fit under max_fill too
    kept_free = fleet.capacity - limits
    for pool, hosts in enumerate(fleet.pools.hosts):
        in_use = hosts[fleet.on[hosts] & ~fleet.empty[hosts]]
        # A standby host that has taken VMs since the review, or has failed, is replaced by another.
        replacements = int((standby[hosts] & ~is_idle[hosts]).sum())
        idle = _best_first(fleet, hosts[is_idle[hosts]], standby)
        others = idle[~standby[idle]][replacements:]
        if fleet.newly_out is not None and fleet.newly_out[hosts].any():
            out = hosts[fleet.newly_out[hosts]]
            displaced = fleet.cloud.inventory.vms.demand[fleet.cloud.vms_on(out)]
            taken = _first_fit(displaced, np.append(in_use, others), free)
            in_use, others = np.union1d(in_use, taken), others[~np.isin(others, taken)]
        lacking = bursts[pool] - _usable(free[in_use] - kept_free[in_use], fleet.largest_vms[pool])
        room_before = np.cumsum(limits[others], axis=0) - limits[others]
        is_lacking = (room_before < lacking) & (fleet.capacity[others] > 0)
        needed[idle] = True
        needed[others[~is_lacking.any(axis=1)]] = False
        _add_spares(needed, idle, fleet.capacity, spares)
    return needed


def _first_fit(demand: model.Ints, hosts: model.Ints, free: model.Ints) -> model.Ints:
    """Take room for each VM out of ``free``, the largest first. Return the hosts that gave any."""
    taken = set()
    for size in demand[np.argsort(-(demand / np.maximum(demand.sum(axis=0), 1)).sum(axis=1))]:
        for host in hosts[(size <= np.maximum(free[hosts], 0)).all(axis=1)][:1].tolist():
            free[host] -= size
            taken.add(host)
    return np.array(sorted(taken), dtype=np.int64)


def _usable(gaps: model.Ints, largest_vm: model.Ints) -> model.Ints:
    """Add up the free room of the hosts that take the largest VM, less half of that VM for each.

    If it has 8 vCPUs, hosts with 6, 10 and 20 free give (10 - 4) + (20 - 4) = 22.
    """
    if not largest_vm.any():
        return largest_vm
    copies = packing.copies_that_fit(np.maximum(gaps, 0), largest_vm)
    return gaps[copies > 0].sum(axis=0) - int((copies > 0).sum()) * largest_vm // 2


def _best_first(fleet: Fleet, hosts: model.Ints, standby: model.Bools) -> model.Ints:
    """Order hosts from the largest, then those that are on first, then the last used first.

    Where racks fail together, the last key is the rack instead: new VMs should go to the one that
    has fewest hosts on, because the fullest rack sets the reserve.
    """
    size = np.log(np.maximum(fleet.capacity[hosts], 1)).mean(axis=1)
    steps_down = np.floor((size.max(initial=0) - size) / -np.log(_ALIKE))
    table, turn = fleet.cloud.inventory.hosts, -fleet.empty_since
    if table.failure_domain_name:
        others, turn = hosts[~standby[hosts]], np.zeros(len(turn))
        taken, one_each = standby | ~fleet.empty, np.ones(len(turn))
        others = standby_order.in_order(Domains.of(table), one_each, taken, others, fleet.on)
        turn[others] = np.arange(len(others))
    return hosts[np.lexsort((turn[hosts], ~fleet.on[hosts], steps_down))]


def _add_spares(needed: model.Bools, idle: model.Ints, capacity: model.Ints, spares: int) -> None:
    """Keep more of ``idle``, until ``spares`` of the kept ones can stand in for each other one."""

    def stands_in(host: int) -> model.Bools:
        return (capacity[host] >= _ALIKE * capacity[idle]).all(axis=1)

    covered = sum(map(stands_in, idle[needed[idle]]), np.zeros(len(idle), dtype=np.int64))
    while len(uncovered := idle[(covered < spares) & ~needed[idle]]):
        needed[uncovered[0]] = True
        covered += stands_in(uncovered[0])
