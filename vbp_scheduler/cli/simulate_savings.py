"""What a replay comes to in capacity, cost and energy, and what that saves."""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.cli import powered, saving
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.report import markup
from vbp_scheduler.simulation.bound import CostBound
from vbp_scheduler.simulation.outcome import Outcome

_MB_PER_GB = 1024
_TERMS = {
    "Peak hosts": "The most hosts that ran a VM at one time.",
    "Host bound": "No placement of the same VMs could have a lower peak.",
    "Host-hours": "The time that hosts were in use, added up.",
    "Hours bound": "The host-hours if the VMs always filled the largest hosts to the brim; "
    "no policy can do better.",
    "Stranded": "What is free, at the peak, on hosts in use where no flavor of the workload fits "
    "any more: paid for, but of no use.",
    "vCPU on, RAM on": "What the hosts in use at the peak offer together.",
}
_COST_TERMS = {
    "Peak cost": "The highest sum of the cost column over the hosts in use at one time.",
    "Cost-hours": "That sum over time: each host's cost, times its hours in use.",
    "Cost bounds": "No placement of the same VMs could come to less.",
}


def columns(inventory: Inventory, has_times: bool) -> dict[str, str]:
    """Return the keys of ``figures`` that a table shows, with their headings."""
    shown = {"vcpus_on": "vCPU on", "ram_gb_on": "RAM on (GB)"}
    if inventory.hosts.watts is not None:
        shown.update({"kwh": "kWh"} if has_times else {"kwh_per_day": "kWh a day"})
    if inventory.hosts.cost is not None:
        shown.update(cost="Peak cost", cost_bound="Cost bound")
        if has_times:
            shown.update(cost_hours="Cost-hours", cost_hours_bound="Cost-hours bound")
    return shown


def figures(ran: Outcome, least: CostBound | None) -> dict[str, float]:
    inventory, on = ran.inventory, on_at_peak(ran)
    capacity = powered.capacity(inventory, on)
    counted = {
        "vcpus_on": capacity.get("VCPU", 0),
        "ram_gb_on": capacity.get("MEMORY_MB", 0) / _MB_PER_GB,
    }
    if (watts := inventory.hosts.watts) is not None:
        watt_hours = ran.weighted(watts).host_hours
        hours = (ran.trace.end_s - ran.trace.begin_s) / 3600
        counted["kwh"] = watt_hours / powered.WATTS_PER_KW
        counted["kwh_per_day"] = powered.kwh_per_day(
            watt_hours / hours if hours else watts[on].sum()
        )
    if (cost := inventory.hosts.cost) is not None:
        line = ran.weighted(cost)
        counted.update(cost=max(line.peak[1], cost[on].sum()), cost_hours=line.host_hours)
    if least is not None:
        counted.update(cost_bound=least.peak, cost_hours_bound=least.hours)
    return {key: powered.exact(round(value, 6)) for key, value in counted.items()}


def on_at_peak(ran: Outcome) -> model.Bools:
    return ran.inventory.vm_counts(ran.at_peak) > 0


def headline(name: str, ours: Outcome, novas: Outcome) -> str:
    if name == saving.NOVAS_DEFAULTS and not ours.optimized:
        hosts, vms = markup.counted(ours.peak, "host"), markup.counted(ours.refused, "VM")
        return f"Nova's defaults need {hosts} at the peak, and refuse {vms}."
    inventory, has_times, both = ours.inventory, ours.trace.has_times, (ours, novas)
    said = [saving.Figure(ours.peak, novas.peak, "hosts at the peak")]
    units = {}
    if inventory.hosts.watts is not None:
        units.update({"kwh": "kWh"} if has_times else {"kwh_per_day": "kWh a day"})
    elif has_times:
        hours, novas_hours = (ran.timeline.host_hours for ran in both)
        said.append(saving.Figure(hours, novas_hours, "host-hours"))
    if inventory.hosts.cost is not None and not powered.cost_is_watts(inventory):
        units["cost"] = f"in {inventory.hosts.cost_name} at the peak"
    counted, novas_counted = (figures(ran, None) for ran in both)
    said += [saving.Figure(counted[key], novas_counted[key], unit) for key, unit in units.items()]
    subject = f"{name} with migrations" if ours.optimized else name
    return saving.headline(subject, said, ours.refused, novas.refused)


def terms(inventory: Inventory) -> dict[str, str]:
    return {
        "Policies": "vbp is this scheduler, nova-spread is Nova's defaults, nova-stack is Nova set "
        "to fill hosts, and best-fit takes the tightest host.",
        **_TERMS,
        **({} if inventory.hosts.watts is None else {"kWh": saving.ENERGY}),
        **({} if inventory.hosts.cost is None else _COST_TERMS),
    }
