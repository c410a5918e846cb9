"""The moves of one round of ``vbp optimize``.

Unlike ``vbp consolidate``, a round will be followed by another. So it takes the hosts that cost the
fewest moves and does not search for the last one, which the next boots would open again. Its work
is counted, not timed: a cloud gives the same moves on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.search import emptying
from vbp_scheduler.solvers.budget import Budget

# The repair gives up on a host after this many steps without progress. A higher number sometimes
# frees one more host, and makes a round slower.
_PATIENCE = 20
# After this many hosts whose VMs found no room, the gaps left are small, and boots will fill them
# for nothing. A host is then left alone if it has more than this share of the typical VMs that it
# could hold. Higher values of either save a little more, for many more moves.
_MOST_FAILURES, _CROWDED = 8, 1.0
# Emptying a large host counts as this many moves more, for each VM that it could hold. At 0 a mixed
# fleet ends up on its small hosts. A far higher value empties small hosts however full they are.
_SIZE_WEIGHT = 0.3


def best_candidate(drain: DrainProblem, veto: Callable[[Candidate], bool]) -> Candidate:
    """Empty hosts. Then see whether a large or cheap idle host can take the place of others.

    ``veto`` says whether a candidate keeps too few hosts, for the demand that is expected.
    """
    problem, size, rng = drain.problem, _size_in_vms(drain), np.random.default_rng(0)

    def with_hosts_emptied(start: Candidate) -> Candidate:
        loop = emptying.EmptyingLoop(start, rng, Budget(math.inf))
        return loop.run(_cheapest_first(loop, size), veto)

    best = with_hosts_emptied(Candidate(drain))
    efficiency = size / np.maximum(problem.costs, 1)
    idle = problem.allowed.any(axis=0) & ~problem.in_use
    kinds = np.column_stack((drain.inventory.hosts.capacity, problem.costs, problem.allowed.T))
    for host in np.argsort(-efficiency, kind="stable").tolist():
        worse = best.kept & drain.can_empty & (efficiency < efficiency[host])
        if not idle[host] or problem.costs @ worse <= problem.costs[host]:
            continue
        trial = best.copy()
        trial.keep(host)
        trial = with_hosts_emptied(trial)
        if trial.cost.hosts < best.cost.hosts:
            best = trial
        else:  # an equal host would not help either
            idle &= (kinds != kinds[host]).any(axis=1)
    return best


def _size_in_vms(drain: DrainProblem) -> model.Floats:
    """Return how many typical VMs each host can hold."""
    capacity = drain.inventory.hosts.capacity
    per_unit = (drain.unit * drain.problem.demand.any(axis=0))[: capacity.shape[1]]
    holds = capacity * per_unit
    return np.nan_to_num(np.where(holds > 0, holds, np.inf).min(axis=1), posinf=0)


def _cheapest_first(loop: emptying.EmptyingLoop, size: model.Floats) -> Iterator[emptying.Change]:
    """Yield the hosts with few VMs first, and small hosts before large ones."""
    drain = loop.candidate.drain
    costs = drain.problem.costs
    is_useful = drain.can_empty & drain.problem.in_use & loop.candidate.kept & (costs > 0)
    price = (drain.vm_counts + _SIZE_WEIGHT * size) / np.maximum(costs, 1)
    hosts = np.argsort(price, kind="stable")
    for host in hosts[is_useful[hosts]].tolist():
        if loop.failed_repairs <= _MOST_FAILURES:
            yield emptying.Change(host, patience=_PATIENCE)
        elif drain.vm_counts[host] <= _CROWDED * size[host]:
            yield emptying.Change(host)
