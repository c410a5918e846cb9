"""Vector bin packing algorithms, loaded through the ``vbp_scheduler.solvers`` entry points.

A solver turns a ``model.Problem`` into a ``model.Plan`` within a ``Budget``. Start with
``first_fit``, the simplest, and then ``auto``, the default, which combines the subpackages:
``patterns`` (the pattern LP), ``search`` (local search) and ``paper`` (the paper's algorithms).
They share ``packing``, an assignment under construction, the lower ``bounds``, and ``highs``.

Some words have one meaning throughout. A host is *opened* when it gets its first VM. A *kind* is a
set of interchangeable VMs or hosts. The *incumbent* is the best assignment so far. A *search* is a
generator that does a short slice of work for each ``next``, so that several can be interleaved.
"""

from __future__ import annotations

import functools
from typing import Protocol

import stevedore

from vbp_scheduler import model
from vbp_scheduler.solvers.budget import Budget

NAMESPACE = "vbp_scheduler.solvers"
DEFAULT = "auto"
DEFAULT_SECONDS = 10.0


class Solver(Protocol):
    def __call__(self, problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
        """Return the best plan found within the budget."""


class UnknownSolver(ValueError):
    """No installed package offers a solver of that name, or it does not load."""


def names() -> list[str]:
    """List the installed solvers without importing them."""
    return sorted(set(stevedore.NamedExtensionManager(NAMESPACE, []).entry_points_names()))


@functools.cache
def load(name: str) -> Solver:
    if name not in names():
        raise UnknownSolver(f"no solver is named {name!r}; choose from {', '.join(names())}")
    try:
        return stevedore.DriverManager(NAMESPACE, name).driver
    except Exception as error:
        raise UnknownSolver(f"the solver {name!r} does not load: {error}") from error
