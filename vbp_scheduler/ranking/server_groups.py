"""Server groups: as rules for a plan, and as tiers of hosts.

A tier is a number for each host. A host with a smaller one wins, however it packs.
``residents`` counts the members that each host has.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.ranking import best_fit, preferences
from vbp_scheduler.ranking.view import View
from vbp_scheduler.solvers import packing

# Nova's default quota for a group. More would open a host for every small affinity group; fewer
# would refuse its later members.
EXPECTED_MEMBERS = 10
# A resize holds both sizes for a while, and the next flavor is seldom more than twice as large.
# More lets members grow further, and leaves larger gaps on their hosts.
_GROWTH = 2


def keeps_apart(group: ServerGroup | None) -> bool:
    apart = (model.Policy.ANTI_AFFINITY, model.Policy.SOFT_ANTI_AFFINITY)
    return group is not None and group.policy in apart


def starts_affinity(group: ServerGroup | None, members: Mapping[ServerGroup, model.Ints]) -> bool:
    return group is not None and not keeps_apart(group) and not members[group].any()


def headroom(largest: model.Ints, capacity: model.Ints, free: model.Ints) -> model.Ints:
    """Return the room to keep beside affinity members, given the ``largest`` on each host.

    It is never more than spreading would leave there, so it shrinks as the cloud fills.
    """
    free_share = free.sum(axis=0) / np.maximum(capacity.sum(axis=0), 1)
    return np.minimum(_GROWTH * largest, free_share * capacity).astype(np.int64)


def rule(
    group: ServerGroup,
    members: Sequence[int],
    residents: model.Ints,
    has_room: model.Bools,
) -> model.Group:
    """State a group for the solver. A soft policy becomes the strictest rule that can hold."""
    policy, max_per_host = group.policy, group.max_per_host
    if policy is model.Policy.SOFT_ANTI_AFFINITY:
        total = len(members) + residents[has_room].sum()
        policy, max_per_host = model.Policy.ANTI_AFFINITY, math.ceil(total / max(has_room.sum(), 1))
    elif policy is model.Policy.SOFT_AFFINITY:
        policy, residents = model.Policy.AFFINITY, residents * has_room
        residents = residents * (residents == residents.max())
    on_host = {int(host): int(residents[host]) for host in np.flatnonzero(residents)}
    return model.Group(policy, members, max_per_host, on_host)


def tiers(group: ServerGroup, residents: model.Ints) -> model.Ints:
    """For a hard policy, 0 is a host that the rule allows."""
    if group.policy is model.Policy.ANTI_AFFINITY:
        return (residents >= group.max_per_host).astype(np.int64)
    if group.policy is model.Policy.AFFINITY:
        return ((residents == 0) & residents.any()).astype(np.int64)
    return residents if group.policy is model.Policy.SOFT_ANTI_AFFINITY else -residents


def first_member_tiers(view: View, usable: model.Bools) -> model.Ints | None:
    """Return tiers if this request starts an affinity group, whose other members must follow.

    The tightest host would fail them where Nova's spreading does not. So the host needs room for
    the whole request or, if the first member comes alone, for those likely to follow.
    """
    hosts, spec = view.hosts, view.spec
    if spec.group is None or not starts_affinity(spec.group, view.members):
        return None
    is_alone = len(view.own) == 1
    wanted = EXPECTED_MEMBERS if is_alone else len(view.own)
    short_of_room, short_of_spare = (
        np.maximum(wanted - packing.copies_that_fit(free, spec.demand), 0)
        for free in (hosts.free, preferences.spare(view, spec.demand))
    )
    liked = preferences.tiers(view, hosts.free, spec.demand)
    if is_alone:  # the others may never come, but one more must fit
        short = preferences.ranks(short_of_room >= wanted - 1, short_of_spare, liked, short_of_room)
    else:
        short = preferences.ranks(short_of_room, liked, short_of_spare)
    if is_alone and spec.group.policy.is_hard:
        # One host, whatever is pending: members that race must agree without seeing each other.
        position = np.argsort(best_fit.order(hosts.free, hosts.in_use, spec.demand))
        short[np.lexsort((position, short, ~usable))[0]] = -1
    return short
