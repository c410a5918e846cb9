"""From whole patterns to VMs on hosts, and back."""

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


def realise(merged: kinds.Merged, choices: Sequence[Choice]) -> packing.Packing:
    """Put VMs in the places that the choices keep for them, unless a group rule forbids it."""
    problem = merged.problem
    state = packing.Packing(problem)
    if not choices:
        return state
    host, kind = _places(merged, choices)
    taken = np.zeros(len(host), dtype=bool)
    for group in sorted(problem.groups, key=lambda group: -len(group.members)):
        members = np.array(group.members, dtype=np.int64)
        for wanted in np.unique(merged.vm_kind[members]):
            vms = members[merged.vm_kind[members] == wanted]
            places = np.flatnonzero((kind == wanted) & ~taken)
            rank = rows.rank_within(host[places])
            others = np.bincount(host[places])[host[places]] - rank
            permitted = rank < state.room(vms[0], host[places])
            # Hosts with many places left go first, so that later groups still find enough hosts.
            places = places[permitted][np.argsort(-others[permitted], kind="stable")[: len(vms)]]
            state.place(vms[: len(places)], host[places])
            taken[places] = True
    vms = np.flatnonzero(problem.group_of == model.NO_GROUP)
    places, vms = _pair_up(kind[~taken], merged.vm_kind[vms], vms)
    state.place(vms, host[~taken][places])
    return state


def _places(merged: kinds.Merged, choices: Sequence[Choice]) -> tuple[model.Ints, model.Ints]:
    """List a host and a VM kind for every place."""
    times = [choice.times for choice in choices]
    host_kind = np.repeat([choice.host_kind for choice in choices], times)
    filled, hosts = _pair_up(host_kind, merged.host_kind, np.arange(len(merged.host_kind)))
    vm_kinds = [np.tile(np.repeat(c.vm_kinds, c.counts), c.times) for c in choices]
    lengths = np.repeat([choice.counts.sum() for choice in choices], times)
    return np.repeat(hosts[np.argsort(filled)], lengths), np.concatenate(vm_kinds)


def _pair_up(
    wanted: model.Ints, offered: model.Ints, things: model.Ints
) -> tuple[model.Ints, model.Ints]:
    """Match the n-th wish for a kind with the n-th thing of that kind, as far as both last."""
    stride = len(wanted) + len(offered)
    _, wishes, matches = np.intersect1d(
        wanted * stride + rows.rank_within(wanted),
        offered * stride + rows.rank_within(offered),
        assume_unique=True,
        return_indices=True,
    )
    return wishes, things[matches]
