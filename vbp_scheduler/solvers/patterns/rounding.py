"""Turn whole patterns into VMs on hosts, and back. A *slot* is a pattern's room for one VM."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import kinds, packing, rows


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """Fill ``times`` hosts of one kind with ``counts`` VMs of each of ``vm_kinds``."""

    host_kind: int
    vm_kinds: model.Ints
    counts: model.Ints
    times: int


def patterns_of(merged: kinds.Merged, host_of: model.Ints) -> tuple[model.Ints, model.Ints]:
    """Return the host kind and the VM counts of each host that an assignment fills."""
    placed = np.flatnonzero(host_of != model.UNPLACED)
    hosts, row = np.unique(host_of[placed], return_inverse=True)
    counts = np.zeros((len(hosts), merged.shape[1]), dtype=np.int64)
    np.add.at(counts, (row, merged.vm_kind[placed]), 1)
    return merged.host_kind[hosts], counts


def assign_vms(merged: kinds.Merged, choices: Sequence[Choice]) -> packing.Packing:
    """Return a packing with VMs in the chosen patterns' slots, unless a group rule forbids it."""
    problem = merged.problem
    state = packing.Packing(problem)
    if not choices:
        return state
    host, kind = _slots(merged, choices)
    taken = np.zeros(len(host), dtype=bool)
    for group in sorted(problem.groups, key=lambda group: -len(group.members)):
        members = np.array(group.members, dtype=np.int64)
        for wanted in np.unique(merged.vm_kind[members]):
            vms = members[merged.vm_kind[members] == wanted]
            slots = np.flatnonzero((kind == wanted) & ~taken)
            rank = rows.rank_within(host[slots])
            others = np.bincount(host[slots])[host[slots]] - rank
            permitted = rank < state.room(vms[0], host[slots])
            # Hosts with many slots left go first, so that later groups still find enough hosts.
            slots = slots[permitted][np.argsort(-others[permitted], kind="stable")[: len(vms)]]
            state.place(vms[: len(slots)], host[slots])
            taken[slots] = True
    vms = np.flatnonzero(problem.group_of == model.NO_GROUP)
    slots, vms = _pair_up(kind[~taken], merged.vm_kind[vms], vms)
    state.place(vms, host[~taken][slots])
    return state


def _slots(merged: kinds.Merged, choices: Sequence[Choice]) -> tuple[model.Ints, model.Ints]:
    """Return the host and the VM kind of every slot."""
    times = [choice.times for choice in choices]
    host_kind = np.repeat([choice.host_kind for choice in choices], times)
    filled, hosts = _pair_up(host_kind, merged.host_kind, np.arange(len(merged.host_kind)))
    vm_kinds = [np.tile(np.repeat(c.vm_kinds, c.counts), c.times) for c in choices]
    lengths = np.repeat([choice.counts.sum() for choice in choices], times)
    return np.repeat(hosts[np.argsort(filled)], lengths), np.concatenate(vm_kinds)


def _pair_up(
    wanted: model.Ints, offered: model.Ints, things: model.Ints
) -> tuple[model.Ints, model.Ints]:
    """Match the n-th entry of a kind in ``wanted`` with the n-th of that kind in ``offered``.

    Return the matched positions in ``wanted``, and the entries of ``things`` that they got.
    """
    stride = len(wanted) + len(offered)
    _, positions, matches = np.intersect1d(
        wanted * stride + rows.rank_within(wanted),
        offered * stride + rows.rank_within(offered),
        assume_unique=True,
        return_indices=True,
    )
    return positions, things[matches]
