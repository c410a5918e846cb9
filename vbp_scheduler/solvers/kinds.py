"""Merge equal VMs, and equal hosts, into *kinds*."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing, rows


@dataclasses.dataclass(frozen=True, eq=False)
class Kinds:
    """A problem stated by kinds: what each is like, and how many there are of it."""

    sizes: model.Ints  # a row per VM kind
    vm_counts: model.Ints
    free: model.Ints  # a row per host kind
    host_counts: model.Ints
    in_use: model.Bools  # per host kind
    limits: model.Ints  # a row per host kind: the most VMs of each kind that one host may take


@dataclasses.dataclass(frozen=True, eq=False)
class Merged:
    """Maps each VM and each host of a problem to its kind.

    Every plan for the problem is a plan for its kinds, so bounds on the kinds hold for the problem.
    The reverse can fail: kinds ignore affinity, and limit an anti-affinity group only one flavor at
    a time.
    """

    problem: model.Problem
    vm_kind: model.Ints
    host_kind: model.Ints
    knows_groups: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of host kinds and of VM kinds."""
        return int(self.host_kind.max(initial=-1)) + 1, int(self.vm_kind.max(initial=-1)) + 1

    def kinds(self) -> Kinds:
        problem = self.problem
        _, vms, vm_counts = np.unique(self.vm_kind, return_index=True, return_counts=True)
        _, hosts, host_counts = np.unique(self.host_kind, return_index=True, return_counts=True)
        sizes, free = problem.demand[vms], problem.free[hosts]
        limits = np.minimum(packing.copies_that_fit(free[:, None], sizes), vm_counts)
        limits *= problem.allowed[:, hosts][problem.allowed_row[vms]].T
        if self.knows_groups:
            empty = packing.Packing(problem)
            for kind in np.flatnonzero(problem.group_of[vms] != model.NO_GROUP):
                limits[:, kind] = np.minimum(limits[:, kind], empty.room(vms[kind], hosts))
        return Kinds(sizes, vm_counts, free, host_counts, problem.in_use[hosts], limits)


def merge(problem: model.Problem, knows_groups: bool = False) -> Merged:
    """Find a problem's kinds. With ``knows_groups``, server groups tell kinds apart too."""
    vm_columns = [problem.demand, problem.allowed_row]
    host_columns = [problem.free, problem.in_use, np.packbits(problem.allowed, axis=0).T]
    if problem.has_costs:
        host_columns.append(problem.costs * ~problem.in_use)
    if knows_groups:
        vm_columns.append(problem.group_of)
        host_columns.append(_resident_classes(problem))
    _, vm_kind = rows.distinct(np.column_stack(vm_columns))
    _, host_kind = rows.distinct(np.column_stack(host_columns))
    return Merged(problem, vm_kind, host_kind, knows_groups)


def _resident_classes(problem: model.Problem) -> model.Ints:
    """Give two hosts the same number when they have as many residents of every group."""
    class_of = np.zeros(problem.host_count, dtype=np.int64)
    refined: dict[tuple[int, int, int], int] = {}
    for index, group in enumerate(problem.groups):
        for host, count in group.residents.items():
            key = (int(class_of[host]), index, count)
            class_of[host] = refined.setdefault(key, len(refined) + 1)
    return class_of
