"""Put a report's parts together as one HTML page."""

from __future__ import annotations

import html

from vbp_scheduler.formats import atomic
from vbp_scheduler.formats.errors import Path
from vbp_scheduler.report.content import Report


def write(path: Path, report: Report) -> None:
    facts = (html.escape(f"{label}: {value}") + "<br>" for label, value in report.facts)
    atomic.write(path, ["<!doctype html>", *facts])
