"""Which hosts suit a VM: one language for all that Nova asks of a host besides room and zone.

A host has traits, which are words: Placement's own, or any other, such as ``aggregate:ssd``. A VM
requires terms, which must all hold. ``A`` asks for a trait, ``!A`` forbids it, and ``A|!B`` holds
if either side does. Two kinds of trait have a meaning of their own: every host has ``host:NAME``,
and ``max_unit:VCPU=8`` turns away each VM that needs more than that. A term that begins with
``live:`` applies to a migration, but not to a restart after a failure.
"""

from __future__ import annotations

import collections
import functools
import re
import urllib.parse
from collections.abc import Iterable, Sequence

import numpy as np

from vbp_scheduler import model

_SIGNS = re.compile(r"[\s,;|!%]")
_OPTION = re.compile(r"!?[^|!]+")
_LIVE_PREFIX = "live:"
_VERSION = re.compile(r"(?:live:)?hypervisor_version:([0-9]+)", re.IGNORECASE)
_MAX_UNIT_PREFIX = "max_unit:"
_MAX_UNIT = re.compile(r"max_unit:(\w+)=([0-9]{1,15})", re.IGNORECASE)


def named(kind: str, name: str) -> str:
    """Make a trait such as ``aggregate:fast%20disks``. Separators are escaped as in a URL."""
    return f"{kind}:{_SIGNS.sub(lambda sign: urllib.parse.quote(sign[0]), name)}"


def host(name: str) -> str:
    return named("host", name)


def max_unit(resource: str, amount: int) -> str:
    return f"{_MAX_UNIT_PREFIX}{resource}={amount}"


def live_only(name: str) -> str:
    return _LIVE_PREFIX + name


def without(trait: str) -> str:
    return f"!{trait}"


def any_of(options: Iterable[str]) -> str:
    return "|".join(options)


def split(text: str) -> list[str]:
    """Return a host's traits, or a VM's terms."""
    tight = re.sub(r"([|!]) ", r"\1", " ".join(re.split(r"[\s,;]+", text))).replace(" |", "|")
    return tight.split()


def check_offered(text: str) -> str:
    """Return a host's traits, or raise ValueError."""
    for trait in split(text):
        if "|" in trait or "!" in trait:
            raise ValueError("has a | or a !, which only a VM's required_traits may")
        if _is_max_unit(trait) and not _MAX_UNIT.fullmatch(trait):
            raise ValueError(f"has a limit that is not like {max_unit('VCPU', 8)}")
    return text


def check_required(text: str) -> str:
    """Return a VM's terms, or raise ValueError."""
    if not all(_OPTION.fullmatch(option) for term in split(text) for option in term.split("|")):
        raise ValueError("has a term that is not like A, !A or A|B")
    return text


def without_max_units(text: str) -> str:
    return " ".join(trait for trait in split(text) if not _is_max_unit(trait))


def without_live_only(text: str) -> str:
    if _LIVE_PREFIX not in text.lower():
        return text
    return " ".join(word for word in split(text) if not word.lower().startswith(_LIVE_PREFIX))


def no_older_hypervisor(offered: Sequence[str]) -> list[str]:
    """Return the term that a VM gets on each host, or "" if the host names no version."""
    matches = {text: _VERSION.search(text) for text in set(offered)}
    release_of = {match[0]: int(match[1]) for match in matches.values() if match}
    ranked = sorted(release_of, key=release_of.__getitem__)
    terms = {trait: any_of(ranked[index:]) for index, trait in enumerate(ranked)}
    return [terms[match[0]] if (match := matches[text]) else "" for text in offered]


def _is_max_unit(trait: str) -> bool:
    return trait.lower().startswith(_MAX_UNIT_PREFIX)


class Index:
    """The hosts of each trait. Letter case does not matter."""

    def __init__(self, names: Sequence[str], offered: Sequence[str]) -> None:
        self._names = names
        self._hosts_with = collections.defaultdict(list)
        self._max_units: dict[str, model.Floats] = {}
        alike = collections.defaultdict(list)
        for index, text in enumerate(offered):
            alike[text].append(index)
        for text, hosts in alike.items():
            for trait in split(text):
                self._hosts_with[trait.casefold()].extend(hosts)
                if limit := _MAX_UNIT.fullmatch(trait):
                    most = self._max_units.setdefault(limit[1].upper(), self._unlimited())
                    most[hosts] = np.minimum(most[hosts], int(limit[2]))

    def max_unit(self, resource: str) -> model.Floats:
        """The most that each host gives to one VM, in Placement's unit."""
        return self._max_units.get(resource, self._unlimited())

    def meeting(self, term: str) -> model.Bools:
        meets = np.zeros(len(self._names), dtype=bool)
        for option in term.split("|"):
            trait = option.removeprefix("!").casefold()
            has = np.zeros_like(meets)
            has[self._hosts_with.get(trait, [])] = True
            if trait.startswith(host("")):
                has[self._hosts_called.get(trait, [])] = True
            meets |= ~has if option.startswith("!") else has
        return meets

    def _unlimited(self) -> model.Floats:
        return np.full(len(self._names), np.inf)

    @functools.cached_property
    def _hosts_called(self) -> dict[str, list[int]]:
        called = collections.defaultdict(list)
        for index, name in enumerate(self._names):
            called[host(name).casefold()].append(index)
        return called
