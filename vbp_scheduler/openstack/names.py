"""Names for the tables. Nova's need not be unique, so an id is added where one is not."""

from __future__ import annotations

import collections
import re
from collections.abc import Mapping

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_CARRIES_ID = re.compile(rf"({_UUID})|.*\(({_UUID})\)", re.DOTALL)


def unique(name_of: Mapping[str, str]) -> dict[str, str]:
    """Map each id to its name, or to "name (id)" where the name alone could be mistaken."""
    uses = collections.Counter(name.strip().casefold() for name in name_of.values())

    def is_clear(name: str) -> bool:
        return uses[name.casefold()] == 1 and name == name.strip() != "" and not id_in(name)

    return {uuid: name if is_clear(name) else with_id(name, uuid) for uuid, name in name_of.items()}


def with_id(name: str, uuid: str) -> str:
    return f"{name.strip()} ({uuid})".lstrip()


def id_in(name: str) -> str | None:
    """The id in "name (id)", or in a name that is just an id."""
    match = _CARRIES_ID.fullmatch(name)
    return match and (match[1] or match[2])


def is_id(text: str) -> bool:
    return id_in(text) == text
