"""Find a table's header, and choose the column for each thing that we read."""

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

_SEPARATORS = ",;\t|"
_SURELY_HEADER = 3  # known headings
_LONGEST = 80  # characters in a heading that may mean something


@dataclasses.dataclass(frozen=True)
class Header:
    line: int  # an index into the file's lines
    separator: str
    headings: Sequence[str]
    meanings: dict[int, Meaning]  # by position
    waived: set[int]  # ignored on purpose
    export: exports.Export | None

    @property
    def has_sizes(self) -> bool:
        """In a row with numbers, a cell such as "gpu" is a name."""
        is_row = any(heading.isdecimal() for heading in self.headings)
        sizes = [each for each in self.meanings.values() if not columns.is_field(each.key)]
        return any(not (is_row and meaning.is_alias) for meaning in sizes)

    @property
    def score(self) -> float:
        """Our own names count for more, since a cell or a title may look like an alias."""
        return sum(0.6 if meaning.is_alias else 1 for meaning in self.meanings.values())


def find(
    path: Path, top: Sequence[str], first_row: int, kind: columns.Kind, rules: mapping.Mapping
) -> Header:
    """Find the line and separator that give the most known headings: a title may hold one too."""
    best, sizeless = None, None
    for number, line in enumerate(top):
        for separator in _SEPARATORS:
            if separator == _SEPARATORS[0] or separator in line:
                header = _interpret(number, separator, _split(line, separator), kind, rules)
                if header.has_sizes and header.score > (best.score if best else 0):
                    best = header
                elif not (best or header.has_sizes) and header.export and header.export.lacks:
                    sizeless = sizeless or header
        if best and best.score >= _SURELY_HEADER:
            break
    # Below the header of a list without sizes, a cell such as VCPU is no heading.
    if sizeless and sizeless.export and (not best or len(best.headings) == len(sizeless.headings)):
        cause = f"{sizeless.export.lacks}; {exports.SNAPSHOT}"
        raise BadInput(cause, path, first_row + sizeless.line or None)
    if best is None:
        raise _no_header(path, top, first_row)
    for heading in best.headings:
        if rule := rules.rule(heading, best.headings, kind):
            rule.is_used = True
    return best


def choose(path: Path, row: int | None, header: Header) -> tuple[dict[str, list[int]], set[int]]:
    """Return the positions of the columns for each key, and of those that repeat one of them."""
    rivals: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
    for at, meaning in header.meanings.items():
        rivals[meaning.key, meaning.part].append(at)
    chosen: dict[str, list[int]] = collections.defaultdict(list)
    for (key, part), positions in rivals.items():
        if part and _is_in_total(header, rivals):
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
    """Spell the option that maps a heading, ready for a shell."""
    return "--column " + shlex.quote(f"{heading}={name}")


def _is_in_total(header: Header, rivals: dict[tuple[str, str], list[int]]) -> bool:
    """Say whether one column has the sum of a VM's root, ephemeral and swap disks."""
    whole = [header.meanings[at] for at in rivals.get((columns.DISK, ""), [])]
    return (columns.DISK, "root") in rivals and any(meaning.unit for meaning in whole)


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
    line: int, separator: str, headings: list[str], kind: columns.Kind, rules: mapping.Mapping
) -> Header:
    export, meanings, waived = exports.recognise(headings), {}, set()
    for at, heading in enumerate(headings):
        meaning = None
        if rule := rules.rule(heading, headings, kind):
            name, rank = rule.name, columns.MAPPED
        elif export and heading.lower() in export.names:
            name, rank = export.names[heading.lower()], columns.OF_EXPORT
        elif 0 < len(heading) <= _LONGEST and not heading[0].isdigit():
            name, meaning = None, mapping.meaning(heading, kind)
        else:
            continue
        if name == "":
            waived.add(at)
        elif name and (meaning := mapping.meaning(name, kind)):
            meaning = dataclasses.replace(meaning, rank=rank)
        if meaning:
            meanings[at] = meaning
    if any(meaning.key == "PCPU" for meaning in meanings.values()):
        # Beside pinned CPUs, "cores" may well be the same CPUs.
        cores = aliases.meaning("cores", kind)
        meanings = {at: meaning for at, meaning in meanings.items() if meaning != cores}
    return Header(line, separator, headings, meanings, waived, export)


def _split(line: str, separator: str) -> list[str]:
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
    found = quote(top[first].strip())
    cause = f"no header names a resource such as vcpus or ram_gb; found {found}; {advice}"
    return BadInput(cause, path, first_row + first or None)
