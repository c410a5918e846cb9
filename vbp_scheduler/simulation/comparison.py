"""Replay one workload under several policies, as ``vbp simulate`` does, each with its bound."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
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
from vbp_scheduler.simulation.outcome import ReplayOutcome
from vbp_scheduler.simulation.trace import Trace

LOG = logging.getLogger(__name__)

NOVAS_DEFAULTS = "nova-spread"
_WITHOUT_MIGRATIONS = "vbp, not optimized"
# A round takes a millisecond or far more. This many suggest a wrong unit, and look like a hang.
_MOST_ROUNDS = 1_000_000
# Up to this many VMs, and pairs of a VM and a host, replaying Nova's defaults takes a few seconds.
_MOST_BOOTS, _MOST_PAIRS = 50_000, 200_000_000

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
        hosts = inventory.hosts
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
        self._bars = bars

    def run(
        self, policy: str | None, optimize: OptimizeSettings | None, peak_load: float | None
    ) -> None:
        """Replay one policy, or all if it is None. ``replay.run`` explains the other arguments."""
        if optimize:
            _check_rounds(optimize, self.trace)
        for name in [policy] if policy else replay.POLICIES:
            self._add(name, self._replay(name, name, optimize, peak_load))
        if optimize and not policy:
            name = _WITHOUT_MIGRATIONS
            self._add(name, self._replay(name, "vbp", None, peak_load))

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
    vms = len(inventory.vms.waiting)
    is_weighed = {resource.name for resource in inventory.resources} & set(scarce.ORDINARY)
    if not is_weighed or vms > _MOST_BOOTS or vms * len(inventory.hosts.names) > _MOST_PAIRS:
        return None
    inventory, zero = known_load.hidden(inventory), np.zeros(len(inventory.vms.names))
    at_once = dataclasses.replace(inventory.vms, start_s=zero, lifetime_s=zero + np.inf)
    return replay.run(dataclasses.replace(inventory, vms=at_once), NOVAS_DEFAULTS).host_of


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
