"""Plan rolling maintenance: waves of hosts that are down together, and the moves that empty each.

Start with ``plan`` below, and with ``schedule``, which has its request and result. Then:

- ``search`` tries several paces, and ``rollout`` plans all waves at one pace;
- ``next_wave`` finds one wave, ``placing`` its moves, and ``alone`` is the last resort;
- ``headroom`` limits a wave by volume, and ``safety`` by the failover proof;
- ``stage`` is the cloud between waves, and ``replanning`` carries an earlier plan over;
- ``obstacles`` says why a host is left.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check, stay_reasons
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import quote
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.modes.waves import obstacles, replanning
from vbp_scheduler.migration.modes.waves.headroom import Headroom
from vbp_scheduler.migration.modes.waves.next_wave import Context
from vbp_scheduler.migration.modes.waves.safety import Safety
from vbp_scheduler.migration.modes.waves.schedule import Maintenance, Request, Wave
from vbp_scheduler.migration.modes.waves.search import Search
from vbp_scheduler.migration.modes.waves.stage import Stage
from vbp_scheduler.solvers.budget import Budget

_SEARCH_SHARE = 0.75  # of the time. The rest is for checking every move.
_GRACE_SECONDS = 2.0  # without its proof there is no wave, so that may run this long past the limit


def plan(
    inventory: Inventory, request: Request, budget: Budget, earlier: Maintenance | None = None
) -> Maintenance:
    """Do as many hosts as possible, in the fewest waves, with the fewest moves.

    ``earlier`` is a plan from an earlier snapshot of the same run. If its remaining waves still
    hold, the new plan is at least as good.
    """
    movable = stay_reasons.allow_moves(
        inventory, request.cold_migrate, request.move_locked, request.hosts
    )
    awake = movable.with_parked_awake()
    left = list(obstacles.known_at_once(awake, request))
    hosts = np.arange(len(inventory.hosts.names))
    to_do = np.isin(hosts, request.hosts) & ~np.isin(hosts, [each.host for each in left])
    start = Stage(awake, to_do, np.zeros_like(to_do), np.isin(hosts, request.started))
    done = replanning.hosts_done(inventory, request, earlier) if earlier else []
    if done:
        start = start.after(Wave(done, []))

    proofs = Budget(budget.remaining + _GRACE_SECONDS)
    safety = Safety(awake, request.failures, ~inventory.hosts.is_parked, proofs)
    if earlier:
        safety.go_on_from(replanning.risk_at_start(inventory, earlier))
    headroom = Headroom(awake, request.failures)
    context = Context(request, headroom, safety, budget.share(_SEARCH_SHARE))
    search = Search(context, start)
    if earlier is None:
        best = search.best()
    else:
        begun = replanning.carried_over(context, start, earlier)
        best = search.best(begun, replanning.waves_left(start, earlier))

    waves, stage = [], start
    for wave in best.waves:
        waves.append(_checked(stage.inventory, wave, request.break_soft_groups))
        stage = stage.after(wave)
    return Maintenance(
        inventory,
        request,
        waves,
        sorted([*left, *best.left], key=lambda each: each.host),
        stage.inventory.vms.host,
        search.lower_bound(np.flatnonzero(stage.done & to_do)),
        safety.now,
        done,
    )


def _checked(inventory: Inventory, wave: Wave, break_soft_groups: bool) -> Wave:
    """Add what the check finds out about a wave. Raise InfeasiblePlan if it breaks a rule."""
    passed: Sequence[str] = ()
    try:
        host_of = plan_check.in_order(inventory, wave.moves, break_soft_groups)
    except model.InfeasiblePlan:
        host_of = plan_check.in_order(inventory, wave.moves, break_soft_groups, is_drain=True)
        passed = _ceilings_passed(inventory, wave, break_soft_groups)
    if np.isin(host_of, wave.hosts).any():
        raise model.InfeasiblePlan("a host of a wave is not emptied")
    start = plan_check.start(inventory, break_soft_groups, is_drain=bool(passed))
    after = sequence.dependencies(start, wave.moves)
    return dataclasses.replace(wave, after=after, ceilings_passed=passed)


def _ceilings_passed(inventory: Inventory, wave: Wave, break_soft_groups: bool) -> list[str]:
    cloud, passed = plan_check.start(inventory, break_soft_groups), []
    for move in wave.moves:
        if why := plan_check.fault(cloud, move):
            vm, host = inventory.vms.names[move.vm], inventory.hosts.names[move.destination]
            passed.append(f"{quote(vm)} goes to {quote(host)}, although {why}")
        cloud.move(move.vm, move.destination)
    return passed
