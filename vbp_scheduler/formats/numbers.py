"""Read numbers exactly, with a decimal point or a decimal comma."""

from __future__ import annotations

import dataclasses
import decimal
import re
from collections.abc import Iterable

from vbp_scheduler import model

# Wide enough that no product of a cell and a unit is ever rounded.
EXACT = decimal.Context(prec=200)
_LONGEST = 60

_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"(?P<whole>[1-9]\d{0,2}(?P<gap>[.,'\u2019\s])\d{3}((?P=gap)\d{3})*)"
    r"((?!(?P=gap))(?P<mark>[.,])(?P<fraction>\d+))?"
)
_OTHER = {".": ",", ",": "."}


@dataclasses.dataclass(frozen=True)
class Notation:
    """Which decimal mark a file uses. It matters only for ambiguous cells like 1,024 and 1.024."""

    shown: str = ""  # the decimal mark that the file's other numbers prove
    usual: str = ""  # if none does, the mark that goes with the file's separator

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> Notation:
        """Work out the notation from a file's numeric cells and its separator."""
        marks = {_proven_mark(cell) for cell in cells if not cell.isdigit()} - {""}
        if len(marks) > 1:
            return cls()
        return cls(shown="".join(marks), usual="," if separator == ";" else ".")

    def parse(self, cell: str) -> decimal.Decimal:
        """Return a number that is not negative, or raise ValueError with the cause."""
        digits = cell[1:] if cell[:1] in ("+", "-", "\u2212") else cell
        number = decimal.Decimal(self._with_point(digits))
        if number and cell[0] in "-\u2212":
            raise ValueError("is negative")
        if number > model.MAX_AMOUNT:
            raise ValueError("is too large")
        return number

    def for_whole_numbers(self, cell: str) -> Notation:
        """Return the notation for a cell that should be a whole number.

        There, 32,768 and 32.768 both mean 32768, but 2.000 may still mean 2.
        """
        if self.shown or not is_ambiguous(cell) or cell.endswith(".000"):
            return self
        return Notation(shown=_OTHER[cell[-4]])

    def for_large_numbers(self, cell: str) -> Notation:
        """Return the notation for a cell that may run into thousands.

        There, a mark that is not the usual decimal mark separates thousands.
        """
        if is_ambiguous(cell) and not self.shown and self.usual == _OTHER[cell[-4]]:
            return Notation(shown=self.usual)
        return self

    def whole(self, cell: str) -> int:
        number = dataclasses.replace(self.for_whole_numbers(cell), usual="").parse(cell)
        if number != int(number):
            raise ValueError("is not a whole number")
        return int(number)

    def _with_point(self, digits: str) -> str:
        if len(digits) > _LONGEST:
            raise ValueError("is too long for a number")
        if digits.isdecimal():
            return digits
        if _AMBIGUOUS.fullmatch(digits):
            return self._choose(digits)
        if _PLAIN.fullmatch(digits):
            return digits.replace(",", ".")
        if grouped := _GROUPED.fullmatch(digits):
            return grouped["whole"].replace(grouped["gap"], "") + "." + (grouped["fraction"] or "")
        raise ValueError("is not a number")

    def _choose(self, digits: str) -> str:
        mark = digits[-4]
        if mark == (self.shown or self.usual):
            return digits.replace(",", ".")
        if self.shown:
            return digits.replace(mark, "")
        raise ValueError(
            f"is ambiguous: write {digits.replace(mark, '')}, or {digits}0 for the fraction"
        )


def is_ambiguous(cell: str) -> bool:
    """Return whether a cell's mark could be a decimal mark or separate thousands."""
    return bool(_AMBIGUOUS.fullmatch(cell))


def unambiguous(number: str) -> str:
    """Write 1.024 as 1.0240, which cannot be taken for 1024."""
    return number + "0" if is_ambiguous(number) else number


def _proven_mark(cell: str) -> str:
    """Return the decimal mark that a cell proves, as "1,5" proves the comma, or else ""."""
    if _AMBIGUOUS.fullmatch(cell):
        return ""
    if _PLAIN.fullmatch(cell):
        return "." if "." in cell else "," if "," in cell else ""
    grouped = _GROUPED.fullmatch(cell)
    return (grouped["mark"] or _OTHER.get(grouped["gap"], "")) if grouped else ""
