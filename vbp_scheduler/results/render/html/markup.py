"""Small pieces of HTML. All text from outside goes through ``text``."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

COLOURS = 6  # the classes c0 to c5 of page.css
CLOCK_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))
_MOST_ROWS = 10_000
_NUMERIC = re.compile(r"[-+]?[\d,.]+ ?[%x]?|-?")


def text(value: object) -> str:
    return html.escape(str(value))


def colour(index: int) -> str:
    return f"c{index % COLOURS}"


def section(title: str, note: str, body: str) -> str:
    explanation = f'<p class="note">{text(note)}</p>' if note else ""
    return f"<section><h2>{text(title)}</h2>{explanation}\n{body}</section>\n"


def table(title: str, lines: Sequence[Sequence[str]], never_scrolls: bool = False) -> str:
    """``lines`` are the header and then the rows."""
    header, rows = lines[0], lines[1 : 1 + _MOST_ROWS]
    styles = [
        ' class="number"' if all(_NUMERIC.fullmatch(row[at]) for row in rows) else ""
        for at in range(len(header))
    ]
    head = "".join(f"<th{style}>{text(cell)}</th>" for style, cell in zip(styles, header))
    body = "\n".join(
        f"<tr>{''.join(f'<td{style}>{text(cell)}</td>' for style, cell in zip(styles, row))}</tr>"
        for row in rows
    )
    whole = " whole" if never_scrolls else ""
    cut = f"The first {len(rows):,} of {len(lines) - 1:,} rows."
    return section(
        title,
        cut if len(rows) < len(lines) - 1 else "",
        f'<div class="scroll{whole}"><table><thead><tr>{head}</tr></thead>{body}</table></div>',
    )
