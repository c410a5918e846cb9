"""Print a result as a table, JSON or CSV."""

from __future__ import annotations

import argparse
import datetime
import io
import json
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import metadata

from vbp_scheduler import model
from vbp_scheduler.cli import powered
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import atomic, cells, table_writer
from vbp_scheduler.report import content, page

csv_text = cells.csv_text

_INPUT_OPTIONS = ("file", "hosts", "vms", "flavors")
_ITEMS_AT_ONCE = 1000
_NUMERIC = re.compile(r"[-+]?[\d,./]+ ?[%x]?|-?")


def emit(
    args: argparse.Namespace,
    *,
    table: Callable[[], Iterable[str]],
    document: Callable[[], Mapping[str, object]],
    csv: Callable[[], Iterable[str]],
) -> None:
    """Build only the form that --format asks for, and send it where --output says.

    JSON gets the warnings that have been logged so far.
    """
    forms = {"table": table, "json": lambda: json_text(with_warnings(args, document())), "csv": csv}
    pieces = forms[args.format]()
    if args.output:
        atomic.write(args.output, pieces)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        # CSV is read back as UTF-8, whatever the terminal speaks.
        encoding = "utf-8" if args.format == "csv" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BadInput(f"cannot be written: {error.strerror}", "standard output") from None


def with_warnings(args: argparse.Namespace, document: Mapping[str, object]) -> dict[str, object]:
    return {**document, "warnings": args.messages.warnings}


def write_report(args: argparse.Namespace, report: Callable[[], content.Report]) -> None:
    """Write the page that --report asks for, with its origin and the warnings so far."""
    if args.report:
        paths = (getattr(args, option, None) for option in _INPUT_OPTIONS)
        origin = content.Origin(
            date=datetime.date.today(),
            version=metadata.version("vbp-scheduler"),
            inputs=[os.path.basename(path) for path in paths if path],
            warnings=args.messages.warnings,
        )
        page.write(args.report, report(), origin)


def plan_document(
    inventory: Inventory,
    host_of: model.Ints,
    lower_bound: int,
    on: model.Bools | None = None,
    **more: object,
) -> dict[str, object]:
    """Return the JSON shape that the commands share; ``more`` adds or replaces keys.

    Capacity, cost and energy are those of the hosts that are ``on``: by default, those in use.
    """
    hosts = table_writer.look_up(inventory.hosts.names, host_of, None)
    in_use = inventory.vm_counts(host_of) > 0
    return {
        "hosts_used": int(in_use.sum()),
        "lower_bound": int(lower_bound),
        "unplaced": int((host_of == NOWHERE).sum()),
        **powered.document(inventory, in_use if on is None else on),
        **more,
        "assignment": [{"vm": vm, "host": host} for vm, host in zip(inventory.vms.names, hosts)],
    }


def assignment_csv(inventory: Inventory, host_of: model.Ints) -> Iterator[str]:
    """Yield ``vm,host`` and the VMs' other columns: a table that --vms reads again."""
    return table_writer.as_csv(
        {"vm": inventory.vms.names, **table_writer.vm_columns(inventory, host_of)}
    )


def json_text(document: Mapping[str, object]) -> Iterator[str]:
    """Yield JSON with a line for each key, and for each item of a list."""
    for number, (key, value) in enumerate(document.items()):
        yield f"{',' if number else '{'}\n  {json.dumps(key)}: "
        if isinstance(value, list) and value and isinstance(value[0], dict):
            for at in range(0, len(value), _ITEMS_AT_ONCE):
                yield ("," if at else "[") + _json_lines(value[at : at + _ITEMS_AT_ONCE])
            yield "\n  ]"
        else:
            yield json.dumps(value, allow_nan=False)
    yield "\n}\n"


def _json_lines(items: list[object]) -> str:
    # json's own indenting is several times slower. Its strings never hold a raw line break.
    text = json.dumps(items, separators=(",\n", ": "), allow_nan=False)[1:-1]
    return ("\r" + text).replace("},\n{", "},\r{").replace(",\n", ", ").replace("\r", "\n    ")


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Yield aligned lines. Columns of numbers are set to the right."""
    columns = [[printable(str(cell)) for cell in column] for column in zip(header, *rows)]
    columns = [_aligned(column, is_last=column is columns[-1]) for column in columns]
    return ("  ".join(line).rstrip() + "\n" for line in zip(*columns))


def facts_text(facts: Sequence[tuple[str, object]]) -> Iterator[str]:
    """Yield aligned "Label:  value" lines."""
    width = max(len(label) for label, _ in facts) + 1
    return (f"{label + ':':{width}}  {value}\n" for label, value in facts)


def printable(text: str) -> str:
    """Spell out line breaks and terminal escapes in a name."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _aligned(column: list[str], is_last: bool) -> list[str]:
    is_numeric = all(map(_NUMERIC.fullmatch, column[1:]))
    if is_last and not is_numeric:
        return column
    widths = [len(cell) if cell.isascii() else _width(cell) for cell in column]
    widest = max(widths)
    if is_numeric:
        return [" " * (widest - width) + cell for cell, width in zip(column, widths)]
    return [cell + " " * (widest - width) for cell, width in zip(column, widths)]


def _width(text: str) -> int:
    return sum(
        1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
        if not unicodedata.combining(letter)
    )
