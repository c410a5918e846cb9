"""Turn the sizes of both tables into whole numbers of one unit for each resource."""

from __future__ import annotations

import dataclasses
import decimal
import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.formats import columns, limits, numbers
from vbp_scheduler.formats.errors import BadInput
from vbp_scheduler.formats.sheet import Sheet

_COMMON = (columns.VCPU, columns.MEMORY, columns.DISK)


@dataclasses.dataclass(frozen=True, eq=False)
class Sizes:
    """One resource of one table, in Placement's unit."""

    distinct: Sequence[tuple[int, int]]  # numerator and denominator
    codes: model.Ints

    def scaled(self, scale: int, round_up: bool) -> model.Ints:
        sign = -1 if round_up else 1
        whole = [sign * (sign * top * scale // bottom) for top, bottom in self.distinct]
        return np.array(whole, dtype=np.int64)[self.codes]

    @property
    def positive(self) -> model.Bools:
        return np.array([top > 0 for top, _ in self.distinct], dtype=bool)[self.codes]


def sizes(sheet: Sheet, notation: numbers.Notation) -> dict[str, Sizes]:
    """Parse every resource column of a table."""
    found = {
        key: _parse(sheet, key, notation) for key in sheet.columns if not columns.is_field(key)
    }
    # Pinned and bare-metal rows have no vCPU or RAM. In any other row, a gap is an oversight.
    special = np.zeros(len(sheet.rows), dtype=bool)
    for key in found.keys() - set(_COMMON):
        special |= found[key].positive
    for key in (columns.VCPU, columns.MEMORY):
        if column := sheet.columns.get(key):
            empty = np.array([not cell for cell in column.distinct], dtype=bool)[column.codes]
            if (gaps := empty & ~special).any():
                raise sheet.error(
                    int(gaps.argmax()), f"{column.heading} is empty; write 0 for none"
                )
    return found


def _parse(sheet: Sheet, key: str, notation: numbers.Notation) -> Sizes:
    _, unit = columns.resource(sheet.columns[key].heading)
    if key != columns.VCPU and unit == 1 and sheet.separator != ",":
        # Megabytes and the like run into thousands, so here the separator is too weak a hint.
        notation = dataclasses.replace(notation, usual="")

    def size(cell: str) -> tuple[int, int]:
        amount = numbers.EXACT.multiply(notation.parse(cell), unit) if cell else decimal.Decimal()
        if amount > model.MAX_AMOUNT:
            raise ValueError("is too large")
        return amount.as_integer_ratio()

    return Sizes(*sheet.parse(key, size))


def in_common_units(
    hosts: Sheet,
    offered: dict[str, Sizes],
    vms: Sheet,
    asked: dict[str, Sizes],
    warnings: list[str],
) -> tuple[list[inventory.Resource], model.Ints, model.Ints]:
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
        both = [
            size for table in (offered, asked) if name in table for size in table[name].distinct
        ]
        resources.append(inventory.Resource(name, _scale(name, both, warnings)))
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
    """Find the coarsest unit in which all amounts are whole, or else the finest that is safe."""
    largest = max((-(-top // bottom) for top, bottom in amounts), default=0)
    finest = model.MAX_AMOUNT // max(largest, 1)
    exact = math.lcm(*{bottom for _, bottom in amounts})
    if exact <= finest:
        return exact
    digits = len(str(finest)) - 1
    warnings.append(
        f"{name} is counted to {digits} decimal places: beyond them, "
        "a VM's size is rounded up and a host's down"
    )
    return 10**digits
