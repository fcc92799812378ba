"""Hands a linear Pyomo model to HiGHS, and keeps the two in step as constraints are added.

Pyomo's own interface passes rows one by one, which is slow, and redirects the whole process's output.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from fcr_core.errors import InputError, RunError

_Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_UNDERSTOOD = (
    pyo.Var,
    pyo.Constraint,
    pyo.Expression,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Block,
)
_STOPPED = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kObjectiveTarget)
_NO_GAIN = 1e-6
_MAGNITUDE = "Look for a price or a site key of the wrong magnitude."

WHOLE = 1e-6
"""A value this near a whole number is one."""

Held = Sequence[tuple[Any, float]]
"""Variables, each with the value at which it is held for one solve."""


class Stop(NamedTuple):
    """When a solve with whole numbers ends. With no cut-off, it goes on at least until its first solution."""

    gap: float
    time_s: float
    cutoff: float = -math.inf
    """Only a solution above this counts."""
    enough: float = math.inf
    """A solution this good ends it."""
    nodes: int = highspy.kHighsIInf


class Solved(NamedTuple):
    bound: float
    """No solution has a higher objective. It is minus infinity if the model is infeasible."""
    objective: float | None = None
    """None if no solution was found. Otherwise the model's variables hold it."""
    is_whole: bool = False
    """Whether every integer variable is a whole number in it."""


