"""How many PCI devices each host has. Its pools tell only of the free ones."""

from __future__ import annotations

import collections
import time
from collections.abc import Collection, Mapping

from vbp_scheduler.plugin.sources import database
from vbp_scheduler.plugin.translation import hardware

Installed = Mapping[str, Mapping[hardware.Product, int]]  # by compute node UUID


class DeviceReader:
    def __init__(self, refresh_interval: float) -> None:
        self._interval = refresh_interval
        self._by_cell: dict[str, tuple[float, Installed]] = {}  # with the time of the read

    def read(self, cells: Collection[str]) -> Installed:
        """Bring ``cells`` up to date, and return what is known of all."""
        now = time.monotonic()
        for cell in cells:
            if cell not in self._by_cell or now - self._by_cell[cell][0] >= self._interval:
                found: dict[str, dict[hardware.Product, int]] = collections.defaultdict(dict)
                with database.cell(cell) as session:
                    for node, vendor, product, count in database.pci_device_counts(session):
                        found[node][vendor, product] = count
                self._by_cell[cell] = now, dict(found)
        return {n: each for _, known in self._by_cell.copy().values() for n, each in known.items()}
