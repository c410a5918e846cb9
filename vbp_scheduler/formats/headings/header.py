"""Find a table's header, and choose the column to read for each key."""

from __future__ import annotations

import collections
import csv
import dataclasses
import shlex
from collections.abc import Sequence

from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import cells, columns, limits
from vbp_scheduler.formats.columns import Meaning
from vbp_scheduler.formats.headings import aliases, exports, mapping

SEPARATORS = ",;\t|"
_SURE_SCORE = 3  # at this score, a line is the header and the search ends
_LONGEST = 80  # characters in a heading that may mean something


@dataclasses.dataclass(frozen=True)
class Header:
    line: int  # an index into the file's lines
    separator: str
    headings: Sequence[str]
    meanings: dict[int, Meaning]  # by position
    ignored_on_purpose: set[int]  # positions of the columns that --column or an export drops
    export: exports.Export | None

    @property
    def has_sizes(self) -> bool:
        """Whether it names a resource. In a line with numbers, "gpu" is just a name."""
        is_row = any(heading.isdecimal() for heading in self.headings)
        sizes = [meaning for meaning in self.meanings.values() if not columns.is_field(meaning.key)]
        return any(not (is_row and meaning.is_alias) for meaning in sizes)

    @property
    def score(self) -> float:
        """The number of known headings. Aliases count less, since other text may look like one."""
        return sum(0.6 if meaning.is_alias else 1 for meaning in self.meanings.values())


def find(
    path: Path,
    top: Sequence[str],
    first_row: int,
    kind: columns.TableKind,
    column_options: mapping.ColumnOptions,
) -> Header:
    """Return the line and the separator with the most known headings, or raise BadInput.

    The first line with a known heading may be just a title.
    """
    best, sizeless = None, None
    for number, line in enumerate(top):
        for separator in SEPARATORS:
            if separator == SEPARATORS[0] or separator in line:
                header = _interpret(number, separator, split(line, separator), kind, column_options)
                if header.has_sizes and header.score > (best.score if best else 0):
                    best = header
                elif not (best or header.has_sizes) and header.export and header.export.no_sizes:
                    sizeless = sizeless or header
        if best and best.score >= _SURE_SCORE:
            break
    # Below the header of a list without sizes, a cell such as VCPU is no heading.
    if sizeless and sizeless.export and (not best or len(best.headings) == len(sizeless.headings)):
        cause = f"{sizeless.export.no_sizes}; {exports.SNAPSHOT}"
        raise BadInput(cause, path, first_row + sizeless.line or None)
    if best is None:
        raise _no_header(path, top, first_row)
    for heading in best.headings:
        if column_option := column_options.find(heading, best.headings, kind):
            column_option.is_used = True
    return best


def choose(path: Path, row: int | None, header: Header) -> tuple[dict[str, list[int]], set[int]]:
    """Return the positions of the columns for each key, and of the columns that lost to those."""
    by_key: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
    for at, meaning in header.meanings.items():
        by_key[meaning.key, meaning.part].append(at)
    chosen: dict[str, list[int]] = collections.defaultdict(list)
    for (key, part), positions in by_key.items():
        if part and _is_in_total(header, by_key):
            continue
        chosen[key] += _best_of(path, row, header, positions)
    # The CSV output of pack calls its first column "vm".
    if "vm" in chosen:
        vm = chosen.pop("vm")
        if "name" not in chosen or header.meanings[chosen["name"][0]].is_alias:
            chosen["name"] = vm
    if sum(not columns.is_field(key) for key in chosen) > limits.DIMENSIONS:
        raise BadInput(f"more than {limits.DIMENSIONS} dimensions", path, row)
    taken = {at for positions in chosen.values() for at in positions}
    return dict(chosen), header.meanings.keys() - taken


def option(heading: str, name: str) -> str:
    """Return the ``--column`` option that reads a heading as ``name``, quoted for a shell."""
    return "--column " + shlex.quote(f"{heading}={name}")


def _is_in_total(header: Header, by_key: dict[tuple[str, str], list[int]]) -> bool:
    """Say whether one column has the sum of a VM's root, ephemeral and swap disks."""
    whole = [header.meanings[at] for at in by_key.get((columns.DISK, ""), [])]
    return (columns.DISK, "root") in by_key and any(meaning.unit for meaning in whole)


def _best_of(path: Path, row: int | None, header: Header, positions: list[int]) -> list[int]:
    def rank(at: int) -> tuple[bool, int]:
        return header.meanings[at].unit is None, header.meanings[at].rank

    least = min(map(rank, positions))
    best = [at for at in positions if rank(at) == least]
    meaning = header.meanings[best[0]]
    adds_up = meaning.rank == columns.MAPPED and not columns.is_field(meaning.key)
    if adds_up or meaning.key in (columns.STATE, columns.OUT):
        return best
    if len(best) > 1 and (not meaning.is_alias or meaning.key == columns.VCPU):
        first, second = (header.headings[at] for at in best[:2])
        cause = f"the columns {quote(first)} and {quote(second)} give the same thing; keep one"
        raise BadInput(f"{cause}, or ignore one with {option(second, '')}", path, row)
    return best[:1]


def _interpret(
    line: int,
    separator: str,
    headings: list[str],
    kind: columns.TableKind,
    column_options: mapping.ColumnOptions,
) -> Header:
    export, meanings, ignored_on_purpose = exports.recognise(headings), {}, set()
    for at, heading in enumerate(headings):
        meaning = None
        if column_option := column_options.find(heading, headings, kind):
            name, rank = column_option.name, columns.MAPPED
        elif export and heading.lower() in export.names:
            name, rank = export.names[heading.lower()], columns.OF_EXPORT
        elif 0 < len(heading) <= _LONGEST and not heading[0].isdigit():
            name, meaning = None, mapping.meaning(heading, kind)
        else:
            continue
        if name == "":
            ignored_on_purpose.add(at)
        elif name and (meaning := mapping.meaning(name, kind)):
            meaning = dataclasses.replace(meaning, rank=rank)
        if meaning:
            meanings[at] = meaning
    keys = {meaning.key for meaning in meanings.values()}
    if "PCPU" in keys:
        # Beside pinned CPUs, "cores" may well be the same CPUs.
        cores = aliases.meaning("cores", kind)
        meanings = {at: meaning for at, meaning in meanings.items() if meaning != cores}
    elif columns.PHYSICAL_CPUS in keys and columns.VCPU not in keys:
        # Hosts with no other CPUs offer their physical ones.
        vcpus = Meaning(columns.VCPU, rank=columns.ALIAS)
        meanings = {
            at: vcpus if meaning.key == columns.PHYSICAL_CPUS else meaning
            for at, meaning in meanings.items()
        }
    return Header(line, separator, headings, meanings, ignored_on_purpose, export)


def split(line: str, separator: str) -> list[str]:
    try:
        record = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cells.trim(cell) for cell in record]


def _no_header(path: Path, top: Sequence[str], first_row: int) -> BadInput:
    first = next((number for number, line in enumerate(top) if cells.trim(line)), None)
    if first is None:
        return BadInput("the file is empty", path, 1)
    advice = "say which column is one, as in --column HEADING=vcpus"
    if top[first].startswith(("- ", "---")):
        advice = "YAML is not read, so give the openstack client -f csv or -f json"
    first_line = quote(top[first].strip())
    cause = f"no header names a resource such as vcpus or ram_gb; found {first_line}; {advice}"
    return BadInput(cause, path, first_row + first or None)
