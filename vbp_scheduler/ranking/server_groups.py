"""Turn server groups into rules for a plan, and into tiers of hosts.

A host with a lower tier is preferred, however well another would pack. Throughout, ``residents``
counts the members of a group that each host already has.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.ranking import best_fit, preferences
from vbp_scheduler.ranking.view import View
from vbp_scheduler.solvers import packing

# How many members a new affinity group is expected to get: Nova's default quota. A higher number
# would open a host for every small group, and a lower one would leave no room for later members.
EXPECTED_MEMBERS = 10
# The room kept beside an affinity member, as a multiple of its size. A resize holds both sizes for
# a while, and the next flavor is seldom more than twice as large. A higher factor lets members grow
# further, and leaves larger gaps on their hosts.
_RESIZE_FACTOR = 2


def is_anti_affinity(group: ServerGroup | None) -> bool:
    """Return whether there is a group and its policy is anti-affinity, hard or soft."""
    apart = (model.Policy.ANTI_AFFINITY, model.Policy.SOFT_ANTI_AFFINITY)
    return group is not None and group.policy in apart


def starts_affinity_group(
    group: ServerGroup | None, members: Mapping[ServerGroup, model.Ints]
) -> bool:
    """Return whether the group has hard or soft affinity and no member on any host yet."""
    return group is not None and not is_anti_affinity(group) and not members[group].any()


def headroom(largest: model.Ints, capacity: model.Ints, free: model.Ints) -> model.Ints:
    """Return the room to keep on each host so that its affinity members can be resized.

    ``largest`` is the size of the largest member on each host. The room is never more than
    spreading would leave there, so it shrinks as the cloud fills. Beside a member of 8 vCPUs on a
    host of 64, it is 2 * 8 = 16 vCPUs while half of the cloud is free, and 64 / 8 = 8 when an
    eighth is.
    """
    free_share = free.sum(axis=0) / np.maximum(capacity.sum(axis=0), 1)
    return np.minimum(_RESIZE_FACTOR * largest, free_share * capacity).astype(np.int64)


def rule(
    group: ServerGroup,
    members: Sequence[int],
    residents: model.Ints,
    has_room: model.Bools,
) -> model.Group:
    """Return a group's rule for the solver. A soft policy becomes the strictest rule that can hold.

    Example: under soft anti-affinity, 5 members for 2 hosts with room may be 3 on a host.
    """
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
    """Return each host's tier by the group's policy. A hard policy allows only tier 0."""
    if group.policy is model.Policy.ANTI_AFFINITY:
        return (residents >= group.max_per_host).astype(np.int64)
    if group.policy is model.Policy.AFFINITY:
        return ((residents == 0) & residents.any()).astype(np.int64)
    return residents if group.policy is model.Policy.SOFT_ANTI_AFFINITY else -residents


def first_member_tiers(
    view: View, usable: model.Bools, limit_tiers: Callable[[int], model.Ints]
) -> model.Ints | None:
    """Return the hosts' tiers if this request starts an affinity group, and otherwise None.

    Later members must follow the first. On the fullest host they would be refused, where Nova's
    spreading would have left room. So the host should have room for the whole request or, if the
    first member comes alone, for ``EXPECTED_MEMBERS``. ``limit_tiers`` gives the tiers by the
    operator's limits for a number of members.
    """
    hosts, spec = view.hosts, view.spec
    if spec.group is None or not starts_affinity_group(spec.group, view.members):
        return None
    is_alone = len(view.own) == 1
    wanted = EXPECTED_MEMBERS if is_alone else len(view.own)
    short_of_room, short_of_spare = (
        np.maximum(wanted - packing.copies_that_fit(free, spec.demand), 0)
        for free in (hosts.free, preferences.spare(view, spec.demand))
    )
    preference = preferences.ranks(
        limit_tiers(wanted), preferences.tiers(view, hosts.free, spec.demand)
    )
    if is_alone:  # the others may never come, but one more must fit
        short = preferences.ranks(
            short_of_room >= wanted - 1, short_of_spare, preference, short_of_room
        )
    else:
        short = preferences.ranks(short_of_room, preference, short_of_spare)
    if is_alone and spec.group.policy.is_hard:
        # Single out one host, whatever is pending, because members that boot at the same time must
        # agree without seeing each other.
        position = np.argsort(best_fit.order(hosts.free, hosts.in_use, spec.demand))
        short[np.lexsort((position, short, ~usable))[0]] = -1
    return short
