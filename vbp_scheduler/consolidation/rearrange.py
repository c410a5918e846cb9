"""Free more hosts by also moving VMs between the hosts that stay."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.consolidation import (
    exact,
    host_lp,
    realise,
    rearrange_lp,
    settling,
    size_classes,
    waves,
)
from vbp_scheduler.consolidation.draft import STAYS, Draft
from vbp_scheduler.consolidation.drain_problem import DrainProblem
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

# Each last host costs more moves than the one before, so a plan stops this close to the bound.
CLOSE_ENOUGH_PERCENT = 101
# The LP aims this many hosts below the target, which leaves room for rounding at a few more moves.
# Where groups or unequal sizes make the draft miss the target, it aims lower, up to so often.
_ROUNDING_ROOM, _ATTEMPTS = 0.5, 3


def target(least_cost: int, max_moves: int | None) -> int:
    """Return the hosts' cost to aim for. With a limit on moves, the operator has set the price."""
    return least_cost * CLOSE_ENOUGH_PERCENT // 100 if max_moves is None else least_cost


def rank(draft: Draft, target: int) -> tuple[int, int, int]:
    """Return a key that is smaller for the better draft."""
    cost, effort = draft.cost
    return max(cost, target), effort, cost


def best_draft(drain: DrainProblem, target: int, budget: Budget, seed: int) -> Draft:
    """Get the hosts' cost down to ``target``, or as near as can be, with the least effort."""
    drafts, hosts = [Draft(drain)], np.arange(drain.problem.host_count)
    if drain.problem.vm_count and drain.max_moves:
        drafts += _from_lp(drain, target, np.random.default_rng(seed), budget)
    if waves.is_small(drain, hosts):
        keeping = exact.objective(drain, 0, drain.problem.costs)
        if found := waves.solve(drain, hosts, np.zeros(len(hosts)), keeping, budget, seed):
            drafts.append(found)
    return min(drafts, key=lambda draft: rank(draft, target))


def _from_lp(
    drain: DrainProblem, target: int, rng: np.random.Generator, budget: Budget
) -> Iterator[Draft]:
    classes = size_classes.classify(drain)
    held = np.zeros((drain.problem.host_count, len(classes[1])), dtype=np.int64)
    np.add.at(held, (drain.source, classes[0]), 1)
    hosts, costs = np.arange(len(held)), drain.problem.costs
    lp = rearrange_lp.RearrangeLP(drain, hosts, held, classes, rng)
    worth = drain.worth.sum() / max(costs.sum(), 1)
    aim = target
    for _ in range(_ATTEMPTS):
        room = _ROUNDING_ROOM * drain.worth.mean()
        patterns = lp.propose(aim * worth, room, drain.max_moves, budget.share(0.7).step(0.7))
        if patterns is None:
            return
        draft = _realise(drain, patterns, held, classes[0], rng, budget.share(0.8))
        yield draft
        if draft.cost[0] <= target or lp.falls_short:
            return
        aim -= draft.cost[0] - target


def _realise(
    drain: DrainProblem,
    patterns: model.Ints,
    held: model.Ints,
    class_of: model.Ints,
    rng: np.random.Generator,
    budget: Budget,
) -> Draft:
    """Move what the patterns lack to where they have slots, and then mend what does not fit."""
    draft = Draft(drain)
    draft.kept = patterns.any(axis=1) | ~drain.can_empty
    # Of equal VMs, those that are free of group rules are the easier to move.
    in_group = drain.problem.group_of != model.NO_GROUP
    turn = rows.rank_within(drain.source * held.shape[1] + class_of, in_group)
    leaving = np.flatnonzero(turn < (held - patterns)[drain.source, class_of])
    slots = sparse.csr_array(np.maximum(patterns - held, 0))
    gain = -drain.host_effort / np.maximum(drain.worth, 1e-9)
    realise.fill_slots(draft, host_lp.Proposal(~draft.kept, slots, class_of, gain, (0, 0)), leaving)
    for vm in leaving[draft.destination[leaving] == STAYS].tolist():
        source = drain.source[vm]
        if not draft.kept[source] and not draft.send_all(np.array([vm])):
            draft.keep(source)
    settling.settle(draft, rng, budget)
    return draft
