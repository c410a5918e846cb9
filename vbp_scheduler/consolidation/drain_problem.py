"""A running cloud, seen as the question of which hosts to empty and where their VMs go."""

from __future__ import annotations

import collections

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation import rules


class DrainProblem:
    """``problem`` asks where the VMs of the hosts that can be emptied could go.

    Its free space and group residents are those of the cloud as it runs now. VMs are numbered as
    in that problem; ``vms`` gives their numbers in the inventory, and ``source`` their hosts.
    """

    def __init__(self, found: inventory.Inventory, max_moves: int | None = None) -> None:
        host_of = found.vms.host
        self.vm_counts = found.vm_counts(host_of)
        self.load = found.load(host_of)
        self.max_moves = len(host_of) if max_moves is None else min(max_moves, len(host_of))
        self.can_empty = self.vm_counts <= self.max_moves
        self.can_empty[host_of[rules.must_stay(found)]] = False

        vms = np.flatnonzero(np.isin(host_of, np.flatnonzero(self.can_empty)))
        self.vms = vms[np.argsort(host_of[vms], kind="stable")]
        self.source = host_of[self.vms]
        self._first_vm = np.searchsorted(self.source, np.arange(len(self.vm_counts) + 1))

        free = found.hosts.capacity - self.load
        allowed, allowed_row = found.allowed
        allowed = allowed & rules.takes_vms(found, self.load)
        self.problem = model.Problem(
            free=(free.T * allowed.any(axis=0)).T,
            demand=found.vms.demand[self.vms],
            in_use=self.vm_counts > 0,
            allowed=allowed,
            allowed_row=allowed_row[self.vms],
            groups=_with_members_as_residents(found.hard_groups(self.vms, host_of), self.source),
        )
        self.groups_on: list[list[int]] = [[] for _ in self.vm_counts]
        for index, group in enumerate(self.problem.groups):
            for host in group.residents:
                self.groups_on[host].append(index)
        # One unit of each resource, in typical VMs: this makes resources comparable.
        self.unit = len(self.vms) / np.maximum(self.problem.demand.sum(axis=0), 1)

    def vms_of(self, host: int) -> model.Ints:
        return np.arange(self._first_vm[host], self._first_vm[host + 1])


def _with_members_as_residents(groups: list[model.Group], source: model.Ints) -> list[model.Group]:
    """A host that takes VMs keeps all of its own, so each VM counts against its present host."""
    counted = []
    for group in groups:
        residents = collections.Counter(source[list(group.members)].tolist())
        residents.update(group.residents)
        counted.append(model.Group(group.policy, group.members, group.max_per_host, residents))
    return counted
