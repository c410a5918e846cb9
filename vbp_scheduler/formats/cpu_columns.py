"""Read the columns about real CPUs: the hosts' ``physical_cpus`` and the VMs' ``cpu_used``."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput, name_some, quote
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.headings import exports
from vbp_scheduler.formats.load_table import plausible, values
from vbp_scheduler.formats.parsed_table import ParsedTable

_NEEDED = (
    "the hosts' physical_cpus, the CPU threads that their VMs share; add that column, "
    "or give --allocation-ratio vcpus=1 if the hosts' vcpus are those threads"
)


def add(
    inventory: Inventory,
    hosts: ParsedTable,
    vms: ParsedTable,
    options: reading.Options,
    notes: reading.Notes,
) -> Inventory:
    """Return the inventory with both columns. Raise BadInput if an option needs what is missing.

    Other programs have such headings for other things, as in "CPU used" for MHz. So unless load is
    asked for, or given under exactly our heading, a fault in these columns is only a warning.
    """
    figures = vms.sheet.column(columns.CPU_USED)
    if options.max_load is not None and options.load is None and not any(figures.distinct):
        raise BadInput("--max-load needs measured load: give --load, or a cpu_used column of VMs")
    is_asked_for = options.load is not None or options.max_load is not None
    try:
        inventory = _with_physical_cpus(inventory, hosts, options)
        if inventory.hosts.physical_cpus is None:
            if is_asked_for:
                raise BadInput(f"measured load needs {_NEEDED}", hosts.sheet.path)
            if any(figures.distinct):
                notes.warnings.append(f"{vms.sheet.path}: ignored cpu_used, which needs {_NEEDED}")
        elif is_asked_for or any(figures.distinct):
            used = _cpu_used(vms, plausible.cpus_of(inventory))
            _warn_of_unknown(inventory, hosts, np.isnan(inventory.hosts.physical_cpus), notes)
            return dataclasses.replace(
                inventory, vms=dataclasses.replace(inventory.vms, cpu_used=used)
            )
    except BadInput as error:
        if is_asked_for or (figures.heading == columns.CPU_USED and any(figures.distinct)):
            raise
        notes.warnings.append(f"{error}; so the column is ignored")
    return inventory


def _with_physical_cpus(
    inventory: Inventory, table: ParsedTable, options: reading.Options
) -> Inventory:
    hosts = dataclasses.replace(inventory.hosts, physical_cpus=_physical_cpus(table, options))
    return dataclasses.replace(inventory, hosts=hosts)


def _physical_cpus(hosts: ParsedTable, options: reading.Options) -> model.Floats | None:
    """Without the column, the table's vcpus will do if it is known that they are physical."""

    def threads(cell: str) -> float:
        return float(hosts.notation.parse(cell)) if cell else math.nan

    sheet = hosts.sheet
    if any(sheet.column(columns.PHYSICAL_CPUS).distinct):
        return hosts.values(columns.PHYSICAL_CPUS, threads, float)
    are_physical = (
        columns.VCPU in options.allocation_ratios
        or sheet.export is exports.RVTOOLS_HOSTS
        or columns.same(sheet.column(columns.VCPU).heading, columns.PHYSICAL_CPUS)
    )
    if not (are_physical and columns.VCPU in hosts.sizes):
        return None
    return hosts.sizes[columns.VCPU].as_floats()[hosts.source]


def _warn_of_unknown(
    inventory: Inventory, hosts: ParsedTable, is_unknown: model.Bools, notes: reading.Notes
) -> None:
    matter = np.flatnonzero(is_unknown & ~inventory.hosts.is_governed).tolist()
    if matter:
        names = name_some([inventory.hosts.names[host] for host in matter])
        cause = f"physical_cpus is empty, so the load of these hosts cannot be judged: {names}"
        notes.warnings.append(str(hosts.error(matter[0], cause)))


def _cpu_used(vms: ParsedTable, vcpus: model.Floats) -> model.Floats:
    def cpus(cell: str) -> float:
        value = values.parse(cell)
        if value < 0 or math.isinf(value):
            raise ValueError("is negative" if value < 0 else "is too large")
        return value

    used, column = vms.values(columns.CPU_USED, cpus, float), vms.sheet.column(columns.CPU_USED)
    if (over := plausible.is_too_high(used, vcpus)).any():
        vm = int(over.argmax())
        cell = quote(column.distinct[column.codes[vms.source[vm]]])
        raise vms.error(vm, f"{column.heading} {cell} {plausible.too_high(vcpus[vm])}")
    return used
