"""Linear and integer programs on HiGHS. No other file imports highspy."""

from __future__ import annotations

import dataclasses
import enum
import math

import highspy
import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers.budget import Budget

INFINITY = highspy.kHighsInf
# A solve counts as this much of a budget's work: a fixed amount for an LP or a MIP, plus an amount
# for each matrix entry in each simplex iteration.
_SECONDS_PER_LP, _SECONDS_PER_MIP, _SECONDS_PER_ENTRY = 5e-4, 2e-2, 5e-9


class HighsError(RuntimeError):
    """HiGHS refused a program or an option, which means that the caller has a bug."""


class Status(enum.Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    STOPPED = "stopped"  # by a limit or by numerical trouble; values may still be there


@dataclasses.dataclass(frozen=True, eq=False)
class SolveResult:
    status: Status
    values: model.Floats | None = None  # a feasible point, if one was found
    objective: float = INFINITY
    bound: float = -INFINITY  # no feasible point has a smaller objective
    # One for each row, if a linear program was solved to optimality.
    duals: model.Floats | None = None


class Program:
    """Minimise cost @ x subject to row_lower <= matrix @ x <= row_upper.

    Columns can be added and bounds changed between solves; a linear program then restarts from its
    last basis. ``options`` are HiGHS's own.
    """

    def __init__(
        self, row_lower: npt.ArrayLike, row_upper: npt.ArrayLike, **options: float | str
    ) -> None:
        self._highs = highspy.Highs()
        self._is_integer = False
        # With more threads, a MIP in a forked scheduler worker can hang past its limit.
        self.set_options(output_flag=False, threads=1, mip_rel_gap=0.0)
        self.set_options(**options)
        lower, upper = _floats(row_lower), _floats(row_upper)
        nothing = np.zeros(0, dtype=np.int32)
        _require(self._highs.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0)))

    @property
    def column_count(self) -> int:
        return self._highs.getNumCol()

    def set_options(self, **options: float | str) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value))

    def add_columns(
        self,
        cost: npt.ArrayLike,
        matrix: sparse.sparray | npt.NDArray,
        upper: npt.ArrayLike = INFINITY,
        integer: bool = False,
    ) -> model.Ints:
        """Add variables from 0 to ``upper``, one per column of ``matrix``; return their indexes."""
        columns = sparse.csc_array(matrix)
        count = columns.shape[1]
        added = self.column_count + np.arange(count)
        _require(
            self._highs.addCols(
                count,
                _floats(cost, count),
                np.zeros(count),
                _floats(upper, count),
                columns.nnz,
                _indexes(columns.indptr[:-1]),
                _indexes(columns.indices),
                _floats(columns.data),
            )
        )
        if integer and count:
            kinds = np.full(count, int(highspy.HighsVarType.kInteger), dtype=np.uint8)
            _require(self._highs.changeColsIntegrality(count, _indexes(added), kinds))
            self._is_integer = True
        return added

    def set_costs(self, columns: model.Ints, cost: npt.ArrayLike) -> None:
        count = len(columns)
        _require(self._highs.changeColsCost(count, _indexes(columns), _floats(cost, count)))

    def set_column_bounds(
        self, columns: model.Ints, lower: npt.ArrayLike, upper: npt.ArrayLike
    ) -> None:
        count = len(columns)
        lower, upper = _floats(lower, count), _floats(upper, count)
        _require(self._highs.changeColsBounds(count, _indexes(columns), lower, upper))

    def set_row_bounds(self, rows: model.Ints, lower: npt.ArrayLike, upper: npt.ArrayLike) -> None:
        for row, low, high in zip(rows, _floats(lower, len(rows)), _floats(upper, len(rows))):
            _require(self._highs.changeRowBounds(int(row), low, high))

    def solve(self, budget: Budget, start: npt.ArrayLike | None = None) -> SolveResult:
        """Solve within the budget. ``start`` is a feasible point for an integer program."""
        if budget.expired:
            return SolveResult(Status.STOPPED)
        # HiGHS compares an LP's time limit with the time of all runs of this object, and a MIP's
        # with the time of this run alone.
        spent = 0.0 if self._is_integer else self._highs.getRunTime()
        self.set_options(time_limit=spent + budget.remaining)
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = _floats(start).tolist()
            _require(self._highs.setSolution(solution))
        self._highs.run()
        budget.spend(self._estimated_seconds())
        return self._outcome()

    def _estimated_seconds(self) -> float:
        iterations = max(self._highs.getInfo().simplex_iteration_count, 0)
        fixed = _SECONDS_PER_MIP if self._is_integer else _SECONDS_PER_LP
        return fixed + _SECONDS_PER_ENTRY * (iterations + 10) * self._highs.getNumNz()

    def _outcome(self) -> SolveResult:
        status = {
            highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
            highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
        }.get(self._highs.getModelStatus(), Status.STOPPED)
        if status is Status.INFEASIBLE:
            return SolveResult(status, bound=INFINITY)
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        bound = info.mip_dual_bound if self._is_integer and info.valid else -INFINITY
        if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
            return SolveResult(Status.STOPPED, bound=bound)
        values, objective = np.array(solution.col_value), info.objective_function_value
        if status is Status.OPTIMAL and not self._is_integer:
            return SolveResult(status, values, objective, objective, np.array(solution.row_dual))
        return SolveResult(status, values, objective, bound)


def whole_bound(bound: float) -> int:
    """Round up a lower bound on a whole-number objective, allowing for HiGHS's tolerances.

    So 3.2 becomes 4, but 3.0001 becomes 3.
    """
    return math.ceil(bound - 1e-3 - 1e-9 * abs(bound)) if math.isfinite(bound) else 0


def _floats(values: npt.ArrayLike, count: int | None = None) -> model.Floats:
    array = np.asarray(values, dtype=np.float64)
    return np.ascontiguousarray(array if count is None else np.broadcast_to(array, count))


def _indexes(values: npt.ArrayLike) -> npt.NDArray[np.int32]:
    return np.ascontiguousarray(values, dtype=np.int32)


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise HighsError("HiGHS refused the program or an option")
