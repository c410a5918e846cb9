"""Server groups and the ``different_host`` hint, as arrays."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.plugin.sources import group_members, request_spec
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.ranking import server_groups


class Members:
    """The group members that each host has, or is about to have, apart from this request's."""

    def __init__(self, inputs: Inputs, spec: Any, hosts: Sequence[Any]) -> None:
        self._inputs, self._table = inputs, inputs.providers
        self._by_group: dict[str, set[tuple[int, str]]] = collections.defaultdict(set)
        self._own = set(inputs.own)
        # Members of this request's anti-affinity group that are being moved and have no destination
        # yet, oldest first.
        self.moving: list[str] = []
        for member in inputs.members:
            self._add(member)
        if group := inputs.wanted.group:
            # Add what Nova's own filters see, which is all that is known if the database read
            # failed.
            uuids = set(request_spec.field(spec.instance_group, "members") or ())
            for host in hosts:
                row = self._table.row[host.uuid]
                self._by_group[group.name] |= {
                    (row, uuid) for uuid in uuids & host.instances.keys()
                }

    def per_host(self, group: ServerGroup) -> model.Ints:
        rows = [row for row, uuid in self._by_group.get(group.name, ()) if uuid not in self._own]
        return np.bincount(np.array(rows, dtype=np.int64), minlength=len(self._table.keys))

    def named(self) -> tuple[model.Bools | None, int]:
        """Flag the hosts that different_host rules out, and count its instances with no host."""
        located = self._by_group.get(group_members.DIFFERENT_HOST, set())
        without_host = self._inputs.waiting.keys() & self._inputs.named - {
            uuid for _, uuid in located
        }
        excluded = np.isin(np.arange(len(self._table.keys)), [row for row, _ in located])
        return excluded if located else None, len(without_host - self._own)

    def headroom(self) -> model.Ints | None:
        """Return the room to keep on each host for resizing other affinity groups' members."""
        table, own = self._table, self._inputs.wanted.group
        largest: dict[int, tuple[int, ...]] = {}
        for member in self._inputs.affinity_members:
            if own is None or member.group != own.name:
                for row in self._current_rows(member) or self._claimed_rows(member):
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
        anti_affinity_group = (
            server_groups.is_anti_affinity(own_group) and own_group and own_group.name
        )
        current, claimed = self._current_rows(member), self._claimed_rows(member)
        self._by_group[member.group] |= {(row, member.uuid) for row in current | claimed}
        has_new_host = any(self._table.infos[row] for row in claimed - current)
        if member.is_moving and not has_new_host and member.group == anti_affinity_group:
            self.moving.append(member.uuid)

    @functools.cached_property
    def _rows_of(self) -> dict[str | None, set[int]]:
        rows_of: dict[str | None, set[int]] = {}
        for row, info in enumerate(self._table.infos):
            if info:
                rows_of.setdefault(info.host, set()).add(row)
        return rows_of

    def _current_rows(self, member: group_members.Member) -> set[int]:
        return self._rows_of.get(member.host, set())

    def _claimed_rows(self, member: group_members.Member) -> set[int]:
        return {self._table.row[p] for p in member.providers if p in self._table.row}
