"""Draw hosts in use over time, a line for each policy."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.results.description import Curve
from vbp_scheduler.results.render.html import markup

_WIDTH, _HEIGHT = 1100, 290
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 1080, 12, 244


def draw(curves: Mapping[str, Curve], time_unit: str) -> str:
    lines = {
        name: (np.asarray(line.times, dtype=float), np.asarray(line.hosts, dtype=float))
        for name, line in curves.items()
        if np.size(line.times)
    }
    if not lines:
        return ""
    start = min(times[0] for times, _ in lines.values())
    span = max(times[-1] for times, _ in lines.values()) - start or 1.0
    marks = _ticks(max(hosts.max() for _, hosts in lines.values()), 4)
    drawn, legend = [], []
    for index, (name, (times, hosts)) in enumerate(lines.items()):
        style = "bound" if curves[name].is_bound else markup.colour(index)
        path = _steps((times - start) / span, hosts / marks[-1])
        drawn.append(f'<path class="line {style}" d="{path}"/>')
        # A bound at each moment is weaker than the one on the peak, which the page gives.
        has_peak = hosts.max() > hosts[0] and not curves[name].is_bound
        peak = f" <span>peak {hosts.max():,.0f}</span>" if has_peak else ""
        legend.append(f'<li class="{style}">{markup.text(name)}{peak}</li>')
    return markup.section(
        "Hosts in use after each move" if time_unit == "moves" else "Hosts in use over time",
        "",
        f'<ul class="legend">{"".join(legend)}</ul><svg class="chart" role="img" '
        f'aria-label="Hosts in use" viewBox="0 0 {_WIDTH} {_HEIGHT}">{_host_axis(marks)}'
        f"{_time_axis(start, span, time_unit)}{''.join(reversed(drawn))}</svg>",
    )


def _steps(times: model.Floats, hosts: model.Floats) -> str:
    """Trace values from 0 to 1. Each pixel keeps its highest and last value, so no peak is lost."""
    xs = np.round(_LEFT + times * (_RIGHT - _LEFT)).astype(int)
    ys = _BOTTOM - hosts * (_BOTTOM - _TOP)
    firsts = np.flatnonzero(np.diff(xs, prepend=-1))
    highest, last = np.minimum.reduceat(ys, firsts), ys[np.append(firsts[1:], len(ys)) - 1]
    steps = (
        f"H{x}V{top:.1f}" + (f"V{end:.1f}" if end != top else "")
        for x, top, end in zip(xs[firsts], highest, last)
    )
    return f"M{xs[0]} {ys[0]:.1f}{''.join(steps)}H{_RIGHT}"


def _ticks(top: float, about: int) -> range:
    """Return round whole numbers from 0 to ``top`` or just above."""
    rough = max(top / about, 1)
    power = 10 ** math.floor(math.log10(rough))
    step = min((factor * power for factor in (1, 2, 5, 10)), key=lambda step: abs(step - rough))
    return range(0, max(math.ceil(top), 1) + step, step)


def _host_axis(marks: range) -> str:
    heights = ((mark, _BOTTOM - mark / marks[-1] * (_BOTTOM - _TOP)) for mark in marks)
    return "".join(
        f'<path class="grid" d="M{_LEFT} {y:.0f}H{_RIGHT}"/>'
        f'<text x="{_LEFT - 8}" y="{y + 4:.0f}" text-anchor="end">{mark:,}</text>'
        for mark, y in heights
    )


def _time_axis(start: float, span: float, unit: str) -> str:
    if unit == "seconds":
        unit, size = next((pair for pair in markup.CLOCK_UNITS if span > 4 * pair[1]), (unit, 1))
        start, span = 0, span / size  # the trace's own clock may count from 1970
    marks = "".join(
        f'<text x="{_LEFT + mark / span * (_RIGHT - _LEFT):.0f}" y="{_BOTTOM + 20}" '
        f'text-anchor="middle">{start + mark:,.0f}</text>'
        for mark in _ticks(span, 8)
        if mark <= span
    )
    x, y = (_LEFT + _RIGHT) // 2, _HEIGHT - 5
    return f'{marks}<text x="{x}" y="{y}" text-anchor="middle">{markup.text(unit)}</text>'
