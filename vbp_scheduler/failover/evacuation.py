"""The cloud's rules, compiled once for all scenarios, and the restart plan of one scenario."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Hosts, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.solvers import auto, bounds, first_fit, packing, reduction, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import ilp

_SEARCHES = 100
# A search for more VMs than this, as a rack has, is slow. It counts as several.
_FEW_VMS = 40
_SECONDS_PER_SEARCH = 2.0
_MOST_PAIRS_FOR_ILP = 600  # VMs times hosts


class RestartSearch:
    """Asks the solver where First Fit leaves out a VM that no simple bound rules out.

    That takes a hundred times as long as First Fit, so one object asks only a limited number of
    times.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget, self._searches_left = budget, _SEARCHES

    def improve(self, problem: model.Problem, host_of: model.Ints, most_lost: float) -> model.Ints:
        """Return an assignment that leaves out no more VMs than ``host_of`` does.

        The solver is not asked if every assignment leaves out more than ``most_lost``.
        """
        reduced = reduction.reduce(problem)  # which keeps an affinity group in one piece
        inner = reduced.problem
        if not inner.vm_count:
            return host_of
        # Only the VMs left out matter here, so opening a host must cost nothing.
        inner.in_use[:] = True
        plan = bounds.plan(inner, first_fit.decreasing(inner))
        may_help = plan.least_unplaced < plan.unplaced and plan.least_unplaced <= most_lost
        if may_help and self._searches_left > 0:
            self._searches_left -= max(inner.vm_count // _FEW_VMS, 1)
            quickly = Budget(min(self._budget.remaining, _SECONDS_PER_SEARCH), quick=True)
            plan = auto.solve(inner, quickly, seed=0)
            if inner.vm_count * inner.host_count <= _MOST_PAIRS_FOR_ILP:
                plan = ilp.improve(plan, quickly)
        improved = first_fit.complete(packing.Packing(problem, reduced.expand(plan.host_of)))
        return min(host_of, improved, key=problem.cost)


@dataclasses.dataclass(frozen=True, eq=False)
class Evacuation:
    """The problem of restarting any of a cloud's VMs, from which each scenario takes a slice.

    It knows no rule by name, only what the rules have compiled: columns, masks and groups. One of
    its VMs can stand for many equal ones on the same host, so that a cloud filled with a small
    flavor takes little memory.
    """

    hosts: Hosts
    domains: Domains
    takes_vms: model.Bools  # for each host
    capacity: model.Ints  # a row for each host: the resources, and any columns that rules add
    allowed: model.Bools  # rows of a flag for each host; row 0 allows none
    groups: Sequence[model.Group]  # only their policies and limits are read
    # For each VM:
    demand: model.Ints
    allowed_row: model.Ints
    group_of: model.Ints
    host_of: model.Ints
    copies: model.Ints  # how many it stands for
    to_restart: model.Ints  # how many of those need a new host if theirs fails

    @classmethod
    def of(
        cls, inventory: Inventory, host_of: model.Ints | None = None, domains: Domains | None = None
    ) -> Evacuation:
        """Compile a cloud. By default, the failure domains are those that its hosts name.

        A restart goes by bookings and hard rules alone, since no ceiling or preference stops Nova.
        VMs that cannot be live-migrated are restarted too. Those on a host that another service
        governs are left to that service.
        """
        cloud = Cloud(inventory, rules.Purpose.RESTART, host_of, waived=rules.preferences())
        hosts, host_of = inventory.hosts, cloud.host_of
        problem = cloud.problem(np.arange(len(host_of)))
        if domains is None:
            domains = Domains.of(hosts)
        if len(domains.of_host) != problem.host_count:
            raise ValueError(f"each of the {problem.host_count} hosts needs a failure domain")
        allowed, row_of = _sorted_rows(problem.allowed)
        return cls(
            hosts,
            domains,
            cloud.available,
            problem.free,
            allowed,
            problem.groups,
            problem.demand,
            row_of[problem.allowed_row],
            problem.group_of,
            host_of,
            copies=(host_of != NOWHERE).astype(np.int64),
            to_restart=np.append(~hosts.is_governed, False)[host_of].astype(np.int64),
        )

    def with_copies(self, vm: int, count_on: model.Ints) -> Evacuation:
        """Return this with ``count_on[host]`` more VMs like ``vm`` on each host."""
        hosts = np.flatnonzero(count_on)
        like = np.append(np.arange(len(self.host_of)), np.full(len(hosts), vm))
        return dataclasses.replace(
            self,
            demand=self.demand[like],
            allowed_row=self.allowed_row[like],
            group_of=self.group_of[like],
            host_of=np.append(self.host_of, hosts),
            copies=np.append(self.copies, count_on[hosts]),
            to_restart=np.append(self.to_restart, count_on[hosts]),
        )

    def without(self, lost: model.Ints) -> Evacuation:
        """Return this with some VMs given up: they keep their room, but are not restarted."""
        if not len(lost):
            return self
        fewer = self.to_restart - np.bincount(lost, minlength=len(self.host_of))
        return dataclasses.replace(self, to_restart=fewer)

    @functools.cached_property
    def load(self) -> model.Ints:
        return model.load(self.demand * self.copies[:, None], self.host_of, len(self.capacity))

    @functools.cached_property
    def free(self) -> model.Ints:
        return np.maximum(self.capacity - self.load, 0)

    @functools.cached_property
    def in_use(self) -> model.Bools:
        return np.bincount(self.host_of[self.copies > 0], minlength=len(self.capacity)) > 0

    @functools.cached_property
    def domains_in_use(self) -> model.Bools:
        return self.domains.with_any(self.in_use & ~self.hosts.is_governed)

    @functools.cached_property
    def volume(self) -> model.Floats:
        """For each domain, its load as one number. The more it has, the harder it is to restart."""
        return self.domains.total(self.load) @ self._per_largest_load

    @functools.cached_property
    def roomiest_first(self) -> model.Ints:
        """Order the hosts by the resource of which they have least room, then by all resources."""
        room = (self.free * self._per_largest_load)[:, self.load.any(axis=0)]
        return np.lexsort((-room.sum(axis=1), -room.min(axis=1, initial=np.inf)))

    @functools.cached_property
    def per_largest_host(self) -> model.Floats:
        """Weights that turn amounts into shares of the largest host, so that they can be added."""
        return 1 / self.capacity.max(axis=0, initial=1)

    @functools.cached_property
    def _per_largest_load(self) -> model.Floats:
        return 1 / self.load.max(axis=0, initial=1)

    # The next three have a last row for NO_GROUP, which is -1.

    @functools.cached_property
    def members(self) -> sparse.csr_array:
        """Count each group's members on each host."""
        vms = np.flatnonzero((self.group_of != model.NO_GROUP) & (self.copies > 0))
        entries = self.copies[vms], (self.group_of[vms], self.host_of[vms])
        return sparse.csr_array(entries, shape=(len(self.groups) + 1, len(self.capacity)))

    @functools.cached_property
    def is_affinity(self) -> model.Bools:
        return np.array([*(group.policy is model.Policy.AFFINITY for group in self.groups), False])

    @functools.cached_property
    def max_per_host(self) -> model.Ints:
        return np.array([*(group.max_per_host for group in self.groups), model.MAX_AMOUNT])

    def members_on(self, group: int) -> model.Ints:
        """Return one row of ``members``."""
        return rows.dense(self.members, group)

    def group_allows(self, group: int, is_up: model.Bools) -> model.Bools:
        """Flag the hosts that take one more member of a group, or of NO_GROUP."""
        if group == model.NO_GROUP:
            return is_up
        members = self.members_on(group) * is_up
        if self.is_affinity[group]:
            return members > 0 if members.any() else is_up
        return members < self.max_per_host[group]

    def vms_in(self, failed: Sequence[int]) -> model.Ints:
        """List the VMs to restart if some domains fail. One that stands for many is repeated."""
        order, starts = self._by_domain
        vms = np.concatenate([order[:0], *(order[starts[d] : starts[d + 1]] for d in failed)])
        return np.repeat(vms, self.to_restart[vms])

    @functools.cached_property
    def _by_domain(self) -> tuple[model.Ints, model.Ints]:
        vms = np.flatnonzero(self.to_restart)
        domain = self.domains.of_host[self.host_of[vms]]
        order = np.argsort(domain, kind="stable")
        return vms[order], np.searchsorted(domain[order], np.arange(len(self.domains) + 1))

    def are_many(self, vms: model.Ints) -> bool:
        """Say whether these are the VMs of a large domain, for which the solver is slow."""
        return not self.domains.are_hosts and len(vms) > _FEW_VMS

    def could_take(self, vms: model.Ints) -> model.Bools:
        """Flag the hosts that suit one or more of some VMs, and have room for it."""
        vms = vms[rows.distinct(np.column_stack((self.demand[vms], self.allowed_row[vms])))[0]]
        fits = (self.demand[vms, None] <= self.free).all(axis=2)
        return self.takes_vms & (fits & self.allowed[self.allowed_row[vms]]).any(axis=0)

    def restart(
        self,
        vms: model.Ints,
        failed: Sequence[int],
        usable: model.Bools,
        is_on: model.Bools,
        search: RestartSearch | None = None,
        most_lost: float = math.inf,
    ) -> model.Ints:
        """Return a new host for each of ``vms``, or NOWHERE, once some domains have failed.

        Only ``usable`` hosts take VMs, and those that are on are filled first. ``most_lost``
        tells the ``search`` that a plan which loses more VMs is of no use.
        """
        is_up = ~self.domains.hosts_in(failed)
        hosts = self.roomiest_first[(usable & is_up & self.takes_vms)[self.roomiest_first]]
        if not len(hosts) or not len(vms):
            return np.full(len(vms), NOWHERE)
        problem = self._problem(vms, hosts, is_up, is_on)
        host_of = first_fit.decreasing(problem) if self.domains.are_hosts else _by_choice(problem)
        if search is not None and (host_of == model.UNPLACED).any():
            # For many VMs, only a plan that loses none is worth the time.
            host_of = search.improve(problem, host_of, 0 if self.are_many(vms) else most_lost)
        problem.check(host_of)
        return np.append(hosts, NOWHERE)[host_of]

    def _problem(
        self, vms: model.Ints, hosts: model.Ints, is_up: model.Bools, is_on: model.Bools
    ) -> model.Problem:
        masks, row_of = np.unique(np.append(self.allowed_row[vms], 0), return_inverse=True)
        group_of, groups = self.group_of[vms], []
        for index in sorted(set(group_of.tolist()) - {model.NO_GROUP}):
            members, alive = np.flatnonzero(group_of == index), self.members_on(index) * is_up
            residents = {int(k): int(alive[hosts[k]]) for k in np.flatnonzero(alive[hosts])}
            if self.is_affinity[index] and alive.any() and not residents:
                row_of[members] = 0  # the rest of the group is on hosts that cannot take them
            group = self.groups[index]
            groups.append(
                model.Group(group.policy, members.tolist(), group.max_per_host, residents)
            )
        allowed = self.allowed[masks][:, hosts]
        return model.Problem(
            self.free[hosts], self.demand[vms], is_on[hosts], allowed, row_of[:-1], groups
        )


def _by_choice(problem: model.Problem) -> model.Ints:
    """First Fit Decreasing, but the VMs that suit the fewest hosts go first.

    Of a rack's many VMs, those that may go anywhere would use up the room in the rack's own zone.
    """
    state, choice = packing.Packing(problem), problem.allowed.sum(axis=1)[problem.allowed_row]
    vms = first_fit.largest_first(problem, state.unplaced)
    # Masks that differ by a few hosts must not upset the order by size.
    halvings = np.round(np.log2(np.maximum(choice[vms], 1) / problem.host_count))
    first_fit.fill(state, vms[np.argsort(halvings, kind="stable")], packing.hosts_by_size(problem))
    return state.host_of


def _sorted_rows(allowed: model.Bools) -> tuple[model.Bools, model.Ints]:
    """Sort the distinct rows, with one that allows no host. Also return each old row's number.

    Ties between VMs are broken by these numbers, so they must not depend on the VMs' order.
    """
    masks = [row.tobytes() for row in allowed]
    distinct = sorted({*masks, bytes(allowed.shape[1])})
    number = {row: index for index, row in enumerate(distinct)}
    table = np.array([np.frombuffer(row, dtype=bool) for row in distinct])
    return table, np.array([number[row] for row in masks], dtype=np.int64)
