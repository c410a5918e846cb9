"""Catch figures that cannot be CPUs in use: negative ones, percentages and counters."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import quote
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.load_table.grid import Grid

# A few VMs may have been larger once. If more are over their size, the unit is wrong.
_SHARE_RESIZED = 0.2
_COUNTER = "its column only rises, like a counter of CPU time; export the counter's rate()"
_WRONG_UNIT = "give CPUs in use, such as 1.5, and not percent, MHz or CPU time"


def cpus_of(inventory: Inventory) -> model.Floats:
    """Return each VM's vCPUs, pinned or not, or inf if it has none."""
    total = np.zeros(len(inventory.vms.names))
    for k, resource in enumerate(inventory.resources):
        if resource.name in (columns.VCPU, "PCPU"):
            total += inventory.vms.demand[:, k] / resource.scale
    return np.where(total > 0, total, np.inf)


def is_too_high(cpus: model.Floats, vcpus: model.Floats) -> model.Bools:
    """The hypervisor's own threads count as a VM's, so it may use a little more than it has."""
    return cpus > 2 * vcpus + 1


def too_high(vcpus: float) -> str:
    return f"is far more than the VM's {vcpus:g} vCPU(s); {_WRONG_UNIT}"


def check_samples(
    table: Grid,
    times_s: model.Floats,
    inventory: Inventory,
    owner: model.Ints,
    notes: reading.Notes,
) -> None:
    """Raise BadInput for a wrong unit. In the few VMs that are too high, lower those samples."""
    vcpus = cpus_of(inventory)[owner]
    lows, peaks = np.fmin.reduce(table.cpus, axis=1), np.fmax.reduce(table.cpus, axis=1)
    for column in np.flatnonzero((lows < 0) | np.isinf(peaks))[:1].tolist():
        time = int(np.argmax((table.cpus[column] < 0) | np.isinf(table.cpus[column])))
        fault = "negative" if table.cpus[column, time] < 0 else "not a number of CPUs"
        raise table.cell_error(column, time, f"is {fault}; leave the cell empty if it is not known")
    over = np.flatnonzero(is_too_high(peaks, vcpus)).tolist()
    if not over:
        _doubt_shares(table, peaks, vcpus, notes)
        return
    in_order = np.argsort(times_s, kind="stable")
    for column in over:
        if _only_rises(table.cpus[column, in_order]):
            cause = f"is not CPUs in use: {_COUNTER}"
            raise table.cell_error(column, int(np.nanargmax(table.cpus[column])), cause)
    column, time = over[0], int(np.nanargmax(table.cpus[over[0]]))
    is_rare = len(over) <= _SHARE_RESIZED * np.count_nonzero(peaks > 0)
    if not is_rare and not (
        len(over) == 1 and _has_shrunk(table.cpus[column, in_order], vcpus[column], inventory)
    ):
        raise table.cell_error(column, time, too_high(vcpus[column]))
    cause = (
        f"is far more than the VM's {vcpus[column]:g} vCPU(s), as after a resize; such samples, "
        f"of {len(over):,} VM(s), count as all of the VM's vCPUs"
    )
    notes.warnings.append(str(table.cell_error(column, time, cause)))
    for column in over:
        series = table.cpus[column]
        series[is_too_high(series, vcpus[column])] = vcpus[column]


def _has_shrunk(series: model.Floats, vcpus: float, inventory: Inventory) -> bool:
    """Say whether some host could have run this load, and the VM now keeps within its size."""
    series, physical = series[~np.isnan(series)], inventory.hosts.physical_cpus
    return physical is not None and bool(
        series.max() <= np.nanmax(physical) and series[-1] <= vcpus
    )


def _only_rises(series: model.Floats) -> bool:
    """A counter falls only when the VM restarts or migrates."""
    steps = np.diff(series[~np.isnan(series)])
    return int((steps > 0).sum()) >= max(2, 0.95 * len(steps))


def _doubt_shares(
    table: Grid, peaks: model.Floats, vcpus: model.Floats, notes: reading.Notes
) -> None:
    """Shares of a VM's vCPUs would pass for a low load, which is the dangerous mistake."""
    near_one = np.flatnonzero((peaks >= 0.9) & (vcpus >= 4) & np.isfinite(vcpus))
    if len(near_one) >= 3 and not (peaks > 1.05).any():
        notes.doubt(
            f"{table.path}: {len(near_one):,} VMs of 4 or more vCPUs, such as "
            f"{quote(table.headings[near_one[0]])}, come near 1 and none passes it; if these are "
            "shares of each VM's vCPUs, multiply them by the vCPUs"
        )
