"""Read the ``.vbp`` and ``.vmp`` files of the vector packing literature."""

from __future__ import annotations

import decimal
import os
import re
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import cells, columns, limits, text


def read(path: Path, encoding: str | None = None) -> Inventory:
    """Read a benchmark file, plain or gzipped, in the format that its name's ending gives."""
    ending = os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]
    if ending not in (".vbp", ".vmp"):
        raise BadInput("not a .vbp or .vmp file; tables go after --hosts and --vms", path)
    lines = _LineReader(path, encoding)
    inventory = _vbp(lines) if ending == ".vbp" else _vmp(lines)
    lines.expect_end()
    return inventory


class _LineReader:
    """Reads the lines of a file that are not empty, and knows the line number for errors."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._row = path, 0
        self._lines = self._filled(text.read(path, encoding, warnings=[]))

    def _filled(self, lines: Iterator[str]) -> Iterator[str]:
        for self._row, line in enumerate(lines, 1):
            if line := cells.trim(line):
                yield line

    def error(self, cause: str) -> BadInput:
        return BadInput(cause, self._path, max(self._row, 1))

    def line(self, what: str) -> str:
        line = next(self._lines, None)
        if line is None:
            raise self.error(f"the file ends where {what} should follow")
        return line

    def numbers(self, what: str, *lengths: int) -> list[int]:
        words = self.line(what).replace(",", " ").split()
        if len(words) not in lengths:
            wanted = " or ".join(map(str, lengths))
            raise self.error(f"expected {what}: {wanted} number(s), not {len(words)}")
        return [self._whole(word, what) for word in words]

    def _whole(self, word: str, what: str) -> int:
        if not re.fullmatch(r"[-+]?\d{1,30}(\.0*)?", word):
            raise self.error(f"{quote(word)} in {what} is not a whole number")
        number = int(decimal.Decimal(word))
        if not 0 <= number <= model.MAX_AMOUNT:
            raise self.error(f"{word} in {what} is {'negative' if number < 0 else 'too large'}")
        return number

    def limit(self, count: int, most: int, noun: str) -> int:
        if count > most:
            raise self.error(f"more than {most:,} {noun}")
        return count

    def expect_end(self) -> None:
        if next(self._lines, None) is not None:
            raise self.error("there are more lines than the file says at its top")


def _vbp(lines: _LineReader) -> Inventory:
    [dimensions] = lines.numbers("the number of dimensions", 1)
    if not lines.limit(dimensions, limits.DIMENSIONS, "dimensions"):
        raise lines.error("there must be at least one dimension")
    capacity = lines.numbers("the capacities", dimensions)
    [kinds] = lines.numbers("the number of item lines", 1)
    items, total = [], 0
    for _ in range(lines.limit(kinds, limits.VMS, "VMs")):
        items.append(lines.numbers("an item's sizes and count", dimensions + 1))
        total = lines.limit(total + items[-1][-1], limits.VMS, "VMs")
    table = np.array(items, dtype=np.int64).reshape(kinds, dimensions + 1)
    # The format has as many hosts as are needed, and one for each VM is always enough.
    hosts = np.tile(capacity, (min(max(total, 1), limits.HOSTS), 1))
    names = [f"DIMENSION_{k}" for k in range(dimensions)]
    return _inventory(
        [f"CUSTOM_{n}" for n in names], hosts, np.repeat(table[:, :-1], table[:, -1], 0)
    )


def _vmp(lines: _LineReader) -> Inventory:
    lines.line("the instance's name")
    counts = lines.numbers("the number of hosts", 1, 2)
    if not lines.limit(sum(counts), limits.HOSTS, "hosts"):
        raise lines.error("there must be at least one host")
    if len(counts) == 1:
        kinds = [lines.numbers("the CPU capacity", 1) + lines.numbers("the RAM capacity", 1)]
    else:
        kinds = [lines.numbers("a host type's CPU and RAM", 2) for _ in counts]
    [vms] = lines.numbers("the number of VMs", 1)
    lines.limit(vms, limits.VMS, "VMs")
    demand = [lines.numbers("a VM's CPU and RAM", 2, 3)[:2] for _ in range(vms)]
    return _inventory(
        [columns.VCPU, "CUSTOM_RAM"],  # the format does not say in which unit
        np.repeat(kinds, counts, axis=0),
        np.array(demand, dtype=np.int64).reshape(vms, 2),
    )


def _inventory(names: list[str], capacity: model.Ints, demand: model.Ints) -> Inventory:
    return Inventory(
        [Resource(name) for name in names],
        Hosts.of(default_names("host", len(capacity)), capacity),
        Vms.of(default_names("vm", len(demand)), demand),
    )
