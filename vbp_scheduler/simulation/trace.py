"""When a workload's VMs come and go."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import CpuSamples
from vbp_scheduler.cloud.inventory import ALONE, NOWHERE, Vms
from vbp_scheduler.solvers import rows

_ROUNDING = 4 * np.finfo(float).eps


class Trace:
    """Numbers the bursts in order of arrival. Step 0 is the cloud as it is before the first.

    A VM runs from step ``arrives[vm]`` up to, not including, step ``leaves[vm]``. At equal times,
    departures come before arrivals. VMs that already have a host run from step 0.
    """

    def __init__(
        self, vms: Vms, until_s: float | None = None, samples: CpuSamples | None = None
    ) -> None:
        self.running = np.flatnonzero(vms.host != NOWHERE)
        self._order, self._starts = _bursts(vms)
        self.arrives = np.zeros(len(vms.names), dtype=np.int64)
        self.arrives[self._order] = np.repeat(
            np.arange(1, len(self._starts)), np.diff(self._starts)
        )
        burst_times = vms.start_s[self._order[self._starts[:-1]]]
        labels = vms.burst[self._order[self._starts[:-1]]]
        labels = labels[labels != ALONE]
        self.splits_a_burst = len(np.unique(labels)) < len(labels)
        self.begin_s = float(vms.start_s.min()) if len(vms.names) else 0.0
        self.times = np.append(self.begin_s, burst_times)
        self.start_s = self.times[self.arrives]
        self.stop_s = vms.start_s + vms.lifetime_s
        # In floats 0.1 + 0.2 is above 0.3, which must not keep a VM past an arrival at 0.3.
        gone_by = np.searchsorted(self.times, self.stop_s * (1 - _ROUNDING))
        self.leaves = np.maximum(gone_by, self.arrives + 1)
        self.end_s = max(self._natural_end(samples) if until_s is None else until_s, self.begin_s)

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def has_times(self) -> bool:
        return self.end_s > self.begin_s

    def burst(self, step: int) -> model.Ints:
        return self._order[self._starts[step - 1] : self._starts[step]]

    def alive(self, step: int) -> model.Bools:
        return (self.arrives <= step) & (step < self.leaves)

    def _natural_end(self, samples: CpuSamples | None) -> float:
        """Return the time of the last departure or, if some VM never leaves, of the last arrival.

        A trace with such VMs was cut from a cloud that went on, so nothing is known after the cut,
        unless their load was measured for longer.
        """
        last_arrival = float(self.times[-1])
        leave = np.isfinite(self.stop_s)
        end_s = float(self.stop_s[leave].max(initial=last_arrival))
        if leave.all():
            return end_s
        if last_arrival > self.begin_s:
            end_s = last_arrival
        return end_s if samples is None else max(end_s, samples.end_s)


def _bursts(vms: Vms) -> tuple[model.Ints, model.Ints]:
    """Order the waiting VMs, and say where each burst starts and the last one ends.

    A burst is the VMs with the same ``burst`` and ``start_s``. Bursts with the same start are
    ordered by their first rows in the table.
    """
    waiting = vms.waiting
    burst, start_s = vms.burst[waiting], vms.start_s[waiting]
    first, burst_of = rows.distinct(np.column_stack((burst, start_s)))
    first_row = np.where(burst == ALONE, waiting, waiting[first[burst_of]])
    order = np.lexsort((first_row, start_s))
    starts = np.flatnonzero(np.diff(first_row[order], prepend=-1))
    return waiting[order], np.append(starts, len(waiting))
