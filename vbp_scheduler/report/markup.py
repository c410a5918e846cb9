"""Small pieces of HTML. All text from outside goes through ``text``."""

from __future__ import annotations

import html
import re

from vbp_scheduler.report.content import Table

COLOURS = 6  # the classes c0 to c5 of page.css
_MOST_ROWS = 10_000
_NUMERIC = re.compile(r"[-+]?[\d,.]+ ?[%x]?|-?")


def text(value: object) -> str:
    return html.escape(str(value))


def colour(index: int) -> str:
    return f"c{index % COLOURS}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def section(title: str, note: str, body: str) -> str:
    explanation = f'<p class="note">{text(note)}</p>' if note else ""
    return f"<section><h2>{text(title)}</h2>{explanation}\n{body}</section>\n"


def table(content: Table) -> str:
    rows = content.rows[:_MOST_ROWS]
    styles = [
        ' class="number"' if all(_NUMERIC.fullmatch(str(row[at])) for row in rows) else ""
        for at in range(len(content.header))
    ]
    head = "".join(f"<th{style}>{text(cell)}</th>" for style, cell in zip(styles, content.header))
    body = "\n".join(
        f"<tr>{''.join(f'<td{style}>{text(cell)}</td>' for style, cell in zip(styles, row))}</tr>"
        for row in rows
    )
    whole = " whole" if content.sums_up else ""
    cut = f"The first {len(rows):,} of {len(content.rows):,} rows."
    return section(
        content.title,
        cut if len(rows) < len(content.rows) else "",
        f'<div class="scroll{whole}"><table><thead><tr>{head}</tr></thead>{body}</table></div>',
    )
