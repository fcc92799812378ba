"""Solving the model in one layout, and reading what the plant then does."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from scheduler.optimiser.algebra import Model
from scheduler.optimiser.deliveries import Deliveries, deliver_soonest
from scheduler.optimiser.dispatch import Dispatch, Layout, mixture
from scheduler.optimiser.highs import Stop, solve
from scheduler.optimiser.model import build_model
from scheduler.optimiser.problem import Flags, Floats, Problem

_WHOLE = 1e-7


@dataclass(frozen=True)
class Answer:
    dispatch: Dispatch
    deliveries: Deliveries
    worth_eur: float
    """The objective: the profit, less penalties and departures, plus the value of the stock."""
    profit_eur: float
    hydrogen_eur_per_kg: Floats | None
    """By row, from a linear programme."""
    traded: Flags
    """By the layout's trade and by contract period: whether the answer relies on it."""


def solve_layout(problem: Problem, layout: Layout, stop: Stop) -> tuple[float, Answer | None]:
    """The most that the layout can be worth, and the best answer found."""
    model = build_model(problem, layout)
    solved = solve(model, layout.whole, stop)
    if solved.objective is None:
        return solved.bound, None
    dispatch = _dispatch(model, problem, layout)
    period_kg = np.array([pyo.value(each) for each in model.period_kg], float)
    return solved.bound, Answer(
        dispatch,
        deliver_soonest(problem, dispatch.hydrogen_kg, period_kg),
        solved.objective,
        solved.objective + pyo.value(model.penalty) + dispatch.departure_eur(problem),
        None if solved.duals is None else np.repeat(solved.duals, np.diff(model.edges)),
        _traded(model, problem),
    )


def _traded(model: Model, problem: Problem) -> Flags:
    spans = np.searchsorted(model.edges, problem.period_edges[:-1])
    amounts_kg = np.array([[each.value for each in trade] for trade in model.trades_kg], float)
    return np.add.reduceat(amounts_kg.reshape(-1, len(model.edges) - 1), spans, axis=1) > 1e-6


def _dispatch(model: Model, problem: Problem, layout: Layout) -> Dispatch:
    shares = np.array([each.value for each in model.shares], float)
    shares = np.where(abs(shares - shares.round()) < _WHOLE, shares.round(), shares)
    mixed = mixture(problem, model.points.where(shares > 0), shares[shares > 0])
    known, settled = layout.known, layout.settled[problem.rows.hour]
    dispatch = Dispatch(
        mixed.warm + known.warm * settled,
        mixed.running + known.running * settled,
        mixed.baseline_mw + known.baseline_mw * settled,
        mixed.hydrogen_kg + known.hydrogen_kg * settled,
        mixed.reserves_mw + known.reserves_mw * layout.settled[:, None],
        mixed.real & (~layout.detailed | layout.settled | layout.whole),
    )
    _add_details(dispatch, model, problem, layout.whole)
    return dispatch


def _add_details(dispatch: Dispatch, model: Model, problem: Problem, whole: bool) -> None:
    """Whole numbers are rounded, so that the solver's tolerance does not reach the plan."""
    site = problem.site
    for count in model.counts.values() if whole else ():
        count.value = round(count.value)
    for row, terms in model.row_terms.items():
        running, load_mw, hydrogen_kg = map(pyo.value, (terms.running, terms.load_mw, terms.hydrogen_kg))
        dispatch.warm[row] = pyo.value(model.warm[row])
        if whole:
            dispatch.warm[row] = round(dispatch.warm[row])
            load_mw, hydrogen_kg = running * load_mw, running * hydrogen_kg
        dispatch.running[row], dispatch.hydrogen_kg[row] = running, hydrogen_kg
        dispatch.baseline_mw[row] = load_mw + site.electrolyzer.standby_mw * (dispatch.warm[row] - running)
    for hour, reserves_mw in model.reserves_mw.items():
        dispatch.reserves_mw[hour] = [pyo.value(each) for each in reserves_mw]
