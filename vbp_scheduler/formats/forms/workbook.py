"""One sheet of an .xlsx workbook, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import columns, limits, text
from vbp_scheduler.formats.forms import typed_cells
from vbp_scheduler.formats.reading import Notes

_WITH_SHEET = re.compile(r"(.*\.xls[xm]):([^:/]+)", re.I | re.S)
# The sheet for each table, best first. RVTools calls them vHost and vInfo.
_SHEETS = {
    "host": ("hosts?", "vhost", "hypervisors?", "(compute)?nodes|computes?"),
    "VM": ("vms?", "vinfo", "instances|servers|virtualmachines", "workload"),
}
# These cells look filled, but openpyxl reads them as empty.
_NO_RESULT = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')
_BLOCK, _OVERLAP = 2**20, 100  # bytes of a sheet's XML that are searched at once


def split(path: Path) -> tuple[Path, str | None]:
    """Take the sheet's name off "book.xlsx:Hosts"."""
    named = _WITH_SHEET.fullmatch(os.fspath(path))
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


def matches(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def lines(
    path: Path, data: bytes, name: str | None, kind: columns.TableKind, notes: Notes
) -> tuple[str, Iterator[str]]:
    """Return "book.xlsx:Sheet" and its rows."""
    with _faults_as_bad_input(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not any(member.startswith("xl/workbook.xml") for member in archive.namelist()):
            raise BadInput("this is no .xlsx workbook; save the table as CSV or .xlsx", path)
        # zipfile unpacks no more than the size that a member states.
        text.check_size(path, 0, sum(member.file_size for member in archive.infolist()))
        book = _openpyxl(path).load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose(path, book.worksheets, name, kind)
        where = f"{path}:{sheet.title}"
        with archive.open(sheet._worksheet_path) as xml:
            _warn_of_unreadable_cells(where, xml, notes)
    return where, _rows(where, sheet)


def _openpyxl(path: Path) -> Any:
    try:
        import openpyxl
    except ImportError:
        advice = "pip install openpyxl (or install vbp-scheduler[xlsx]), or save the table as CSV"
        raise BadInput(f"a workbook needs openpyxl: {advice}", path) from None
    return openpyxl


def _choose(path: Path, sheets: list[Any], name: str | None, kind: columns.TableKind) -> Any:
    if name is not None:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    else:
        chosen = [
            sheet
            for pattern in _SHEETS.get(kind.noun, (f"{kind.noun}s?",))
            for sheet in sheets
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", sheet.title.lower()))
        ][:1] or list(filter(_has_cells, sheets))
    if len(chosen) == 1:
        return chosen[0]
    if not chosen and name is None:
        raise BadInput("the workbook is empty", path)
    cause = f"name the sheet of the {kind.noun}s" if name is None else f"no sheet is {quote(name)}"
    titles = ", ".join(quote(sheet.title) for sheet in sheets)
    raise BadInput(f"{cause}: write {os.path.basename(path)}:SHEET, with one of {titles}", path)


def _has_cells(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=limits.HEADER_WITHIN, values_only=True)
    return any(cell is not None for row in rows for cell in row)


def _warn_of_unreadable_cells(where: str, xml: IO[bytes], notes: Notes) -> None:
    block, formula, merged = b"", None, None
    while more := xml.read(_BLOCK):
        block = block[-_OVERLAP:] + more
        formula, merged = formula or _NO_RESULT.search(block), merged or _MERGED.search(block)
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


def _rows(where: str, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state them wrongly
    maker = typed_cells.LineMaker(where)
    with _faults_as_bad_input(where):
        yield from map(maker.make, sheet.iter_rows(values_only=True))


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
