"""The measured load as it is known at each moment of a replay.

Policies and rounds see samples only through this file, and only those from before the moment.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import load_gaps
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory

# The load is stale if its newest sample is older than this, and than two of the table's steps.
_FRESH_S = 3600


def hidden(inventory: Inventory) -> Inventory:
    """Return the inventory without any measured load."""
    vms = dataclasses.replace(inventory.vms, cpu_used=np.full(len(inventory.vms.names), np.nan))
    return dataclasses.replace(inventory, vms=vms, cpu_samples=None)


class KnownLoad:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory, self._samples = inventory, inventory.cpu_samples
        self._vcpus, self._is_pinned = load_gaps.booked_vcpus(inventory)
        self._measured_s = np.zeros(0)  # the times at which any VM has a sample
        if self._samples is not None:
            has_any = ~np.isnan(np.fmax.reduce(self._samples.cpus, axis=0, initial=np.nan))
            self._measured_s = self._samples.times_s[has_any]
        self._latest: tuple[int, model.Floats] | None = None

    def history(self, now: float, seconds: float) -> CpuSamples | None:
        """Return the samples of the last ``seconds``, or None if there is no load table."""
        if self._samples is None:
            return None
        known = self._samples.before(now)
        first = max(int(np.searchsorted(known.times_s, now - seconds, side="right")) - 1, 0)
        return CpuSamples(known.times_s[first:], known.cpus[:, first:])

    def is_missing(self, now: float) -> bool:
        """Say whether the load table has not begun yet, has a long gap here, or has ended."""
        if self._samples is None:
            return False
        recent = self._measured_s[: np.searchsorted(self._measured_s, now)][-10:]
        step_s = np.median(np.diff(recent)) if len(recent) > 1 else 0
        return not len(recent) or bool(now - recent[-1] > max(_FRESH_S, 2 * step_s))

    def cpu_percent(self, host_of: model.Ints, now: float) -> model.Floats | None:
        """Return each host's latest load as a share of its CPUs, as Nova's ``cpu.percent`` has it.

        ``host_of`` must leave out the VMs that start just now, which Nova cannot have measured.
        """
        cpus = self._inventory.hosts.physical_cpus
        count = int(np.searchsorted(self._measured_s, now))
        if cpus is None or self.is_missing(now):
            return None
        if self._latest is None or self._latest[0] != count:
            self._latest = count, self._of_vms(count)
        running = np.flatnonzero(host_of != NOWHERE)
        used, vcpus = self._latest[1][running], self._vcpus[running]
        # Nova would have measured a VM that the table lacks. It counts as busy as the others.
        is_known = ~np.isnan(used)
        busy = used[is_known].sum() / vcpus[is_known].sum() if is_known.any() else 0
        used = np.where(is_known, used, busy * vcpus) * ~self._is_pinned[running]
        total = np.bincount(host_of[running], used, len(cpus))
        return np.minimum(total / np.where(cpus > 0, cpus, np.nan), 1)

    def _of_vms(self, count: int) -> model.Floats:
        """Return each VM's last fresh sample among the first ``count`` times, or nan."""
        vms = self._inventory.vms
        if self._samples is None:
            return vms.cpu_used
        times_s, newest_s = self._samples.times_s, self._measured_s[count - 1]
        first, end = np.searchsorted(times_s, [newest_s - _FRESH_S, newest_s], side="right")
        fresh = self._samples.cpus[:, first:end][:, ::-1]
        latest = fresh[np.arange(len(fresh)), np.isnan(fresh).argmin(axis=1)]
        own = np.where(vms.sample_row == NO_SAMPLES, np.nan, latest[vms.sample_row])
        return np.where(np.isnan(own), vms.cpu_used, own)
