"""The question that a request puts to the ranker, how it is built, and the answer."""

from __future__ import annotations

import collections
import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import server_groups
from vbp_scheduler.ranking.view import HostTable, InstanceSpec, View


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """One request among all pending VMs, on all known hosts.

    Hosts and VMs are in an order that every worker agrees on, so that workers which see the same
    cloud make the same plan.
    """

    problem: model.Problem
    hosts: HostTable  # as the request found them; the problem has what is free now
    own: model.Ints  # this request's VMs, all alike, in the order in which they are claimed


@dataclasses.dataclass(frozen=True, eq=False)
class Ranking:
    planned: model.Ints  # a host, or UNPLACED, for each of Batch.own
    loss: model.Floats  # of each host, the best lowest: for failed claims and alternates
    hosts_opened: int  # by the whole batch
    lower_bound: int  # on hosts_opened
    reason: str  # a few words for the log

    @property
    def order(self) -> model.Ints:
        return np.argsort(self.loss, kind="stable")


def build(view: View, claims: model.Ints, usable: model.Bools) -> tuple[Batch, model.Bools]:
    """Return the batch, and which of its ``own`` VMs belong to this request.

    The others are alike members of its anti-affinity group. Ranked as one request, each member
    takes a different host in order of arrival, even if the first one never saw the second.
    """
    hosts, spec = view.hosts, view.spec
    has_claimed = bool(claims.any())
    free = hosts.free - np.outer(claims, spec.demand) if has_claimed else hosts.free
    vms = _waiting(view, int(claims.sum()))
    allowed = _allowed(view, set(vms.values()), free, usable, view.is_typical and not has_claimed)
    has_room = {
        each: mask & (free >= each.demand).all(axis=1)
        for each, mask in allowed.items()
        if each is not spec or spec.group
    }
    fits = {each: each is spec or has_room[each].any() for each in allowed}
    vms = {place: each for place, each in vms.items() if fits[each]}

    # Equal masks share a row, so that the solver sees which VMs are interchangeable.
    key = {each: mask.tobytes() for each, mask in allowed.items()}
    masks = {key[each]: allowed[each] for each in vms.values()}
    row_of = {mask: row for row, mask in enumerate(masks)}
    problem = model.Problem(
        free,
        np.array([each.demand for each in vms.values()]),
        in_use=hosts.in_use | (claims > 0) if has_claimed else hosts.in_use,
        allowed=list(masks.values()),
        allowed_row=[row_of[key[each]] for each in vms.values()],
        groups=_group_rules(view, list(vms.values()), claims, has_room),
        costs=hosts.cost if len(vms) > 1 else None,  # only a solver reads them
    )
    alike = {place: vm for vm, (place, each) in enumerate(vms.items()) if each is spec}
    own = np.array(list(alike.values()), dtype=np.int64)
    places = set(view.own)
    return Batch(problem, hosts, own), np.array([place in places for place in alike])


def _waiting(view: View, claimed: int) -> dict[int, InstanceSpec]:
    """Map places in the queue to specs. Anti-affinity peers get this request's own spec."""
    spec, placed = view.spec, set(view.own[:claimed])
    has_peers = server_groups.keeps_apart(spec.group)
    return {
        place: spec if has_peers and each.is_like(spec) else each
        for place, each in enumerate(view.queue)
        if place not in placed
    }


def _allowed(
    view: View, specs: set[InstanceSpec], free: model.Ints, usable: model.Bools, is_typical: bool
) -> dict[InstanceSpec, model.Bools]:
    """Say where the plan may put each spec.

    Hosts that are merely too full for this request stay in its mask. So it has the same mask here
    as when another worker plans it as pending, and both make the same plan.
    """
    spec, avoided = view.spec, view.opted_out | (view.penalty > 0)
    own = usable | (spec.eligible & (free < spec.demand).any(axis=1))
    if specs == {spec}:
        return {spec: own & ~avoided}
    # A host that suits this request and was refused to it is most likely down.
    closed = avoided | (spec.eligible & ~own & is_typical)
    return {each: own & ~avoided if each is spec else each.eligible & ~closed for each in specs}


def _group_rules(
    view: View,
    vms: list[InstanceSpec],
    claims: model.Ints,
    has_room: dict[InstanceSpec, model.Bools],
) -> list[model.Group]:
    waiting = collections.defaultdict(list)
    for vm, each in enumerate(vms):
        if each.group:
            waiting[each.group].append(vm)
    return [
        server_groups.rule(
            group,
            members,
            view.members[group] + claims * (group == view.spec.group),
            has_room[vms[members[0]]],
        )
        for group, members in waiting.items()
    ]
