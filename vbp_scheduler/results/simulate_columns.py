"""The figures of ``vbp simulate``: a column for each, with a row for each policy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from vbp_scheduler import model
from vbp_scheduler.cloud import measured_load
from vbp_scheduler.results import hosts_on, wording
from vbp_scheduler.results.description import ResultColumn
from vbp_scheduler.simulation import usage
from vbp_scheduler.simulation.comparison import PolicyRun
from vbp_scheduler.simulation.outcome import ReplayOutcome

_MB_PER_GB = 1024
_DIGITS = 6  # after the point, in JSON and CSV


def of(runs: Sequence[PolicyRun]) -> list[ResultColumn]:
    """Return every column that applies to these runs of one workload."""
    outcomes = [run.outcome for run in runs]
    hosts = outcomes[0].inventory.hosts
    columns = [*_hosts(runs), *of_load(runs), *_stranded(outcomes), *_capacity(outcomes)]
    if hosts.watts is not None:
        columns += _energy(outcomes, hosts.watts)
    if hosts.cost is not None:
        columns += _cost(runs, hosts.cost)
    if any(outcome.optimized for outcome in outcomes):
        columns += of_optimizing(outcomes)
    return columns


def of_load(runs: Sequence[PolicyRun]) -> Iterator[ResultColumn]:
    """Yield the columns that measured load adds."""
    shares = [run.unserved_cpu_share for run in runs]
    if None in shares:
        return
    yield ResultColumn(
        "unserved_cpu_share",
        "Unserved CPU",
        [round(share or 0, 2 * _DIGITS) for share in shares],
        wording.small_percent,
        "The CPU demand above the hosts' physical CPUs, as a share of all demand.",
    )
    if runs[0].outcome.trace.has_times:
        means = _rounded(run.outcome.timeline.host_hours / usage.hours(run.outcome) for run in runs)
        yield ResultColumn("mean_hosts", "Mean hosts", means, _tenths, "In use, on average.")


def of_optimizing(outcomes: Sequence[ReplayOutcome]) -> Iterator[ResultColumn]:
    """Yield the columns that --optimize-every adds."""
    yield ResultColumn(
        "powered_host_hours",
        "Powered hours",
        [round(each.powered.host_hours, _DIGITS) for each in outcomes],
        _tenths if outcomes[0].trace.has_times else _dash,
        "The time that hosts were not parked, added up. A host counts while it wakes.",
    )
    if (watts := outcomes[0].inventory.hosts.watts) is not None:
        kwh = [round(usage.powered_kwh(each, watts), _DIGITS) for each in outcomes]
        yield ResultColumn("powered_kwh", "Powered kWh", kwh, _tenths)
    yield ResultColumn("migrations", "Migrations", map(usage.migrations, outcomes), _whole)
    if measured_load.is_measured(outcomes[0].inventory):
        relief = [int(each.optimized.is_relief.sum()) if each.optimized else 0 for each in outcomes]
        meaning = "The migrations that relieved a hot host. The others emptied hosts."
        yield ResultColumn("relief_migrations", "For relief", relief, _whole, meaning)
    copied = [usage.copied(each, "MEMORY_MB") / _MB_PER_GB for each in outcomes]
    yield ResultColumn("ram_copied_gb", "RAM copied (GB)", copied, _whole)
    wakes = [each.optimized.wakes if each.optimized else 0 for each in outcomes]
    yield ResultColumn("wakes", "Wakes", wakes, _whole, "How often a parked host was switched on.")


def _hosts(runs: Sequence[PolicyRun]) -> Iterator[ResultColumn]:
    show_hours = _tenths if runs[0].outcome.trace.has_times else _dash
    yield ResultColumn(
        "policy",
        "Policy",
        [run.name for run in runs],
        meaning="vbp is this scheduler, nova-spread is Nova's defaults, nova-stack is Nova set to "
        "fill hosts, and best-fit takes the tightest host.",
    )
    yield ResultColumn(
        "hosts_used",
        "Peak hosts",
        [run.outcome.peak for run in runs],
        _whole,
        "The most hosts that ran a VM at one time.",
    )
    yield ResultColumn(
        "lower_bound",
        "Host bound",
        [int(run.bound.peak) for run in runs],
        _whole,
        "No placement of the same VMs could have a lower peak.",
    )
    yield ResultColumn(
        "host_hours",
        "Host-hours",
        [round(run.outcome.timeline.host_hours, _DIGITS) for run in runs],
        show_hours,
        "The time that hosts were in use, added up.",
    )
    yield ResultColumn(
        "host_hours_bound",
        "Hours bound",
        [round(run.bound.timeline.host_hours, _DIGITS) for run in runs],
        show_hours,
        "The host-hours if the VMs always filled the largest hosts to the brim; "
        "no policy can do better.",
    )
    yield ResultColumn("unplaced", "Refused VMs", [run.outcome.refused for run in runs], _whole)


def _stranded(outcomes: Sequence[ReplayOutcome]) -> Iterator[ResultColumn]:
    meaning = (
        "What is free, at the peak, on hosts in use where no flavor of the workload fits any "
        "more: paid for, but of no use."
    )
    vcpus = [usage.stranded(each, "VCPU") for each in outcomes]
    yield ResultColumn("stranded_vcpus", "Stranded vCPU", vcpus, _whole, meaning)
    ram = [usage.stranded(each, "MEMORY_MB") / _MB_PER_GB for each in outcomes]
    yield ResultColumn("stranded_ram_gb", "Stranded RAM (GB)", ram, _whole, meaning)


def _capacity(outcomes: Sequence[ReplayOutcome]) -> Iterator[ResultColumn]:
    meaning = "What the hosts in use at the peak offer together."
    offers = [
        hosts_on.capacity(each.inventory, usage.in_use_at_peak(each)).value for each in outcomes
    ]
    yield ResultColumn("capacity_on", "", offers)
    vcpus = _rounded(offer.get("VCPU", 0) for offer in offers)
    yield ResultColumn("vcpus_on", "vCPU on", vcpus, _whole, meaning)
    ram = _rounded(offer.get("MEMORY_MB", 0) / _MB_PER_GB for offer in offers)
    yield ResultColumn("ram_gb_on", "RAM on (GB)", ram, _whole, meaning)


def _energy(outcomes: Sequence[ReplayOutcome], watts: model.Floats) -> Iterator[ResultColumn]:
    """People see the whole run's energy, or a day's if no time passes."""
    has_times, meaning = outcomes[0].trace.has_times, hosts_on.ENERGY_MEANING
    at_peak = [wording.exact(watts[usage.in_use_at_peak(each)].sum()) for each in outcomes]
    yield ResultColumn("watts", "", at_peak)
    kwh = _rounded(usage.kwh(each, watts) for each in outcomes)
    yield ResultColumn("kwh", "kWh" if has_times else "", kwh, _tenths, meaning)
    daily = _rounded(hosts_on.kwh_per_day(usage.mean_watts(each, watts)) for each in outcomes)
    yield ResultColumn("kwh_per_day", "" if has_times else "kWh a day", daily, _tenths, meaning)


def _cost(runs: Sequence[PolicyRun], costs: model.Floats) -> Iterator[ResultColumn]:
    has_times = runs[0].outcome.trace.has_times
    bounds = [run.bound.cost for run in runs if run.bound.cost is not None]
    bound_meaning = "No placement of the same VMs could come to less."
    yield ResultColumn(
        "cost",
        "Peak cost",
        _rounded(usage.peak_cost(run.outcome, costs) for run in runs),
        _as_cost,
        "The highest sum of the cost column over the hosts in use at one time.",
    )
    peaks = _rounded(bound.peak for bound in bounds)
    yield ResultColumn("cost_bound", "Cost bound", peaks, _as_cost, bound_meaning)
    yield ResultColumn(
        "cost_hours",
        "Cost-hours" if has_times else "",
        _rounded(run.outcome.weighted(costs).host_hours for run in runs),
        _as_cost,
        "Each host's cost times its hours in use, added up.",
    )
    hours = _rounded(bound.hours for bound in bounds)
    label = "Cost-hours bound" if has_times else ""
    yield ResultColumn("cost_hours_bound", label, hours, _as_cost, bound_meaning)


def _rounded(amounts: Iterable[float]) -> Iterator[float]:
    return (wording.exact(round(amount, _DIGITS)) for amount in amounts)


def _whole(amount: float) -> str:
    return f"{amount:,.0f}"


def _tenths(amount: float) -> str:
    return f"{amount:,.1f}"


def _as_cost(amount: float) -> str:
    return f"{amount:,.{0 if amount >= 1000 else 2}f}"


def _dash(_: float) -> str:
    """Hours say nothing of a workload without times."""
    return "-"
