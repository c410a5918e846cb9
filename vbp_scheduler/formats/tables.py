"""Read the hosts table, the VMs table and the load table into an inventory."""

from __future__ import annotations

import dataclasses
import logging

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules, traits
from vbp_scheduler.cloud.inventory import ALONE, NOWHERE, Hosts, Inventory, Vms
from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import (
    alias_checks,
    amounts,
    cells,
    cluster_rules,
    columns,
    costs,
    cpu_columns,
    failure_domains,
    groups,
    ignored,
    limits,
    load_table,
    oddities,
    reading,
    states,
    times,
)
from vbp_scheduler.formats.headings import header, mapping
from vbp_scheduler.formats.parsed_table import ParsedTable
from vbp_scheduler.formats.spellings import HostSpellings, Spellings

LOG = logging.getLogger(__name__)


def read(
    hosts_path: Path,
    vms_path: Path,
    options: reading.Options | None = None,
    column_options: mapping.ColumnOptions | None = None,
) -> Inventory:
    """Read both tables into an inventory, or raise BadInput.

    Pass ``column_options`` if they were already applied to another table, so that a ``--column``
    for that table does not count as unused. Warnings are logged only once everything is read, so
    that bad input gets its one line of error and nothing else.
    """
    options, notes = options or reading.Options(), reading.Notes()
    column_options = column_options or mapping.ColumnOptions(options.columns)
    hosts = ParsedTable(hosts_path, columns.HOSTS, options, notes, column_options)
    if not hosts.size:
        cause = "there is no host below the header"
        raise BadInput(cause, hosts.sheet.path, hosts.sheet.header_row)
    vms = ParsedTable(vms_path, columns.VMS, options, notes, column_options)
    column_options.refuse_unused()
    alias_checks.check(hosts, vms, options.use, notes)
    ignored.warn(hosts.sheet, vms.sheet, options.use, notes)
    amounts.require_classes("--max-fill", options.max_fill.by_class, hosts.sheet, hosts.sizes)
    offered = amounts.with_allocation_ratios(hosts.sheet, hosts.sizes, options.allocation_ratios)
    resources, capacity, demand = amounts.in_common_units(
        hosts.sheet, offered, vms.sheet, vms.sizes, notes.warnings
    )
    all_hosts = _hosts(hosts, capacity[hosts.source], options, notes)
    server_groups, group_of = groups.read(vms.sheet, vms.notation)
    host_of = _host_of(vms, all_hosts, hosts.sheet.path)
    when = times.read(vms, options, notes)
    bursts = {"": ALONE}
    all_vms = Vms.of(
        names=vms.names(notes),
        demand=demand[vms.source],
        zones=vms.values("zone", Spellings(all_hosts.zones).match, object).tolist(),
        host=host_of,
        movable=states.flag_unless_reason(vms, "movable", "stay_reason"),
        group=group_of[vms.source],
        start_s=when.start_s,
        lifetime_s=when.lifetime_s,
        burst=vms.values("burst", lambda c: bursts.setdefault(c, len(bursts) - 1), np.int64),
        required_traits=vms.texts("required_traits", traits.check_required),
        server_ids=vms.texts("server_id"),
        created_s=when.created_s,
        stay_reasons=vms.texts("stay_reason"),
        projects=_projects(vms, options),
    )
    if options.use is reading.Use.REPLAY:
        notes.warnings += times.warn_of_hosts(vms, when.start_s, host_of != NOWHERE)
    inventory = Inventory(resources, all_hosts, all_vms, server_groups, ceilings=options.ceilings)
    inventory = cluster_rules.add(inventory, vms, notes)
    _check_size_of_restrictions(inventory, vms.sheet.path)
    if options.failure_domain is not None:
        inventory = failure_domains.add(inventory, hosts, options.failure_domain)
    else:
        inventory = failure_domains.add_racks(inventory, hosts)
    inventory = cpu_columns.add(inventory, hosts, vms, options, notes)
    if options.load is not None:
        names = vms.texts("name")
        inventory = load_table.read(options.load, inventory, names, when.origin_s, options, notes)
    warnings = [*notes.warnings, *oddities.warnings(inventory, options)]
    inventory = dataclasses.replace(inventory, warnings=warnings, is_in_doubt=notes.has_doubts)
    for warning in warnings:
        LOG.warning("%s", warning)
    return inventory


def _hosts(
    table: ParsedTable, capacity: model.Ints, options: reading.Options, notes: reading.Notes
) -> Hosts:
    enabled = states.enabled(table, notes)
    return Hosts(
        names=table.names(notes),
        capacity=capacity,
        zones=table.values("zone", cells.unguard, object).tolist(),
        enabled=enabled,
        unavailable=states.unavailable(table, enabled),
        traits=table.texts("traits", traits.check_offered),
        watts=costs.watts(table, notes.warnings),
        cost=None if options.cost is None else costs.read(table, columns.COST),
        cost_name=options.cost or "",
    )


def _host_of(vms: ParsedTable, hosts: Hosts, hosts_path: Path) -> model.Ints:
    names = HostSpellings(hosts.names)

    def host(cell: str) -> int:
        if not names.knows(cell):
            ignore = header.option(vms.sheet.column("host").heading, "")
            raise ValueError(f"is unknown: it is not in {hosts_path}; add it, or give {ignore}")
        return names.index.get(names.match(cell), NOWHERE)

    return vms.values("host", host, np.int64)


def _projects(vms: ParsedTable, options: reading.Options) -> list[str]:
    projects = vms.texts("project")
    if options.max_project_share is not None and projects and not any(projects):
        cause = "--max-project-share needs each VM's project; add a project column, or name it with"
        raise BadInput(f"{cause} --column HEADING=project", vms.sheet.path)
    return projects


def _check_size_of_restrictions(inventory: Inventory, path: Path) -> None:
    """Refuse input with so many zones and traits that its table of allowed hosts is too large."""
    hosts = len(inventory.hosts.names)
    most = limits.ZONES_BY_HOSTS // hosts
    if len(set(inventory.vms.zones) & set(inventory.hosts.zones)) > most:
        raise BadInput(f"more than {most:,} zones on {hosts:,} hosts", path)
    samples, _ = rules.RuleSet.of(inventory, rules.Purpose.BOOT).fixed_kinds
    if len(samples) > most + 2:  # besides "any zone" and "a zone without hosts"
        cause = f"more than {most:,} sets of zone and required_traits on {hosts:,} hosts"
        raise BadInput(cause, path)
