"""Say what was read for a request in the ranking's terms."""

from __future__ import annotations

import collections
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import eligibility, request_spec
from vbp_scheduler.ranking import server_groups, view


def of_inputs(
    inputs: Inputs, spec: Any, hosts: Sequence[Any], opted_out: model.Bools, penalty: model.Floats
) -> view.View:
    table, members = inputs.providers, _Members(inputs, spec, hosts)
    waiting = {**dict.fromkeys(members.movers, inputs.wanted), **inputs.waiting}
    judge, kinds = eligibility.Eligibility(table), set(waiting.values())
    specs = {
        each: view.InstanceSpec(
            table.vector(each.demand),
            # For a request alone, Nova's filters have said all that is needed.
            judge.hosts_for(each) if len(kinds) > 1 else np.ones(len(table.keys), dtype=bool),
            each.group,
        )
        for each in kinds
    }
    place = {uuid: place for place, uuid in enumerate(waiting)}
    return view.View(
        view.HostTable(table.resources, table.keys, table.capacity, table.free, table.in_use),
        queue=[specs[each] for each in waiting.values()],
        own=[place[uuid] for uuid in inputs.own],
        members={each.group: members.per_host(each.group) for each in kinds if each.group},
        opted_out=opted_out,
        penalty=penalty,
        now=time.monotonic(),
        is_typical=not (request_spec.is_move(spec) or request_spec.field(spec, "scheduler_hints")),
    )


class _Members:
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
        kept_apart = server_groups.keeps_apart(own_group) and own_group and own_group.name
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
