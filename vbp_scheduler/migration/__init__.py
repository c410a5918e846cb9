"""Plan live migrations that empty hosts, and say which empty hosts may be switched off.

By default a host is either emptied or kept, and VMs go only from emptied hosts to the free space
of kept ones. So every move helps to free a host, and the moves fit in any order. Rearranging, and
draining named hosts, may also *evict* VMs from kept hosts; then the order of the moves matters.
No VM ever moves twice.

Start with ``consolidate`` below. Every mode works in the same way:

1. ``drain_problem`` compiles the cloud's rules into arrays. In every mode, not only with
   ``--drain``, a variable named ``drain`` is that ``DrainProblem``.
2. One of ``modes`` looks for the best ``candidate``, with the heuristics in ``search`` and the
   linear and integer ``programs``.
3. ``keep_failover`` ensures that no host is put at risk, and ``passes`` plans again on the
   result until nothing more is gained. ``stages`` puts relief and repairs before the passes.
4. ``sequence`` says which moves wait for which, and ``cloud.plan_check`` checks them all.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.ceilings import Ceilings
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import bound, keep_failover, passes, sequence, stages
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
    """A plan, and what is known about it. VMs and hosts are the inventory's indexes."""

    settings: Settings
    moves: list[Move]  # evictions first; then host by host, the one with the fewest VMs first
    after: list[list[int]]  # for each move, the earlier ones that must be done before it starts
    host_of: model.Ints  # every VM's host after the moves
    hosts_before: int
    hosts_after: int
    bound: bound.LowerBound  # holds for any number of migrations
    tightest: tuple[int, int]  # hosts and moves of the plan with the fewest hosts that was seen
    failover: failover.Failover  # after the moves
    next_moves: int  # how many moves a further run is known to make: see ``passes``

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
    """Leave the fewest hosts in use, and then make the fewest moves. Return the checked plan.

    ``options`` are the other fields of ``Settings``. Without ``max_moves``, the last few hosts stay
    in use if they take too many moves: see ``search.goal``.
    """
    settings = Settings(max_moves=max_moves, seed=seed, **options)
    proofs = Budget(budget.remaining + _GRACE_SECONDS)
    outcome = (_drain if settings.drain else stages.plan)(inventory, settings, budget, proofs)
    moves, is_drain = outcome.moves, bool(settings.drain)
    if is_drain or settings.rearrange:
        host_of = plan_check.in_order(inventory, moves, settings.break_soft_groups, is_drain)
    else:
        host_of = plan_check.in_any_order(inventory, moves, settings.break_soft_groups)
    start = plan_check.start(inventory, settings.break_soft_groups, is_drain)
    return Consolidation(
        settings,
        moves,
        sequence.dependencies(start, moves),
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
    costs = DrainProblem(inventory, Settings(max_moves=0)).problem.costs
    cost = costs @ (inventory.vm_counts(plan.host_of) > 0)
    if cost <= target:
        return None

    def best_candidate(closed: model.Bools) -> Candidate:
        drain = DrainProblem(inventory, settings, closed, may_evict=True)
        candidate = rearrange.best_candidate(drain, target, budget, settings.seed)
        return candidate if candidate.cost.hosts < cost else Candidate(drain)

    guard = keep_failover.Guard(inventory, settings.failures, Budget(budget.remaining))
    candidate = guard.safe_candidate(best_candidate, budget)
    return candidate if candidate.cost.hosts < cost and len(candidate.evicted) else None


def _drain(
    inventory: Inventory, settings: Settings, budget: Budget, proofs: Budget
) -> passes.Outcome:
    candidate = drain_mode.drain_hosts(inventory, settings, budget.share(0.7))
    # A host under maintenance cannot be a standby host.
    enabled = inventory.hosts.enabled & ~np.isin(np.arange(len(candidate.kept)), settings.drain)
    serviced = dataclasses.replace(
        inventory, hosts=dataclasses.replace(inventory.hosts, enabled=enabled)
    )
    may_be_full = dataclasses.replace(inventory, ceilings=Ceilings())  # a drain may pass max_fill
    lower_bound = bound.repacked(may_be_full, budget.share(0.3).step(0.3))
    proof = failover.prove(serviced, settings.failures, proofs, candidate.assignment())
    return passes.Outcome(candidate.moves(), lower_bound, proof, (int(candidate.kept.sum()), 0))
