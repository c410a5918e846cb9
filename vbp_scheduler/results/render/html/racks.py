"""Group the bars of the hosts by rack, or by whatever else their failure domain is."""

from __future__ import annotations

import re

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Hosts
from vbp_scheduler.results.render.html import markup

_LABELS_UP_TO = 40
_DIVIDERS_UP_TO = 300


def grouped(hosts: Hosts, order: model.Ints) -> model.Ints:
    """Sort hosts by their rack's name, with rack-2 before rack-10. Keep the order within each."""

    def key(host: int) -> tuple[list[str], int]:
        parts = re.split(r"(\d+)", hosts.failure_domains[host])
        return [part.zfill(20) if part.isdigit() else part for part in parts], domain_of[host]

    domain_of = hosts.domain_numbers.tolist()
    return np.array(sorted(order.tolist(), key=key), dtype=np.int64)


def dividers(hosts: Hosts, order: model.Ints, width: int) -> str:
    """Draw a line between each two racks of a strip that is ``width`` wide."""
    starts = _starts(hosts, order)[1:]
    if not 0 < len(starts) < _DIVIDERS_UP_TO:
        return ""
    lines = "".join(f"M{start * width / len(order):.6g} 0v100" for start in starts)
    return f'<path class="divider{" thin" * (len(starts) >= _LABELS_UP_TO)}" d="{lines}"/>'


def labels(hosts: Hosts, order: model.Ints, in_use: model.Bools) -> str:
    """Name each rack under its bars, with how many of its hosts are in use."""
    starts = _starts(hosts, order)
    if not 0 < len(starts) <= _LABELS_UP_TO:
        return ""
    spans = []
    for rack in np.split(order, starts[1:]):
        name = markup.text(hosts.failure_domains[rack[0]] or "none")
        used = f"{in_use[rack].sum()} of {len(rack)}"
        spans.append(
            f'<span style="flex:{len(rack)}" title="{name}: {used} hosts in use">'
            f"<b>{name}</b>{used}</span>"
        )
    return f'<div class="names racks">{"".join(spans)}</div>'


def _starts(hosts: Hosts, order: model.Ints) -> model.Ints:
    """Return where each rack begins in ``order``, or nothing if hosts fail one by one."""
    if not hosts.failure_domain_name:
        return order[:0]
    return np.flatnonzero(np.diff(hosts.domain_numbers[order], prepend=-1))
