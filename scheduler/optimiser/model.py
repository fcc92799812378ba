"""The scheduling model, after Saretta, Raheli and Kazempour (2023), section III.

An hour that is written out in full is in `detail.py`, and the tank and the contract are in `tank.py`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from fcr_core.plan import PlannedState
from scheduler.optimiser.algebra import Model, new_variables, require, weighted
from scheduler.optimiser.detail import detail_hours
from scheduler.optimiser.dispatch import Layout
from scheduler.optimiser.problem import Problem
from scheduler.optimiser.tank import balance_tank, keep_room, leave_stock, meet_contract


def build_model(problem: Problem, layout: Layout) -> Model:
    model = pyo.ConcreteModel()
    model.rules = pyo.ConstraintList()
    # Each family of constraints adds its terms to these two.
    model.earnings, model.penalties = [], []
    keep_settled(model, problem, layout)
    choose_warmth(model, problem, layout)
    pay_startups(model, problem)
    wait_for_warmup(model, problem)
    mix_points(model, problem, layout)
    detail_hours(model, problem, layout)
    balance_tank(model, problem, layout)
    keep_room(model, problem, layout)
    meet_contract(model, problem)
    leave_stock(model, problem)
    model.penalty = pyo.Expression(expr=pyo.quicksum(model.penalties))
    model.worth = pyo.Objective(expr=pyo.quicksum(model.earnings) - model.penalty, sense=pyo.maximize)
    return model


def keep_settled(model: Model, problem: Problem, layout: Layout) -> None:
    model.earnings.append(float(layout.known.profit_eur(problem)[layout.settled].sum()))


def choose_warmth(model: Model, problem: Problem, layout: Layout) -> None:
    """A warm plant is on or in standby. `model.warm` has a number for a settled row, or else a variable."""
    rows = problem.rows
    model.free_rows = np.flatnonzero(~layout.settled[rows.hour]).tolist()
    model.warm = layout.known.warm.round().tolist()
    may_be_warm = rows.may_run | rows.may_stand_by
    variables = new_variables(model, "is_warm", may_be_warm[model.free_rows], pyo.Binary)
    for row, warm in zip(model.free_rows, variables, strict=True):
        model.warm[row] = warm
        if not rows.may_be_off[row]:
            require(model, warm >= 1)


def pay_startups(model: Model, problem: Problem) -> None:
    """Leaving off is a start-up."""
    before = [float(problem.start.state is not PlannedState.OFF), *model.warm]
    open_rows = sorted({*model.free_rows, *(row + 1 for row in model.free_rows)} - {len(model.warm)})
    model.startup = [
        float(isinstance(warm, float) and isinstance(was, float) and warm > was)
        for warm, was in zip(model.warm, before, strict=False)
    ]
    cost_eur = problem.site.electrolyzer.startup_cost_eur
    model.earnings.append(-cost_eur * sum(model.startup))
    startups = new_variables(model, "starts_up", np.ones(len(open_rows)))
    for row, startup in zip(open_rows, startups, strict=True):
        model.startup[row] = startup
        require(model, weighted((1, 1, -1), (startup, before[row], model.warm[row])) >= 0)
    model.earnings.append(weighted([-cost_eur] * len(startups), startups))


def wait_for_warmup(model: Model, problem: Problem) -> None:
    """No start-up follows a warm row by less than the start-up time."""
    start_s, warmup_s = problem.rows.start_s, 60 * problem.site.electrolyzer.startup_minutes
    # `before[row]` ends where `row` starts, so `row` itself cannot be a start-up in any case.
    before = [float(problem.start.state is not PlannedState.OFF), *model.warm]
    soonest = np.searchsorted(start_s, start_s + warmup_s)
    for row in np.flatnonzero(soonest > np.arange(len(start_s)) + 1).tolist():
        require(model, pyo.quicksum(model.startup[row : soonest[row]], before[row]) <= 1)


def mix_points(model: Model, problem: Problem, layout: Layout) -> None:
    """A warm row is a mix of the operating points that cover it."""
    rows = problem.rows
    mixed = layout.mixed[rows.hour]
    model.points = points = layout.points.where(mixed[layout.points.first_row])
    model.shares = new_variables(model, "share", np.full(len(points.first_row), np.inf))
    covering: list[list[Any]] = [[] for _ in model.warm]
    for point, row in _pairs(*points.covered()[:2]):
        covering[row].append(model.shares[point])
    for row in np.flatnonzero(mixed).tolist():
        require(model, weighted([-1] + [1] * len(covering[row]), [model.warm[row], *covering[row]]) == 0)
    unused_mwh = np.nansum((rows.bought_mw * rows.hours)[mixed])
    model.earnings.append(-problem.departure_eur_per_mwh * float(unused_mwh))
    model.earnings.append(weighted(points.profit_eur.tolist(), model.shares))


def _pairs(left: Any, right: Any) -> Iterable[tuple[int, int]]:
    return zip(left.tolist(), right.tolist(), strict=True)
