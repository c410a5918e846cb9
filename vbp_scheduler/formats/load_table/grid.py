"""Turn the lines of a load table into numbers: from a column for each VM, or a row per sample."""

from __future__ import annotations

import array
import collections
import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import Series
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import cells
from vbp_scheduler.formats.load_table import values
from vbp_scheduler.formats.load_table.lines import Lines

Choose = Callable[[Sequence[str]], model.Ints]  # from all headings to the positions of those wanted
_VALUE_HEADING = re.compile(r"Value( #\w+)?")


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The series that were asked for, with the times in the file's order."""

    path: Path
    time_heading: str
    times: Sequence[str]
    rows: Sequence[int]  # the number in the file of each time's first row
    headings: Sequence[str]
    cpus: Series  # a row per heading and a column per time; nan for a gap
    has_row_per_sample: bool = False

    def error(self, time: int, cause: str) -> BadInput:
        return BadInput(cause, self.path, self.rows[time])

    def cell_error(self, column: int, time: int, cause: str) -> BadInput:
        value = np.format_float_positional(self.cpus[column, time], trim="-")
        heading = quote(self.headings[column])
        if self.has_row_per_sample:
            return BadInput(f"{value} of {heading} at {quote(self.times[time])} {cause}", self.path)
        return self.error(time, f"{value} under {heading} {cause}")


def read(lines: Lines, choose: Choose) -> Grid:
    """Read the rest of a table."""
    is_ours = lines.time_heading == "time_s"  # and then "Value" is a VM's name
    if not is_ours and len(lines.headings) > 1 and _VALUE_HEADING.fullmatch(lines.headings[-1]):
        return _from_samples(lines, choose)
    wanted = choose(lines.headings)
    times: list[str] = []
    rows: list[int] = []
    blocks = []
    for numbers, block in lines.blocks():
        its_times, cpus = _quickly(lines, block, wanted) or _by_cell(lines, numbers, block, wanted)
        times += its_times
        rows += numbers
        blocks.append(cpus.T)
        lines.check_size(rows[-1], len(wanted), len(rows))
    cpus = np.concatenate(blocks, axis=1, out=np.empty((len(wanted), len(rows)), dtype=np.float32))
    headings = [lines.headings[at] for at in wanted.tolist()]
    return Grid(lines.path, lines.time_heading, times, rows, headings, cpus)


def _quickly(lines: Lines, block: list[str], wanted: model.Ints) -> tuple[list[str], Series] | None:
    """Parse plain numbers and gaps with numpy's reader. Return None if there is anything else."""
    mark, times, rests = lines.separator, [], []
    for line in block:
        time, has_more, rest = line.partition(mark)
        if lines.time_at or not has_more or time.count('"') not in (0, 2) or rest.count('"') % 2:
            return None
        times.append(cells.trim(cells.trim(time).strip('"')))
        rest = f"{mark}{rest}{mark}"
        if mark != ",":
            rest = rest.replace(",", ".")
        if "u" in rest:  # Grafana's words for a gap
            rest = rest.replace("undefined", "nan").replace("null", "nan")
        for _ in range(2):  # neighbouring gaps share a separator
            rest = rest.replace(mark * 2, f"{mark}nan{mark}")
        rests.append(rest[1:-1])
    try:
        cpus = np.loadtxt(rests, np.float32, comments=None, delimiter=mark, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return (times, cpus[:, wanted]) if cpus.shape == (len(block), len(lines.headings)) else None


def _by_cell(
    lines: Lines, numbers: list[int], block: list[str], wanted: model.Ints
) -> tuple[list[str], Series]:
    times, cpus = [], np.empty((len(block), len(wanted)), dtype=np.float32)
    parsed, positions = values.Remembered(), wanted.tolist()
    for at, (row, line) in enumerate(zip(numbers, block)):
        time, record = lines.record(row, line)
        times.append(time)
        try:
            cpus[at] = list(map(parsed.__getitem__, map(record.__getitem__, positions)))
        except ValueError:
            for column in positions:
                _parse(lines, row, lines.headings[column], record[column], parsed)
    return times, cpus


def _parse(lines: Lines, row: int, heading: str, cell: str, parsed: values.Remembered) -> float:
    try:
        return parsed[cell]
    except ValueError as error:
        cause = f"{quote(cells.trim(cell))} under {quote(heading)} {error}"
        raise BadInput(cause, lines.path, row) from None


def _from_samples(lines: Lines, choose: Choose) -> Grid:
    """Read Grafana's "Series;Time;Value", or its table of a column for each label and "Value"."""
    time_codes: dict[str, int] = {}
    series_codes: dict[tuple[str, ...], int] = collections.defaultdict(itertools.count().__next__)
    rows: list[int] = []
    parsed = values.Remembered()
    series_of, time_of, samples = array.array("i"), array.array("i"), array.array("f")
    for numbers, block in lines.blocks():
        for row, line in zip(numbers, block):
            time, (*labels, cell) = lines.record(row, line)
            if time not in time_codes:
                time_codes[time] = len(rows)
                rows.append(row)
            series_of.append(series_codes[tuple(labels)])
            time_of.append(time_codes[time])
            samples.append(_parse(lines, row, lines.headings[-1], cell, parsed))
        lines.check_size(numbers[-1], len(series_codes), len(rows))
    cpus = np.full((len(series_codes), len(rows)), np.nan, dtype=np.float32)
    np.fmax.at(cpus, (np.asarray(series_of), np.asarray(time_of)), np.asarray(samples))
    headings = [_heading(lines.headings, cells.trim_all(labels)) for labels in series_codes]
    wanted = choose(headings)
    headings = [headings[at] for at in wanted.tolist()]
    return Grid(lines.path, lines.time_heading, [*time_codes], rows, headings, cpus[wanted], True)


def _heading(names: Sequence[str], labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return labels[0]
    escaped = (re.sub(r'(["\\])', r"\\\1", label) for label in labels)
    return "{" + ", ".join(f'{name}="{label}"' for name, label in zip(names, escaped)) + "}"
