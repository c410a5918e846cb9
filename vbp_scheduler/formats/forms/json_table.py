"""JSON with an object for each row: a list, Nova's ``{"servers": [...]}``, or one after another."""

from __future__ import annotations

import decimal
import itertools
import json
import re
from collections.abc import Iterator
from typing import IO, Any

from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import columns, limits
from vbp_scheduler.formats.forms import typed_cells

_START = re.compile(r'\s*(\[\s*[{\]]|\{\s*")')
_LIST = re.compile(r'\s*(\{\s*"\w+"\s*:\s*)?\[(?=\s*[{\]])')
_GAP = re.compile(r"\s*,?\s*")
_DECODER = json.JSONDecoder(parse_float=decimal.Decimal)
_PEEK = 200  # characters


def matches(file: IO[str]) -> bool:
    start = file.read(_PEEK)
    file.seek(0)
    return bool(_START.match(start))


def lines(path: Path, text: str, kind: columns.TableKind) -> Iterator[str]:
    """Return the objects as lines of CSV, after a header line made of all their keys."""
    headings: dict[str, None] = {}
    maker, rows = typed_cells.LineMaker(path), list[str]()
    for item in _objects(path, text):
        if len(rows) == kind.limit:
            raise BadInput(f"more than {kind.limit:,} {kind.noun}s", path, len(rows) + 1)
        if isinstance(flavor := item.get("flavor") or item.get("Flavor"), dict):
            item.update({f"flavor:{key}": value for key, value in flavor.items()})
        headings.update(dict.fromkeys(item))
        rows.append(maker.make(map(item.get, headings)))
    if not rows:
        raise BadInput("the list is empty", path)
    return itertools.chain([maker.make(headings)], rows)


def _objects(path: Path, text: str) -> Iterator[dict[str, Any]]:
    """Decode one at a time: all at once they would take ten times the file's size."""
    start = _LIST.match(text)
    at, end = (start.end(), "]") if start else (0, "")
    while text[(at := _after_gap(text, at)) : at + 1] != end:
        item, length = _decode(path, text, at)
        if not isinstance(item, dict):
            raise BadInput("each item of the JSON must be an object", path)
        yield item
        at += length
    if start and not start[1] and text[at + 1 :].strip():
        raise BadInput("there is more after the JSON's list; join the lists into one", path)
    if start and start[1] and re.search(r'"rel"\s*:\s*"next"', text[at:]):
        raise BadInput("this is only one page of Nova's list; 'vbp snapshot' reads them all", path)


def _after_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _decode(path: Path, text: str, at: int) -> tuple[object, int]:
    """Return the item at a position, and its length. A short slice is tried first, for speed."""
    try:
        try:
            return _DECODER.raw_decode(text[at : at + limits.LINE_BYTES // 16])
        except json.JSONDecodeError:
            return _DECODER.raw_decode(text[at : at + limits.LINE_BYTES])
    except (ValueError, RecursionError, ArithmeticError) as error:
        cause = f"not valid JSON in the item on line {text.count(chr(10), 0, at) + 1}"
        if len(text) - at > limits.LINE_BYTES:
            cause += f", or it is longer than {limits.LINE_BYTES:,} characters"
        raise BadInput(f"{cause}: {getattr(error, 'msg', 'it is too large')}", path) from None
