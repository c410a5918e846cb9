"""Server groups: as rules for a plan, and as tiers of hosts.

A tier is a number for each host. A host with a smaller one wins, however it packs.
``residents`` counts the members that each host has.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.ranking import best_fit
from vbp_scheduler.ranking.view import View
from vbp_scheduler.solvers import packing

# Nova's default quota for a group. More would open a host for every small affinity group; fewer
# would refuse its later members.
EXPECTED_MEMBERS = 10


def keeps_apart(group: inventory.ServerGroup | None) -> bool:
    apart = (model.Policy.ANTI_AFFINITY, model.Policy.SOFT_ANTI_AFFINITY)
    return group is not None and group.policy in apart


def rule(
    group: inventory.ServerGroup,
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


def tiers(group: inventory.ServerGroup, residents: model.Ints) -> model.Ints:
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
    if spec.group is None or keeps_apart(spec.group) or view.members[spec.group].any():
        return None
    is_alone = len(view.own) == 1
    room = packing.copies_that_fit(hosts.free, spec.demand)
    short = np.maximum((EXPECTED_MEMBERS if is_alone else len(view.own)) - room, 0)
    if is_alone and spec.group.policy.is_hard:
        # One host, whatever is pending: members that race must agree without seeing each other.
        position = np.argsort(best_fit.order(hosts.free, hosts.in_use, spec.demand))
        short[np.lexsort((position, short, ~usable))[0]] = -1
    return short
