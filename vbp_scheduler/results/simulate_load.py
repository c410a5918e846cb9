"""What the result of ``vbp simulate`` says of CPU load, besides its columns."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler.cloud import load_gaps
from vbp_scheduler.results import cpu_load, wording
from vbp_scheduler.results.description import Figure, HostLoads
from vbp_scheduler.simulation import unserved
from vbp_scheduler.simulation.comparison import NOVAS_DEFAULTS, Comparison

_STARVING = 0.001  # more unserved CPU than this share gets a warning


def warnings(comparison: Comparison) -> Iterator[str]:
    inventory, trace, first = comparison.inventory, comparison.trace, comparison.runs[0]
    samples, optimized = inventory.cpu_samples, first.outcome.optimized
    if not comparison.load:
        yield from cpu_load.blind_warnings(inventory, first.outcome.at_peak)
        return
    if (share := first.unserved_cpu_share) is None:
        yield "no sample lies within the replay, so the unserved CPU is not known"
        return
    yield from cpu_load.estimate_warnings(inventory, comparison.is_estimated)
    if share > _STARVING:
        advice = "" if optimized else "; --max-fill, or rounds with --optimize-every, lower that"
        shown = wording.small_percent(share)
        yield f"{first.name} leaves {shown} of the CPU demand unserved{advice}"
    if samples and (samples.times_s[0] > trace.begin_s or samples.end_s < trace.end_s):
        yield (
            f"the replay lasts from {trace.begin_s:,.0f} to {trace.end_s:,.0f} s, and the load "
            f"table from {samples.times_s[0]:,.0f} to {samples.end_s:,.0f} s; the unserved CPU "
            "is that of the time that they share"
        )
    if optimized and optimized.rounds_without_load:
        yield f"{optimized.rounds_without_load:,} round(s) had no recent load, so moved nothing"


def figures(comparison: Comparison) -> Iterator[Figure]:
    if comparison.load:
        yield Figure("max_load", "", comparison.inventory.ceilings.max_load)
        yield Figure("estimated_vms", "", int(comparison.is_estimated.sum()))


def report_figures(comparison: Comparison) -> Iterator[Figure]:
    yield from cpu_load.unmeasured_figures(comparison.inventory)
    for run in comparison.runs:
        if (share := run.unserved_cpu_share) is not None:
            yield Figure("", f"Unserved CPU, {run.name}", share, wording.small_percent(share))


def host_loads(comparison: Comparison) -> HostLoads | None:
    """Return each host's load over the replay, under Nova's defaults and under the first policy."""
    load, trace, first = comparison.load, comparison.trace, comparison.runs[0]
    if not load or comparison.inventory.cpu_samples is None:
        return None
    within = np.flatnonzero((load.times_s >= trace.begin_s) & (load.times_s < trace.end_s))
    if not len(within):
        return None
    name = f"{first.name} with migrations" if first.outcome.optimized else first.name
    outcomes = {NOVAS_DEFAULTS: comparison.novas_defaults, name: first.outcome}
    cpus = np.where(load.physical_cpus > 0, load.physical_cpus, np.nan)[:, None]
    shares = {
        name: unserved.host_series(outcome, load, within) / cpus
        for name, outcome in outcomes.items()
    }
    max_load = comparison.inventory.ceilings.max_load
    percentiles = {name: load_gaps.percentile(series) for name, series in shares.items()}
    hot = {name: values > max_load for name, values in percentiles.items()}
    return HostLoads(load.times_s[within], max_load, shares, percentiles, hot)
