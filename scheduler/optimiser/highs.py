"""Handing a Pyomo model to HiGHS.

Pyomo's own interface adds rows one by one and redirects the whole process's output while it solves.
"""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from fcr_core.errors import RunError
from scheduler.optimiser.algebra import Model
from scheduler.optimiser.problem import Floats

_Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
}
# With few whole numbers beyond the states, these cost more than they find.
_MANY_COUNTS = 120
_THOROUGH = (
    "mip_allow_restart",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)
_ENDED_EARLY = (_Status.kTimeLimit, _Status.kSolutionLimit)


@dataclass(frozen=True)
class Stop:
    """When a solve with whole numbers may end. A linear programme always runs to its end."""

    gap_eur: float
    time_s: float
    needs_solution: bool
    """Whether to go on past the limits on time and nodes until there is one."""
    tick: Callable[[], None]
    """Called now and then while the solver works."""
    useless_eur: float = -math.inf
    """A solution that is worth no more than this is not looked for."""
    nodes: int = highspy.kHighsIInf


@dataclass(frozen=True)
class Solved:
    bound: float
    """Minus infinity if the model is infeasible."""
    objective: float | None = None
    """None if there is no solution. Otherwise the model's variables hold it."""
    duals: Floats | None = None
    """Those of `model.balances`, for a linear programme."""


def solve(model: Model, whole: bool, stop: Stop) -> Solved:
    variables = list(model.component_data_objects(pyo.Var))
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    _set(solver, _OPTIONS)
    integer = _load(solver, model, variables, whole)
    if integer:
        _set(solver, dict.fromkeys(_THOROUGH, len(model.counts) > _MANY_COUNTS))
        # Presolve would see that the tallies restrict nothing, and remove them.
        _set(solver, {"presolve": "off" if len(model.tallies) else "choose"})
        with _interruptible(solver):
            _search(solver, stop)
    else:
        solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return Solved(stop.useless_eur if integer else -math.inf)
    if status != _Status.kOptimal and status not in _ENDED_EARLY:
        raise RunError(
            f"the solver failed: {solver.modelStatusToString(status)}. "
            "Look for a price or a site key of the wrong magnitude."
        )
    if not _has_solution(solver):
        return Solved(math.inf)
    solution, objective = solver.getSolution(), -info.objective_function_value
    for variable, value in zip(variables, solution.col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    if integer:
        return Solved(max(-info.mip_dual_bound, stop.useless_eur), objective)
    return Solved(objective, objective, -np.array(solution.row_dual[: len(model.balances)]))


@contextmanager
def _interruptible(solver: highspy.Highs) -> Iterator[None]:
    """Hold Ctrl-C back until HiGHS has stopped. Raised in a callback, it would pass for a solver error."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed: list[int] = []
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(pressed)))
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def _search(solver: highspy.Highs, stop: Stop) -> None:
    limits = {"time_limit": max(stop.time_s, 0.0), "mip_max_nodes": stop.nodes}
    _set(solver, {"mip_abs_gap": stop.gap_eur, "objective_bound": -stop.useless_eur} | limits)
    solver.cbMipInterrupt.subscribe(lambda _: stop.tick())
    solver.run()
    if stop.needs_solution and solver.getModelStatus() in _ENDED_EARLY and not _has_solution(solver):
        _set(
            solver, {"time_limit": math.inf, "mip_max_nodes": highspy.kHighsIInf, "mip_max_improving_sols": 1}
        )
        solver.run()


def _has_solution(solver: highspy.Highs) -> bool:
    return bool(solver.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible)


def _set(solver: highspy.Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RunError(f"this version of HiGHS refuses the option {name}. Install highspy 1.16.")


def _load(solver: highspy.Highs, model: Model, variables: list[Any], whole: bool) -> bool:
    """Pass the model on as one matrix, and say whether it has whole numbers."""
    column = {id(variable): place for place, variable in enumerate(variables)}
    starts, columns, weights, limits = [0], [], [], []
    for rule in (*model.balances.values(), *model.rules.values()):
        lowest, body, highest = rule.to_bounded_expression(evaluate_bounds=True)
        linear = generate_standard_repn(body, quadratic=False)
        columns += [column[id(variable)] for variable in linear.linear_vars]
        weights += linear.linear_coefs
        starts.append(len(columns))
        limits.append((lowest, highest, linear.constant))
    objective = generate_standard_repn(model.worth.expr, quadratic=False)
    gains = np.zeros(len(variables))
    gains[[column[id(variable)] for variable in objective.linear_vars]] = objective.linear_coefs
    rows = np.array(limits, float)
    programme = highspy.HighsLp()
    # HiGHS minimises, and takes its bound in that sense.
    programme.offset_, programme.col_cost_ = -objective.constant, -gains
    programme.num_col_, programme.num_row_ = len(variables), len(rows)
    programme.col_lower_ = np.zeros(len(variables))
    programme.col_upper_ = np.nan_to_num(np.array([variable.ub for variable in variables], float), nan=np.inf)
    programme.row_lower_ = np.nan_to_num(rows[:, 0] - rows[:, 2], nan=-np.inf)
    programme.row_upper_ = np.nan_to_num(rows[:, 1] - rows[:, 2], nan=np.inf)
    matrix = programme.a_matrix_
    matrix.format_, matrix.start_, matrix.index_, matrix.value_ = (
        highspy.MatrixFormat.kRowwise,
        starts,
        columns,
        weights,
    )
    integer = [variable.is_integer() for variable in variables] if whole else []
    if any(integer):
        programme.integrality_ = [highspy.HighsVarType(each) for each in integer]
    if solver.passModel(programme) == highspy.HighsStatus.kError:
        raise RunError("the solver refused the model. Look for a price or a site key of the wrong magnitude.")
    return any(integer)
