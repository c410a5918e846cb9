"""Judge a finished replay by the CPU demand that its hosts could not serve."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.simulation.outcome import ReplayOutcome, Stays


def share(outcome: ReplayOutcome, load: MeasuredLoad) -> float | None:
    """Return the demand above the hosts' physical CPUs, as a share of all their demand.

    A host of 8 CPUs whose VMs ask for 10 for an hour, and for 5 for two, leaves 2 of 20 unserved.
    Return None if the load table has no sample within the replay.
    """
    trace, samples = outcome.trace, outcome.inventory.cpu_samples
    begin_s, end_s = trace.begin_s, trace.end_s
    if samples is not None:
        begin_s, end_s = max(begin_s, load.times_s[0]), min(end_s, samples.end_s)
    elif not trace.has_times:
        return load.unserved_share(outcome.at_peak)
    if end_s <= begin_s:
        return None
    stays, unserved, demand = outcome.stays(), 0.0, 0.0
    for host in np.unique(stays.host[~np.isnan(load.physical_cpus[stays.host])]).tolist():
        here = np.flatnonzero(stays.host == host)
        cpus, seconds = _of_host(Stays(*(each[here] for each in stays)), load, begin_s, end_s)
        unserved += np.maximum(cpus - load.physical_cpus[host], 0) @ seconds
        demand += cpus @ seconds
    return float(unserved / demand) if unserved else 0.0


def _of_host(
    stays: Stays, load: MeasuredLoad, begin_s: float, end_s: float
) -> tuple[model.Floats, model.Floats]:
    """Return the CPUs that one host's VMs ask for between changes, and for how many seconds."""
    changes = np.concatenate((load.times_s, stays.from_s, stays.until_s))
    times_s = np.unique(np.clip(changes, begin_s, end_s))
    sample = np.maximum(np.searchsorted(load.times_s, times_s[:-1], side="right") - 1, 0)
    cpus = np.zeros(len(sample))
    firsts, ends = np.searchsorted(times_s[:-1], [stays.from_s, stays.until_s]).tolist()
    for vm, first, end in zip(stays.vm.tolist(), firsts, ends):
        cpus[first:end] += load.series[vm, sample[first:end]]
    return cpus, np.diff(times_s)
