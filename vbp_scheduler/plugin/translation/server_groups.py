"""Server groups: where their members are, and which hosts they put first."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np

from vbp_scheduler import model
from vbp_scheduler.plugin.sources.inputs import Survey
from vbp_scheduler.plugin.translation import request_spec
from vbp_scheduler.ranking import best_fit

CONF = nova.conf.CONF

APART = (model.Policy.ANTI_AFFINITY, model.Policy.SOFT_ANTI_AFFINITY)
EXPECTED_MEMBERS = 10  # Nova's default quota for a group


def counts(group: request_spec.ServerGroup | None) -> bool:
    """Whether a group has any effect: a multiplier of 0 turns a soft policy off."""
    if group is None or group.policy.is_hard:
        return group is not None
    name = group.policy.value.replace("-", "_")
    return CONF.filter_scheduler[f"{name}_weight_multiplier"] > 0


class Residents:
    """The members that each host has, or is about to have, apart from this request's."""

    def __init__(self, survey: Survey, spec: Any, hosts: Sequence[Any]) -> None:
        self._fleet = survey.fleet
        self._found: dict[str, set[tuple[int, str]]] = collections.defaultdict(set)
        self._own = set(survey.own)
        self.movers: list[str] = []  # of this request's group: they seek a host, oldest first
        if survey.members:
            self._add_members(survey)
        if group := survey.wanted.group:
            # What Nova's own filters see, which is all there is when the database fails.
            uuids = set(request_spec.field(spec.instance_group, "members") or ())
            for host in hosts:
                row = self._fleet.row[host.uuid]
                self._found[group.uuid] |= {(row, uuid) for uuid in uuids & host.instances.keys()}

    def _add_members(self, survey: Survey) -> None:
        fleet, own_group = self._fleet, survey.wanted.group
        kept_apart = own_group.uuid if own_group and own_group.policy in APART else None
        rows_of = collections.defaultdict(set)
        for row, label in enumerate(fleet.labels):
            if label:
                rows_of[label.host].add(row)
        for member in survey.members:
            at_home = rows_of.get(member.host or "", set())
            claimed = {fleet.row[p] for p in member.providers if p in fleet.row}
            self._found[member.group] |= {(row, member.uuid) for row in at_home | claimed}
            has_new_host = any(fleet.labels[row] for row in claimed - at_home)
            if member.is_moving and not has_new_host and member.group == kept_apart:
                self.movers.append(member.uuid)

    def per_host(self, group: request_spec.ServerGroup) -> model.Ints:
        rows = [row for row, uuid in self._found.get(group.uuid, ()) if uuid not in self._own]
        return np.bincount(np.array(rows, dtype=np.int64), minlength=len(self._fleet.keys))


def tiers(group: request_spec.ServerGroup, residents: model.Ints) -> model.Ints:
    """Return a number per host. A host with a smaller one wins, however it packs."""
    if group.policy is model.Policy.ANTI_AFFINITY:
        return (residents >= group.max_per_host).astype(np.int64)
    if group.policy is model.Policy.AFFINITY:
        return (residents == 0).astype(np.int64)
    return residents if group.policy is model.Policy.SOFT_ANTI_AFFINITY else -residents


def founding_tiers(survey: Survey, residents: Residents, usable: model.Bools) -> model.Ints:
    """Return tiers for the first instance of an affinity group, which all others must follow.

    The tightest host would fail them where Nova's spreading does not. So the host needs room for
    the whole request or, if a hard group's first member comes alone, for those likely to follow.
    """
    fleet, group = survey.fleet, survey.wanted.group
    if (
        group is None
        or group.policy in APART
        or not counts(group)
        or residents.per_host(group).any()
    ):
        return np.zeros(len(fleet.keys), dtype=np.int64)
    demand = fleet.vector(survey.wanted.demand)
    room = (fleet.free[:, demand > 0] // demand[demand > 0]).min(axis=1)
    if len(survey.own) > 1 or not group.policy.is_hard:
        return np.maximum(len(survey.own) - room, 0)
    short = np.maximum(EXPECTED_MEMBERS - room, 0)
    # One host, whatever is pending: members that race must agree without seeing each other.
    position = np.argsort(best_fit.order(fleet.free, fleet.in_use, demand))
    short[np.lexsort((position, short, ~usable))[0]] = -1
    return short
