"""Read flags, and the columns that say whether a host takes VMs."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import DISABLED, UNAVAILABLE
from vbp_scheduler.errors import quote
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.parsed_table import ParsedTable
from vbp_scheduler.formats.sheet import Column

_FLAGS = {
    **dict.fromkeys(("", "true", "t", "yes", "y", "1", "on", "enabled", "up"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "off", "disabled", "down"), False),
}
_STATES = {
    **_FLAGS,
    **dict.fromkeys(("active", "ok", "online", "connected", "ready", "running"), True),
    **dict.fromkeys(("maintenance", "offline", "disconnected", "notresponding", "failed"), False),
}


def flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError("is neither true nor false")
    return _FLAGS[cell.lower()]


def flag_unless_reason(
    table: ParsedTable, key: str, reason_key: str, reason: Callable[[str], str] = str
) -> model.Bools:
    """Read a column of flags. An empty cell is true, unless the row has a reason against it."""
    is_empty = ~table.values(key, bool, bool)
    return table.values(key, flag, bool) & ~(
        is_empty & table.values(reason_key, lambda cell: bool(reason(cell)), bool)
    )


def enabled(hosts: ParsedTable, notes: reading.Notes) -> model.Bools:
    """Flag the hosts that take VMs: all, except where one of their columns says otherwise."""
    takes_vms = flag_unless_reason(hosts, "enabled", "unavailable", _why_unavailable)
    for key in (columns.STATE, columns.OUT):
        for column in hosts.sheet.all_columns(key):
            in_service = [_in_service(cell, key == columns.OUT) for cell in column.distinct]
            takes_vms &= np.array([state is not False for state in in_service], bool)[
                column.codes[hosts.source]
            ]
            if None in in_service:
                _warn_of_unknown_state(
                    hosts, column, column.distinct[in_service.index(None)], notes
                )
    return takes_vms


def unavailable(hosts: ParsedTable, is_enabled: model.Bools) -> list[str]:
    """Return why each host is unavailable, or "".

    ``enabled`` overrides the reason, so that a user can edit one cell to see what a host would add.
    """
    return np.where(is_enabled, "", hosts.values("unavailable", _why_unavailable, object)).tolist()


def _why_unavailable(cell: str) -> str:
    """Parse a reason. Flags are accepted too, since other programs have a column of this name."""
    word = re.sub(r"[\W_]", "", cell.lower())
    for why in UNAVAILABLE:
        if word == why.replace("-", ""):
            return why
    if word in ("true", "yes", "1"):
        return DISABLED
    if word not in ("", "false", "no", "0"):
        known = ", ".join(UNAVAILABLE)
        raise ValueError(f"is not one of {known}; --column unavailable= ignores the column")
    return ""


def _in_service(cell: str, true_is_out: bool) -> bool | None:
    """Return whether a cell says that its host is in service, or None if it is not understood."""
    word = re.sub(r"[\W_]", "", cell.lower())
    if not true_is_out or word in ("", "enabled", "disabled", "up", "down"):
        return _STATES.get(word)
    if word.isdecimal():  # Nova marks a deleted row with its id
        return not word.strip("0")
    return None if word not in _FLAGS else not _FLAGS[word]


def _warn_of_unknown_state(
    hosts: ParsedTable, column: Column, cell: str, notes: reading.Notes
) -> None:
    notes.doubt(
        f"{hosts.sheet.path}: {column.heading} {quote(cell)} is not understood, so such a host "
        "takes VMs; write up or down, or add an 'enabled' column"
    )
