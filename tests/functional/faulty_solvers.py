"""Solvers that misbehave, or that count their calls."""

import select

from vbp_scheduler.solvers import first_fit

NAMES = ("counts", "raises", "hangs", "hangs_once")
calls = []
released = []

try:
    from eventlet import patcher

    _select = patcher.original("select").select
except ImportError:
    _select = select.select


def counts(problem, budget, seed):
    calls.append(problem)
    return first_fit.solve(problem, budget, seed)


def raises(problem, budget, seed):
    raise ZeroDivisionError("a broken solver")


def hangs(problem, budget, seed):
    """Blocks its real thread without yielding to green ones, as HiGHS does."""
    calls.append(problem)
    while not released:
        _select([], [], [], 0.02)
    return first_fit.solve(problem, budget, seed)


def hangs_once(problem, budget, seed):
    return (counts if calls else hangs)(problem, budget, seed)
