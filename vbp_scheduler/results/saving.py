"""A report's first line: what is saved against Nova's defaults."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from vbp_scheduler.results import wording


class Saving(NamedTuple):
    """An amount under vbp and under Nova. It reads "5 hosts instead of 10 (50% less)"."""

    ours: float
    novas: float
    unit: str  # in the plural, and with anything that follows: "hosts at the peak"

    def __str__(self) -> str:
        saved = round(self.novas - self.ours, 6)
        unit = self.unit.replace("hosts", "host") if self.ours == 1 else self.unit
        amount = f"{_number(self.ours)} {unit}"
        if not saved:
            return f"{amount} (the same)"
        share = abs(saved) / self.novas if self.novas else 1.0
        change = f"{share:.{0 if share >= 0.01 else 2}%} {'less' if saved > 0 else 'more'}"
        return f"{amount} instead of {_number(self.novas)} ({change})"


def headline(subject: str, savings: Sequence[Saving], refused: int, novas_refused: int) -> str:
    """Return the line. It includes any refusals, since hosts saved by refusing are no saving."""
    said = f"Against Nova's defaults, {subject} needs {', and '.join(map(str, savings))}."
    if any("kWh" in saving.unit for saving in savings):
        said = said[:-1] + ", with empty hosts off."
    if refused or novas_refused:
        theirs = f"{novas_refused:,}" if novas_refused else "none"
        ours = wording.counted(refused, "VM") if refused else "no VM"
        said += f" It refuses {ours}, and Nova's defaults refuse {theirs}."
    return said


def _number(amount: float) -> str:
    return f"{round(amount, 0 if amount >= 100 else 1 if amount >= 1 else 3):,.12g}"
