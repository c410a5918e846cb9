from unittest import mock

import numpy as np

from vbp_scheduler.solvers import highs
from vbp_scheduler.solvers.budget import Budget

# Taken before conftest.py keeps time limits from HiGHS.
SET_OPTIONS = highs.Program.set_options


def test_highs_is_given_what_is_left_of_the_budget(monkeypatch):
    monkeypatch.setattr(highs.Program, "set_options", SET_OPTIONS)
    program = highs.Program([1], [1])
    program.add_columns(1, np.ones((1, 1)))
    program.solve(mock.Mock(Budget, expired=False, remaining=500.0))
    assert program._highs.getOptions().time_limit == 500
