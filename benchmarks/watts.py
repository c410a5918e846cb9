"""The watts that the benchmarks give to Huawei's hosts, whose data has none. They are invented."""

from __future__ import annotations

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model

FORMULA = "100 W + 2.5 W a vCPU + 0.4 W a GB of RAM, and 1.6 times that on every other host"


def of(vcpus: npt.ArrayLike, ram_gb: npt.ArrayLike) -> model.Floats:
    """Return each host's watts. The first host, the third and so on are an older generation."""
    watts = 100 + 2.5 * np.asarray(vcpus) + 0.4 * np.asarray(ram_gb)
    watts[::2] *= 1.6
    return np.rint(watts)
