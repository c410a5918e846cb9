"""Deal VMs out to hosts by their CPU series. ``pack`` and the migration planner share this search.

Every state that it passes through keeps all rules, and only some VMs may lack a host. A VM goes
where it adds the least strain. If it fits nowhere it *displaces* smaller VMs, which then look for
hosts in the same way. Each time that a VM finds none, it becomes less likely to be displaced.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.host_loads import HostLoads
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.solvers.budget import Budget

# A step looks at samples of the hosts, so that its cost does not grow with the cloud.
_RANKED_HOSTS, _CHECKED_HOSTS, _DISPLACING_HOSTS = 96, 16, 6
_MOST_DISPLACED = 8
_LATE_TRIES, _MANY_HOSTS = 6, 500  # once time is up, a large cloud is only sampled
FIRST_PATIENCE = 6  # displacements for a VM, before another host is opened for it
_MOST_REFUSALS = 50  # after so many VMs have found no host at all, none displaces others
_EVICTION_WEIGHT = 4.0  # displacing a VM that would otherwise not move is this much worse
# The future differs from the samples. Even bookings allow for idle VMs that wake up, and even sums
# of peaks allow for peaks that come to coincide. The series itself has a weight of 1.
_BOOKINGS_WEIGHT, _PEAKS_WEIGHT = 1.0, 2.0
_BUSY_SHARE = 0.02  # of the times: those at which the whole cloud is at its busiest
_SECONDS_PER_PLACING, _SECONDS_PER_DISPLACING, _SECONDS_PER_SAMPLE = 1.5e-4, 1.5e-4, 2e-9


class OtherRules(Protocol):
    """Masks, groups and spread limits: all rules but those about room and load."""

    def may_take(self, vm: int) -> model.Bools: ...

    def send(self, vm: int, host: int) -> None: ...


class Dealing:
    """It starts with the VMs where ``loads`` has them. That host, or NOWHERE, is a VM's *home*.

    :param problem: its ``free`` is what is left beside the VMs that have a home.
    :param capacity: the hosts' whole capacity in the first columns of the problem.
    """

    def __init__(
        self,
        problem: model.Problem,
        loads: HostLoads,
        rules: OtherRules,
        capacity: model.Ints,
        seed: int,
    ) -> None:
        self.problem, self.loads, self.rules = problem, loads, rules
        self.host_of, self.home = loads.host_of, loads.host_of.copy()
        self.room = problem.free.T.copy()
        self.is_open = problem.in_use.copy()  # the hosts that take VMs
        self.may_evict = False  # whether a VM may be displaced from its home
        self.rng = np.random.default_rng(seed)
        self._changes: list[tuple[int, int]] = []
        self._refusals = 0
        self._failures = np.zeros(problem.vm_count)

        total, series = loads.sums.sum(axis=0), loads.load.series
        for vm in np.flatnonzero(self.home == NOWHERE).tolist():
            total += loads.series(vm)
        busiest = np.argsort(-total, kind="stable")[: 1 + int(_BUSY_SHARE * len(total))]
        # What each VM and host uses when the cloud is busiest: load as one more resource, roughly.
        self.busy = loads.add_up(series[:, busiest].mean(axis=1, dtype=np.float64))
        self.busy_hosts = loads.sums[:, busiest].mean(axis=1)
        self._limit = max(float(loads.load.limits.mean()), 1e-9)
        self._load_weight = (total[busiest].mean() ** 4 + 1e-9) / (np.mean(total**4) + 1e-9)
        self._per_capacity = 1 / np.maximum(capacity.T, 1)
        typical = np.maximum(capacity.sum(axis=0), 1) / np.maximum((capacity > 0).sum(axis=0), 1)
        self._shares = problem.demand[:, : capacity.shape[1]] / typical
        each_peak = series.max(axis=1).astype(np.float64)
        peaks = loads.add_up(each_peak)
        # Peaks are scaled to add up to the load at the busiest times, and so weigh as much.
        scale = total[busiest].mean() / max(each_peak.sum(), 1e-9)
        self._peaks, self._summed_peaks = peaks * scale, loads.held_at_first(each_peak) * scale
        shares = np.column_stack((self._shares, (self.busy + peaks) / 2 / self._limit))
        needed = np.append(self._shares.sum(axis=0), self.busy.sum() / self._limit)
        offered = np.append((capacity > 0).sum(axis=0), len(capacity))
        scarcity = needed / np.maximum(offered, 1)
        self.size = shares @ (scarcity / max(scarcity.max(), 1e-9)) + 1e-9

    def vms_on(self, host: int) -> model.Ints:
        return (self.host_of == host).nonzero()[0]

    def largest_first(self, vms: model.Ints) -> list[int]:
        return vms[np.argsort(-self.size[vms], kind="stable")].tolist()

    def send(self, vm: int, host: int) -> None:
        """Put a VM on a host, or NOWHERE, without asking any rule."""
        self._changes.append((vm, self.host_of.item(vm)))
        self._send(vm, host)

    def mark(self) -> int:
        """Return the point to which ``undo`` takes the VMs back."""
        return len(self._changes)

    def undo(self, mark: int) -> None:
        before = dict(reversed(self._changes[mark:]))
        del self._changes[mark:]
        for vm, host in before.items():
            self._send(vm, host)

    def with_room(self, vm: int, among: model.Bools) -> model.Ints:
        """List the flagged hosts that take a VM which has none, load aside."""
        has_room = (self.problem.demand[vm, :, None] <= self.room).all(axis=0)
        return (has_room & among & self.rules.may_take(vm)).nonzero()[0]

    def takes(self, vm: int, host: int) -> bool:
        """Say whether every rule lets a VM that has no host onto one."""
        has_room = (self.problem.demand[vm] <= self.room[:, host]).all()
        return bool(has_room and self.loads.fits(vm, host) and self.rules.may_take(vm)[host])

    def place(self, vm: int, budget: Budget, try_all: bool = False) -> bool:
        """Put a VM that has no host on an open one where it fits: its home, or the best."""
        if self.goes_home(vm):
            return True
        hosts = self.with_room(vm, self.is_open)
        if len(hosts) > _RANKED_HOSTS and not try_all:
            hosts = hosts[self.rng.integers(len(hosts), size=_RANKED_HOSTS)]
        ranked = hosts[np.argsort(self.strain(vm, hosts), kind="stable")]
        budget.spend(_SECONDS_PER_PLACING)
        for host in ranked[: None if try_all else _CHECKED_HOSTS].tolist():
            budget.spend(self._seconds_per_check)
            if self.loads.fits(vm, host):
                self.send(vm, host)
                return True
        return False

    def goes_home(self, vm: int) -> bool:
        """Take a VM that has no host back to its home, if that is open and it fits there."""
        home = self.home.item(vm)
        if home == NOWHERE or not self.is_open[home]:
            return False
        if fits := (self.problem.demand[vm] <= self.room[:, home]).all() and self.loads.fits(
            vm, home
        ):
            self.send(vm, home)
        return bool(fits)

    def strain(self, vm: int, hosts: model.Ints) -> model.Floats:
        """Return how much a VM raises the fourth powers of each host's load, bookings and peaks."""
        per_capacity = self._per_capacity[:, hosts]
        count = len(per_capacity)
        fill = (
            1
            - (self.room[:count, hosts] - self.problem.demand[vm, :count, None] / 2) * per_capacity
        )
        by_load = self.loads.strain(vm, hosts) * (self._load_weight / self._limit)
        by_bookings = self._shares[vm] @ (fill * fill * fill)
        peaks = (self._summed_peaks[hosts] + self._peaks[vm] / 2) / self.loads.load.highest[hosts]
        by_peaks = self._peaks[vm] / self._limit * peaks * peaks * peaks
        return by_load + 4 * (_BOOKINGS_WEIGHT * by_bookings + _PEAKS_WEIGHT * by_peaks)

    def insert(self, vm: int, patience: int, budget: Budget) -> bool:
        """Place a VM, displacing others up to ``patience`` times. On False, nothing has changed."""
        mark, waiting = self.mark(), [vm]
        while waiting:
            vm = waiting.pop()
            if self.place(vm, budget):
                continue
            self._failures[vm] += 1
            patience -= 1
            if patience < 0 or budget.expired or (displaced := self._displace(vm, budget)) is None:
                self.undo(mark)
                return False
            waiting = self.largest_first(np.array(waiting + displaced, dtype=np.int64))[::-1]
        return True

    def open_for(self, vm: int, hosts: model.Ints) -> bool:
        """Open the first of ``hosts`` that is closed and takes a VM, and put the VM there."""
        suits = np.zeros_like(self.is_open)
        suits[self.with_room(vm, ~self.is_open)] = True
        for host in hosts[suits[hosts]].tolist():
            if self.loads.fits(vm, host):
                self.is_open[host] = True
                self.send(vm, host)
                return True
        return False

    def find_host(self, vm: int, to_open: model.Ints, budget: Budget) -> None:
        """Place a VM however late it is, and open a host for it only if need be."""
        is_full = self._refusals >= _MOST_REFUSALS
        patience = 0 if is_full else FIRST_PATIENCE
        # Trying every host for each VM would make a late run grow faster than the cloud.
        is_late = budget.expired and not is_full and self.is_open.sum() > _MANY_HOSTS
        self._refusals += not (
            self.insert(vm, patience, budget)
            or (is_late and any(self.place(vm, budget) for _ in range(_LATE_TRIES)))
            or (is_late and self.open_for(vm, to_open))
            or (not (is_full and budget.expired) and self.place(vm, budget, try_all=True))
            or self.open_for(vm, to_open)
            or (not is_full and self.insert(vm, 10 * patience, budget))
        )

    def empty(self, host: int, patience: int, budget: Budget, accept: Callable[[], bool]) -> bool:
        """Close a host and insert its VMs elsewhere. On False, nothing has changed."""
        mark, vms = self.mark(), self.largest_first(self.vms_on(host))
        self.is_open[host] = False
        self._failures[:] = 0
        for vm in vms:
            self.send(vm, NOWHERE)
        if all(self.insert(vm, patience, budget) for vm in vms) and accept():
            return True
        self.undo(mark)
        self.is_open[host] = True
        return False

    def even_out(self, vms: model.Ints, budget: Budget) -> int:
        """Give each VM in turn its least strained host, and count those that changed."""
        changed = 0
        for vm in self.largest_first(vms):
            if budget.expired:
                break
            host = self.host_of.item(vm)
            self._send(vm, NOWHERE)
            hosts = self.with_room(vm, self.is_open)
            if len(hosts) > _RANKED_HOSTS:
                hosts = hosts[self.rng.integers(len(hosts), size=_RANKED_HOSTS)]
            hosts = np.append(host, hosts)
            ranked = hosts[np.argsort(self.strain(vm, hosts), kind="stable")].tolist()
            better = ranked[: min(ranked.index(host), _CHECKED_HOSTS)]
            best = next((each for each in better if self.loads.fits(vm, each)), host)
            self._send(vm, best)
            budget.spend(_SECONDS_PER_PLACING + len(better) / 2 * self._seconds_per_check)
            changed += best != host
        return changed

    @property
    def _seconds_per_check(self) -> float:
        return 4e-6 + _SECONDS_PER_SAMPLE * self.loads.sums.shape[1]

    def _send(self, vm: int, host: int) -> None:
        demand, source = self.problem.demand[vm], self.host_of.item(vm)
        if source != NOWHERE:
            self.room[:, source] += demand
            self._summed_peaks[source] -= self._peaks[vm]
        if host != NOWHERE:
            self.room[:, host] -= demand
            self._summed_peaks[host] += self._peaks[vm]
        self.loads.move(vm, host)
        self.rules.send(vm, host)

    def _displace(self, vm: int, budget: Budget) -> list[int] | None:
        """Put a VM where the others that must leave for it weigh least, and return those."""
        hosts = (self.is_open & self.rules.may_take(vm)).nonzero()[0]
        least, best = np.inf, None
        for tries, host in enumerate(self.rng.permutation(hosts)[: 4 * _DISPLACING_HOSTS].tolist()):
            if best and tries >= _DISPLACING_HOSTS:
                break
            if found := self._in_the_way(vm, host, least, budget):
                least, best = found[0], (host, found[1])
        if best is None:
            return None
        for other in best[1]:
            self.send(other, NOWHERE)
        self.send(vm, best[0])
        return best[1]

    def _in_the_way(
        self, vm: int, host: int, least: float, budget: Budget
    ) -> tuple[float, list[int]] | None:
        """Choose VMs whose leaving lets one in. Return their weight and them if below ``least``."""
        others = self.vms_on(host)
        if not self.may_evict:
            others = others[self.home[others] != host]
        weights = self.size[others] * (1 + self._failures[others])
        weights[self.home[others] == host] *= _EVICTION_WEIGHT
        excess = self.loads.excess(host) + self.loads.series(vm)
        over = (excess > 0).nonzero()[0]
        table, excess = self.loads.table(others)[:, over], excess[over]
        demand, short = self.problem.demand[others], self.problem.demand[vm] - self.room[:, host]
        budget.spend(len(others) * self._seconds_per_check / 4)
        chosen: list[int] = []
        weight = 0.0
        while weight < least:
            budget.spend(_SECONDS_PER_DISPLACING / 2)
            by_load, lacking = self.loads.load.relief(table, excess, over), short > 0
            if by_load is None and not lacking.any():
                return weight, others[chosen].tolist()
            gain = np.minimum(demand[:, lacking] / short[lacking], 1).sum(axis=1)
            gain += 0 if by_load is None else by_load
            gain[chosen] = 0
            if len(chosen) == _MOST_DISPLACED or not gain.any():
                break
            # Squaring favours one VM that is enough over many small ones that each help a little.
            choice = int((gain * gain / weights).argmax())
            chosen.append(choice)
            weight += weights[choice]
            short, excess = short - demand[choice], excess - table[choice]
        return None
