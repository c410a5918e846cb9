"""Render a result as aligned text, for a terminal."""

from __future__ import annotations

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from vbp_scheduler.results.description import Description

_LINE_WIDTH = 100
_SCREEN_LINES = 50  # after more, the headline has scrolled away, so it is said again
_MOST_ACROSS = 11  # a comparison with more columns is transposed, so that it fits the screen
_NUMERIC = re.compile(r"[-+]?[\d,./]+ ?[%x]?|-?")


def render(result: Description) -> Iterator[str]:
    """Yield the text in pieces, with an empty line between its blocks."""
    headline, lines = result.headline(), 0
    opening = [_paragraph(text) for text in (headline.lead, *headline.notes)] if headline else []
    for block in itertools.chain(opening, _blocks(result)):
        if lines:
            yield "\n"
        for line in block:
            lines += 1
            yield line
    if headline and lines > _SCREEN_LINES:
        yield "\n"
        yield from _paragraph(headline.lead)


def _paragraph(text: str) -> list[str]:
    lines = textwrap.wrap(
        printable(text), _LINE_WIDTH, break_long_words=False, break_on_hyphens=False
    )
    return [f"{line}\n" for line in lines]


def _blocks(result: Description) -> Iterator[Iterable[str]]:
    """The summary comes after the long parts, where it stays on the screen."""
    for each in result.tables():
        if each.label and len(lines := each.shown()) > 1:
            if each.compares and len(lines[0]) > _MOST_ACROSS:
                lines = list(zip(*lines))
            yield table(lines[0], lines[1:])
    for hosts in result.host_lists():
        if hosts.label and hosts.names:
            names = _paragraph(", ".join(hosts.names))
            yield [f"{hosts.label}:\n", *(f"  {line}" for line in names)]
    if shown := [(each.label, printable(each.shown)) for each in result.figures() if each.label]:
        yield facts(shown)
    if advice := [f"{sentence}\n" for sentence in result.advice()]:
        yield advice


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Yield aligned lines. Columns of numbers are set to the right."""
    columns = [[printable(str(cell)) for cell in column] for column in zip(header, *rows)]
    columns = [_aligned(column, is_last=column is columns[-1]) for column in columns]
    return ("  ".join(line).rstrip() + "\n" for line in zip(*columns))


def facts(pairs: Sequence[tuple[str, object]]) -> Iterator[str]:
    """Yield aligned "Label:  value" lines."""
    width = max(len(label) for label, _ in pairs) + 1
    return (f"{label + ':':{width}}  {value}\n" for label, value in pairs)


def printable(text: str) -> str:
    """Spell out line breaks and terminal escapes in a name."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _aligned(column: list[str], is_last: bool) -> list[str]:
    is_numeric = all(map(_NUMERIC.fullmatch, column[1:]))
    if is_last and not is_numeric:
        return column
    widths = [len(cell) if cell.isascii() else _width(cell) for cell in column]
    widest = max(widths)
    if is_numeric:
        return [" " * (widest - width) + cell for cell, width in zip(column, widths)]
    return [cell + " " * (widest - width) for cell, width in zip(column, widths)]


def _width(text: str) -> int:
    return sum(
        1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
        if not unicodedata.combining(letter)
    )
