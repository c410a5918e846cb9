"""Replay one workload under several policies, as ``vbp simulate`` does, each with its bound."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.errors import BadInput, quote_some
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import known_load, replay, unserved
from vbp_scheduler.simulation.bound import ReplayBound
from vbp_scheduler.simulation.outcome import ReplayOutcome, changes
from vbp_scheduler.simulation.trace import Trace

LOG = logging.getLogger(__name__)

PLUGIN, NOVAS_DEFAULTS = "vbp", "nova-spread"
_WITHOUT_MIGRATIONS = "vbp, not optimized"
# A round takes a millisecond or far more. This many suggest a wrong unit, and look like a hang.
_MOST_ROUNDS = 1_000_000
# Up to this many VMs, and pairs of a VM and a host, replaying Nova's defaults takes a few seconds.
_MOST_BOOTS, _MOST_PAIRS = 50_000, 200_000_000
# A replay that nobody asked for is made only if it is estimated to take at most this long.
_MOST_UNASKED_S = 10
# What its parts take on an ordinary core, and how many hosts make that twice as long.
_BOOT_S, _EVENT_S, _REVIEW_S, _PROOF_S = 0.0002, 0.002, 0.001, 0.012
_ROUND_S, _LONG_ROUND_S, _HOSTS_TO_DOUBLE = 0.02, 0.06, 300
_PEAK_LOAD_STEP = 0.05
_NEARLY_FULL = 0.85  # the plugin expects as much by itself

# Takes a label and a total, and gives an object with ``update(done)``.
ProgressBars = Callable[[str, float], contextlib.AbstractContextManager[Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class PolicyRun:
    name: str
    outcome: ReplayOutcome
    bound: ReplayBound  # for the VMs that this policy did not refuse
    unserved_cpu_share: float | None  # None without measured load


class Comparison:
    """The runs of one workload. Host-hours are counted up to ``until``, in seconds."""

    def __init__(self, inventory: Inventory, until: float | None, bars: ProgressBars) -> None:
        self.hosts_today = hosts = inventory.hosts
        if parked := [hosts.names[host] for host in np.flatnonzero(hosts.is_parked).tolist()]:
            names = quote_some(parked)
            LOG.warning("parked hosts are replayed as usable, since they wake: %s", names)
            inventory = inventory.with_parked_awake()
        self.inventory, self.trace = inventory, Trace(inventory.vms, until, inventory.cpu_samples)
        self.load = MeasuredLoad.of(inventory)  # all of it: only for judging the runs
        if self.trace.splits_a_burst:
            LOG.warning(
                "a burst is split by start_s: only VMs that arrive at once are pending together"
            )
        self.runs: list[PolicyRun] = []
        self.optimize: OptimizeSettings | None = None
        self._peak_load: float | None = None
        self._bars = bars

    def run(
        self, policy: str | None, optimize: OptimizeSettings | None, peak_load: float | None
    ) -> None:
        """Replay one policy, or all if it is None. ``replay.run`` explains the other arguments."""
        self.optimize, self._peak_load = optimize, peak_load
        if optimize:
            _check_rounds(optimize, self.trace)
        for name in [policy] if policy else replay.POLICIES:
            self._add(name, self._replay(name, name, optimize, peak_load))
        if optimize and not policy:
            name = _WITHOUT_MIGRATIONS
            self._add(name, self._replay(name, PLUGIN, None, peak_load))

    @functools.cached_property
    def is_estimated(self) -> model.Bools:
        """Flag the VMs whose load in the replay is mostly an estimate."""
        if not self.load:
            return np.zeros(len(self.inventory.vms.names), dtype=bool)
        return unserved.estimated(self.inventory, self.trace, self.load)

    @functools.cached_property
    def novas_defaults(self) -> ReplayOutcome:
        """The outcome of Nova's defaults without migrations, replayed if need be."""
        for run in self.runs:
            if run.name == NOVAS_DEFAULTS and not run.outcome.optimized:
                return run.outcome
        return self._replay(NOVAS_DEFAULTS, NOVAS_DEFAULTS, None, None)

    @property
    def knows_novas_defaults(self) -> bool:
        """Whether ``novas_defaults`` has been replayed, or is quick to."""
        is_run = any(run.name == NOVAS_DEFAULTS and not run.outcome.optimized for run in self.runs)
        return is_run or _nova_is_quick(self.inventory)

    @property
    def parks(self) -> bool:
        """Whether the runs that were asked for switch hosts off."""
        return bool(self.optimize and self.optimize.park and self.trace.has_times)

    @functools.cached_property
    def with_parking(self) -> ReplayOutcome | None:
        """The first policy's outcome with parking. Unasked, only the plugin's, and if quick."""
        first = self.runs[0]
        if self.parks:
            return first.outcome
        settings = dataclasses.replace(self.optimize or OptimizeSettings(), park=True)
        if first.name != PLUGIN or not self.trace.has_times or not self._is_quick(settings):
            return None
        return self._replay(f"{PLUGIN} with parking", PLUGIN, settings, self._peak_load)

    @functools.cached_property
    def better_peak_load(self) -> float | None:
        """The ``expected_peak_load`` that suits this workload, unless the runs had it."""
        inventory = self.inventory
        _, vms, signs = changes(self.trace, np.arange(len(inventory.vms.names)))
        peak = np.cumsum(inventory.vms.demand[vms] * signs[:, None], axis=0).max(axis=0, initial=0)
        offered = inventory.hosts.capacity[inventory.hosts.enabled].sum(axis=0)
        share = (peak[offered > 0] / offered[offered > 0]).max(initial=_PEAK_LOAD_STEP)
        steps = math.ceil(round(share / _PEAK_LOAD_STEP, 6))
        suited = min(round(steps * _PEAK_LOAD_STEP, 2), 1.0)
        if self._peak_load is None:
            return suited if suited < _NEARLY_FULL else None
        return None if suited == self._peak_load else suited

    def with_peak_load(self, peak_load: float) -> ReplayOutcome | None:
        """Replay the plugin with another ``expected_peak_load``, if that is quick."""
        if not self._is_quick(self.optimize):
            return None
        return self._replay(f"{PLUGIN} with the peak load", PLUGIN, self.optimize, peak_load)

    def _is_quick(self, settings: OptimizeSettings | None) -> bool:
        """Judge a replay of the plugin by its size, so that the answer is the same everywhere."""
        trace = self.trace
        seconds = trace.steps * _EVENT_S + len(self.inventory.vms.waiting) * _BOOT_S
        if settings:
            span = max(trace.end_s, trace.times[-1]) - trace.begin_s
            departures = len(np.unique(trace.stop_s[trace.stop_s <= trace.end_s]))
            rounds = span / settings.interval
            reviews = span / settings.review_interval if settings.park else 0
            proofs = min(reviews, trace.steps + departures + rounds)  # only after a change
            round_s = _LONG_ROUND_S if self.load or settings.rearrange else _ROUND_S
            seconds += departures * _EVENT_S + rounds * round_s + reviews * _REVIEW_S
            seconds += proofs * _PROOF_S * max(settings.failures, 1) ** 2
        return seconds * (1 + len(self.inventory.hosts.names) / _HOSTS_TO_DOUBLE) <= _MOST_UNASKED_S

    def _replay(
        self, label: str, policy: str, optimize: OptimizeSettings | None, peak_load: float | None
    ) -> ReplayOutcome:
        with self._bars(label, len(self.inventory.vms.names)) as bar:
            return replay.run(self.inventory, policy, self.trace, bar.update, optimize, peak_load)

    def _add(self, name: str, outcome: ReplayOutcome) -> None:
        """Record a run with its bound. Policies that refuse the same VMs share one bound."""
        alike = [run for run in self.runs if np.array_equal(run.outcome.placed, outcome.placed)]
        if alike:
            bound = alike[0].bound
        else:
            migrates = bool(outcome.optimized)
            bound = ReplayBound(self.inventory, self.trace, outcome.placed, migrates=migrates)
        starved = unserved.share(outcome, self.load) if self.load else None
        self.runs.append(PolicyRun(name, outcome, bound, starved))


