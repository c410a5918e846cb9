import itertools
import time

import pytest

# Nova chooses its way of threading before any test module can import eventlet, as tooz does.
import tools.nova_in_process  # noqa: F401
from vbp_scheduler.solvers import highs

TICK_S = 0.001
# Its tests set limits that are never reached, and some wait for real threads.
ON_THE_REAL_CLOCK = {"plugin"}


@pytest.fixture(autouse=True)
def counted_clock(request, monkeypatch):
    """Let time pass by one tick for each look at the clock, however busy the machine is.

    Solvers share out their time by the clock, so even a limit that is never reached can change
    their course. HiGHS has a clock of its own, and so gets no limit.
    """
    if request.path.parent.name in ON_THE_REAL_CLOCK:
        return
    looks, set_options = itertools.count(), highs.Program.set_options

    def without_time_limit(program, time_limit=None, **options):
        set_options(program, **options)

    monkeypatch.setattr(time, "monotonic", lambda: next(looks) * TICK_S)
    monkeypatch.setattr(highs.Program, "set_options", without_time_limit)
