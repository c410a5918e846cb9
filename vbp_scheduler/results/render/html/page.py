"""Put a report's parts together as one HTML page."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterable, Sequence
from importlib import resources

from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.results import wording
from vbp_scheduler.results.description import (
    Description,
    Figure,
    HostList,
    ReportParts,
    ResultColumn,
    ResultTable,
)
from vbp_scheduler.results.render.html import fill_chart, host_table, load_chart, markup, timeline

_SHORT_TABLE = 8  # rows; a table this short is a summary, and goes above the pictures


@dataclasses.dataclass(frozen=True)
class Origin:
    """The run that made the page."""

    date: datetime.date
    version: str
    inputs: Sequence[str]
    warnings: Sequence[str] = ()


def render(result: Description, origin: Origin) -> list[str]:
    """Return the page in pieces."""
    inventory, parts = result.inventory, result.report_parts()
    figures = [figure for figure in (*result.figures(), *parts.figures) if figure.label]
    tables = [*result.tables(), *map(_as_table, (*result.host_lists(), *parts.host_lists))]
    tables = [table for table in tables if table.label and table.in_report]
    short_tables, long_tables = _drawn_tables(tables)
    columns = [column for table in tables for column in table.columns if column.label]
    states = [
        fill_chart.HostFills.of(name, inventory, host_of) for name, host_of in parts.states.items()
    ]
    pictures = [timeline.draw(parts.curves, parts.time_unit), fill_chart.draw(inventory, states)]
    if parts.time_unit == "moves":  # what a plan ends on matters more than how it gets there
        pictures.reverse()
    pictures.insert(1 if parts.time_unit == "moves" else 2, load_chart.draw(inventory, parts.loads))
    return [
        _top(inventory, parts, figures, origin),
        _warnings(origin),
        *short_tables,
        _terms([*columns, *figures]),
        *pictures,
        *long_tables,
        host_table.draw(inventory, states, parts.loads),
        f'</main><div id="tip" hidden></div><script>\n{_asset("page.js")}</script>',
        "</body></html>\n",
    ]


def _as_table(hosts: HostList) -> ResultTable:
    return ResultTable("", hosts.label, [ResultColumn("", "Host", hosts.names)])


def _drawn_tables(tables: Iterable[ResultTable]) -> tuple[list[str], list[str]]:
    """Return the tables that go above the pictures, and those that go below."""
    short: list[str] = []
    long: list[str] = []
    for table in sorted(tables, key=lambda table: table.is_detail):
        lines = table.shown()
        if table.compares:
            short.append(markup.table(table.label, list(zip(*lines)), never_scrolls=True))
        elif rows := len(lines) - 1:
            (short if rows <= _SHORT_TABLE else long).append(markup.table(table.label, lines))
    return short, long


def _top(
    inventory: Inventory, parts: ReportParts, figures: Iterable[Figure], origin: Origin
) -> str:
    title = markup.text(parts.title)
    hosts = wording.counted(len(inventory.hosts.names), "host")
    vms = wording.counted(len(inventory.vms.names), "VM")
    made = f"{origin.date.isoformat()} by vbp-scheduler {origin.version}"
    source = markup.text(f"Made on {made}, from {' and '.join(dict.fromkeys(origin.inputs))}")
    facts = "".join(
        f"<div><dt>{markup.text(figure.label)}</dt><dd>{markup.text(figure.shown)}</dd></div>"
        for figure in figures
    )
    notes = "".join(f'<p class="about">{markup.text(note)}</p>' for note in parts.notes)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>
{_asset("page.css")}</style></head><body><main>
<header><h1>{markup.text(parts.headline)}</h1>
<p><b>{title}</b> for {hosts} and {vms}. {source}.</p></header>{notes}
<dl class="facts">{facts}</dl>
"""


def _warnings(origin: Origin) -> str:
    items = "".join(f"<li>{markup.text(warning)}</li>" for warning in origin.warnings)
    return markup.section("Warnings", "", f'<ul class="warnings">{items}</ul>') if items else ""


def _terms(explained: Iterable[Figure | ResultColumn]) -> str:
    """Labels that have the same meaning share one entry."""
    labels: dict[str, list[str]] = {}
    for each in explained:
        if each.meaning:
            labels.setdefault(each.meaning, []).append(each.label)
    items = "".join(
        f"<dt>{markup.text(', '.join(terms))}</dt><dd>{markup.text(meaning)}</dd>"
        for meaning, terms in labels.items()
    )
    body = f'<dl class="terms">{items}</dl>'
    return markup.section("What the figures mean", "", body) if items else ""


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
