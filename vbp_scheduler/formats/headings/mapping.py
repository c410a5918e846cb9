"""Parse and apply the options ``--column [TABLE:]HEADING=NAME``."""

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
class ColumnOption:
    text: str
    kind: columns.TableKind | None  # None for both tables
    heading: str
    name: str  # empty: ignore the column
    is_used: bool = False


class ColumnOptions:
    def __init__(self, options: Sequence[str] = ()) -> None:
        self._options = list(map(_parse, options))

    def find(
        self, heading: str, header: Sequence[str], kind: columns.TableKind
    ) -> ColumnOption | None:
        """Return the last option for a heading.

        An option matches in any spelling, unless the header has a column that it names exactly.
        """
        for option in reversed(self._options):
            is_alike = option.heading not in header and columns.same(option.heading, heading)
            if (option.heading == heading or is_alike) and _is_for(option, heading, kind):
                return option
        return None

    def refuse_unused(self) -> None:
        """Raise BadInput if an option names a column that no table has."""
        used = {columns.word(option.heading) for option in self._options if option.is_used}
        for option in self._options:
            if columns.word(option.heading) not in used:
                tables = [name for name, kind in _TABLES.items() if _is_for(option, "", kind)]
                where = "either table" if len(tables) > 1 else f"the table of --{tables[0]}"
                cause = f"there is no column {quote(option.heading)} in {where}"
                raise BadInput(f"--column {quote(option.text)}: {cause}")


def meaning(name: str, kind: columns.TableKind) -> columns.Meaning | None:
    """Return the meaning of one of our own headings or of an alias, such as disk_mb."""
    return kind.meaning(name) or aliases.meaning(name, kind)


def _is_for(option: ColumnOption, heading: str, kind: columns.TableKind) -> bool:
    """Return whether an option applies to this heading in this kind of table."""
    if option.kind not in (None, kind):
        return False
    if not option.name:
        # "host=" is for the VMs' hosts, not for the hosts' names.
        return bool(option.kind) or kind is columns.VMS or columns.word(heading) != "host"
    # "Host=name" is for the hosts, and "Node=host" for the VMs.
    if option.kind is None and kind is columns.VMS and columns.word(heading) == "host":
        return columns.word(option.name) != "name"
    if option.kind is None and kind is columns.HOSTS and columns.word(option.name) == "host":
        return False
    return meaning(option.name, kind) is not None


def _parse(text: str) -> ColumnOption:
    form = _FORM.fullmatch(text)
    if not form:
        raise BadInput(f"--column {quote(text)}: write HEADING=NAME, or HEADING= to ignore it")
    option = ColumnOption(text, _TABLES.get(form[1]), form[2].strip(), form[3].strip())
    if not any(_is_for(option, "", kind) for kind in _TABLES.values()):
        fields = sorted((option.kind or columns.HOSTS).fields | (option.kind or columns.VMS).fields)
        names = ", ".join([*columns.SIZES, "a resource class such as CUSTOM_X", *fields])
        raise BadInput(f"--column {quote(text)}: NAME must be one of {names}")
    return option