class Solver:
    """Maximises `model.objective`."""

    def __init__(self, model: Any, deadline_s: float, tick: Callable[[], None]) -> None:
        """No solve runs past `deadline_s` on the monotonic clock. `tick` is called during a long one."""
        self._model, self._deadline_s = model, deadline_s
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.cbMipInterrupt.subscribe(lambda event: self._poll(event, tick))
        self._interrupted = False
        self._set(_OPTIONS)
        self._variables: list[Any] = []
        self._is_integer = np.empty(0, bool)
        self._column: dict[int, int] = {}
        self._row: dict[int, int] = {}
        self._lower, self._upper = np.empty(0), np.empty(0)
        for component in model.component_objects(active=True):
            if component.ctype not in _UNDERSTOOD and component is not model.objective:
                raise InputError(
                    f"the model's {component.name} is a {component.ctype.__name__}, which the solver cannot "
                    "take. Use variables and linear constraints, and add money to model.profit_eur."
                )
        try:
            self.update()
        except ValueError as error:
            raise InputError(f"the model cannot be solved: {error} Look for a gap in its data.") from None
        columns, gains, constant = self._linear(model.objective.expr, "objective")
        # HiGHS minimises, and takes its cut-off in that sense.
        self._highs.changeColsCost(len(columns), np.array(columns), -np.array(gains, float))
        self._highs.changeObjectiveOffset(-constant)

    def update(self) -> None:
        """Pass on the variables and constraints that have been added to the model."""
        variables = [each for each in self._all(pyo.Var) if id(each) not in self._column]
        for variable in variables:
            self._column[id(variable)] = len(self._variables)
            self._variables.append(variable)
        lower, upper, is_integer = np.array([_kind(each) for each in variables], float).reshape(-1, 3).T
        self._is_integer = np.append(self._is_integer, is_integer > 0)
        self._lower, self._upper = np.append(self._lower, lower), np.append(self._upper, upper)
        self._check(self._highs.addVars(len(variables), lower, upper))

        starts, columns, weights, lowest, highest = [], list[int](), list[float](), [], []
        for constraint in self._all(pyo.Constraint):
            if id(constraint) not in self._row and constraint.active:
                self._row[id(constraint)] = len(self._row)
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                own_columns, own_weights, constant = self._linear(body, constraint)
                starts.append(len(columns))
                columns += own_columns
                weights += own_weights
                lowest.append(-math.inf if low is None else low - constant)
                highest.append(math.inf if high is None else high - constant)
        self._check(
            self._highs.addRows(
                len(starts),
                np.array(lowest, float),
                np.array(highest, float),
                len(columns),
                np.array(starts, np.int32),
                np.array(columns, np.int32),
                np.array(weights, float),
            )
        )

    def release(self, variables: Iterable[Any]) -> None:
        """Take away these variables' upper bounds."""
        self._upper[self._columns(variables)] = math.inf

    def solve_relaxed(self, held: Held = ()) -> Solved:
        """Without the demand for whole numbers."""
        return self._run(held)

    def solve(self, stop: Stop, held: Held = (), relaxed: Iterable[Any] = ()) -> Solved:
        """With whole numbers, except for the `relaxed` variables."""
        integer = self._is_integer.copy()
        integer[self._columns(relaxed)] = False
        self._set(_limits(stop))
        solved = self._run(held, integer, stop.time_s)
        if solved.objective is None and solved.bound > stop.cutoff == -math.inf:
            self._set({"mip_max_improving_sols": 1, "mip_max_nodes": highspy.kHighsIInf})
            solved = self._run(held, integer)
        self._set(_limits(Stop(0.0, math.inf)))
        if solved.objective is not None and solved.objective > stop.cutoff + _NO_GAIN:
            return solved
        # HiGHS skips what is within the gap of the cut-off, so finding nothing proves no more than that.
        return Solved(stop.cutoff + stop.gap if solved.bound <= stop.cutoff else solved.bound)

    def break_ties(self, held: Held, further_costs: Sequence[tuple[Any, float]]) -> bool:
        """Solve for all but the `held` variables, with a further cost on some. False if that fails."""
        further = {self._column[id(variable)]: cost for variable, cost in further_costs}
        columns = np.array(sorted(further), np.int32)
        costs = np.array(self._highs.getCols(len(columns), columns)[2])
        self._highs.changeColsCost(
            len(columns), columns, costs + [further[each] for each in columns.tolist()]
        )
        self._highs.clearSolver()
        # The held values are only as exact as the solve that gave them.
        self._set({"primal_feasibility_tolerance": 1e-6})
        solved = self._run(held)
        self._highs.changeColsCost(len(columns), columns, costs)
        return solved.objective is not None

    def shadow_prices(self, constraints: Sequence[Any], shifts: Sequence[float]) -> list[float]:
        """After `solve_relaxed`: the gain for each unit more on these equations' right-hand sides.

        Where the gain for one more differs from the loss for one less, the small `shifts` pick the gain.
        """
        rows = np.array([self._row[id(each)] for each in constraints], np.int32)
        duals = np.array(self._highs.getSolution().row_dual)
        sides = [self._highs.getRow(row)[1] for row in rows.tolist()]
        for row, side, shift in zip(rows.tolist(), sides, shifts, strict=True):
            self._highs.changeRowBounds(row, side + shift, side + shift)
        self._highs.run()
        if self._highs.getModelStatus() == _Status.kOptimal:
            duals = np.array(self._highs.getSolution().row_dual)
        for row, side in zip(rows.tolist(), sides, strict=True):
            self._highs.changeRowBounds(row, side, side)
        prices: list[float] = (-duals[rows]).tolist()
        return prices

    def _run(self, held: Held = (), integer: Any = None, time_s: float = math.inf) -> Solved:
        highs, every = self._highs, np.arange(len(self._variables), dtype=np.int32)
        lower, upper, is_linear = self._lower.copy(), self._upper.copy(), integer is None
        columns = [self._column[id(variable)] for variable, _ in held]
        lower[columns] = upper[columns] = [value for _, value in held]
        highs.changeColsBounds(len(every), every, lower, upper)
        highs.changeColsIntegrality(
            len(every), every, np.array(0 * every if is_linear else integer, np.uint8)
        )
        left_s = max(min(time_s, self._deadline_s - time.monotonic()), 0.0)
        # For a linear program, HiGHS counts the time of all its earlier runs too.
        self._set({"time_limit": left_s + is_linear * highs.getRunTime()})
        with self._deferring_ctrl_c():
            highs.run()

        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Status.kInfeasible, _Status.kObjectiveBound):
            return Solved(-math.inf)
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise InputError("the profit has no limit. Give bounds to each variable that extend adds.")
        if status not in (_Status.kOptimal, *_STOPPED):
            raise RunError(f"the solver failed: {highs.modelStatusToString(status)}. {_MAGNITUDE}")
        if is_linear and status != _Status.kOptimal:
            return Solved(math.inf)
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solved(-info.mip_dual_bound)
        values, objective = highs.getSolution().col_value, -info.objective_function_value
        for variable, value in zip(self._variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        is_whole = bool((abs(values - np.round(values))[self._is_integer] <= WHOLE).all())
        return Solved(objective if is_linear else -info.mip_dual_bound, objective, is_whole)

    def _all(self, kind: type) -> Iterator[Any]:
        for component in self._model.component_objects(kind, active=True):
            yield from component.values()

    def _columns(self, variables: Iterable[Any]) -> Any:
        return np.array(sorted(self._column[id(each)] for each in variables), np.int32)

    def _linear(self, expression: Any, owner: Any) -> tuple[list[int], list[float], float]:
        """The columns, their coefficients and the constant."""
        linear = generate_standard_repn(expression, quadratic=False)
        if linear.nonlinear_expr is not None:
            raise InputError(f"the model's {owner} is not linear. State it with sums and binary variables.")
        if not math.isfinite(sum(linear.linear_coefs, linear.constant)):
            raise InputError(f"the model's {owner} holds a NaN or an infinity. Look for a gap in its data.")
        try:
            return (
                [self._column[id(each)] for each in linear.linear_vars],
                linear.linear_coefs,
                linear.constant,
            )
        except KeyError:
            raise InputError(f"the model's {owner} uses a variable of another model.") from None

    def _check(self, status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise RunError(f"the solver refused the model. {_MAGNITUDE}")

    def _set(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RunError(f"this version of HiGHS refuses the option {name}. Install highspy 1.16.")

    def _poll(self, event: Any, tick: Callable[[], None]) -> None:
        tick()
        event.interrupt(self._interrupted)

    @contextmanager
    def _deferring_ctrl_c(self) -> Iterator[None]:
        """Hold Ctrl-C back until HiGHS stops. Raised in a callback, it would pass for a solver error."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "_interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._interrupted:
            raise KeyboardInterrupt


def _limits(stop: Stop) -> dict[str, float]:
    return {
        "mip_abs_gap": stop.gap,
        "objective_bound": -stop.cutoff,
        "objective_target": -stop.enough,
        "mip_max_nodes": stop.nodes,
        "mip_max_improving_sols": highspy.kHighsIInf,
    }


def _kind(variable: Any) -> tuple[float, float, bool]:
    """Its lower and upper bound, and whether it is a whole number."""
    (low, high), step = variable.bounds, variable.domain.get_interval()[2]
    if step not in (0, 1):
        raise InputError(
            f"the model's {variable} is neither real nor integer. State it with binary variables."
        )
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if variable.fixed:
        low, high = max(low, variable.value), min(high, variable.value)
    if variable.fixed and math.isnan(variable.value):
        raise InputError(f"the model's {variable} is fixed at NaN. Look for a gap in its data.")
    return low, high, step == 1