def boot_all_with_novas_defaults(inventory: Inventory) -> model.Ints | None:
    """Return each VM's host if Nova boots them in row order, and none ever leaves.

    Return None if that would be slow, or if there is no resource that Nova's weighers see.
    """
    is_weighed = {resource.name for resource in inventory.resources} & set(scarce.ORDINARY)
    if not is_weighed or not _nova_is_quick(inventory):
        return None
    inventory, zero = known_load.hidden(inventory), np.zeros(len(inventory.vms.names))
    at_once = dataclasses.replace(inventory.vms, start_s=zero, lifetime_s=zero + np.inf)
    return replay.run(dataclasses.replace(inventory, vms=at_once), NOVAS_DEFAULTS).host_of


def _nova_is_quick(inventory: Inventory) -> bool:
    vms = len(inventory.vms.waiting)
    return vms <= _MOST_BOOTS and vms * len(inventory.hosts.names) <= _MOST_PAIRS


def _check_rounds(settings: OptimizeSettings, trace: Trace) -> None:
    shortest = settings.interval
    if settings.park:
        shortest = min(shortest, settings.review_interval)
    span = max(trace.end_s, trace.times[-1]) - trace.begin_s
    if span / shortest > _MOST_ROUNDS:
        raise BadInput(
            f"the workload lasts {span:,.0f} s: too long for a round or a review every "
            f"{shortest:g} s"
        )
