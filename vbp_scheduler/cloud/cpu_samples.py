"""Measured CPU load as it was read, with its gaps."""

from __future__ import annotations

import dataclasses

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model

NO_SAMPLES = -1  # in ``Vms.sample_row``
Series = npt.NDArray[np.float32]  # a week of 9,000 VMs takes 73 MB


@dataclasses.dataclass(frozen=True, eq=False)
class CpuSamples:
    """The CPUs that VMs had in use. ``Vms.sample_row`` says which row is whose."""

    times_s: model.Floats  # rising, at any step. A sample holds until the next one
    cpus: Series  # a row per VM and a column per time; nan where a sample is missing

    @property
    def end_s(self) -> float:
        """The time until which the last sample holds: one usual step after it."""
        steps = np.diff(self.times_s)
        return float(self.times_s[-1] + (np.median(steps) if len(steps) else 0))

    def before(self, time_s: float) -> CpuSamples:
        """Return the samples that were taken before a time, without copying them."""
        count = int(np.searchsorted(self.times_s, time_s))
        return CpuSamples(self.times_s[:count], self.cpus[:, :count])
