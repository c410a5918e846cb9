"""Which hosts an option such as ``--only`` or ``--drain`` means.

A value is a host's name, a pattern such as ``cmp1*``, ``zone:NAME`` or ``aggregate:NAME``, or
several of these with commas between. A host's own name always means that host. A zone or an
aggregate may be named without its prefix, if nothing else has that name.
"""

from __future__ import annotations

import difflib
import fnmatch
import functools
from collections.abc import Iterable

import numpy as np

from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Hosts
from vbp_scheduler.errors import BadInput, Path, quote

HELP = (
    "HOSTS is a name, a pattern such as 'cmp1*', zone:NAME or aggregate:NAME. Repeat the option, "
    "or put commas between several."
)


def select(hosts: Hosts, values: Iterable[str], option: str, path: Path | None = None) -> list[int]:
    """Return the hosts that any value means. Raise BadInput for a value that means none."""
    selector, selected = _Selector(hosts), set()
    for value in values:
        try:
            selected.update(selector.hosts_of(value))
        except LookupError as error:
            raise BadInput(f"{option}: {error.args[0]}", path) from None
    return sorted(selected)


class _Selector:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._number = {name: host for host, name in enumerate(hosts.names)}

    def hosts_of(self, value: str) -> list[int]:
        if value in self._number:
            return [self._number[value]]
        kind, _, name = value.partition(":")
        by_kind = {"zone": self._in_zone, "aggregate": self._in_aggregate}
        if hosts := by_kind[kind](name) if kind in by_kind else self._without_prefix(value):
            return hosts
        if "," in value and (parts := [part.strip() for part in value.split(",") if part.strip()]):
            return [host for part in parts for host in self.hosts_of(part)]
        if kind in by_kind:
            raise LookupError(f"no host is in the {kind} {quote(name)}")
        raise LookupError(self._unknown(value))

    def _without_prefix(self, value: str) -> list[int]:
        zone, aggregate = self._in_zone(value), self._in_aggregate(value)
        if zone and aggregate and zone != aggregate:
            raise LookupError(
                f"{quote(value)} is a zone and an aggregate; put zone: or aggregate: before it"
            )
        names = self._number.items()
        return zone or aggregate or [h for name, h in names if fnmatch.fnmatchcase(name, value)]

    def _in_zone(self, name: str) -> list[int]:
        return [host for host, zone in enumerate(self._hosts.zones) if zone and zone == name]

    def _in_aggregate(self, name: str) -> list[int]:
        return np.flatnonzero(self._traits.meeting(traits.named("aggregate", name))).tolist()

    @functools.cached_property
    def _traits(self) -> traits.Index:
        return traits.Index(self._hosts.names, self._hosts.traits)

    def _unknown(self, value: str) -> str:
        if set(value) & set("*?["):
            return f"no host matches {quote(value)}"
        names = self._hosts.names
        longer = [name for name in names if name.startswith(f"{value}.")]
        close = longer or difflib.get_close_matches(value, names, n=1)
        hint = f"; did you mean {quote(close[0])}?" if close else ""
        return f"there is no host {quote(value)}{hint}"
