"""Turn the sizes of both tables into whole numbers of one unit for each resource."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import columns, limits, numbers, reading, units
from vbp_scheduler.formats.headings import header
from vbp_scheduler.formats.sheet import Column, Sheet

_COMMON = (columns.VCPU, columns.MEMORY, columns.DISK)


@dataclasses.dataclass(frozen=True, eq=False)
class Sizes:
    """One resource column of one table, as exact fractions of Placement's unit."""

    distinct: Sequence[tuple[int, int]]  # numerator and denominator
    codes: model.Ints  # for each row, an index into ``distinct``

    def scaled(self, scale: int, round_up: bool) -> model.Ints:
        """Return each row's amount times ``scale``, rounded to a whole number."""
        sign = -1 if round_up else 1
        whole = [
            sign * (sign * numerator * scale // denominator)
            for numerator, denominator in self.distinct
        ]
        return np.array(whole, dtype=np.int64)[self.codes]

    def plus(self, other: Sizes) -> Sizes:
        count = len(other.distinct)
        pairs, codes = np.unique(self.codes * count + other.codes, return_inverse=True)
        sums = [
            Fraction(*self.distinct[pair // count]) + Fraction(*other.distinct[pair % count])
            for pair in pairs.tolist()
        ]
        return Sizes([total.as_integer_ratio() for total in sums], codes)

    def times(self, ratio: Fraction) -> Sizes:
        products = [Fraction(*amount) * ratio for amount in self.distinct]
        return Sizes([product.as_integer_ratio() for product in products], self.codes)

    def as_floats(self) -> model.Floats:
        amounts = [numerator / denominator for numerator, denominator in self.distinct]
        return np.array(amounts, dtype=float)[self.codes]

    @property
    def positive(self) -> model.Bools:
        return np.array([numerator > 0 for numerator, _ in self.distinct], dtype=bool)[self.codes]


def sizes(sheet: Sheet, notation: numbers.Notation, notes: reading.Notes) -> dict[str, Sizes]:
    """Parse every resource column of a table, and return them by resource class.

    A column under an alias whose cells are not amounts is left out with a warning, unless it is for
    vCPUs or RAM.
    """
    by_class = {}
    for key in filter(lambda key: not columns.is_field(key), sheet.columns):
        parts = []
        for column in sheet.all_columns(key):
            try:
                parts.append(parse(sheet, column, notation, notes))
            except BadInput as error:
                if key in (columns.VCPU, columns.MEMORY) or not column.meaning.is_alias:
                    raise
                notes.doubt(f"{error}; so the column is ignored")
        if parts:
            by_class[key] = _added(sheet, sheet.columns[key], parts)
    # Pinned and bare-metal rows have no vCPU or RAM. In any other row, a gap is an oversight.
    special = np.zeros(len(sheet.rows), dtype=bool)
    for key in by_class.keys() - set(_COMMON):
        special |= by_class[key].positive
    for key in (columns.VCPU, columns.MEMORY):
        if key in by_class:
            column = sheet.columns[key]
            empty = np.array([not cell for cell in column.distinct], dtype=bool)[column.codes]
            if (gaps := empty & ~special).any():
                advice = ", or export with -f csv if a long cell was wrapped" * sheet.wraps
                cause = f"{column.heading} is empty; write 0 for none{advice}"
                raise sheet.error(int(gaps.argmax()), cause)
    return by_class


def _added(sheet: Sheet, first: Column, parts: list[Sizes]) -> Sizes:
    total = functools.reduce(Sizes.plus, parts)
    for code, (numerator, denominator) in enumerate(total.distinct if len(parts) > 1 else ()):
        if numerator > model.MAX_AMOUNT * denominator:
            cause = f"{first.heading} and the columns that add to it are too large"
            raise sheet.error(int(np.argmax(total.codes == code)), cause)
    return total


def parse(sheet: Sheet, column: Column, notation: numbers.Notation, notes: reading.Notes) -> Sizes:
    """Read one column of amounts, or raise BadInput."""
    key, unit = column.meaning.key, column.meaning.unit
    known_units = units.BYTES if key in (columns.MEMORY, columns.DISK) else {}
    if unit is None and not all(units.split(c, known_units)[1] for c in column.distinct if c):
        names = ("ram_mb", "ram_gb") if key == columns.MEMORY else ("disk_gb", "disk_mb")
        cause = f"the column {quote(column.heading)} is ambiguous; name it {' or '.join(names)}"
        advice = header.option(column.heading, names[0])
        raise BadInput(f"{cause}, as with {advice}", sheet.path, sheet.header_row)
    ambiguous = []

    def size(cell: str) -> tuple[int, int]:
        number, stated = units.split(cell, known_units)
        factor = units.size(stated, key) if stated else unit or Fraction(1)
        if known_units and factor <= units.size("mb", key) and not sheet.is_written_by_pack:
            amount = _for_thousands(sheet, notation).for_whole_numbers(number).parse(number or "0")
            if numbers.is_ambiguous(number) and amount < 1000:
                ambiguous.append(cell)
        elif key != columns.VCPU and factor == 1:
            amount = _for_thousands(sheet, notation.for_large_numbers(number)).parse(number or "0")
        else:
            amount = notation.parse(number or "0")
        exact = Fraction(amount) * factor
        if exact > model.MAX_AMOUNT:
            raise ValueError("is too large")
        if column.meaning.part == "swap":
            return math.ceil(exact), 1  # as Nova asks Placement for it
        return exact.as_integer_ratio()

    parsed = Sizes(*sheet.parse_column(column, size))
    if ambiguous:
        notes.doubt(
            f"{sheet.path}: {column.heading} {quote(ambiguous[0])} is read as a decimal number; "
            "if it means thousands, write it without the mark"
        )
    return parsed


def _for_thousands(sheet: Sheet, notation: numbers.Notation) -> numbers.Notation:
    """Return the notation for amounts that run into thousands.

    For those, a semicolon or a tab as the separator is too weak a hint of the decimal mark.
    """
    return notation if sheet.separator == "," else numbers.Notation(notation.shown)


def with_allocation_ratios(
    hosts: Sheet, offered: dict[str, Sizes], ratios: Mapping[str, Fraction]
) -> dict[str, Sizes]:
    """Return the hosts' sizes, multiplied as Placement does with an ``allocation_ratio``."""
    require_classes("--allocation-ratio", ratios, hosts, offered)
    multiplied = {name: offered[name].times(ratio) for name, ratio in ratios.items()}
    for name, amounts in multiplied.items():
        if (over := amounts.as_floats() > model.MAX_AMOUNT).any():
            cause = f"{hosts.columns[name].heading} is too large with --allocation-ratio"
            raise hosts.error(int(over.argmax()), cause)
    return {**offered, **multiplied}


def require_classes(
    flag: str, names: Iterable[str], hosts: Sheet, offered: dict[str, Sizes]
) -> None:
    """Raise BadInput if an option names a resource that the hosts do not have."""
    for name in names:
        if name not in offered:
            has = ", ".join(map(columns.heading, offered))
            cause = f"{flag}: the hosts have no resource {quote(columns.heading(name))}, only {has}"
            raise BadInput(cause, hosts.path)


def in_common_units(
    hosts: Sheet,
    offered: dict[str, Sizes],
    vms: Sheet,
    asked: dict[str, Sizes],
    warnings: list[str],
) -> tuple[list[Resource], model.Ints, model.Ints]:
    """Return the resources, and the capacity and demand of each row. A missing column is zero."""
    names = offered.keys() | asked.keys()
    if len(names) > limits.DIMENSIONS:
        cause = f"together with {hosts.path}, more than {limits.DIMENSIONS} dimensions"
        raise BadInput(cause, vms.path, vms.header_row)
    ordered = [name for name in _COMMON if name in names] + sorted(names - set(_COMMON))
    capacity = np.zeros((len(hosts.rows), len(names)), dtype=np.int64)
    demand = np.zeros((len(vms.rows), len(names)), dtype=np.int64)
    resources = []
    for k, name in enumerate(ordered):
        all_sizes = [
            size for table in (offered, asked) if name in table for size in table[name].distinct
        ]
        resources.append(Resource(name, _scale(name, all_sizes, warnings)))
        if name in offered:
            capacity[:, k] = offered[name].scaled(resources[k].scale, round_up=False)
        if name in asked:
            demand[:, k] = asked[name].scaled(resources[k].scale, round_up=True)
        heading = columns.heading(name)
        if name not in offered and demand[:, k].any():
            warnings.append(
                f"{hosts.path} has no {heading} column, so VMs that need any fit no host; "
                f"add it, or remove it from {vms.path}"
            )
        if name not in asked and name in (columns.VCPU, columns.MEMORY):
            warnings.append(f"{vms.path} has no {heading} column, so the VMs need none")
    return resources, capacity, demand


def _scale(name: str, amounts: Sequence[tuple[int, int]], warnings: list[str]) -> int:
    """Return the number of units into which to divide Placement's unit for a resource.

    That is the least that makes all amounts whole: 4 for 0.5 and 1.25. If the largest amount would
    then exceed ``model.MAX_AMOUNT``, it is the largest power of ten that is safe.
    """
    largest = max((-(-numerator // denominator) for numerator, denominator in amounts), default=0)
    finest = model.MAX_AMOUNT // max(largest, 1)
    exact = math.lcm(*{denominator for _, denominator in amounts})
    if exact <= finest:
        return exact
    digits = len(str(finest)) - 1
    warnings.append(
        f"{name} is counted to {digits} decimal places: beyond them, "
        "a VM's size is rounded up and a host's down"
    )
    return 10**digits
