"""Match names that people type in another letter case, or without their domain."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Iterable

from vbp_scheduler.errors import quote
from vbp_scheduler.formats import cells


class Spellings:
    """Finds a name as written or, if only one name matches that way, in another letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.index = {name: at for at, name in enumerate(names)}

    def match(self, cell: str) -> str:
        name = cells.unguard(cell)
        if not name or name in self.index:
            return name
        alike = self._by_fold.get(_fold(name), [name])
        if len(alike) > 1:
            raise ValueError(f"is ambiguous: it may be {quote(alike[0])} or {quote(alike[1])}")
        return alike[0]

    def look_alikes(self) -> str:
        """Quote two names that differ only in case, if any do. Nova treats them as different."""
        alike = next((names for names in self._by_fold.values() if len(names) > 1), [])
        return " and ".join(map(quote, alike[:2]))

    @functools.cached_property
    def _by_fold(self) -> dict[str, list[str]]:
        by_fold: dict[str, list[str]] = {}
        for name in self.index:
            by_fold.setdefault(_fold(name), []).append(name)
        return by_fold


class HostSpellings(Spellings):
    """Also finds "cmp1" for "cmp1.example.org", and the reverse: Nova uses both for one host."""

    def match(self, cell: str) -> str:
        name = super().match(cell)
        if name in self.index:
            return name
        if cell in cells.NONES:
            return ""
        short, _, domain = _fold(name).partition(".")
        alike = self._by_fold.get(short, []) if domain else self._by_short_name.get(short, [])
        return alike[0] if len(alike) == 1 and not short.isdecimal() else name

    def knows(self, cell: str) -> bool:
        """Say whether a cell is empty or names a host."""
        name = self.match(cell)
        return not name or name in self.index

    @functools.cached_property
    def _by_short_name(self) -> dict[str, list[str]]:
        by_short_name: dict[str, list[str]] = {}
        for name in self.index:
            by_short_name.setdefault(_fold(name).partition(".")[0], []).append(name)
        return by_short_name


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
