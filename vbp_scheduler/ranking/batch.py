"""State a request, together with all other pending instances, as one packing problem."""

from __future__ import annotations

import collections
import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import server_groups
from vbp_scheduler.ranking.view import HostTable, InstanceSpec, View


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """One request's VMs and all other pending VMs, to be placed on all known hosts.

    Hosts and VMs are in an order that every worker agrees on, so that workers which see the same
    cloud make the same plan.
    """

    problem: model.Problem
    hosts: HostTable  # as at the start of the request; ``problem.free`` has what is free now
    own: model.Ints  # indexes of this request's VMs, which are equal, in the order of claiming


@dataclasses.dataclass(frozen=True, eq=False)
class Ranking:
    """The ranker's answer for one request."""

    planned: model.Ints  # a host, or UNPLACED, for each of Batch.own
    loss: model.Floats  # for each host, lowest best; orders the alternates and the retries
    hosts_opened: int  # by the whole batch
    lower_bound: int  # no plan for the batch opens fewer hosts
    reason: str  # a few words for the log

    @property
    def order(self) -> model.Ints:
        """All hosts, the best first."""
        return np.argsort(self.loss, kind="stable")


def build(view: View, claims: model.Ints, usable: model.Bools) -> tuple[Batch, model.Bools]:
    """Build the batch for the instances of a request that have not claimed a host yet.

    :param claims: how many instances the request has already claimed on each host.
    :param usable: the hosts that Nova's filters left to the request.
    :return: the batch, and for each VM of ``Batch.own`` whether it really belongs to this request.

    ``Batch.own`` also holds the request's *peers*: equal members of its anti-affinity group from
    other requests. Ranked as one request, the members take different hosts in order of arrival,
    even if the first one never saw the second.
    """
    hosts, spec = view.packed_hosts, view.spec
    has_claimed = bool(claims.any())
    free = hosts.free - np.outer(claims, spec.demand) if has_claimed else hosts.free
    vms = _waiting(view, int(claims.sum()))
    allowed = _allowed(
        view, set(vms.values()), free, usable, view.is_plain_boot and not has_claimed
    )
    has_room = {
        other_spec: mask & (free >= other_spec.demand).all(axis=1)
        for other_spec, mask in allowed.items()
        if other_spec is not spec or spec.group
    }
    fits = {other_spec: other_spec is spec or has_room[other_spec].any() for other_spec in allowed}
    vms = {position: other_spec for position, other_spec in vms.items() if fits[other_spec]}

    # Equal masks share a row, so that the solver sees which VMs are interchangeable.
    key = {other_spec: mask.tobytes() for other_spec, mask in allowed.items()}
    masks = {key[other_spec]: allowed[other_spec] for other_spec in vms.values()}
    row_of = {mask: row for row, mask in enumerate(masks)}
    problem = model.Problem(
        free,
        np.array([other_spec.demand for other_spec in vms.values()]),
        in_use=hosts.in_use | (claims > 0) if has_claimed else hosts.in_use,
        allowed=list(masks.values()),
        allowed_row=[row_of[key[other_spec]] for other_spec in vms.values()],
        groups=_group_rules(view, list(vms.values()), claims, has_room),
        costs=hosts.cost if len(vms) > 1 else None,  # only a solver reads them
    )
    alike = {
        position: vm for vm, (position, other_spec) in enumerate(vms.items()) if other_spec is spec
    }
    own = np.array(list(alike.values()), dtype=np.int64)
    own_positions = set(view.own)
    return Batch(problem, hosts, own), np.array([position in own_positions for position in alike])


def _waiting(view: View, claimed: int) -> dict[int, InstanceSpec]:
    """Map each unclaimed position in the queue to its spec. Peers get this request's spec."""
    spec, placed = view.spec, set(view.own[:claimed])
    has_peers = server_groups.is_anti_affinity(spec.group)
    return {
        position: spec if has_peers and other_spec.is_like(spec) else other_spec
        for position, other_spec in enumerate(view.queue)
        if position not in placed
    }


def _allowed(
    view: View, specs: set[InstanceSpec], free: model.Ints, usable: model.Bools, is_plain_boot: bool
) -> dict[InstanceSpec, model.Bools]:
    """Return, for each spec, the hosts on which the plan may put it.

    Hosts that are merely too full for this request stay allowed. The request then has the same
    hosts here as when another worker plans it as a pending instance, and both workers make the same
    plan.
    """
    spec, avoided = view.spec, view.opted_out | (view.penalty > 0)
    own = usable | (spec.eligible & (free < spec.demand).any(axis=1))
    if specs == {spec}:
        return {spec: own & ~avoided}
    # If a host suits a plain boot and Nova's filters still refused it, it is probably down.
    closed = avoided | (spec.eligible & ~own & is_plain_boot)
    return {
        other_spec: own & ~avoided if other_spec is spec else other_spec.eligible & ~closed
        for other_spec in specs
    }


def _group_rules(
    view: View,
    vms: list[InstanceSpec],
    claims: model.Ints,
    has_room: dict[InstanceSpec, model.Bools],
) -> list[model.Group]:
    """Return a rule for each server group among ``vms``, counting this request's claims."""
    waiting = collections.defaultdict(list)
    for vm, spec in enumerate(vms):
        if spec.group:
            waiting[spec.group].append(vm)
    return [
        server_groups.rule(
            group,
            members,
            view.members[group] + claims * (group == view.spec.group),
            has_room[vms[members[0]]],
        )
        for group, members in waiting.items()
    ]
