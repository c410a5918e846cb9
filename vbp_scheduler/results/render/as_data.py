"""Render a result for programs, as JSON or CSV."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence

from vbp_scheduler.formats import cells
from vbp_scheduler.results.description import Description, ResultTable

_ITEMS_AT_ONCE = 1000


def render_csv(result: Description) -> Iterator[str]:
    columns = [column for column in result.csv_table().columns if column.key and column.label]
    rows = zip(*(column.values for column in columns))
    return cells.csv_text([column.key for column in columns], rows)


def render_json(result: Description, warnings: Sequence[str]) -> Iterator[str]:
    """``warnings`` are all that the run gave, those from reading its files included."""
    document = {figure.key: figure.value for figure in result.figures() if figure.key}
    document.update({hosts.key: hosts.names for hosts in result.host_lists() if hosts.key})
    document.update({table.key: _records(table) for table in result.tables() if table.key})
    return json_text({**document, "warnings": warnings})


def _records(table: ResultTable) -> list[dict[str, object]]:
    columns = [column for column in table.columns if column.key]
    keys = [column.key for column in columns]
    records = [dict(zip(keys, row)) for row in zip(*(column.values for column in columns))]
    for key in (column.key for column in columns if column.is_optional):
        for record in records:
            if not record[key]:
                del record[key]
    return records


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
