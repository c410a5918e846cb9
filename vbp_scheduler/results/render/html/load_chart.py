"""Draw each host's CPU load over time, in each state of the hosts.

A small cloud gets a chart for each host. A large one gets a heat map of all hosts, and charts of
the busiest.
"""

from __future__ import annotations

import datetime

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.results import wording
from vbp_scheduler.results.description import HostLoads
from vbp_scheduler.results.render.html import markup

_STEPS = 168  # across a picture; a week has as many hours
_CHARTS_UP_TO, _BUSIEST = 60, 20
_MOST_ROWS = 300  # of a heat map; beyond this, a row has the highest load of neighbouring hosts
_HIGHEST_DRAWN = 2.0  # so that one starved host does not flatten all others
_UNIX_S = 1e8  # later times are dates


def draw(inventory: Inventory, loads: HostLoads | None) -> str:
    if loads is None:
        return ""
    peaks = {name: _highest(loads.times_s, shares) for name, shares in loads.shares.items()}
    hosts = np.flatnonzero(np.any([(each > 0).any(axis=1) for each in peaks.values()], axis=0))
    if not len(hosts):
        return ""
    note = f"The CPUs in use, as a share of each host's physical CPUs{_period(loads.times_s)}."
    if len(loads.times_s) > 1:
        note += " A host may be over the limit for 1% of the time."
    if len(loads.times_s) > _STEPS:
        note += " Each step shows its highest sample."
    maps = ""
    if len(hosts) > _CHARTS_UP_TO:
        note += " A map has a row for each host in use, busiest first, and time runs to the right."
        if len(hosts) > _MOST_ROWS:
            note += " At this size, a row shows the highest load of neighbouring hosts."
        maps = _heat_maps(loads, peaks, len(hosts))
        hosts = _busiest(loads)
        maps += f"<h3>The busiest hosts, {' and '.join(loads.shares).lower()}</h3>"
    charts = _charts(inventory, loads, peaks, hosts)
    return markup.section("Each host's CPU load", note, maps + charts)


def _highest(times_s: model.Floats, shares: model.Floats) -> model.Floats:
    """Divide the period into equal steps, and give each its highest sample or the one before."""
    last_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1.0
    steps = min(len(times_s), _STEPS) if np.allclose(np.diff(times_s), last_s) else _STEPS
    starts = np.linspace(times_s[0], times_s[-1] + last_s, steps, endpoint=False)
    firsts = np.searchsorted(times_s, starts + last_s / 1000, side="right") - 1
    return np.nan_to_num(np.maximum.reduceat(shares, firsts, axis=1))


def _period(times_s: model.Floats) -> str:
    if len(times_s) == 1:
        return ", from one figure for each VM"
    if times_s[0] >= _UNIX_S:
        utc = datetime.timezone.utc
        first, last = (datetime.datetime.fromtimestamp(time, utc) for time in times_s[[0, -1]])
        return f", from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
    span = times_s[-1] - times_s[0]
    unit, size = next((pair for pair in markup.CLOCK_UNITS if span >= 2 * pair[1]), ("seconds", 1))
    return f", over {span / size:,.3g} {unit}"


def _busiest(loads: HostLoads) -> model.Ints:
    """Take the busiest of each state in turn, so that relieved hosts do not hide the rest."""
    ranked = [np.argsort(-np.nan_to_num(of), kind="stable") for of in loads.percentiles.values()]
    in_turn = dict.fromkeys(np.column_stack(ranked)[:_BUSIEST].ravel().tolist())
    return np.array(list(in_turn)[:_BUSIEST])


def _charts(
    inventory: Inventory, loads: HostLoads, peaks: dict[str, model.Floats], hosts: model.Ints
) -> str:
    top = max(1.0, min(max(each[hosts].max() for each in peaks.values()), _HIGHEST_DRAWN))
    styles = dict(zip(reversed(peaks), ("c0", "earlier")))  # the last state stands out
    legend = "".join(f'<li class="{styles[name]}">{markup.text(name)}</li>' for name in peaks)
    legend += (
        f'<li class="limit">Limit <span>{wording.percent(loads.max_load)}</span></li>'
        f'<li class="all">All physical CPUs</li>'
    )
    charts = []
    for host in hosts.tolist():
        name, steps = markup.text(inventory.hosts.names[host]), len(next(iter(peaks.values()))[0])
        shares = " &rarr; ".join(_share(loads, state, host) for state in peaks)
        lines = "".join(
            f'<path class="{styles[state]}" d="{_outline(each[host] / top)}"/>'
            for state, each in peaks.items()
            if each[host].any()
        )
        marks = "".join(
            f'<path class="{style}" d="M0 {100 - 100 * share / top:.1f}H{steps}"/>'
            for style, share in (("all", 1), ("limit", loads.max_load))
        )
        charts.append(
            f'<figure><figcaption><b title="{name}">{name}</b><span>{shares}</span></figcaption>'
            f'<svg viewBox="0 -2 {steps} 102" preserveAspectRatio="none" role="img" '
            f'aria-label="CPU load of {name}">{lines}{marks}</svg></figure>'
        )
    return f'<ul class="legend">{legend}</ul><div class="loads">{"".join(charts)}</div>'


def _share(loads: HostLoads, state: str, host: int) -> str:
    shown = wording.percent(loads.percentiles[state][host])
    return f"<em>{shown}</em>" if loads.hot[state][host] else shown


def _outline(heights: model.Floats) -> str:
    """Trace values from 0 to 1 as steps on a base line."""
    ys = np.rint(100 - 100 * np.minimum(heights, 1)).astype(int).tolist()
    steps = "".join(f"H{x}V{y}" for x, y in enumerate(ys) if not x or y != ys[x - 1])
    return f"M0 100{steps}H{len(ys)}V100"


def _heat_maps(loads: HostLoads, peaks: dict[str, model.Floats], hosts: int) -> str:
    limit, hosts_in_a_row = loads.max_load, -(-hosts // _MOST_ROWS)
    bands = {0.0: "h0", limit / 2: "h1", limit * 3 / 4: "h2", limit: "h3", 1.0: "h4"}
    words = {low: f"over {wording.percent(low)}" for low in bands} | {0.0: "in use"}
    words[limit] += ", the limit"
    legend = "".join(f'<li class="{style}">{words[low]}</li>' for low, style in bands.items())
    maps = []
    for name, shares in peaks.items():
        order = np.argsort(-np.nan_to_num(loads.percentiles[name]), kind="stable")
        order = order[shares[order].any(axis=1)]
        rows = np.maximum.reduceat(shares[order], np.arange(0, len(order), hosts_in_a_row))
        layers = "".join(
            f'<path class="{style}" d="{_runs(rows > low + 1e-6 * low)}"/>'
            for low, style in bands.items()
        )
        maps.append(
            f"<figure><figcaption><h3>{markup.text(name)}</h3><span>"
            f"<b>{wording.counted(len(order), 'host')}</b>, {loads.hot[name].sum():,} hot</span>"
            f'</figcaption><svg viewBox="0 -.5 {shares.shape[1]} {-(-hosts // hosts_in_a_row)}" '
            f'preserveAspectRatio="none" role="img" aria-label="CPU load of all hosts">{layers}'
            "</svg></figure>"
        )
    return f'<ul class="legend bands">{legend}</ul><div class="maps">{"".join(maps)}</div>'


def _runs(flags: model.Bools) -> str:
    """Draw a line along each run of flags in a row."""
    rows, edges = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    runs = zip(rows[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist())
    return "".join(f"M{start} {row}H{end}" for row, start, end in runs)
