"""Read how many PCI devices each host has. Nova's PCI pools count only the free ones."""

from __future__ import annotations

import collections
import time
from collections.abc import Collection, Mapping

from vbp_scheduler.plugin.sources import database, hardware

Installed = Mapping[str, Mapping[hardware.Product, int]]  # by compute node UUID


class DeviceReader:
    def __init__(self, refresh_interval: float) -> None:
        self._interval = refresh_interval
        self._by_cell: dict[str, tuple[float, Installed]] = {}  # with the time of the read

    def read(self, cells: Collection[str]) -> Installed:
        """Read those of ``cells`` that are due, and return the counts for all known cells."""
        now = time.monotonic()
        for cell in cells:
            if cell not in self._by_cell or now - self._by_cell[cell][0] >= self._interval:
                counts: dict[str, dict[hardware.Product, int]] = collections.defaultdict(dict)
                with database.cell(cell) as session:
                    for node, vendor, product, count in database.pci_device_counts(session):
                        counts[node][vendor, product] = count
                self._by_cell[cell] = now, dict(counts)
        return {
            n: products
            for _, installed in self._by_cell.copy().values()
            for n, products in installed.items()
        }
