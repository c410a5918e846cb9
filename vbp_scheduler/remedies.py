"""Find out, by planning again, whether waking parked hosts or a further option would help."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import failover, migration, model
from vbp_scheduler.cloud import rules, stay_reasons
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.errors import quote_some
from vbp_scheduler.solvers import first_fit
from vbp_scheduler.solvers.budget import Budget

_HOW_TO_WAKE = "stop the optimize service, run 'vbp optimize --wake-all', and take a new snapshot"
_TRIAL_SHARE = 0.5  # of the work and of the time left, for trying each thing that might help
# The shares of the remaining work and time that go to finding out what --rearrange would gain.
_REARRANGE_WORK, _REARRANGE_TIME = 0.25, 0.7
# If that search spent more than this share of its work, one of its steps may have been cut short.
_REARRANGE_STEP = 0.3


class Waking(NamedTuple):
    """Parked hosts that would help."""

    hosts: list[str]
    gain: str  # follows the word "would", as in "let the drain finish"

    @property
    def advice(self) -> str:
        hosts = f"{'host' if len(self.hosts) == 1 else 'hosts'} {quote_some(self.hosts)}"
        return f"waking the parked {hosts} would {self.gain}: {_HOW_TO_WAKE}"


class BetterPlan(NamedTuple):
    """The result of planning again with further command-line flags."""

    flags: list[str]
    moves: int
    in_use: model.Bools


@dataclasses.dataclass(frozen=True)
class PlanRemedies:
    wakings: list[Waking]
    with_flags: BetterPlan | None = None  # if stopped or locked VMs may move
    with_rearrange: BetterPlan | None = None
    rearranging_was_cut: bool = False  # no such plan was found, but a longer search might find one


def for_plan(inventory: Inventory, plan: migration.Consolidation, budget: Budget) -> PlanRemedies:
    """Return what would improve a consolidation or a drain, using the rest of its budget."""
    settings, had_no_time = plan.settings, budget.expired

    def share() -> Budget:
        return budget.share(_TRIAL_SHARE).step(_TRIAL_SHARE)

    for_drain = _wake_for_drain(inventory, plan, share())
    for_failover = _wake_for_failover(
        inventory, plan.failover, share(), plan.host_of, settings.drain
    )
    wakings = [waking for waking in (for_drain, for_failover) if waking]
    if settings.drain or had_no_time:
        return PlanRemedies(wakings)
    with_flags = _with_flags(inventory, plan, share())
    if settings.rearrange:
        return PlanRemedies(wakings, with_flags)
    trial = budget.share(_REARRANGE_TIME).step(_REARRANGE_WORK)
    if better := migration.by_rearranging(inventory, plan, trial):
        with_rearrange = BetterPlan(["--rearrange"], better.move_count, better.kept)
        return PlanRemedies(wakings, with_flags, with_rearrange)
    was_cut = trial.expired or trial.work > _REARRANGE_STEP * trial.planned
    return PlanRemedies(wakings, with_flags, rearranging_was_cut=was_cut)


def for_cloud(inventory: Inventory, proof: failover.Failover) -> list[Waking]:
    """Find the parked hosts that would help the hosts at risk, and the VMs that have no host."""
    for_failover = _wake_for_failover(inventory, proof, Budget(math.inf))
    for_unplaced = wake_for_unplaced(inventory, inventory.vms.host)
    return [waking for waking in (for_failover, for_unplaced) if waking]


def _wake_for_drain(
    inventory: Inventory, plan: migration.Consolidation, budget: Budget
) -> Waking | None:
    drained = plan.settings.drain
    staying = np.isin(plan.host_of, drained)
    if not inventory.hosts.is_parked.any() or not (staying & ~mobility.must_stay(inventory)).any():
        return None
    awake = _planned_again(inventory.with_parked_awake(), plan, budget, failures=0)
    left = int(np.isin(awake.host_of, drained).sum())
    hosts = _parked_among(inventory, [move.destination for move in awake.moves])
    if not hosts or left >= staying.sum():
        return None
    more = f"make room for {staying.sum() - left:,} of the VMs that stay"
    return Waking(hosts, more if left else "let the drain finish")


def _wake_for_failover(
    inventory: Inventory,
    proof: failover.Failover,
    budget: Budget,
    host_of: model.Ints | None = None,
    drained: Sequence[int] = (),
) -> Waking | None:
    if not inventory.hosts.is_parked.any() or not len(proof.at_risk):
        return None
    awake = inventory.with_parked_awake()
    usable = awake.hosts.enabled & ~np.isin(np.arange(len(inventory.hosts.names)), drained)
    awake = dataclasses.replace(awake, hosts=dataclasses.replace(awake.hosts, enabled=usable))
    better = failover.prove(awake, proof.failures, budget, host_of, prefer=inventory.hosts.enabled)
    in_use = np.flatnonzero(inventory.vm_counts(inventory.vms.host if host_of is None else host_of))
    hosts = _parked_among(inventory, [h for h in (*better.standby, *in_use) if usable[h]])
    saved = len(proof.at_risk) - len(better.at_risk)
    if not (better.complete and hosts and saved > 0):
        return None
    some = f"end the risk for {saved:,} of the hosts at risk"
    return Waking(hosts, some if len(better.at_risk) else "leave no host at risk")


def wake_for_unplaced(inventory: Inventory, host_of: model.Ints) -> Waking | None:
    """Find the parked hosts that have room for VMs which ``host_of`` leaves without a host."""
    unplaced = np.flatnonzero(host_of == NOWHERE)
    if not inventory.hosts.is_parked.any() or not len(unplaced):
        return None
    awake = Cloud(inventory.with_parked_awake(), host_of=host_of, waived=rules.preferences())
    places = first_fit.decreasing(awake.problem(unplaced))
    places = places[places != model.UNPLACED]
    hosts = _parked_among(inventory, places.tolist())
    return Waking(hosts, f"make room for {len(places):,} of the VMs not placed") if hosts else None


def _with_flags(
    inventory: Inventory, plan: migration.Consolidation, budget: Budget
) -> BetterPlan | None:
    """Return a plan that frees more by moving stopped and locked VMs, if a short search has one."""
    freed = stay_reasons.allow_moves(inventory, cold_migrate=True, move_locked=True)
    if freed is inventory:
        return None
    better = _planned_again(freed, plan, budget)
    cost = (
        np.ones(len(inventory.hosts.names))
        if inventory.hosts.cost is None
        else inventory.hosts.cost
    )
    before, after = (cost[inventory.vm_counts(each.host_of) > 0].sum() for each in (plan, better))
    held = (move.vm for move in better.moves if not inventory.vms.movable[move.vm])
    needed = {
        reason for vm in held for reason in stay_reasons.split(inventory.vms.stay_reasons[vm])
    }
    flags = [flag for reason, flag in stay_reasons.FLAGS.items() if reason in needed]
    in_use = inventory.vm_counts(better.host_of) > 0
    return BetterPlan(flags, len(better.moves), in_use) if flags and after < before else None


def _planned_again(
    inventory: Inventory, plan: migration.Consolidation, budget: Budget, **changes: int
) -> migration.Consolidation:
    return migration.consolidate(inventory, budget, **{**vars(plan.settings), **changes})


def _parked_among(inventory: Inventory, hosts: Sequence[int]) -> list[str]:
    parked = {int(host) for host in hosts if inventory.hosts.is_parked[host]}
    return [inventory.hosts.names[host] for host in sorted(parked)]
