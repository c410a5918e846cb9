"""Put a report's parts together as one HTML page."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import resources

from vbp_scheduler.errors import Path
from vbp_scheduler.formats import atomic
from vbp_scheduler.report import fill_chart, host_table, markup, timeline
from vbp_scheduler.report.content import Origin, Report

_SHORT_TABLE = 8  # rows; a table this short sums up, and so goes above the hosts


def write(path: Path, report: Report, origin: Origin) -> None:
    atomic.write(path, render(report, origin))


def render(report: Report, origin: Origin) -> Iterator[str]:
    inventory, tables = report.inventory, [table for table in report.tables if table.rows]
    states = [
        fill_chart.State.of(name, inventory, host_of) for name, host_of in report.states.items()
    ]
    yield _top(report, origin)
    yield _warnings(origin)
    leading = [table for table in tables if table.sums_up or len(table.rows) <= _SHORT_TABLE]
    yield from map(markup.table, leading)
    yield _terms(report)
    if report.time_unit != "moves":
        yield timeline.draw(report.timelines, report.time_unit)
    if states:
        yield fill_chart.draw(inventory, states)
    if report.time_unit == "moves":
        yield timeline.draw(report.timelines, report.time_unit)
    yield from (markup.table(table) for table in tables if table not in leading)
    if states:
        yield host_table.draw(inventory, states)
    yield f'</main><div id="tip" hidden></div><script>\n{_asset("page.js")}</script>'
    yield "</body></html>\n"


def _top(report: Report, origin: Origin) -> str:
    inventory, title = report.inventory, markup.text(report.title)
    hosts = markup.counted(len(inventory.hosts.names), "host")
    vms = markup.counted(len(inventory.vms.names), "VM")
    made = f"{origin.date.isoformat()} by vbp-scheduler {origin.version}"
    source = markup.text(f"Made on {made}, from {' and '.join(dict.fromkeys(origin.inputs))}")
    facts = "".join(
        f"<div><dt>{markup.text(label)}</dt><dd>{markup.text(value)}</dd></div>"
        for label, value in report.facts
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>
{_asset("page.css")}</style></head><body><main>
<header><h1>{markup.text(report.headline) or title}</h1>
<p><b>{title}</b> for {hosts} and {vms}. {source}.</p></header>
<dl class="facts">{facts}</dl>
"""


def _warnings(origin: Origin) -> str:
    items = "".join(f"<li>{markup.text(warning)}</li>" for warning in origin.warnings)
    return markup.section("Warnings", "", f'<ul class="warnings">{items}</ul>') if items else ""


def _terms(report: Report) -> str:
    items = "".join(
        f"<dt>{markup.text(term)}</dt><dd>{markup.text(meaning)}</dd>"
        for term, meaning in report.terms.items()
    )
    body = f'<dl class="terms">{items}</dl>'
    return markup.section("What the figures mean", "", body) if items else ""


def _asset(name: str) -> str:
    return resources.files("vbp_scheduler.report").joinpath(name).read_text(encoding="utf-8")
