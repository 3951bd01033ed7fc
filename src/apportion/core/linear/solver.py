"""HiGHS on a scaled model. Its statuses become errors here alone, and its answers are checked."""

import threading
from typing import Any

import highspy
import numpy as np

from apportion.core.arrays import Floats, Ints
from apportion.core.deadline import check_time, interruptibly, out_of_time, seconds_left
from apportion.core.errors import InfeasibleError, SolverError, UnboundedError
from apportion.core.linear.model import Model, Options, Solution, excess
from apportion.core.linear.scaling import column_units, cost_unit, row_units

_Status = highspy.HighsModelStatus
_DEFAULTS: Options = {"output_flag": False, "mip_abs_gap": 1e-9, "small_matrix_value": 1e-12}
_QUICK = 20_000  # An LP with fewer coefficients ends too soon to need interrupting.
_BROKEN = 2e-6  # A row is broken when it misses by this share of its terms.
_FAINT = 1e-3
ADVICE = "look for numbers of very different sizes in one constraint, or in the costs"


class ScaledSolver:
    """One HiGHS instance. What goes in and comes out is in the model's own units."""

    def __init__(self, model: Model, options: Options, scale: bool = True) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (_DEFAULTS | options).items():
            _accept(self._highs.setOptionValue(name, value), f"the option {name}={value}")
        count = len(model.cost)
        self._columns = column_units(model) if scale else np.ones(count)
        self._rows = np.zeros(0)
        bounds = model.lower / self._columns, model.upper / self._columns
        _accept(self._highs.addVars(count, *bounds), f"the bounds; {ADVICE}")
        whole = np.flatnonzero(model.integer).astype(np.int32)
        if len(whole):
            self._highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        self.add_rows(model.matrix, model.row_lower, model.row_upper)
        self.set_objective(model)

    def set_objective(self, model: Model) -> None:
        """Take the costs, squares and offset of a model with the same columns."""
        count, costs = len(model.cost), model.cost * self._columns
        squares = np.zeros(0) if model.squares is None else model.squares * self._columns**2
        self._unit = cost_unit(np.r_[costs, squares])
        index = np.arange(count + 1, dtype=np.int32)
        self._highs.changeColsCost(count, index[:-1], costs / self._unit)
        self._highs.changeObjectiveOffset(model.offset / self._unit)
        if len(squares):
            self._highs.setOptionValue("qp_regularization_value", 0.0)
            self._highs.setOptionValue("qp_iteration_limit", 1000 + 100 * count)
            hessian = count, count, 1, index, index[:-1], squares / self._unit
            _accept(self._highs.passHessian(*hessian), "the squares")

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Add the rows of a CSR matrix."""
        units = row_units(matrix, self._columns)
        data = matrix.data * self._columns[matrix.indices] / units.repeat(np.diff(matrix.indptr))
        layout = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        _accept(
            self._highs.addRows(len(units), lower / units, upper / units, len(data), *layout, data),
            f"a constraint; {ADVICE}",
        )
        self._rows = np.r_[self._rows, units]

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        """Move one row's bounds."""
        self._highs.changeRowBounds(row, lower / self._rows[row], upper / self._rows[row])

    def delete_rows(self, rows: Ints) -> None:
        """Remove some rows, given in rising order."""
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self._rows = np.delete(self._rows, rows)

    def suits(self, model: Model) -> bool:
        """False once the limits that rule out zero have become too small to see in these units."""
        lower, upper = np.r_[model.row_lower, model.lower], np.r_[model.row_upper, model.upper]
        forced = np.maximum(lower, -upper) / np.r_[self._rows, self._columns]
        return not 0 < forced.max(initial=0.0) < _FAINT

    def solve(self, model: Model) -> Solution:
        """Solve, and check the answer against ``model``, which is what this instance holds."""
        whole = bool(model.integer.any())
        status = self._run(whole)
        if status == _Status.kUnboundedOrInfeasible:
            status = self._tell_apart(model)
        if status == _Status.kInfeasible:
            raise InfeasibleError("no decision meets all the constraints")
        if status == _Status.kUnbounded:
            raise UnboundedError("the objective falls without limit; bound the decision")
        if status == _Status.kTimeLimit:
            raise out_of_time()
        found, info = self._highs.getSolution(), self._highs.getInfo()
        if status != _Status.kOptimal and not (
            status == _Status.kSolutionLimit and found.value_valid
        ):
            raise SolverError(
                f"HiGHS stopped with '{self._highs.modelStatusToString(status)}'; {ADVICE}"
            )
        x = np.array(found.col_value) * self._columns
        objective = float(info.objective_function_value) * self._unit
        return Solution(
            x,
            objective,
            np.array(found.row_dual) * self._unit / self._rows,
            np.array(found.col_dual) * self._unit / self._columns,
            float(info.mip_dual_bound) * self._unit if whole else objective,
            self._checked_rows(model, x),
            max(int(info.simplex_iteration_count), 0),
        )

    def _checked_rows(self, model: Model, x: Floats) -> Floats:
        """The rows' values at x, which must meet the unscaled rows and bounds."""
        values = model.matrix @ x
        # A row whose own terms are all near zero is judged by the size of the whole solution.
        floor = 1.0 if model.integer.any() else min(np.abs(x / self._columns).max(initial=1e-6), 1)
        missed = excess(values, model.row_lower, model.row_upper) - _BROKEN * floor * self._rows
        if (missed > 0).any():
            missed -= _BROKEN * (abs(model.matrix) @ np.abs(x))
        strays = excess(x, model.lower, model.upper)
        outside = strays - _BROKEN * (abs(x) + floor * self._columns)
        if strays.any():
            # A value a hair outside its bounds must not hold up a row through a huge coefficient.
            leaning = abs(model.matrix) @ (strays - 1e-3 * np.abs(x)) - 1e-3 * floor * self._rows
            missed = np.maximum(missed, leaning)
        for what, amounts in (("constraint", missed), ("bound", outside)):
            if not (amounts <= 0).all():
                raise SolverError(
                    f"the solver's answer breaks a {what} by {amounts.max():.3g}; {ADVICE}"
                )
        return values

    def _run(self, whole: bool) -> Any:
        highs = self._highs
        check_time()
        # HiGHS counts its limit over all the runs of an instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds_left())
        if not whole and highs.getNumNz() < _QUICK:
            highs.run()
            return highs.getModelStatus()
        stop = threading.Event()
        hooks = (
            [highs.cbMipInterrupt] if whole else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        )

        def run() -> None:
            for hook in hooks:
                hook.subscribe(lambda event: stop.is_set() and event.interrupt())
            highs.run()
            for hook in hooks:
                hook.clear()
            highs.resetGlobalScheduler(False)  # Its helper threads belong to this thread.

        interruptibly(run, stop)
        return highs.getModelStatus()

    def _tell_apart(self, model: Model) -> Any:
        """Decide between unbounded and infeasible by looking for any feasible point."""
        count = len(model.cost)
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))
        status = self._run(bool(model.integer.any()))
        self.set_objective(model)
        return _Status.kUnbounded if status == _Status.kOptimal else status


def solve_afresh(model: Model, options: Options) -> tuple[ScaledSolver, Solution]:
    """Solve from nothing. After a numerical failure, try without presolve, then unscaled."""
    careful = options | {"presolve": "off"}
    for settings in (options, careful):
        try:
            solver = ScaledSolver(model, settings)
            return solver, solver.solve(model)
        except SolverError as error:
            failure = error
    try:
        solver = ScaledSolver(model, careful, scale=False)
        return solver, solver.solve(model)
    except (InfeasibleError, UnboundedError):  # Unscaled, these verdicts cannot be trusted.
        raise failure from None


def _accept(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")
