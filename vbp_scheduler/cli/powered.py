"""What a set of hosts comes to while it is on: capacity, cost and energy."""

from __future__ import annotations

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import Inventory

HOURS_PER_DAY, WATTS_PER_KW = 24, 1000


def document(inventory: Inventory, on: model.Bools) -> dict[str, object]:
    """Return the JSON keys for these hosts. Cost and energy are there if the table gives them."""
    hosts = inventory.hosts
    figures: dict[str, object] = {"capacity_on": capacity(inventory, on)}
    if hosts.cost is not None:
        figures["cost"] = exact(hosts.cost[on].sum())
    if hosts.watts is not None:
        figures["watts"] = exact(hosts.watts[on].sum())
        figures["kwh_per_day"] = exact(kwh_per_day(hosts.watts[on].sum()))
    return figures


def facts(inventory: Inventory, on: model.Bools) -> list[tuple[str, object]]:
    """Say the same for people."""
    hosts = inventory.hosts
    said: list[tuple[str, object]] = [("Capacity on", capacity_text(inventory, on))]
    if hosts.cost is not None:
        said.append(cost_fact(inventory, on))
    if hosts.watts is not None:
        watts = hosts.watts[on].sum()
        said.append(("Energy", f"{kwh_per_day(watts):,.1f} kWh a day ({watts:,.0f} W)"))
    return said


def parked_facts(inventory: Inventory) -> list[tuple[str, str]]:
    count = int(inventory.hosts.is_parked.sum())
    return [("Parked", f"{count:,}")] if count else []


def parked_names(inventory: Inventory) -> list[str]:
    return [
        name
        for name, is_parked in zip(inventory.hosts.names, inventory.hosts.is_parked)
        if is_parked
    ]


def capacity(inventory: Inventory, on: model.Bools) -> dict[str, float]:
    """Add up each resource class, in Placement's unit."""
    totals = inventory.hosts.capacity[on].sum(axis=0).tolist()
    return {r.name: exact(total / r.scale) for r, total in zip(inventory.resources, totals)}


def capacity_text(inventory: Inventory, on: model.Bools) -> str:
    """Word vCPU, RAM and disk; other classes only where the fleet has none of those."""
    totals = dict(zip(inventory.resources, inventory.hosts.capacity[on].sum(axis=0).tolist()))
    offered = [r for r, has in zip(inventory.resources, inventory.hosts.capacity.T) if has.any()]
    shown = [r for r in offered if r.name in (*scarce.ORDINARY, "PCPU")] or offered
    return ", ".join(r.describe(totals[r], rounded=True) for r in shown) or "none"


def kwh_per_day(watts: float) -> float:
    return watts * HOURS_PER_DAY / WATTS_PER_KW


def cost_fact(inventory: Inventory, on: model.Bools) -> tuple[str, object]:
    cost = inventory.hosts.cost
    return cost_label(inventory), number(on.sum() if cost is None else cost[on].sum())


def cost_is_watts(inventory: Inventory) -> bool:
    cost, watts = inventory.hosts.cost, inventory.hosts.watts
    return cost is not None and watts is not None and bool((cost == watts).all())


def cost_label(inventory: Inventory) -> str:
    return (
        "Cost"
        if inventory.hosts.cost_name.lower() == "cost"
        else f"Cost ({inventory.hosts.cost_name})"
    )


def exact(amount: float) -> float:
    """Drop the noise of a float's last digits, and the point of a whole number."""
    amount = float(f"{amount:.14g}")
    return int(amount) if amount.is_integer() else amount


def number(amount: float) -> str:
    return f"{exact(amount):,}"
