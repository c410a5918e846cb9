"""What a replay used: energy, cost, and RAM that was copied or stranded.

``watts`` and ``costs`` have an entry for each host.
"""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.simulation.outcome import ReplayOutcome

_SECONDS_PER_HOUR, _WATTS_PER_KW = 3600, 1000


def hours(outcome: ReplayOutcome) -> float:
    """Return how long the replay lasts."""
    return (outcome.trace.end_s - outcome.trace.begin_s) / _SECONDS_PER_HOUR


def in_use_at_peak(outcome: ReplayOutcome) -> model.Bools:
    return outcome.inventory.vm_counts(outcome.at_peak) > 0


def kwh(outcome: ReplayOutcome, watts: model.Floats) -> float:
    """Count each host while it runs a VM: 200 W for 2 hours and 500 W for 0.5 are 0.65 kWh."""
    return outcome.weighted(watts).host_hours / _WATTS_PER_KW


def mean_watts(outcome: ReplayOutcome, watts: model.Floats) -> float:
    """Return what the hosts in use draw on average, or at the peak if no time passes."""
    if not hours(outcome):
        return watts[in_use_at_peak(outcome)].sum()
    return outcome.weighted(watts).host_hours / hours(outcome)


def powered_kwh(outcome: ReplayOutcome, watts: model.Floats) -> float:
    """Count each host while it is not parked, even if it is empty."""
    if outcome.optimized:
        return outcome.optimized.powered_watts.host_hours / _WATTS_PER_KW
    return float(watts.sum() * outcome.powered.host_hours / len(watts)) / _WATTS_PER_KW


def peak_cost(outcome: ReplayOutcome, costs: model.Floats) -> float:
    """Return the highest sum of costs over the hosts in use at one time."""
    return max(outcome.weighted(costs).peak[1], costs[in_use_at_peak(outcome)].sum())


def migrations(outcome: ReplayOutcome) -> int:
    return len(outcome.optimized.vm) if outcome.optimized else 0


def copied(outcome: ReplayOutcome, resource_class: str) -> float:
    """Add up what the migrated VMs hold of a resource class, in Placement's unit."""
    moved = outcome.optimized.vm.tolist() if outcome.optimized else []
    return _amount(outcome, outcome.inventory.vms.demand[moved].sum(axis=0), resource_class)


def stranded(outcome: ReplayOutcome, resource_class: str) -> float:
    """Return ``ReplayOutcome.stranded`` for a resource class, in Placement's unit."""
    return _amount(outcome, outcome.stranded, resource_class)


def _amount(outcome: ReplayOutcome, amounts: model.Ints, resource_class: str) -> float:
    for resource, amount in zip(outcome.inventory.resources, amounts.tolist()):
        if resource.name == resource_class:
            return amount / resource.scale
    return 0.0
