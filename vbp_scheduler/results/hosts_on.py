"""The figures for a set of hosts that are on: their capacity, cost and energy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.results import wording
from vbp_scheduler.results.description import Figure

if TYPE_CHECKING:
    from vbp_scheduler.optimization.kept_on import KeptOn

ENERGY_MEANING = (
    "A host in use is taken to draw its stated watts, and an empty one to be switched off."
)
_HOURS_PER_DAY, _WATTS_PER_KW = 24, 1000


def capacity(inventory: Inventory, on: model.Bools, meaning: str = "") -> Figure:
    """Add up each resource class: in Placement's unit for programs, and rounded for people.

    People see vCPU, RAM and disk, and other classes only where the fleet has none of those.
    """
    totals = dict(zip(inventory.resources, inventory.hosts.capacity[on].sum(axis=0).tolist()))
    offered = [r for r, has in zip(inventory.resources, inventory.hosts.capacity.T) if has.any()]
    shown = [r for r in offered if r.name in (*scarce.ORDINARY, "PCPU")] or offered
    text = ", ".join(r.describe(totals[r], rounded=True) for r in shown) or "none"
    amounts = {r.name: wording.exact(total / r.scale) for r, total in totals.items()}
    return Figure("capacity_on", "Capacity on", amounts, text, meaning)


def cost(inventory: Inventory, on: model.Bools, key: str = "cost", when: str = "") -> Figure:
    """Add up the column that ``--cost`` names. ``when`` ends the label, as "before" does."""
    hosts = inventory.hosts
    assert hosts.cost is not None
    label = "Cost" if hosts.cost_name.lower() == "cost" else f"Cost ({hosts.cost_name})"
    return Figure(key, f"{label} {when}".rstrip(), wording.exact(hosts.cost[on].sum()))


def energy(inventory: Inventory, on: model.Bools, meaning: str = "") -> Iterator[Figure]:
    """Yield what the hosts draw, if their table gives watts."""
    if inventory.hosts.watts is not None:
        watts = inventory.hosts.watts[on].sum()
        text = f"{kwh_per_day(watts):,.1f} kWh a day ({watts:,.0f} W)"
        yield Figure("watts", "", wording.exact(watts))
        yield Figure("kwh_per_day", "Energy", wording.exact(kwh_per_day(watts)), text, meaning)


def parked(inventory: Inventory) -> Iterator[Figure]:
    """Yield the number of parked hosts, if there are any."""
    if count := int(inventory.hosts.is_parked.sum()):
        yield Figure("", "Parked", count)


def in_words(kept: KeptOn, failing: str) -> str:
    """Say why each host stays on. ``failing`` is as in "a host fails"."""
    kinds = {
        "in use": kept.in_use,
        f"standby in case {failing}": kept.standby,
        "spare for new VMs": kept.spare,
        "that vbp leaves alone": kept.left_alone,
    }
    counts = [f"{int(flags.sum()):,} {kind}" for kind, flags in kinds.items() if flags.any()]
    said = f"Hosts that stay on: {', '.join(counts) or 'none'}."
    if kept.spare.any() or kept.standby.any():
        said += " After bursts of boots, 'vbp optimize' keeps more on."
    if not kept.proof.complete:
        said += " The failover room was not proved in time, so every usable host is standby."
    elif at_risk := len(kept.proof.at_risk):
        said += f" Even so, not all VMs of {wording.counted(at_risk, 'host')} could be restarted."
    return said


def kwh_per_day(watts: float) -> float:
    """A host of 500 W uses 500 * 24 / 1000 = 12 kWh a day."""
    return watts * _HOURS_PER_DAY / _WATTS_PER_KW


def has_cost_besides_watts(inventory: Inventory) -> bool:
    """Whether the hosts have costs, and these differ from their watts."""
    costs, watts = inventory.hosts.cost, inventory.hosts.watts
    return costs is not None and (watts is None or bool((costs != watts).any()))
