"""What ``--column [TABLE:]HEADING=NAME`` says."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import columns
from vbp_scheduler.formats.headings import aliases

_FORM = re.compile(r"(?:(hosts|vms):)?(.+)=([^=]*)", re.S)
_TABLES = {"hosts": columns.HOSTS, "vms": columns.VMS}


@dataclasses.dataclass(eq=False)
class Rule:
    text: str
    kind: columns.Kind | None  # None for both tables
    heading: str
    name: str  # empty: ignore the column
    is_used: bool = False


class Mapping:
    def __init__(self, options: Sequence[str] = ()) -> None:
        self._rules = list(map(_parse, options))

    def rule(self, heading: str, header: Sequence[str], kind: columns.Kind) -> Rule | None:
        """Find the last rule for a heading. An exact spelling rules out look-alikes."""
        for rule in reversed(self._rules):
            is_alike = rule.heading not in header and columns.same(rule.heading, heading)
            if (rule.heading == heading or is_alike) and _is_for(rule, heading, kind):
                return rule
        return None

    def refuse_unused(self) -> None:
        used = {columns.word(rule.heading) for rule in self._rules if rule.is_used}
        for rule in self._rules:
            if columns.word(rule.heading) not in used:
                takers = [name for name, kind in _TABLES.items() if _is_for(rule, "", kind)]
                where = "either table" if len(takers) > 1 else f"the table of --{takers[0]}"
                cause = f"there is no column {quote(rule.heading)} in {where}"
                raise BadInput(f"--column {quote(rule.text)}: {cause}")


def meaning(name: str, kind: columns.Kind) -> columns.Meaning | None:
    """A NAME is one of our own, or an alias that states a unit, such as disk_mb."""
    return kind.meaning(name) or aliases.meaning(name, kind)


def _is_for(rule: Rule, heading: str, kind: columns.Kind) -> bool:
    if rule.kind not in (None, kind):
        return False
    if not rule.name:
        # "host=" is for the VMs' hosts, not for the hosts' names.
        return bool(rule.kind) or kind is columns.VMS or columns.word(heading) != "host"
    # "Host=name" is for the hosts, and "Node=host" for the VMs.
    if rule.kind is None and kind is columns.VMS and columns.word(heading) == "host":
        return columns.word(rule.name) != "name"
    if rule.kind is None and kind is columns.HOSTS and columns.word(rule.name) == "host":
        return False
    return meaning(rule.name, kind) is not None


def _parse(text: str) -> Rule:
    form = _FORM.fullmatch(text)
    if not form:
        raise BadInput(f"--column {quote(text)}: write HEADING=NAME, or HEADING= to ignore it")
    rule = Rule(text, _TABLES.get(form[1]), form[2].strip(), form[3].strip())
    if not any(_is_for(rule, "", kind) for kind in _TABLES.values()):
        fields = sorted((rule.kind or columns.HOSTS).fields | (rule.kind or columns.VMS).fields)
        names = ", ".join([*columns.SIZES, "a resource class such as CUSTOM_X", *fields])
        raise BadInput(f"--column {quote(text)}: NAME must be one of {names}")
    return rule
