"""Placement's providers as arrays: a row per host, a column per resource class."""

from __future__ import annotations

import collections
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from nova.scheduler import host_manager

from vbp_scheduler import model, scarce
from vbp_scheduler.plugin.sources import hardware, pci_devices, placement, provider_cache

SHARING = "MISC_SHARES_VIA_AGGREGATE"
PCI_DEVICE = "COMPUTE_MANAGED_PCI_DEVICE"
# The most columns for special classes that no recent request asked for. Each protects its class
# from being stranded, and makes plans slower.
MAX_UNASKED = 32


class ProviderTable:
    """All hosts. A host is a tree of providers, keyed by the UUID of its root, the compute node.

    Rows are in the order of those UUIDs, on which all workers agree. The columns are the classes
    that are ``asked`` for, and every special class that a host has.
    """

    def __init__(
        self,
        summaries: Mapping[str, placement.Summary],
        infos: Mapping[str, provider_cache.HostInfo],
        asked: Collection[str],
        installed: pci_devices.Installed | None = None,
    ) -> None:
        self.summaries = summaries
        self.sharing = {p for p, summary in summaries.items() if SHARING in summary["traits"]}
        self.sharing -= infos.keys()  # a compute node may share its disk and stay a host
        self.trees: dict[str, list[str]] = collections.defaultdict(list)
        for provider, summary in summaries.items():
            if provider not in self.sharing:
                self.trees[summary["root_provider_uuid"]].append(provider)
        self.keys = sorted(self.trees)
        self.row = {key: row for row, key in enumerate(self.keys)}
        self.infos = [infos.get(key) for key in self.keys]
        amounts, self.in_use = self._add_up(installed or {})
        unasked = [name for name in amounts if name not in asked and name not in scarce.ORDINARY]
        self.resources = tuple(sorted([*asked, *sorted(unasked)[:MAX_UNASKED]]))
        table = np.zeros((2, len(self.resources), len(self.keys)))
        for column, name in enumerate(self.resources):
            if name in amounts:
                table[:, column] = amounts[name]
        self.capacity, self.free = table.clip(0, model.MAX_AMOUNT).astype(np.int64).swapaxes(1, 2)
        for provider in self.sharing:
            self._add_sharing_provider(provider, self.capacity == 0)

    def _add_up(
        self, installed: pci_devices.Installed
    ) -> tuple[dict[str, tuple[list[int], list[int]]], model.Bools]:
        """Return the capacity and the free amount on each host, by class, and the hosts in use."""
        hosts = len(self.keys)
        amounts: dict[str, tuple[list[int], list[int]]]
        amounts = collections.defaultdict(lambda: ([0] * hosts, [0] * hosts))
        in_use = [False] * hosts
        # Computes can report devices to Placement while requests still get them from PCI pools.
        by_pools = not hardware.pci_is_in_placement()
        for row, (key, info) in enumerate(zip(self.keys, self.infos)):
            for provider in self.trees[key]:
                summary = self.summaries[provider]
                if provider != key and by_pools and PCI_DEVICE in summary["traits"]:
                    continue
                for name, reported in summary["resources"].items():
                    total, used = reported["capacity"], reported["used"]
                    capacity, free = amounts[name]
                    capacity[row] += total
                    if used < total:
                        free[row] += total - used
                    if used:
                        in_use[row] = True
            if info and info.stock:
                for name, total in info.stock.capacity(installed.get(key, {})).items():
                    amounts[name][0][row], amounts[name][1][row] = total, info.stock.free[name]
        return amounts, np.array(in_use, dtype=bool)

    def _add_sharing_provider(self, provider: str, entries: model.Bools) -> None:
        """Give the flagged ``entries`` of the table a sharing provider's whole capacity, as free.

        An instance takes the same from shared storage on any host, so its usage must not make hosts
        differ.
        """
        shared = self.vector(
            {name: row["capacity"] for name, row in self.summaries[provider]["resources"].items()}
        )
        entries = entries & (shared > 0)
        self.capacity = np.where(entries, np.maximum(self.capacity, shared), self.capacity)
        self.free = np.where(entries, self.capacity, self.free)

    def add_sharing_providers(self, candidates: Mapping[str, Sequence[Any]]) -> None:
        """Let hosts with a disk of their own also use the sharing providers in their candidates."""
        for provider in self.sharing:
            users = np.zeros((len(self.keys), 1), dtype=bool)
            for key, requests in candidates.items():
                if key in self.row and any(
                    provider in request["allocations"] for request in requests
                ):
                    users[self.row[key]] = True
            self._add_sharing_provider(provider, users)

    def vector(self, amounts: placement.Amounts) -> model.Ints:
        capped = [min(amounts.get(name, 0), model.MAX_AMOUNT) for name in self.resources]
        return np.array(capped, dtype=np.int64)

    def traits(self, key: str) -> set[str]:
        return {trait for p in self.trees[key] for trait in self.summaries[p]["traits"]}


def guess_summary(host: host_manager.HostState) -> placement.Summary:
    """Build a provider summary from a HostState, whose numbers lag and cover three classes."""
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
