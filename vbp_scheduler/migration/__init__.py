"""Plan live migrations that empty hosts, and say which empty hosts may be switched off.

By default a host is either emptied or kept, and VMs go only from emptied hosts to the free space
of kept ones. So every move helps to free a host, and the moves fit in any order. ``rearrange`` and
``drain`` (draining named hosts) may also evict VMs from kept hosts, and then order the moves.
No VM ever moves twice.

Start with ``consolidate`` below, and then ``passes``. A round states the question as a
``drain_problem``, has ``search`` find the best ``candidate`` by the ``goal``,
and proves its ``failover`` room. ``cloud.plan_check`` checks the moves.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import bound, keep_failover, passes, sequence
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import drain as drain_mode
from vbp_scheduler.migration.modes import rearrange
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

# Without its proof a plan frees no host, so the proof may run this long after time is up.
_GRACE_SECONDS = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Consolidation:
    settings: Settings
    moves: list[Move]  # evictions first; then host by host, the one with the fewest VMs first
    after: list[list[int]]  # for each move, the earlier ones that must be done before it starts
    host_of: model.Ints  # every VM's host after the moves
    hosts_before: int
    hosts_after: int
    bound: bound.LowerBound  # after any number of migrations
    tightest: tuple[int, int]  # hosts and moves of the plan with the fewest hosts that was seen
    failover: failover.Failover  # after the moves
    next_moves: int  # that a further run is known to make: see ``passes``

    @property
    def lower_bound(self) -> int:
        return self.bound.hosts

    @property
    def is_ordered(self) -> bool:
        return any(self.after)


def consolidate(
    inventory: Inventory,
    budget: Budget,
    max_moves: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Consolidation:
    """Leave the fewest hosts in use, and then make the fewest moves. ``options``: see Settings.

    Without ``max_moves``, the last few hosts are given up if they cost too many: see ``goal``.
    """
    settings = Settings(max_moves=max_moves, seed=seed, **options)
    proofs = Budget(budget.remaining + _GRACE_SECONDS)
    outcome = (_drain if settings.drain else passes.plan)(inventory, settings, budget, proofs)
    check = plan_check.in_order if settings.drain or settings.rearrange else plan_check.in_any_order
    host_of = check(inventory, outcome.moves, settings.break_soft_groups)
    return Consolidation(
        settings,
        outcome.moves,
        sequence.dependencies(inventory, outcome.moves),
        host_of,
        hosts_before=int(np.count_nonzero(inventory.vm_counts(inventory.vms.host))),
        hosts_after=int(np.count_nonzero(inventory.vm_counts(host_of))),
        bound=outcome.lower_bound,
        tightest=outcome.tightest,
        failover=outcome.failover,
        next_moves=outcome.next_moves,
    )


def by_rearranging(inventory: Inventory, plan: Consolidation, budget: Budget) -> Candidate | None:
    """Return a candidate with evictions that beats a plan without, if a short search finds one."""
    settings = plan.settings
    target = rearrange.target(plan.bound.cost, settings.max_moves)
    cost = DrainProblem(inventory, 0).problem.costs @ (inventory.vm_counts(plan.host_of) > 0)
    if cost <= target:
        return None

    def best_candidate(closed: model.Bools) -> Candidate:
        drain = DrainProblem.of(inventory, settings, every_vm=True, closed=closed)
        candidate = rearrange.best_candidate(drain, target, budget, settings.seed)
        return candidate if candidate.cost[0] < cost else Candidate(drain)

    guard = keep_failover.Guard(inventory, settings.failures, Budget(budget.remaining))
    candidate = guard.safe_candidate(best_candidate, budget)
    return candidate if candidate.cost[0] < cost and len(candidate.evicted) else None


def _drain(
    inventory: Inventory, settings: Settings, budget: Budget, proofs: Budget
) -> passes.Outcome:
    candidate = drain_mode.drain_hosts(inventory, settings, budget.share(0.7))
    # A host under maintenance is no standby.
    enabled = inventory.hosts.enabled & ~np.isin(np.arange(len(candidate.kept)), settings.drain)
    serviced = dataclasses.replace(
        inventory, hosts=dataclasses.replace(inventory.hosts, enabled=enabled)
    )
    lower_bound = bound.repacked(inventory, budget.share(0.3).step(0.3))
    proof = failover.prove(serviced, settings.failures, proofs, candidate.assignment())
    return passes.Outcome(candidate.moves(), lower_bound, proof, (int(candidate.kept.sum()), 0))
