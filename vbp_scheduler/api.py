"""What ``vbp pack`` does, for Python programs."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from vbp_scheduler import ceilings, solvers
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.pack import pack_inventory
from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import benchmark_files, reading, tables
from vbp_scheduler.model import UNPLACED, Group, InfeasiblePlan, Plan, Policy, Problem
from vbp_scheduler.results import cpu_load
from vbp_scheduler.results import pack as pack_result
from vbp_scheduler.solvers import Budget, UnknownSolver

__all__ = [
    "UNPLACED",
    "BadInput",
    "Budget",
    "Group",
    "InfeasiblePlan",
    "NamedPlan",
    "Plan",
    "Policy",
    "Problem",
    "UnknownSolver",
    "pack",
    "pack_file",
    "pack_tables",
]

_T = TypeVar("_T")


@dataclasses.dataclass(frozen=True)
class NamedPlan:
    """A plan in the names of the files. The fields are the keys of ``vbp pack``'s JSON."""

    hosts_used: int
    lower_bound: int
    unplaced: int
    optimal: bool
    assignment: dict[str, str | None]  # the host of every VM, in input order
    cost: float | None = None  # with ``cost``: its sum over the hosts in use
    cost_bound: float | None = None
    warnings: Sequence[str] = ()
    hot_hosts: Sequence[str] | None = None  # with measured load: the hosts over ``max_load``
    estimated_vms: int | None = None  # and the number of VMs whose load was estimated


def pack(
    problem: Problem,
    *,
    solver: str = solvers.DEFAULT,
    time_limit: float = solvers.DEFAULT_SECONDS,
    seed: int = 0,
) -> Plan:
    """Place the most VMs on the fewest or the cheapest hosts, within ``time_limit`` seconds."""
    return solvers.load(solver)(problem, _budget(time_limit, seed), seed)


def _budget(time_limit: float, seed: int) -> Budget:
    if not 0 < time_limit < math.inf:
        raise ValueError(f"time_limit must be a positive number of seconds, not {time_limit}")
    if seed < 0:
        raise ValueError(f"seed must not be negative, not {seed}")
    return Budget(time_limit)


def pack_file(
    path: Path,
    *,
    solver: str = solvers.DEFAULT,
    time_limit: float = solvers.DEFAULT_SECONDS,
    seed: int = 0,
) -> NamedPlan:
    """Pack a ``.vbp`` or ``.vmp`` file."""
    return _pack_named(benchmark_files.read(path), solver, time_limit, seed)


def pack_tables(
    hosts: Path,
    vms: Path,
    *,
    solver: str = solvers.DEFAULT,
    time_limit: float = solvers.DEFAULT_SECONDS,
    seed: int = 0,
    cost: str | None = None,
    columns: Sequence[str] = (),
    load: Path | None = None,
    max_load: float | None = None,
    max_fill: float | str | None = None,
    max_project_share: float | None = None,
    allocation_ratio: str | None = None,
) -> NamedPlan:
    """Pack a table of VMs on a table of hosts. A VM that has a host stays there.

    Each of ``columns`` is as the command's ``--column`` takes it. ``cost`` and the later arguments
    are as the options of the same names, such as ``allocation_ratio="vcpus=4"``.
    """
    options = reading.Options(
        cost=cost,
        columns=columns,
        use=reading.Use.PLACE,
        load=load,
        allocation_ratios=_parsed(reading.parse_allocation_ratios, allocation_ratio) or {},
        max_load=_parsed(ceilings.parse_share, max_load),
        max_fill=_parsed(ceilings.MaxFill.parse, max_fill) or ceilings.MaxFill(),
        max_project_share=_parsed(ceilings.parse_share, max_project_share),
    )
    return _pack_named(tables.read(hosts, vms, options), solver, time_limit, seed)


def _parsed(parse: Callable[[str], _T], value: float | str | None) -> _T | None:
    return None if value is None else parse(str(value))


def _pack_named(inventory: Inventory, solver: str, time_limit: float, seed: int) -> NamedPlan:
    packed = pack_inventory(inventory, solvers.load(solver), _budget(time_limit, seed), seed)
    plan, host_of = packed.plan, packed.host_of.tolist()
    hosts = [None if host == UNPLACED else inventory.hosts.names[host] for host in host_of]
    assignment = dict(zip(inventory.vms.names, hosts))
    load = cpu_load.PlanLoad.of(inventory, packed.host_of)
    return NamedPlan(
        plan.hosts_used,
        plan.lower_bound,
        plan.unplaced,
        packed.is_optimal,
        assignment,
        cost=plan.cost if plan.problem.has_costs else None,
        cost_bound=plan.cost_bound if plan.problem.has_costs else None,
        warnings=(
            *inventory.warnings,
            *pack_result.ceiling_warnings(inventory, packed.host_of, load),
        ),
        hot_hosts=tuple(itertools.compress(inventory.hosts.names, load.hot_after))
        if load
        else None,
        estimated_vms=int(load.load.is_estimated.sum()) if load else None,
    )
