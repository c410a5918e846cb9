"""Tables drawn with lines, as the ``openstack`` client, ``mysql``, ``psql`` and Markdown do."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from vbp_scheduler.formats.forms import typed_cells

_BORDER = re.compile(r"\s*(?=.*[+|])(?=.*--)[-+|=: ]+\s*")
_ROW_COUNT = re.compile(r"\(\d+ rows?\)\s*|\d+ rows? in set.*\s*")
_BAR = re.compile(r"(?<!\S)\|(?!\S)")  # a bar inside a cell has no space beside it


def matches(top: list[str]) -> bool:
    """Return whether the first lines have a horizontal border below a line of headings."""
    return any(_BORDER.fullmatch(line) and "|" in above for above, line in zip(top, top[1:]))


def lines(drawn: Iterable[str]) -> Iterator[str]:
    """Yield the table as CSV. A border becomes an empty line, so that rows keep their numbers."""
    bars = None  # the number of vertical bars in a row
    for line in drawn:
        if _BORDER.fullmatch(line) or _ROW_COUNT.fullmatch(line):
            bars = bars or len(re.findall("[+|]", line))
            yield "\n"
        else:
            cells = _BAR.split(line)
            if len(cells) == 1 or line.count("|") == bars:
                cells = line.split("|")
            yield typed_cells.csv_line(cell.strip() for cell in cells)
