"""Server groups and the ``different_host`` hint, as arrays."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.plugin.sources import group_members
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import request_spec
from vbp_scheduler.ranking import server_groups


class Members:
    """The members that each host has, or is about to have, apart from this request's."""

    def __init__(self, inputs: Inputs, spec: Any, hosts: Sequence[Any]) -> None:
        self._inputs, self._table = inputs, inputs.providers
        self._found: dict[str, set[tuple[int, str]]] = collections.defaultdict(set)
        self._own = set(inputs.own)
        self.movers: list[str] = []  # of this request's group: they seek a host, oldest first
        for member in inputs.members:
            self._add(member)
        if group := inputs.wanted.group:
            # What Nova's own filters see, which is all there is when the database fails.
            uuids = set(request_spec.field(spec.instance_group, "members") or ())
            for host in hosts:
                row = self._table.row[host.uuid]
                self._found[group.name] |= {(row, uuid) for uuid in uuids & host.instances.keys()}

    def per_host(self, group: ServerGroup) -> model.Ints:
        rows = [row for row, uuid in self._found.get(group.name, ()) if uuid not in self._own]
        return np.bincount(np.array(rows, dtype=np.int64), minlength=len(self._table.keys))

    def named(self) -> tuple[model.Bools | None, int]:
        """Return the hosts of the instances that the hint names, and how many have none yet."""
        found = self._found.get(group_members.NAMED, set())
        unseen = self._inputs.waiting.keys() & self._inputs.named - {uuid for _, uuid in found}
        barred = np.isin(np.arange(len(self._table.keys)), [row for row, _ in found])
        return barred if found else None, len(unseen - self._own)

    def headroom(self) -> model.Ints | None:
        """Return the room that other affinity groups keep on their hosts."""
        table, own = self._table, self._inputs.wanted.group
        largest: dict[int, tuple[int, ...]] = {}
        for member in self._inputs.affinity_members:
            if own is None or member.group != own.name:
                for row in self._at_home(member) or self._claimed(member):
                    largest[row] = tuple(map(max, largest.get(row, member.size), member.size))
        if not largest:
            return None
        sizes = np.zeros_like(table.free)
        for row, (vcpus, ram_mb, disk_gb) in largest.items():
            amounts = {"VCPU": vcpus, "PCPU": vcpus, "MEMORY_MB": ram_mb, "DISK_GB": disk_gb}
            sizes[row] = table.vector(amounts)
        return server_groups.headroom(sizes, table.capacity, table.free)

    def _add(self, member: group_members.Member) -> None:
        own_group = self._inputs.wanted.group
        kept_apart = server_groups.keeps_apart(own_group) and own_group and own_group.name
        at_home, claimed = self._at_home(member), self._claimed(member)
        self._found[member.group] |= {(row, member.uuid) for row in at_home | claimed}
        has_new_host = any(self._table.infos[row] for row in claimed - at_home)
        if member.is_moving and not has_new_host and member.group == kept_apart:
            self.movers.append(member.uuid)

    @functools.cached_property
    def _rows_of(self) -> dict[str | None, set[int]]:
        rows_of: dict[str | None, set[int]] = {}
        for row, info in enumerate(self._table.infos):
            if info:
                rows_of.setdefault(info.host, set()).add(row)
        return rows_of

    def _at_home(self, member: group_members.Member) -> set[int]:
        return self._rows_of.get(member.host, set())

    def _claimed(self, member: group_members.Member) -> set[int]:
        return {self._table.row[p] for p in member.providers if p in self._table.row}
