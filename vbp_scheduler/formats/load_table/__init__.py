"""Read the load table: a column of times, and then a column of CPUs in use for each VM.

Start with ``read`` below. The table is far larger than the others, so it has its own reader:

* ``lines`` finds the header and streams the rest, which ``grid`` and ``values`` make numbers of.
* ``owners`` decides which VM each heading means.
* ``clock`` reads the times, and lines them up with those of a replay.
* ``plausible`` refuses values that cannot be CPUs in use.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples, Series
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import columns, forms, reading
from vbp_scheduler.formats.load_table import clock, grid, lines, owners, plausible


def read(
    path: Path,
    inventory: Inventory,
    written_names: Sequence[str],
    origin_s: float | None,
    options: reading.Options,
    notes: reading.Notes,
) -> Inventory:
    """Return the inventory with the table's samples, or raise BadInput.

    ``written_names`` are the VMs' names before those that repeat got a number. ``origin_s`` is the
    Unix time at which ``start_s`` is 0, if that is known.
    """
    owner = np.zeros(0, dtype=np.int64)

    def choose(headings: Sequence[str]) -> model.Ints:
        nonlocal owner
        matched = owners.match(file, headings, inventory.vms, written_names, notes)
        owner = matched[matched != owners.NOBODY]
        return np.flatnonzero(matched != owners.NOBODY)

    with forms.stream_table(path, columns.LOAD, options.encoding, notes) as opened:
        file = lines.Lines(opened)
        table = grid.read(file, choose)
    if short := file.short_rows:
        cause = (
            f"{len(short):,} row(s) have fewer cells than headings; the last VMs get a gap there"
        )
        notes.warnings.append(str(BadInput(cause, table.path, short[0])))
    times_s = clock.read(table, inventory.vms, origin_s, options, notes)
    plausible.check_samples(table, times_s, inventory, owner, notes)
    vms, cpus = _one_row_per_vm(table, owner, notes)
    times_s, cpus = _in_order_of_time(table, times_s, cpus, notes)
    has_samples = ~np.isnan(np.fmax.reduce(cpus, axis=1))
    if not has_samples.any():
        raise BadInput("every cell of the VMs' columns is empty", table.path)
    sample_row = np.full(len(inventory.vms.names), NO_SAMPLES, dtype=np.int64)
    sample_row[vms[has_samples]] = np.flatnonzero(has_samples)
    return dataclasses.replace(
        inventory,
        vms=dataclasses.replace(inventory.vms, sample_row=sample_row),
        cpu_samples=CpuSamples(times_s, cpus),
    )


def _one_row_per_vm(
    table: grid.Grid, owner: model.Ints, notes: reading.Notes
) -> tuple[model.Ints, Series]:
    """Return the VMs that have a column, and their series.

    Prometheus starts a new series when a VM migrates, and may have one for each vCPU, so series
    with different labels add up. Other columns of one VM are copies, of which the higher counts.
    """
    vms, first, row_of = np.unique(owner, return_index=True, return_inverse=True)
    if len(vms) == len(owner):
        return owner, table.cpus
    cpus, headings, clashes = table.cpus[first], table.headings, []
    seen = {headings[at] for at in first.tolist()}
    for at in np.setdiff1d(np.arange(len(owner)), first).tolist():
        old, new, other = cpus[row_of[at]], table.cpus[at], headings[first[row_of[at]]]
        if headings[at] not in seen and owners.labels(headings[at]) and owners.labels(other):
            old[:] = np.where(np.isnan(old), new, old + np.nan_to_num(new))
        else:
            if (np.abs(old - new) > 0).any():
                clashes.append((other, headings[at]))
            np.fmax(old, new, out=old)
        seen.add(headings[at])
    if clashes:
        one, two = map(quote, clashes[0])
        notes.warnings.append(
            f"{table.path}: the columns {one} and {two} are for one VM and differ, so the higher "
            "value counts" + f", as in {len(clashes) - 1:,} more such columns" * (len(clashes) > 1)
        )
    return vms, cpus


def _in_order_of_time(
    table: grid.Grid, times_s: model.Floats, cpus: Series, notes: reading.Notes
) -> tuple[model.Floats, Series]:
    """Sort the samples, and merge those of one time. Local time repeats an hour every autumn."""
    if (np.diff(times_s) > 0).all():
        return times_s, cpus
    distinct, first, column_of = np.unique(times_s, return_index=True, return_inverse=True)
    merged, clashes = np.take(cpus, first, axis=1), []
    for at in np.setdiff1d(np.arange(len(times_s)), first).tolist():
        old, new = merged[:, column_of[at]], cpus[:, at]
        if (np.abs(old - new) > 0).any():
            clashes.append(at)
        np.fmax(old, new, out=old)
    if clashes:
        at = clashes[0]
        cause = (
            f"{table.time_heading} {quote(table.times[at])} is also in row "
            f"{table.rows[first[column_of[at]]]}, with other values, so the higher ones count"
        ) + f", as in {len(clashes) - 1:,} more such rows" * (len(clashes) > 1)
        notes.warnings.append(str(table.error(at, cause)))
    return distinct, merged
