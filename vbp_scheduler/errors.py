"""The one error for input that cannot be used."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Union

Path = Union[str, "os.PathLike[str]"]


class BadInput(ValueError):
    """Reads "vms.csv, row 7: cause". Rows count from 1, as in a spreadsheet or an editor."""

    def __init__(self, cause: str, file: Path | None = None, row: int | None = None) -> None:
        self.cause, self.file, self.row = cause, file, row
        place = "" if file is None else f"{file}: " if row is None else f"{file}, row {row}: "
        super().__init__(place + cause)


def quote(text: str) -> str:
    """Show a cell inside a one-line message."""
    return repr(str(text) if len(text) <= 80 else text[:77] + "...")


def name_some(names: Sequence[str]) -> str:
    """Show the first three names without quotes, such as "a, b, c and 2 more"."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


def quote_some(names: Sequence[str], most: int = 10) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more
