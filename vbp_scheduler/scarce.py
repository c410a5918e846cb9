"""Keep scarce devices usable: GPUs, PCI devices, pinned CPUs, and any other special class.

A resource class is scarce if only some hosts have it. A free device is *stranded* when other VMs
have taken the CPU, RAM or disk that a VM needs beside it. So each free device *holds back* room
from VMs that do not ask for its class: its share of the host or, if that is more, the most that any
known flavor takes for one device. A host with 64 vCPUs and 4 GPUs, 1 of them free, holds back 16
vCPUs.

For boots that are still to come, GPUs and other accelerators count as scarce even if every host has
them. A class such as bandwidth does not: holding back room for it on every host would prevent all
packing.

Held-back room only affects the order of hosts. It is used when no other host has room.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import model

ORDINARY = ("VCPU", "MEMORY_MB", "DISK_GB")
# Accelerators are recognised by their class's name, or by the PCI vendor id of NVIDIA or AMD.
_ACCELERATOR = re.compile(r"GPU|FPGA|ACCELERATOR|PCI[:_](10DE|1002)", re.IGNORECASE)
# If held-back room must be used and no flavor shows how much of it a device needs, it is used up
# evenly, in this many rounds over the hosts. More rounds leave more room beside each device, and
# put more hosts in use.
_ROUNDS = 4


class Devices:
    """The scarce resource classes of some hosts. False if there are none.

    ``capacity`` has a row for each host and ``flavors`` one for each known demand, both with a
    column for each of ``resources``. ``expects_boots`` makes accelerators scarce wherever they are.
    In the methods, ``free`` has a row for each of ``hosts``, which by default are all.
    """

    def __init__(
        self,
        resources: Sequence[str],
        capacity: model.Ints,
        flavors: model.Ints,
        expects_boots: bool = False,
    ) -> None:
        self._capacity = capacity
        self._is_rare: dict[int, bool] = {}
        for column, name in enumerate(resources):
            hosts = 0 if name in ORDINARY else np.count_nonzero(capacity[:, column])
            is_accelerator = bool(hosts and expects_boots and _ACCELERATOR.search(name))
            if is_accelerator or 0 < hosts < len(capacity):
                self._is_rare[column] = is_accelerator or bool(2 * hosts <= len(capacity))
        self.columns = list(self._is_rare)
        self._needs_per_device = {column: _per_device(flavors, column) for column in self.columns}

    def __bool__(self) -> bool:
        return bool(self.columns)

    def spare(
        self, free: model.Ints, demand: model.Ints, hosts: model.Ints | slice = slice(None)
    ) -> model.Ints:
        """Return ``free``, less what is held back from VMs with the classes in ``demand``."""
        held_back = np.zeros(free.shape)
        for _, by_share, by_flavors in self._held_back(free, demand, hosts):
            held_back = np.maximum(held_back, np.maximum(by_share, by_flavors))
        return np.maximum(free - np.floor(held_back), 0).astype(np.int64)

    def tiers(
        self, free: model.Ints, demand: model.Ints, hosts: model.Ints | slice = slice(None)
    ) -> model.Ints:
        """Return, for each host, how much a VM would harm its free devices. Lower is better.

        At 0 the VM leaves all held-back room. At 1 it leaves what the known flavors need. At 2 or
        more it may strand a device.
        """
        tiers = np.zeros(len(free), dtype=np.int64)
        left, asked = (free - demand)[:, demand > 0], demand > 0
        for column, by_share, by_flavors in self._held_back(free, demand, hosts):
            share, needed = np.floor(by_share[:, asked]), np.floor(by_flavors[:, asked])
            tier = np.where((left < share).any(axis=1), 1, 0)
            if self._needs_per_device[column].any():
                tier[(left < needed).any(axis=1)] = 2
            elif self._is_rare[column]:
                used = 1 - (np.maximum(left, 0) / np.maximum(share, 1)).min(axis=1, initial=1)
                tier *= 2 + (used * _ROUNDS).astype(np.int64)
            else:  # most hosts have the class, and rounds over all of them would prevent packing
                tier *= 2
            np.maximum(tiers, tier, out=tiers)
        return tiers

    def stranding(self, free: model.Ints, demand: model.Ints, host_of: model.Ints) -> model.Bools:
        """Flag the VMs that use held-back room. ``free`` is what is left once they are placed."""
        flagged = np.zeros(len(demand), dtype=bool)
        for vms in self.classes(demand):
            vms = vms[host_of[vms] != model.UNPLACED]
            for _, by_share, by_flavors in self._held_back(free, demand[vms].sum(axis=0)):
                is_short = free < np.floor(np.maximum(by_share, by_flavors))
                flagged[vms] |= (is_short[host_of[vms]] & (demand[vms] > 0)).any(axis=1)
        return flagged

    def classes(self, demand: model.Ints) -> list[model.Ints]:
        """Group VMs by the scarce classes that they ask for, those that ask for most first."""
        sets, which = np.unique(demand[:, self.columns] > 0, axis=0, return_inverse=True)
        order = np.argsort(-sets.sum(axis=1), kind="stable")
        return [np.flatnonzero(which.ravel() == index) for index in order]

    def _held_back(
        self, free: model.Ints, demand: model.Ints, hosts: model.Ints | slice = slice(None)
    ) -> Iterator[tuple[int, model.Floats, model.Floats]]:
        """Yield each scarce class that ``demand`` does not ask for, and two amounts for each host.

        The first is the free devices' share of the host. The second is what known flavors would
        take beside those devices.
        """
        capacity = self._capacity[hosts]
        for column in self.columns:
            if not demand[column]:
                devices = np.maximum(free[:, [column]], 0).astype(float)
                by_share = devices * capacity / np.maximum(capacity[:, [column]], 1)
                yield column, by_share, devices * self._needs_per_device[column]


def _per_device(flavors: model.Ints, column: int) -> model.Floats:
    """Return the most of each resource that any flavor takes for one unit of a class."""
    asking = flavors[flavors[:, column] > 0]
    return (asking / asking[:, [column]]).max(axis=0, initial=0)
