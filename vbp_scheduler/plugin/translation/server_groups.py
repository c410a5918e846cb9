"""Server groups: which of them matter, and on which hosts their members are."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import request_spec
from vbp_scheduler.ranking.server_groups import keeps_apart

CONF = nova.conf.CONF


def has_effect(group: inventory.ServerGroup | None) -> bool:
    """A multiplier of 0 turns a soft policy off."""
    if group is None or group.policy.is_hard:
        return group is not None
    name = group.policy.value.replace("-", "_")
    return CONF.filter_scheduler[f"{name}_weight_multiplier"] > 0


class Members:
    """The members that each host has, or is about to have, apart from this request's."""

    def __init__(self, inputs: Inputs, spec: Any, hosts: Sequence[Any]) -> None:
        self._table = inputs.providers
        self._found: dict[str, set[tuple[int, str]]] = collections.defaultdict(set)
        self._own = set(inputs.own)
        self.movers: list[str] = []  # of this request's group: they seek a host, oldest first
        if inputs.members:
            self._add_members(inputs)
        if group := inputs.wanted.group:
            # What Nova's own filters see, which is all there is when the database fails.
            uuids = set(request_spec.field(spec.instance_group, "members") or ())
            for host in hosts:
                row = self._table.row[host.uuid]
                self._found[group.name] |= {(row, uuid) for uuid in uuids & host.instances.keys()}

    def _add_members(self, inputs: Inputs) -> None:
        table, own_group = self._table, inputs.wanted.group
        kept_apart = own_group.name if own_group and keeps_apart(own_group) else None
        rows_of = collections.defaultdict(set)
        for row, info in enumerate(table.infos):
            if info:
                rows_of[info.host].add(row)
        for member in inputs.members:
            at_home = rows_of.get(member.host or "", set())
            claimed = {table.row[p] for p in member.providers if p in table.row}
            self._found[member.group] |= {(row, member.uuid) for row in at_home | claimed}
            has_new_host = any(table.infos[row] for row in claimed - at_home)
            if member.is_moving and not has_new_host and member.group == kept_apart:
                self.movers.append(member.uuid)

    def per_host(self, group: inventory.ServerGroup) -> model.Ints:
        rows = [row for row, uuid in self._found.get(group.name, ()) if uuid not in self._own]
        return np.bincount(np.array(rows, dtype=np.int64), minlength=len(self._table.keys))
