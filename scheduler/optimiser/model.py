"""The scheduling model, after Saretta, Raheli and Kazempour (2023), section III.

An hour that is written out in full is in `detail.py`, and the tank and the contract are in `tank.py`.
"""

import numpy as np
import pyomo.core as pyo

from fcr_core.plan import PlannedState
from scheduler.optimiser.algebra import Model, Term, new_variables, require, weighted
from scheduler.optimiser.detail import detail_hours
from scheduler.optimiser.dispatch import Layout
from scheduler.optimiser.problem import Problem
from scheduler.optimiser.tallies import tally_steps
from scheduler.optimiser.tank import balance_tank, keep_room, leave_stock, meet_contract


def build_model(problem: Problem, layout: Layout) -> Model:
    model = pyo.ConcreteModel()
    model.rules = pyo.ConstraintList()
    # Each family of constraints adds its terms to these two.
    model.earnings, model.penalties = [], []
    keep_settled(model, problem, layout)
    choose_warmth(model, problem, layout)
    pay_startups(model, problem, layout)
    wait_for_warmup(model, problem, layout)
    mix_points(model, problem, layout)
    detail_hours(model, problem, layout)
    tally_steps(model, problem, layout)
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
    """A warm plant is on or in standby. `model.warm` has a number for a decided row, or else a variable."""
    rows = problem.rows
    free_rows = np.flatnonzero(~layout.decided)
    model.warm = layout.known.warm.round().tolist()
    variables = new_variables(model, "is_warm", (rows.may_run | rows.may_stand_by)[free_rows], pyo.Binary)
    for row, warm in zip(free_rows.tolist(), variables, strict=True):
        model.warm[row] = warm
        if not rows.may_be_off[row]:
            require(model, warm >= 1)
    model.was_warm = [float(problem.start.state is not PlannedState.OFF), *model.warm]


def pay_startups(model: Model, problem: Problem, layout: Layout) -> None:
    """Leaving off is a start-up."""
    cost_eur = problem.site.electrolyzer.startup_cost_eur
    certain = layout.decided & np.append(True, layout.decided[:-1])
    model.startup = (
        certain * (np.diff(layout.known.warm.round(), prepend=model.was_warm[0]) > 0) * 1.0
    ).tolist()
    model.earnings.append(-cost_eur * sum(model.startup))
    open_rows = np.flatnonzero(~certain).tolist()
    startups = new_variables(model, "starts_up", np.ones(len(open_rows)))
    for row, startup in zip(open_rows, startups, strict=True):
        model.startup[row] = startup
        require(model, weighted((1, 1, -1), (startup, model.was_warm[row], model.warm[row])) >= 0)
    model.earnings.append(weighted([-cost_eur] * len(startups), startups))


def wait_for_warmup(model: Model, problem: Problem, layout: Layout) -> None:
    """No start-up follows the end of a warm row by less than the start-up time."""
    start_s, warmup_s = problem.rows.start_s, 60 * problem.site.electrolyzer.startup_minutes
    row, ready = np.arange(len(start_s)), np.searchsorted(start_s, start_s + warmup_s)
    needed = ready > row + 1
    if layout.relaxed:
        decided_before = np.append(0, np.cumsum(layout.decided))
        needed &= decided_before[ready] == decided_before[np.maximum(row - 1, 0)]
    for first, last in zip(row[needed].tolist(), ready[needed].tolist(), strict=True):
        require(model, sum(model.startup[first:last], model.was_warm[first]) <= 1)


def mix_points(model: Model, problem: Problem, layout: Layout) -> None:
    """A warm row is a mix of the operating points that cover it."""
    rows = problem.rows
    mixed = layout.mixed[rows.hour]
    model.points = points = layout.points.where(mixed[layout.points.first_row])
    model.shares = new_variables(model, "share", np.full(len(points.first_row), np.inf))
    covering: dict[int, list[Term]] = {row: [] for row in np.flatnonzero(mixed).tolist()}
    for point, row in np.transpose(points.covered()[:2]).tolist():
        covering[row].append(model.shares[point])
    for row, shares in covering.items():
        require(model, weighted([-1] + [1] * len(shares), [model.warm[row], *shares]) == 0)
    unused_mwh = np.nansum((rows.bought_mw * rows.hours)[mixed])
    model.earnings.append(-problem.departure_eur_per_mwh * float(unused_mwh))
    model.earnings.append(weighted(points.profit_eur.tolist(), model.shares))
