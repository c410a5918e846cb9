"""Read the hosts table and the VMs table into an inventory."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from vbp_scheduler import inventory, model, traits
from vbp_scheduler.formats import (
    amounts,
    cells,
    columns,
    costs,
    groups,
    limits,
    numbers,
    sheet,
    totals,
)
from vbp_scheduler.formats.errors import BadInput, Path, quote
from vbp_scheduler.formats.spellings import Spellings

LOG = logging.getLogger(__name__)

_NUMERIC_FIELDS = ("count", "max_server_per_host", "start_s", "lifetime_s", "created_s")
_FLAGS = {
    **dict.fromkeys(("", "true", "yes", "y", "1", "on", "enabled"), True),
    **dict.fromkeys(("false", "no", "n", "0", "off", "disabled"), False),
}


def read(
    hosts_path: Path, vms_path: Path, encoding: str | None = None, cost: str | None = None
) -> inventory.Inventory:
    """Read both tables, or raise BadInput. ``encoding`` names the code page of non-Unicode files.

    Warnings are logged once all is read, so that bad input gets its one line and no more.
    """
    warnings: list[str] = []
    hosts = _Table(hosts_path, columns.HOSTS, encoding, warnings, cost)
    if not hosts.size:
        raise BadInput("there is no host below the header", hosts_path, hosts.sheet.header_row)
    vms = _Table(vms_path, columns.VMS, encoding, warnings)
    resources, capacity, demand = amounts.in_common_units(
        hosts.sheet, hosts.sizes, vms.sheet, vms.sizes, warnings
    )
    watts = costs.watts(hosts.sheet, hosts.notation, warnings)
    amount = None if cost is None else costs.read(hosts.sheet, columns.COST, hosts.notation)
    all_hosts = inventory.Hosts(
        names=hosts.names(),
        capacity=capacity[hosts.source],
        zones=hosts.values("zone", cells.unguard, object).tolist(),
        enabled=hosts.values("enabled", _flag, bool),
        traits=hosts.texts("traits", traits.check_offered),
        watts=None if watts is None else watts[hosts.source],
        cost=None if amount is None else amount[hosts.source],
        cost_name=cost or "",
    )
    server_groups, group_of = groups.read(vms.sheet, vms.notation)
    found = inventory.Inventory(
        resources,
        all_hosts,
        _vms(vms, demand[vms.source], group_of[vms.source], all_hosts, hosts_path),
        server_groups,
    )
    most = limits.ZONES_BY_HOSTS // hosts.size
    if len(set(found.vms.zones) & set(all_hosts.zones)) > most:
        raise BadInput(f"more than {most:,} zones on {hosts.size:,} hosts", vms_path)
    if len(found.request_kinds[0]) > most + 2:  # besides "any zone" and "a zone without hosts"
        cause = f"more than {most:,} sets of zone and required_traits on {hosts.size:,} hosts"
        raise BadInput(cause, vms_path)
    for warning in (*warnings, *_look_alikes(found), *_overfull(found)):
        LOG.warning("%s", warning)
    return found


class _Table:
    """A sheet with ``count`` expanded."""

    def __init__(
        self,
        path: Path,
        kind: columns.Kind,
        encoding: str | None,
        warnings: list[str],
        cost: str | None = None,
    ) -> None:
        self._kind = kind
        self.sheet = sheet.read(path, kind, encoding, warnings, cost)
        numeric = (
            cell
            for key, column in self.sheet.columns.items()
            if key in _NUMERIC_FIELDS or not columns.is_field(key)
            for cell in column.distinct
        )
        self.notation = numbers.Notation.of(numeric, self.sheet.separator)
        self.sheet = totals.dropped(self.sheet, self.notation, warnings)
        self._counts = self._read_counts()
        self.source = np.repeat(np.arange(len(self._counts)), self._counts)  # the row of each
        self.size = len(self.source)
        self.sizes = amounts.sizes(self.sheet, self.notation)

    def _read_counts(self) -> model.Ints:
        values, codes = self.sheet.parse("count", lambda cell: self.notation.whole(cell or "1"))
        counts = np.array(values, dtype=np.int64)[codes]
        over = np.cumsum(counts) > self._kind.limit
        if over.any():
            cause = f"count makes more than {self._kind.limit:,} {self._kind.noun}s"
            raise self.sheet.error(int(over.argmax()), cause)
        return counts

    def values(self, key: str, parse: Callable[[str], object], dtype: type) -> npt.NDArray[Any]:
        distinct, codes = self.sheet.parse(key, parse)
        return np.array(distinct, dtype=dtype)[codes[self.source]]

    def texts(self, key: str, check: Callable[[str], str] = str) -> list[str]:
        return self.values(key, lambda cell: check(cells.unguard(cell)), object).tolist()

    def seconds(self, key: str, default: float) -> model.Floats:
        return self.values(
            key, lambda cell: float(self.notation.parse(cell)) if cell else default, float
        )

    def names(self) -> list[str]:
        """Name a nameless row "vm-N" by its position, and the copies of "web" "web-N"."""
        prefix = self._kind.noun.lower()
        if "name" not in self.sheet.columns:
            return inventory.default_names(prefix, self.size)
        names = self.values("name", cells.unguard, object).tolist()
        copies = np.flatnonzero(self._counts[self.source] > 1)
        firsts = (np.cumsum(self._counts) - self._counts)[self.source[copies]]
        for at, number in zip(copies.tolist(), (copies - firsts).tolist()):
            names[at] = names[at] and f"{names[at]}-{number}"
        if not all(names):
            names = [name or f"{prefix}-{at}" for at, name in enumerate(names)]
        if len(set(names)) < len(names):
            self._refuse_duplicate(names)
        return names

    def _refuse_duplicate(self, names: Sequence[str]) -> None:
        first: dict[str, int] = {}
        for at, name in enumerate(names):
            if first.setdefault(name, at) != at:
                row = self.sheet.rows[self.source[first[name]]]
                cause = f"duplicate name {quote(name)}, first used in row {row}"
                raise self.sheet.error(self.source[at], cause)


def _vms(
    table: _Table, demand: model.Ints, group: model.Ints, hosts: inventory.Hosts, hosts_path: Path
) -> inventory.Vms:
    host_names, bursts = Spellings(hosts.names), {"": inventory.ALONE}

    def host(cell: str) -> int:
        name = host_names.match(cell)
        if name and name not in host_names.index:
            raise ValueError(f"is unknown: it is not in {hosts_path}")
        return host_names.index.get(name, inventory.NOWHERE)

    return inventory.Vms(
        names=table.names(),
        demand=demand,
        zones=table.values("zone", Spellings(hosts.zones).match, object).tolist(),
        host=table.values("host", host, np.int64),
        movable=table.values("movable", _flag, bool),
        group=group,
        start_s=table.seconds("start_s", 0.0),
        lifetime_s=table.seconds("lifetime_s", math.inf),
        burst=table.values("burst", lambda c: bursts.setdefault(c, len(bursts) - 1), np.int64),
        required_traits=table.texts("required_traits", traits.check_required),
        server_ids=table.texts("server_id"),
        created_s=table.seconds("created_s", math.nan),
    )


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError("is neither true nor false")
    return _FLAGS[cell.lower()]


def _look_alikes(found: inventory.Inventory) -> Iterable[str]:
    names = {"zones": found.hosts.zones, "groups": [group.name for group in found.groups]}
    for noun, spellings in names.items():
        if pair := Spellings(spellings).look_alikes():
            yield f"{pair} count as different {noun}"


def _overfull(found: inventory.Inventory) -> Iterable[str]:
    over = found.load(found.vms.host) > found.hosts.capacity
    for k in np.flatnonzero(over.any(axis=0)).tolist():
        hosts = np.flatnonzero(over[:, k])
        others = f" and {len(hosts) - 1:,} more" if len(hosts) > 1 else ""
        yield (
            f"already over capacity in {found.resources[k].name}: "
            f"host {quote(found.hosts.names[hosts[0]])}{others}"
        )
