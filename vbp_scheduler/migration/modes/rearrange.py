"""Free more hosts by also moving VMs between the hosts that stay."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import host_lp, ilp, lp, rounding, size_classes
from vbp_scheduler.migration.search import calling_off
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

# Each last host costs more moves than the one before, so a plan stops this close to the bound.
CLOSE_ENOUGH_PERCENT = 101
# The LP aims this many hosts below the target, which leaves room for rounding at a few more moves.
# Where groups or unequal sizes make the candidate miss the target, it aims lower, up to so often.
_ROUNDING_ROOM, _ATTEMPTS = 0.5, 3
# The LP's time grows with the square of its kinds of host. Smaller parts lose more in rounding.
_MOST_HOST_KINDS = 2000
_COMMON_CLASS = 20  # VMs for each part
# With this many VMs on a full host, the repair mends rounding better than an integer program does.
_MANY_VMS = 15


def target(least_cost: int, max_moves: int | None) -> int:
    """Return the hosts' cost to aim for. With a limit on moves, the operator has set the price."""
    return least_cost * CLOSE_ENOUGH_PERCENT // 100 if max_moves is None else least_cost


def rank(candidate: Candidate, target: int) -> tuple[int, int, int]:
    """Return a key that is smaller for the better candidate."""
    cost, effort = candidate.cost
    return max(cost, target), effort, cost


def best_candidate(drain: DrainProblem, target: int, budget: Budget, seed: int) -> Candidate:
    """Get the hosts' cost down to ``target``, or as near as can be, with the least effort."""
    candidates = [Candidate(drain)]
    if drain.problem.vm_count and drain.max_moves and not budget.expired:
        candidates += _from_lp(drain, target, np.random.default_rng(seed), budget)
    if solved := ilp.fewest_hosts(drain, budget, seed):
        candidates.append(solved.candidate)
    return min(candidates, key=lambda candidate: rank(candidate, target))


def _from_lp(
    drain: DrainProblem, target: int, rng: np.random.Generator, budget: Budget
) -> Iterator[Candidate]:
    classes = size_classes.classify(drain)
    # Exact counts are worth their search only where VMs are large and have their class's size.
    has_few_vms = len(drain.source) * drain.problem.costs.mean() < _MANY_VMS * target
    rounds_exactly = has_few_vms and bool((classes[1][classes[0]] == drain.problem.demand).all())
    held = np.zeros((drain.problem.host_count, len(classes[1])), dtype=np.int64)
    np.add.at(held, (drain.source, classes[0]), 1)
    parts = [
        (hosts, lp.MovesLP(drain, hosts, held, needed, classes, rounds_exactly, rng))
        for hosts, needed in _parts(drain, held)
    ]
    aim = target
    for _ in range(_ATTEMPTS):
        patterns = _proposal(drain, parts, held, aim, budget.share(0.7).step(0.6))
        if patterns is None:
            return
        candidate = _to_candidate(
            drain, patterns, held, classes[0], rng, budget.share(0.8).step(0.6)
        )
        yield candidate
        if candidate.cost.hosts <= target or any(program.falls_short for _, program in parts):
            return
        aim -= candidate.cost.hosts - target


def _parts(drain: DrainProblem, held: model.Ints) -> Iterator[tuple[model.Ints, model.Ints]]:
    """Deal a large cloud into parts that are alike. Yield each one's hosts and VMs by class."""
    traits = lp.host_traits(drain, held)
    count = -(-len(rows.distinct(traits)[0]) // drain.limits.lp_host_kinds)
    order, totals = np.lexsort(traits.T), held.sum(axis=0)
    for part in range(count):
        hosts = order[part::count]
        # A rare class may suit only the hosts that it is on.
        is_common = totals >= _COMMON_CLASS * count
        yield hosts, np.where(is_common, (totals + part) // count, held[hosts].sum(axis=0))


def _proposal(
    drain: DrainProblem,
    parts: list[tuple[model.Ints, lp.MovesLP]],
    held: model.Ints,
    aim: int,
    budget: Budget,
) -> model.Ints | None:
    """Give each part in turn an equal share of the hosts and the moves that are left."""
    patterns, moves = held.copy(), drain.max_moves
    costs = drain.problem.costs
    worth, room = drain.savings.sum() / max(costs.sum(), 1), _ROUNDING_ROOM * drain.savings.mean()
    for done, (hosts, program) in enumerate(parts):
        left = len(parts) - done
        turn = budget.share(min(1.5 / left, 1)).step(max(1 / 1.5, 1 / left))
        if (found := program.propose(aim // left * worth, room, moves // left, turn)) is None:
            return None
        patterns[hosts] = found
        aim -= int(costs[hosts] @ (found.any(axis=1) | ~drain.can_empty[hosts]))
        moves = max(moves - int(np.maximum(held[hosts] - found, 0).sum()), 0)
    return patterns


def _to_candidate(
    drain: DrainProblem,
    patterns: model.Ints,
    held: model.Ints,
    class_of: model.Ints,
    rng: np.random.Generator,
    budget: Budget,
) -> Candidate:
    """Move what the patterns lack to where they have slots, and then mend what does not fit."""
    candidate = Candidate(drain)
    candidate.kept = patterns.any(axis=1) | ~drain.can_empty
    # Of equal VMs, those that are free of group rules are the easier to move.
    in_group = drain.problem.group_of != model.NO_GROUP
    turn = rows.rank_within(drain.source * held.shape[1] + class_of, in_group)
    leaving = np.flatnonzero(turn < (held - patterns)[drain.source, class_of])
    slots = sparse.csr_array(np.maximum(patterns - held, 0))
    gain = -drain.emptying_costs / np.maximum(drain.savings, 1e-9)
    rounding.fill_slots(
        candidate, host_lp.Proposal(~candidate.kept, slots, class_of, gain, (0, 0)), leaving
    )
    for vm in leaving[candidate.destination[leaving] == STAYS].tolist():
        source = drain.source[vm]
        if not candidate.kept[source] and not candidate.send_all(np.array([vm])):
            candidate.keep(source)
    calling_off.make_feasible(candidate, rng, budget)
    return candidate
