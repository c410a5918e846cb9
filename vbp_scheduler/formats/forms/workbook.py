"""One sheet of an .xlsx workbook, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import columns, limits, text
from vbp_scheduler.formats.forms import typed_cells
from vbp_scheduler.formats.reading import Notes

if TYPE_CHECKING:
    from vbp_scheduler.formats.forms.xlsx import Book

_WITH_SHEET = re.compile(r"(.*\.xls[xm]):([^:/]+)", re.I | re.S)
# The sheet for each table, best first. RVTools calls them vHost and vInfo.
_SHEETS = {
    "host": ("hosts?", "vhost", "hypervisors?", "(compute)?nodes|computes?"),
    "VM": ("vms?", "vinfo", "instances|servers|virtualmachines", "workload"),
}
# These cells look filled, but openpyxl reads them as empty.
_NO_RESULT = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')
_NUMBER = re.compile(rb'<v>(?<!t="[sb]"><v>)\d')  # and not a flag or the index of a shared text
_BLOCK, _LONGEST_ROW = 2**20, 2**16  # bytes of a sheet's XML


def split(path: Path) -> tuple[Path, str | None]:
    """Take the sheet's name off "book.xlsx:Hosts"."""
    named = _WITH_SHEET.fullmatch(os.fspath(path))
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


def matches(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def lines(
    path: Path, data: bytes, name: str | None, kind: columns.TableKind, notes: Notes
) -> tuple[str, Iterator[str], int]:
    """Return "book.xlsx:Sheet", its rows, and how many of those hold a number."""
    with _faults_as_bad_input(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not any(member.startswith("xl/workbook.xml") for member in archive.namelist()):
            raise BadInput("this is no .xlsx workbook; save the table as CSV or .xlsx", path)
        # zipfile unpacks no more than the size that a member states.
        text.check_size(path, 0, sum(member.file_size for member in archive.infolist()))
        book = _open(path, data)
        title = _choose(path, book, name, kind)
        where = f"{path}:{title}"
        with book.xml(title) as xml:
            filled = _survey(where, xml, notes)
    return where, _rows(where, book, title), filled


def _open(path: Path, data: bytes) -> Book:
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        advice = "pip install openpyxl (or install vbp-scheduler[xlsx]), or save the table as CSV"
        raise BadInput(f"a workbook needs openpyxl: {advice}", path) from None
    from vbp_scheduler.formats.forms import xlsx

    return xlsx.Book(data)


def _choose(path: Path, book: Book, name: str | None, kind: columns.TableKind) -> str:
    if name is not None:
        chosen = [title for title in book.titles if title.casefold() == name.casefold()]
    else:
        chosen = [
            title
            for pattern in _SHEETS.get(kind.noun, (f"{kind.noun}s?",))
            for title in book.titles
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", title.lower()))
        ][:1] or [title for title in book.titles if _has_cells(book, title)]
    if len(chosen) == 1:
        return chosen[0]
    if not chosen and name is None:
        raise BadInput("the workbook is empty", path)
    cause = f"name the sheet of the {kind.noun}s" if name is None else f"no sheet is {quote(name)}"
    titles = ", ".join(map(quote, book.titles))
    raise BadInput(f"{cause}: write {os.path.basename(path)}:SHEET, with one of {titles}", path)


def _has_cells(book: Book, title: str) -> bool:
    top = itertools.takewhile(lambda row: row[0] <= limits.HEADER_WITHIN, book.rows(title))
    return any(values for _, values in top)


def _survey(where: str, xml: IO[bytes], notes: Notes) -> int:
    """Warn of cells that cannot be read, and count rows with numbers, faster than by parsing."""
    rest, formula, merged, filled = b"", None, None, 0
    while more := xml.read(_BLOCK):
        block = rest + more
        formula, merged = formula or _NO_RESULT.search(block), merged or _MERGED.search(block)
        *rows, rest = block.split(b"</row>")
        filled += sum(map(bool, map(_NUMBER.search, rows)))
        rest = rest[-_LONGEST_ROW:]
    if formula:
        notes.doubt(
            f"{where}: formulas without a stored result count as empty; "
            "open the workbook in a spreadsheet program and save it again"
        )
    if merged:
        notes.doubt(
            f"{where}: merged cells such as {merged[1].decode()} count for their first row only; "
            "unmerge them, and fill each row"
        )
    return filled


def _rows(where: str, book: Book, title: str) -> Iterator[str]:
    maker, last = typed_cells.LineMaker(where), 0
    with _faults_as_bad_input(where):
        for number, values in book.rows(title):
            text.check_size(where, number, 0)
            yield from itertools.repeat("\n", number - last - 1)
            yield maker.make(values, number)
            last = number


@contextlib.contextmanager
def _faults_as_bad_input(path: Path) -> Iterator[None]:
    """openpyxl raises whatever its parsers do, and warns of styles, which do not matter here."""
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield
    except (BadInput, MemoryError):
        raise
    except Exception as error:
        cause = f"the workbook is damaged ({quote(str(error))}); save the table as CSV"
        raise BadInput(cause, path) from None
