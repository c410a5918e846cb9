"""Smaller problems whose assignments carry over to the problem that they came from."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing, rows

_MAX_FIT_TESTS = 20_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Reduced:
    """A smaller ``problem`` that stands for the ``original``.

    It has no affinity groups, and no VMs, hosts or resources that cannot affect the plan.
    """

    problem: model.Problem
    original: model.Problem
    item_of: model.Ints  # for each original VM, its VM in ``problem``; -1 if it fits nowhere
    hosts: model.Ints  # the original index of each host
    merges_groups: bool  # whether some affinity group became a single VM
    pins_groups: bool  # whether some affinity group was pinned to one host, which rules out plans

    @property
    def hosts_in_use_left_out(self) -> int:
        return int(self.original.in_use.sum() - self.problem.in_use.sum())

    def whole_cost(self, cost: int) -> int:
        """Turn a sum of ``problem.costs`` into one of ``original.costs``."""
        left_out = self.original.in_use.copy()
        left_out[self.hosts] = False
        units = round(self.problem.cost_unit / self.original.cost_unit)
        return cost * units + int(self.original.costs @ left_out)

    @property
    def vms_left_out(self) -> int:
        return int((self.item_of < 0).sum())

    def expand(self, host_of: model.Ints) -> model.Ints:
        """Turn an assignment for ``problem`` into one for ``original``."""
        # Both index -1, "no item" and UNPLACED, land on the appended UNPLACED.
        hosts = np.append(self.hosts, model.UNPLACED)
        return hosts[np.append(host_of, model.UNPLACED)[self.item_of]]


def reduce(problem: model.Problem, merge_groups: bool = True) -> Reduced:
    """Return the reduced problem.

    An affinity group is merged into one VM if some host holds all of it. Otherwise, or without
    ``merge_groups``, it is pinned to one host, so that at least part of it can run.
    """
    joined, representative, pins_groups = _without_affinity(problem, merge_groups)
    representatives = np.flatnonzero(representative == np.arange(problem.vm_count))
    vms, hosts = _without_unusable(joined, representatives)
    item = np.full(problem.vm_count, -1)
    item[vms] = np.arange(len(vms))
    reduced = _in_smallest_numbers(part(joined, vms, hosts))
    return Reduced(
        reduced,
        problem,
        item[representative],
        hosts,
        len(representatives) < problem.vm_count,
        pins_groups,
    )


def part(
    problem: model.Problem, vms: model.Ints, hosts: model.Ints, with_costs: bool = True
) -> model.Problem:
    """Return the problem of just these VMs and hosts. ``problem`` must have no affinity groups."""
    position = {host: index for index, host in enumerate(hosts.tolist())}
    members: dict[int, list[int]] = {}
    for vm in np.flatnonzero(problem.group_of[vms] != model.NO_GROUP).tolist():
        members.setdefault(problem.group_of[vms[vm]], []).append(vm)
    groups = []
    for index, present in members.items():
        group = problem.groups[index]
        residents = {position[h]: count for h, count in group.residents.items() if h in position}
        if residents or len(present) > group.max_per_host:
            groups.append(dataclasses.replace(group, members=present, residents=residents))
    needed, row_of = np.unique(problem.allowed_row[vms], return_inverse=True)
    allowed = problem.allowed[needed][:, hosts]
    seen: dict[bytes, int] = {}
    same = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in allowed], dtype=np.int64)
    _, first = np.unique(same, return_index=True)
    costs = problem.given_costs if with_costs else None
    return model.Problem(
        problem.free[hosts],
        problem.demand[vms],
        problem.in_use[hosts],
        allowed[first],
        same[row_of],
        groups,
        None if costs is None else costs[hosts],
    )


def _without_affinity(
    problem: model.Problem, merge_groups: bool
) -> tuple[model.Problem, model.Ints, bool]:
    """Replace the affinity groups by merged VMs or by restrictions on hosts.

    Return the new problem, the VM that represents each original VM, and whether a group was pinned.
    """
    representative, pins_groups = np.arange(problem.vm_count), False
    others = [group for group in problem.groups if group.policy is not model.Policy.AFFINITY]
    if len(others) == len(problem.groups):
        return problem, representative, pins_groups
    demand, row_of = problem.demand.copy(), problem.allowed_row.copy()
    allowed = list(problem.allowed)
    known = {row.tobytes(): index for index, row in enumerate(allowed)}

    def confine(vms: model.Ints, hosts: model.Bools) -> None:
        for row in np.unique(problem.allowed_row[vms]):
            both = problem.allowed[row] & hosts
            index = known.setdefault(both.tobytes(), len(allowed))
            if index == len(allowed):
                allowed.append(both)
            row_of[vms[problem.allowed_row[vms] == row]] = index

    every_host = np.arange(problem.host_count)
    size, unpinned_room = packing.shares(problem, problem.demand).sum(axis=1), problem.free.copy()
    together = [g for g in problem.groups if g.policy is model.Policy.AFFINITY and len(g.members)]
    for group in sorted(together, key=lambda group: size[list(group.members)].mean()):
        members = np.array(sorted(group.members, key=size.__getitem__), dtype=np.int64)
        shared = problem.allowed[np.unique(problem.allowed_row[members])].all(axis=0)
        total = problem.demand[members].sum(axis=0)
        if group.residents:
            confine(members, np.isin(every_host, list(group.residents)))
        elif merge_groups and (shared & (problem.free >= total).all(axis=1)).any():
            confine(members[:1], np.asarray(shared))
            demand[members[0]], representative[members] = total, members[0]
        else:
            confine(members, every_host == _take_roomiest_host(problem, members, unpinned_room))
            pins_groups = True
    joined = model.Problem(
        problem.free, demand, problem.in_use, allowed, row_of, others, problem.given_costs
    )
    return joined, representative, pins_groups


def _take_roomiest_host(problem: model.Problem, vms: model.Ints, free: model.Ints) -> int:
    """Return the host that holds the most of these VMs, and subtract them from its ``free``."""
    left, taken = free.copy(), np.zeros(problem.host_count, dtype=np.int64)
    for vm in vms:
        fits = (left >= problem.demand[vm]).all(axis=1) & problem.allowed[problem.allowed_row[vm]]
        left[fits] -= problem.demand[vm]
        taken += fits
    host = int((2 * taken + problem.in_use).argmax())
    free[host] = left[host]
    return host


def _without_unusable(problem: model.Problem, vms: model.Ints) -> tuple[model.Ints, model.Ints]:
    """Drop the VMs that fit on no host, and the hosts that take no VM."""
    flavors, flavor_of = rows.distinct(
        np.column_stack((problem.demand[vms], problem.allowed_row[vms]))
    )
    shapes, shape_of = rows.distinct(
        np.column_stack((problem.free, np.packbits(problem.allowed, axis=0).T))
    )
    if len(flavors) * len(shapes) > _MAX_FIT_TESTS:
        return vms, np.arange(problem.host_count)
    fits = problem.allowed[:, shapes][problem.allowed_row[vms[flavors]]]
    for demand, free in zip(problem.demand[vms[flavors]].T, problem.free[shapes].T):
        fits &= demand[:, None] <= free
    vm_fits, host_takes = np.take(fits.any(axis=1), flavor_of), np.take(fits.any(axis=0), shape_of)
    return vms[vm_fits], np.flatnonzero(host_takes)


def _in_smallest_numbers(problem: model.Problem) -> model.Problem:
    """Count in the largest units that divide all demands, and drop resources that never bind."""
    unit = np.maximum(np.gcd.reduce(problem.demand, axis=0), 1)
    demand = problem.demand // unit
    free = np.minimum(problem.free // unit, demand.sum(axis=0))
    flavors = demand[rows.distinct(demand)[0]]
    kept = list(range(problem.dimensions))
    for resource in range(problem.dimensions):
        never_short = free[:, resource] == demand[:, resource].sum()
        for other in kept:
            if other != resource and flavors[flavors[:, resource] > 0, other].all():
                # Filling the other resource takes at most this much of this one.
                ratio = (flavors[:, resource] / np.maximum(flavors[:, other], 1)).max(initial=0)
                never_short |= ratio * free[:, other] * (1 + 1e-12) < free[:, resource] + 1
        if never_short.all() and len(kept) > 1:
            kept.remove(resource)
    return model.Problem(
        free[:, kept],
        demand[:, kept],
        problem.in_use,
        problem.allowed,
        problem.allowed_row,
        problem.groups,
        problem.given_costs,
    )
