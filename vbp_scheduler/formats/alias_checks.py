"""Check the columns that are read under an alias, and drop those that were guessed wrongly.

A column under one of our own headings has a fixed meaning, so a fault in it is an error. An alias
is only a guess. If the cells do not support the guess, the column is ignored with a warning and the
rest of the table is still read.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from vbp_scheduler.cloud.inventory import default_names
from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import columns, dates, reading
from vbp_scheduler.formats.headings import exports
from vbp_scheduler.formats.headings.header import option
from vbp_scheduler.formats.parsed_table import ParsedTable
from vbp_scheduler.formats.sheet import Sheet
from vbp_scheduler.formats.spellings import HostSpellings

_UUID = re.compile(r"([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})?")
_GPU_CLASS = re.compile("[VP]GPU|CUSTOM_.*GPU.*")


def check(hosts: ParsedTable, vms: ParsedTable, use: reading.Use, notes: reading.Notes) -> None:
    """Remove or rename the tables' aliased columns, in place, as their cells require."""
    if _is_alias(hosts, "name") and not _has_usable_names(hosts, vms):
        hosts.sheet = hosts.sheet.without("name", unread=True)
    _match_gpus(hosts, vms, notes)
    _match_gpus(vms, hosts, notes)
    for key in list(vms.sizes):
        if key not in hosts.sizes and _is_alias(vms, key):
            _drop_resource(hosts, vms, key, notes)
    _drop_unless(vms, "server_id", lambda cell: bool(_UUID.fullmatch(cell)))
    if "policy" not in vms.sheet.columns:
        _drop_unless(vms, "group", lambda cell: not cell)
    if _is_alias(vms, "zone") and not any(hosts.sheet.column("zone").distinct):
        _drop_zones(hosts, vms, notes)
    if _is_alias(vms, "host"):
        names = HostSpellings(hosts.names(reading.Notes()))
        _drop_unless(vms, "host", names.knows)
    vms.sheet = _with_dates(vms.sheet)
    if vms.sheet.export is exports.RVTOOLS_VMS:
        _check_rvtools(vms, use, notes)


def _is_alias(table: ParsedTable, key: str) -> bool:
    return key in table.sheet.columns and table.sheet.columns[key].meaning.is_alias


def _drop_unless(table: ParsedTable, key: str, is_plausible: Callable[[str], bool]) -> None:
    if _is_alias(table, key) and not all(map(is_plausible, table.sheet.columns[key].distinct)):
        table.sheet = table.sheet.without(key, unread=True)


def _has_usable_names(hosts: ParsedTable, vms: ParsedTable) -> bool:
    """Return whether the hosts' names are unique, and the VMs do not use the default ones."""
    try:
        names = set(hosts.names(reading.Notes()))
    except BadInput:
        return False
    asked = set(vms.sheet.column("host").distinct) - {""}
    return asked <= names or not asked <= set(default_names("host", hosts.size))


def _match_gpus(table: ParsedTable, other: ParsedTable, notes: reading.Notes) -> None:
    """Read a column "gpus" as the other table's class of GPU, if that has exactly one."""
    classes = [key for key in other.sizes if _GPU_CLASS.fullmatch(key)]
    if _is_alias(table, columns.GPU) and len(classes) == 1 and classes[0] not in table.sizes:
        heading = table.sheet.columns[columns.GPU].heading
        notes.warnings.append(f"{table.sheet.path}: read {quote(heading)} as {classes[0]}")
        table.sizes[classes[0]] = table.sizes.pop(columns.GPU)
        table.sheet = table.sheet.renamed(columns.GPU, classes[0])


def _drop_resource(hosts: ParsedTable, vms: ParsedTable, key: str, notes: reading.Notes) -> None:
    heading, sizes = vms.sheet.columns[key].heading, vms.sizes.pop(key)
    cause = f"{vms.sheet.path}: ignored the column {quote(heading)}"
    if key == columns.DISK and hosts.sheet.export is exports.RVTOOLS_HOSTS:
        notes.warnings.append(f"{cause}: VMware's disks are on datastores, not on hosts")
    elif sizes.positive.any():
        name = columns.heading(key)
        notes.doubt(
            f"{cause}, since {hosts.sheet.path} has no {name}; add it, or name it with "
            f"--column HEADING={name}; {option(heading, '')} confirms that it does not matter"
        )
    vms.sheet = vms.sheet.without(key)


def _drop_zones(hosts: ParsedTable, vms: ParsedTable, notes: reading.Notes) -> None:
    column = vms.sheet.columns["zone"]
    cause = f"{vms.sheet.path}: ignored the column {quote(column.heading)}"
    cause += f", since {hosts.sheet.path} gives no zones"
    if len(set(column.distinct) - {""}) > 1:
        notes.doubt(f"{cause}; add a zone column there, or name it with --column HEADING=zone")
    else:  # a cloud of one zone
        notes.warnings.append(cause)
    vms.sheet = vms.sheet.without("zone")


def _with_dates(sheet: Sheet) -> Sheet:
    """Decide from the cells which columns hold dates, whatever their headings say."""
    first = next(filter(None, sheet.column("start_s").distinct), "")
    if dates.is_date(first):
        sheet = sheet.renamed("start_s", columns.CREATED)
    for key in (columns.CREATED, columns.DELETED):
        column = sheet.column(key)
        if column.meaning.is_alias and not dates.are_dates(column.distinct):
            sheet = sheet.without(key, unread=True)
    if columns.DELETED in sheet.columns and columns.CREATED not in sheet.columns:
        starts = filter(None, sheet.column("start_s").distinct)
        if not dates.is_unix(next(starts, "")):  # nothing to count a lifetime from
            sheet = sheet.without(columns.DELETED, unread=True)
    return sheet


def _check_rvtools(vms: ParsedTable, use: reading.Use, notes: reading.Notes) -> None:
    sheet = vms.sheet
    idle = {"poweredoff", "suspended"}
    if any(idle.intersection(map(str.lower, cells)) for cells in sheet.unread.values()):
        notes.warnings.append(
            f"{sheet.path}: templates and VMs that are powered off count too, as a stopped "
            "server does in Nova; remove their rows to leave them out"
        )
    host = sheet.column("host")
    if (
        use is not reading.Use.AS_THEY_RUN
        and any(host.distinct)
        and host.meaning.rank != columns.MAPPED
    ):
        notes.warnings.append(
            f"{sheet.path}: the VMs are placed anew, not where VMware has them; "
            f"{option(host.heading, 'host')} keeps them there, and 'vbp consolidate' plans moves"
        )
        vms.sheet = sheet.without("host")
