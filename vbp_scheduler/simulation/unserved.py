"""Judge a finished replay by the CPU demand that its hosts could not serve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.simulation.outcome import ReplayOutcome, Stays
from vbp_scheduler.simulation.trace import Trace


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
    unserved = demand = 0.0
    for host, stays in _by_host(outcome):
        if not np.isnan(load.physical_cpus[host]):
            changes_s = np.concatenate((load.times_s, stays.from_s, stays.until_s))
            changes_s = np.unique(np.clip(changes_s, begin_s, end_s))
            cpus, seconds = _summed(stays, load, changes_s[:-1]), np.diff(changes_s)
            unserved += np.maximum(cpus - load.physical_cpus[host], 0) @ seconds
            demand += float(cpus @ seconds)
    return float(unserved / demand) if unserved else 0.0


def host_series(outcome: ReplayOutcome, load: MeasuredLoad, samples: model.Ints) -> model.Floats:
    """Return the CPUs asked for, with a row for each host and a column for each of ``samples``."""
    series = np.zeros((len(load.limits), len(samples)))
    for host, stays in _by_host(outcome):
        series[host] = _summed(stays, load, load.times_s[samples])
    return series


def estimated(inventory: Inventory, trace: Trace, load: MeasuredLoad) -> model.Bools:
    """Flag the estimated VMs, but not those that have few samples only because they ran briefly."""
    flags, samples, rows = load.is_estimated.copy(), inventory.cpu_samples, inventory.vms.sample_row
    if samples is not None:
        lives_s = [trace.start_s, np.minimum(trace.stop_s, trace.end_s)]
        firsts, ends = np.searchsorted(samples.times_s, lives_s)
        for vm in np.flatnonzero(flags & (rows != NO_SAMPLES)).tolist():
            own = samples.cpus[rows[vm], firsts[vm] : ends[vm]]
            flags[vm] = 2 * np.isnan(own).sum() > len(own)
    return flags


def _by_host(outcome: ReplayOutcome) -> Iterator[tuple[int, Stays]]:
    stays = outcome.stays()
    for host in np.unique(stays.host).tolist():
        here = np.flatnonzero(stays.host == host)
        yield host, Stays._make(column[here] for column in stays)


def _summed(stays: Stays, load: MeasuredLoad, times_s: model.Floats) -> model.Floats:
    """Return the CPUs that one host's VMs ask for at these times."""
    sample = np.maximum(np.searchsorted(load.times_s, times_s, side="right") - 1, 0)
    cpus = np.zeros(len(sample))
    firsts, ends = np.searchsorted(times_s, [stays.from_s, stays.until_s]).tolist()
    for vm, first, end in zip(stays.vm.tolist(), firsts, ends):
        cpus[first:end] += load.series[vm, sample[first:end]]
    return cpus
