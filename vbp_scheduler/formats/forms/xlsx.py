"""Read the rows of an .xlsx file with openpyxl's parsers, in time that follows its filled cells.

``openpyxl.load_workbook`` is not used. It parses every text and may parse every sheet before it
gives a row, and it pads each row up to its last styled cell, which may be the 16,384th.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO

from openpyxl.reader import excel
from openpyxl.styles import stylesheet
from openpyxl.worksheet import _reader
from openpyxl.xml import constants, functions

_TAG = f"{{{constants.SHEET_MAIN_NS}}}"


class Book:
    def __init__(self, data: bytes) -> None:
        reader = excel.ExcelReader(io.BytesIO(data), keep_links=False)
        reader.read_manifest()
        reader.read_workbook()
        stylesheet.apply_stylesheet(reader.archive, reader.wb)  # styles say what is a date
        self._archive, self._book = reader.archive, reader.wb
        self._members: dict[str, str] = {
            sheet.name: relation.target
            for sheet, relation in reader.parser.find_sheets()
            if relation.target in reader.valid_files and "chartsheet" not in relation.Type
        }
        part = reader.package.find(constants.SHARED_STRINGS)
        self._texts = _SharedTexts(self._read_texts(part.PartName[1:]) if part else iter(()))

    @property
    def titles(self) -> list[str]:
        return list(self._members)

    def xml(self, title: str) -> IO[bytes]:
        return self._archive.open(self._members[title])

    def rows(self, title: str) -> Iterator[tuple[int, list[object]]]:
        """Yield the number of each row that the sheet stores, and its values up to the last."""
        with self.xml(title) as xml:
            parser = _reader.WorkSheetParser(
                xml,
                self._texts,
                data_only=True,
                epoch=self._book.epoch,
                date_formats=self._book._date_formats,
                timedelta_formats=self._book._timedelta_formats,
            )
            for number, cells in parser.parse():
                filled = {
                    each["column"]: each["value"] for each in cells if each["value"] is not None
                }
                yield number, list(map(filled.get, range(1, max(filled, default=0) + 1)))

    def _read_texts(self, member: str) -> Iterator[str]:
        with self._archive.open(member) as xml:
            for _, node in functions.iterparse(xml):
                if node.tag == f"{_TAG}si":
                    runs = (*node.findall(f"{_TAG}t"), *node.findall(f"{_TAG}r/{_TAG}t"))
                    yield "".join(run.text or "" for run in runs).replace("x005F_", "")
                    node.clear()


class _SharedTexts:
    """The workbook's table of texts, parsed only as far as cells refer to it."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._unread = texts
        self._read: list[str] = []

    def __getitem__(self, index: int) -> str:
        while len(self._read) <= index and (text := next(self._unread, None)) is not None:
            self._read.append(text)
        return self._read[index]
