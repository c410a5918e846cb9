"""Lower bounds for one moment of a replay, from a counted amount of work."""

from __future__ import annotations

import itertools
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import pattern_lp

_MOST_ROUNDS = 100
_MOST_KIND_PAIRS = 200_000  # host kinds times VM kinds, in all rounds of one LP together


def of(problem: model.Problem) -> list[bounds.Bound]:
    """Return the simple bounds and the pattern LP's, for a problem that has VMs."""
    proofs, merged = bounds.simple(problem), kinds.merge(problem)
    if rounds := min(_MOST_KIND_PAIRS // math.prod(merged.shape), _MOST_ROUNDS):
        costs = np.zeros(merged.shape[0])
        costs[merged.host_kind] = problem.costs * ~problem.in_use / max(problem.costs.max(), 1)
        solved = pattern_lp.PatternLP(merged.kinds(), costs).rounds(Budget(math.inf))
        proofs += [each.proof(merged) for each in itertools.islice(solved, rounds)]
    return proofs
