"""Decide which VM each heading of the load table means: by its id, its name, or its labels."""

from __future__ import annotations

import collections
import re
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.errors import BadInput, quote, quote_some
from vbp_scheduler.formats import cells, reading
from vbp_scheduler.formats.load_table.lines import Lines
from vbp_scheduler.formats.spellings import Spellings

NOBODY, _SEVERAL = -1, -2
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_LABEL = re.compile(r'([\w.]+)\s*=\s*"((?:[^"\\]|\\.)*)"')
# The labels that may hold a VM's name, best first. A project or a flavor may be named like a VM.
_NAME_LABELS = (
    *("instance_name", "server_name", "vm_name", "display_name", "resource_name"),
    *("name", "vm", "server", "domain", "resource"),
)


def match(
    file: Lines,
    headings: Sequence[str],
    vms: Vms,
    written_names: Sequence[str],
    notes: reading.Notes,
) -> model.Ints:
    """Return each column's VM, or NOBODY. Warn of the columns that are left out."""
    finder = _Finder(vms, written_names, headings)
    owner = np.array([finder.find(heading) for heading in headings], dtype=np.int64)
    unknown, shared = (
        [heading for heading, vm in zip(headings, owner.tolist()) if heading and vm == code]
        for code in (NOBODY, _SEVERAL)
    )
    by_id = "head the columns with the VMs' server_id"
    if (owner < 0).all():
        if shared:
            cause = f"{quote(shared[0])} is the name of several VMs; {by_id}"
        else:
            cause = f"no column is headed with a VM's name or id; found {quote_some(unknown, 3)}"
            cause += f", and the VMs are {quote_some(vms.names, 3)}" * bool(vms.names)
            if any(map(_UUID.search, unknown)) and not any(vms.server_ids):
                cause += "; their table needs a server_id column"
        raise BadInput(cause, file.path, file.header_row)
    if len(headings) == 1 < len(vms.names) and file.time_heading == "Time":
        notes.warnings.append(
            f"{file.path}: there is only one series; Grafana exports all of them if you choose "
            "'Series joined by time'"
        )
    if unknown:
        notes.warnings.append(
            f"{file.path}: ignored {len(unknown):,} column(s) that match no VM's name or id: "
            f"{quote_some(unknown, 3)}"
        )
    if shared:
        notes.warnings.append(
            f"{file.path}: ignored {len(shared):,} column(s) whose name several VMs have: "
            f"{quote_some(shared, 3)}; {by_id}"
        )
    return np.maximum(owner, NOBODY)


def labels(heading: str) -> dict[str, str]:
    """Read a heading such as ``cpu{name="web", job="libvirt"}``. Others have no labels."""
    found = _LABEL.findall(heading.partition("{")[2])
    return {label: re.sub(r"\\(.)", r"\1", value) for label, value in found}


class _Finder:
    def __init__(self, vms: Vms, written_names: Sequence[str], headings: Sequence[str]) -> None:
        self._names = Spellings(vms.names)
        self._ids = {text.lower(): vm for vm, text in enumerate(vms.server_ids) if text}
        # "web" is the first of two such VMs only in a table that calls the other "web (2)".
        self._shared = {
            name
            for name, count in collections.Counter(written_names).items()
            if count > 1 and name in self._names.index
        } - {heading.removesuffix(" (2)") for heading in headings if heading.endswith(" (2)")}

    def find(self, heading: str) -> int:
        if (text := cells.unguard(heading).lower()) in self._ids:
            return self._ids[text]
        if (vm := self._by_name(heading)) >= 0:
            return vm
        labelled, uuids = labels(heading), _UUID.findall(text)
        for candidate in uuids:
            if candidate in self._ids:
                return self._ids[candidate]
        if vm == _SEVERAL:
            return vm
        names = [labelled[label] for label in _NAME_LABELS if label in labelled]
        for name in labelled.values() if len(labelled) == 1 else names:
            vm = self._ids.get(name.lower(), self._by_name(name))
            if vm != NOBODY:
                return vm
        return NOBODY

    def _by_name(self, heading: str) -> int:
        try:
            name = self._names.match(heading)
        except ValueError:  # it fits two names that differ only in case
            return _SEVERAL
        return _SEVERAL if name in self._shared else self._names.index.get(name, NOBODY)
