"""Give every VM a CPU series without gaps, from its own samples or else from VMs like it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples, Series
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.solvers import rows

PERCENTILE = 99
_DAY_S = 86_400
_HOLD_S = 3600  # a sample stands in for missing ones this long
_LEAST_BUSY = 0.1  # of its vCPUs: an estimate is never lower, however idle the peers are
_LEAST_PEERS = 3  # fewer may raise an estimate, but not lower it
_VALUES_AT_ONCE = 2**20  # keeps the temporary arrays small


class Filled(NamedTuple):
    times_s: model.Floats
    series: Series
    is_estimated: model.Bools


def fill(inventory: Inventory, largest_limit: float) -> Filled:
    """Return a series for each VM. No estimate exceeds ``largest_limit``, so some host takes it.

    A VM is *known* if it has ``cpu_used``, or samples for a day or for half of the table.
    """
    vms, (vcpus, is_pinned) = inventory.vms, booked_vcpus(inventory)
    times_s, series = _own_samples(inventory.cpu_samples, vms.sample_row, bool(is_pinned.any()))
    gappy = np.flatnonzero(np.isnan(series.sum(axis=1)))
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else _DAY_S
    known_share = np.ones(len(series))
    for part in _parts(gappy, series):
        series[part] = held = _held(series[part], times_s)
        covered = np.count_nonzero(~np.isnan(held), axis=1)
        known_share[part] = np.minimum(covered / min(_DAY_S / step_s, len(times_s) / 2), 1)
    gappy = np.flatnonzero(np.isnan(series.sum(axis=1)))
    is_estimated = (known_share < 1) & np.isnan(vms.cpu_used) & ~is_pinned

    def complete(some: model.Ints, guess: model.Floats) -> None:
        for part in _parts(some, series):
            series[part] = _completed(series[part], times_s, known_share[part], guess[part])

    complete(gappy[~is_estimated[gappy]], np.nan_to_num(vms.cpu_used))
    if is_estimated.any():
        estimates = _estimates(inventory, series, vcpus, ~is_estimated & ~is_pinned)
        complete(np.flatnonzero(is_estimated), np.minimum(estimates, largest_limit))
    if is_pinned.any():
        series[is_pinned] = 0
    return Filled(times_s, series, is_estimated)


def samples_above(count: int) -> int:
    """Say how many samples lie above the 99th percentile: 20 of 2,016, and none of 100.

    This rounds up to a real sample, so no other definition of the percentile gives more.
    """
    return (count - 1) * (100 - PERCENTILE) // 100


def percentile(series: Series | model.Floats) -> model.Floats:
    """Return the 99th percentile of each row."""
    rank = series.shape[1] - 1 - samples_above(series.shape[1])
    found = np.zeros(len(series))
    for part in _parts(np.arange(len(series)), series):
        found[part] = np.partition(series[part], rank, axis=1)[:, rank]
    return found


def _parts(some: model.Ints, series: Series | model.Floats) -> list[model.Ints]:
    count = math.ceil(len(some) * series.shape[1] / _VALUES_AT_ONCE)
    return np.array_split(some, min(count, len(some))) if count else []


def booked_vcpus(inventory: Inventory) -> tuple[model.Floats, model.Bools]:
    """Return each VM's vCPUs, or 1 if it books none, and flag those that have only pinned CPUs."""
    booked = {
        resource.name: demand / resource.scale
        for resource, demand in zip(inventory.resources, inventory.vms.demand.T)
    }
    none = np.zeros(len(inventory.vms.names))
    vcpus, pcpus = booked.get("VCPU", none), booked.get("PCPU", none)
    return np.where(vcpus > 0, vcpus, 1.0), (pcpus > 0) & (vcpus == 0)


