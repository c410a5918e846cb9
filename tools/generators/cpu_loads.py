"""CPU load for the VMs of a generated cloud, with daily peaks, bursts and gaps."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples
from vbp_scheduler.cloud.inventory import Inventory

_DAY_S, _STEP_S = 86_400, 300
_VMS_PER_PROJECT, _CPU_RATIO = 20, 4
_UNMEASURED, _YOUNG, _MISSING = 0.02, 0.05, 0.002  # shares of the VMs, the VMs and the samples


def with_load(inventory: Inventory, days: int, seed: int) -> Inventory:
    """Add projects, samples, and physical CPUs at Nova's default ratio. vCPUs must come first.

    A project's VMs peak at the same time of day, and most projects in the afternoon. VMs use about
    a quarter of their vCPUs, so the load needs more hosts than the bookings do.
    """
    rng, vcpus = np.random.default_rng([seed, 2]), inventory.vms.demand[:, 0]
    count, times_s = len(vcpus), np.arange(-days * _DAY_S, 0, _STEP_S, dtype=float)
    project = rng.integers(count // _VMS_PER_PROJECT + 1, size=count)
    peak_day = rng.normal(0.6, 0.2, project.max() + 1)
    cpus = np.empty((count, len(times_s)), dtype=np.float32)
    for vm, row in enumerate(cpus):
        daily = 1 + rng.random() * np.cos(2 * np.pi * (times_s / _DAY_S - peak_day[project[vm]]))
        share = rng.beta(1, 3) * daily * rng.lognormal(0, 0.2, len(row))
        for start in rng.integers(len(row), size=rng.poisson(days / 2)):
            share[start : start + rng.geometric(1 / 12)] = 1
        row[:] = np.round(vcpus[vm] * np.minimum(share, 1), 2)
        row[rng.random(len(row)) < _MISSING] = np.nan
        if rng.random() < _YOUNG:
            row[: rng.integers(len(row))] = np.nan
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(
            inventory.hosts, physical_cpus=inventory.hosts.capacity[:, 0] / _CPU_RATIO
        ),
        vms=dataclasses.replace(
            inventory.vms,
            projects=[f"project-{each}" for each in project.tolist()],
            sample_row=np.where(rng.random(count) < _UNMEASURED, NO_SAMPLES, np.arange(count)),
        ),
        cpu_samples=CpuSamples(times_s, cpus),
    )
