"""Placement's providers as arrays: a row per host, a column per resource class."""

from __future__ import annotations

import collections
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from nova.scheduler import host_manager

from vbp_scheduler import model
from vbp_scheduler.plugin.sources import placement, provider_cache

SHARING = "MISC_SHARES_VIA_AGGREGATE"


class ProviderTable:
    """A host is a tree of providers, keyed by the UUID of its root: the compute node.

    Rows are in the order of those UUIDs, on which all workers agree.
    """

    def __init__(
        self,
        summaries: Mapping[str, placement.Summary],
        infos: Mapping[str, provider_cache.HostInfo],
        resources: Collection[str],
    ) -> None:
        self.summaries = summaries
        self.resources = tuple(sorted(resources))
        self.pools = {p for p, summary in summaries.items() if SHARING in summary["traits"]}
        self.pools -= infos.keys()  # a compute node may share its disk and stay a host
        self.trees: dict[str, list[str]] = collections.defaultdict(list)
        for provider, summary in summaries.items():
            if provider not in self.pools:
                self.trees[summary["root_provider_uuid"]].append(provider)
        self.keys = sorted(self.trees)
        self.row = {key: row for row, key in enumerate(self.keys)}
        self.infos = [infos.get(key) for key in self.keys]
        self.capacity, self.free, self.in_use = self._add_up()
        for pool in self.pools:
            self._lend(pool, self.capacity == 0)

    def _add_up(self) -> tuple[model.Ints, model.Ints, model.Bools]:
        column = {name: index for index, name in enumerate(self.resources)}
        capacity = [[0] * len(column) for _ in self.keys]
        free = [[0] * len(column) for _ in self.keys]
        in_use = [False] * len(self.keys)
        for row, key in enumerate(self.keys):
            for provider in self.trees[key]:
                for name, amounts in self.summaries[provider]["resources"].items():
                    in_use[row] = in_use[row] or amounts["used"] > 0
                    if name in column:
                        capacity[row][column[name]] += amounts["capacity"]
                        free[row][column[name]] += max(amounts["capacity"] - amounts["used"], 0)
        return self._table(capacity), self._table(free), np.array(in_use, dtype=bool)

    def _table(self, rows: list[list[int]]) -> model.Ints:
        table = np.array(rows, dtype=np.float64).reshape(len(self.keys), len(self.resources))
        return table.clip(0, model.MAX_AMOUNT).astype(np.int64)

    def _lend(self, pool: str, cells: model.Bools) -> None:
        """A pool is charged the same on whichever host, so it must not tell hosts apart."""
        lent = self.vector(
            {name: row["capacity"] for name, row in self.summaries[pool]["resources"].items()}
        )
        cells = cells & (lent > 0)
        self.capacity = np.where(cells, np.maximum(self.capacity, lent), self.capacity)
        self.free = np.where(cells, self.capacity, self.free)

    def lend_pools(self, candidates: Mapping[str, Sequence[Any]]) -> None:
        """Let the hosts whose allocation candidates name a pool use it beside their own disk."""
        for pool in self.pools:
            borrowers = np.zeros((len(self.keys), 1), dtype=bool)
            for key, requests in candidates.items():
                if key in self.row and any(pool in each["allocations"] for each in requests):
                    borrowers[self.row[key]] = True
            self._lend(pool, borrowers)

    def vector(self, amounts: placement.Amounts) -> model.Ints:
        capped = [min(amounts.get(name, 0), model.MAX_AMOUNT) for name in self.resources]
        return np.array(capped, dtype=np.int64)

    def traits(self, key: str) -> set[str]:
        return {trait for p in self.trees[key] for trait in self.summaries[p]["traits"]}


def guess_summary(host: host_manager.HostState) -> placement.Summary:
    """Stand in for Placement with the compute node's row, which lags and knows three classes."""
    ram, disk = host.total_usable_ram_mb, host.total_usable_disk_gb
    rows = {
        "VCPU": (host.vcpus_total, host.cpu_allocation_ratio, host.vcpus_used),
        "MEMORY_MB": (ram, host.ram_allocation_ratio, ram - host.free_ram_mb),
        "DISK_GB": (disk, host.disk_allocation_ratio, host.disk_mb_used // 1024),
    }
    resources = {
        # An idle host's row shows its reserved amounts as used.
        name: {"capacity": int(total * (ratio or 1)), "used": used if host.num_instances else 0}
        for name, (total, ratio, used) in rows.items()
    }
    return {"resources": resources, "traits": [], "root_provider_uuid": host.uuid}