def _own_samples(
    samples: CpuSamples | None, sample_row: model.Ints, will_change: bool
) -> tuple[model.Floats, Series]:
    """Return a row for each VM, at the times at which anything was measured.

    It is the table itself if that is complete and in the VMs' order, and otherwise a copy.
    """
    if samples is not None and samples.cpus.size:
        cpus, has_row = samples.cpus, sample_row != NO_SAMPLES
        is_whole = np.array_equal(sample_row, np.arange(len(cpus))) and not np.isnan(cpus.sum())
        if is_whole and not will_change and cpus.strides[1] == cpus.itemsize:
            return samples.times_s, cpus
        times = np.flatnonzero(~np.isnan(np.fmax.reduce(cpus, axis=0)))
        if len(times):
            series = np.full((len(sample_row), len(times)), np.nan, dtype=np.float32)
            for part in _parts(np.flatnonzero(has_row), series):
                own = cpus[sample_row[part]]
                series[part] = own if len(times) == cpus.shape[1] else own[:, times]
            return samples.times_s[times], series
    return np.zeros(1), np.full((len(sample_row), 1), np.nan, dtype=np.float32)


def _held(series: Series, times_s: model.Floats) -> Series:
    """Let each sample stand in for the missing ones after it, for a while."""
    columns = np.arange(len(times_s), dtype=np.int32)
    latest = np.maximum.accumulate(~np.isnan(series) * columns, axis=1)
    held = np.take_along_axis(series, latest, axis=1)
    held[latest < np.searchsorted(times_s, times_s - _HOLD_S)] = np.nan
    return held


def _completed(
    series: Series, times_s: model.Floats, known_share: model.Floats, guess: model.Floats
) -> Series:
    """Fill long gaps from the same time of another day, which keeps a young VM's daily peaks.

    What is left gets the VM's own mean. The less of the VM is known, the nearer that is raised to
    ``guess``.
    """
    counts = np.count_nonzero(~np.isnan(series), axis=1)
    mean = np.nansum(series, axis=1) / np.maximum(counts, 1)
    if counts.any():
        days = np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s // _DAY_S)) + 1)
        for ordered in (days, days[::-1]):
            for other, day in zip(ordered, ordered[1:]):
                clock, other_clock = times_s[day] % _DAY_S, times_s[other] % _DAY_S
                same = np.maximum(np.searchsorted(other_clock, clock, side="right") - 1, 0)
                is_near = np.abs(other_clock[same] - clock) <= _HOLD_S
                own = series[:, day[0] : day[-1] + 1]
                np.copyto(own, series[:, other[same]], where=np.isnan(own) & is_near)
    level = mean + (1 - known_share) * np.maximum(guess - mean, 0)
    np.copyto(series, level[:, None].astype(np.float32), where=np.isnan(series))
    return series


def _estimates(
    inventory: Inventory, series: Series, vcpus: model.Floats, is_peer: model.Bools
) -> model.Floats:
    """Take each VM to be always as busy as its peers are, on average, at their 99th percentile.

    Peers are the known VMs of its flavor and project; or else of its project, of its flavor, or
    all. Without any, it is taken to use all its vCPUs.
    """
    if not is_peer.any():
        return vcpus
    busy = np.where(is_peer, np.minimum(percentile(series) / vcpus, 1), 0)
    flavor = rows.distinct(inventory.vms.demand)[1]
    projects = np.array(inventory.vms.projects)
    project, has_project = np.unique(projects, return_inverse=True)[1], projects != ""
    both = rows.distinct(np.column_stack((flavor, project)))[1]
    share = np.full(len(series), busy[is_peer].mean())
    with_project = is_peer & has_project
    for label, among in ((flavor, is_peer), (project, with_project), (both, with_project)):
        peers = np.bincount(label, among)[label]
        theirs = np.bincount(label, busy * among)[label] / np.maximum(peers, 1)
        share = np.where(peers >= _LEAST_PEERS, theirs, np.maximum(share, theirs))
    return vcpus * np.maximum(share, _LEAST_BUSY)
