"""A solver, added through an entry point as another package would add one."""

from tests.cloud import faults
from vbp_scheduler.solvers import auto


def solve(*args, **kwargs):
    if faults.is_on("the solver fails"):
        raise RuntimeError("injected fault")
    faults.hang_while("the solver hangs")
    return auto.solve(*args, **kwargs)
