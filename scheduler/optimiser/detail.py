"""An hour written out in full: states, the production curve, bid sizes and headroom."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, isnan

import numpy as np
import pyomo.core as pyo

from fcr_core.site import Electrolyzer
from scheduler.optimiser.algebra import Model, Term, either, require
from scheduler.optimiser.dispatch import Layout
from scheduler.optimiser.offers import HAIR
from scheduler.optimiser.problem import Leeway, Problem, most_upward_mw

_AWARD_SHORT_EUR_PER_MW = 1e6


@dataclass(frozen=True)
class RowTerms:
    running: Term
    load_mw: Term
    """0 in standby."""
    hydrogen_kg: Term


def detail_hours(model: Model, problem: Problem, layout: Layout) -> None:
    model.amounts = pyo.VarList(within=pyo.NonNegativeReals)
    model.counts = pyo.VarList(within=pyo.NonNegativeIntegers)
    model.row_terms, model.reserves_mw, model.bid_steps = {}, {}, defaultdict(list)
    for hour in np.flatnonzero(layout.detailed & ~layout.settled).tolist():
        model.reserves_mw[hour] = reserves_mw = sell_reserves(model, problem, hour)
        for row in problem.hours.rows(hour):
            model.row_terms[row] = terms = run_plant(model, problem, row)
            keep_headroom(model, problem, row, terms, reserves_mw)
            buy_power(model, problem, row, terms)


def _up_to(variables: Model, most: float) -> Term:
    variable = variables.add()
    variable.upper = float(most)
    return variable


def run_plant(model: Model, problem: Problem, row: int) -> RowTerms:
    """A warm plant that does not run is in standby."""
    rows = problem.rows
    running = _up_to(model.counts, rows.may_run[row])
    require(model, running <= model.warm[row] if rows.may_stand_by[row] else running == model.warm[row])
    load_mw, rate_kg_per_h = follow_curve(model, problem.site.electrolyzer, running)
    if rows.pinned[row] and rows.may_run[row]:
        require(model, load_mw == float(rows.bought_load_mw[row]) * running)
    return RowTerms(running, load_mw, float(rows.hours[row]) * rate_kg_per_h)


def follow_curve(model: Model, plant: Electrolyzer, running: Term) -> tuple[Term, Term]:
    """The load enters a segment of the curve only when it has filled the one before."""
    load_mw, rate_kg_per_h = (start * running for start in plant.curve[0])
    entered = running
    for (low_mw, low_kg), (high_mw, high_kg) in pairwise(plant.curve):
        filled = _up_to(model.amounts, 1)
        require(model, filled <= entered)
        load_mw += (high_mw - low_mw) * filled
        rate_kg_per_h += (high_kg - low_kg) * filled
        if high_mw < plant.max_mw:
            entered = _up_to(model.counts, 1)
            require(model, entered <= filled)
    return load_mw, rate_kg_per_h


def sell_reserves(model: Model, problem: Problem, hour: int) -> list[Term]:
    """Each product's award and further sales, within the prequalified capacity and the unit's limits."""
    hours, plant = problem.hours, problem.site.electrolyzer
    limits, reserves_mw = hours.limits[hour], []
    for index, awarded_mw in enumerate(hours.awarded_mw[hour].tolist()):
        most_mw = min(limits.max_mw[index] - awarded_mw, plant.max_mw - plant.min_mw) * bool(
            hours.is_open[hour]
        )
        step_mw = limits.step_mw[index]
        further_mw = size_bid(model, limits.min_mw[index], step_mw, most_mw)
        model.bid_steps[hour].append(further_mw / step_mw if step_mw else 0.0)
        reserve_mw = awarded_mw + further_mw
        if awarded_mw and problem.leeway is Leeway.MARKETS:
            short_mw = _up_to(model.amounts, awarded_mw)
            either(model, short_mw, awarded_mw, further_mw, plant.max_mw)
            model.penalties.append(_AWARD_SHORT_EUR_PER_MW * short_mw)
            reserve_mw -= short_mw
        if awarded_mw > limits.max_mw[index] + HAIR:
            require(model, reserve_mw <= limits.max_mw[index])
        model.earnings.append(float(hours.reserve_eur_per_mw[hour, index]) * reserve_mw)
        reserves_mw.append(reserve_mw)
    if limits.direction_mw < plant.max_mw - plant.min_mw:
        for disturbance_mw in reserves_mw[1:]:
            require(model, reserves_mw[0] + disturbance_mw <= limits.direction_mw)
    return reserves_mw


def size_bid(model: Model, min_mw: float, step_mw: float, most_mw: float) -> Term:
    """A reserve is either not sold, or sold in whole steps from the minimum bid up."""
    least, most = (
        (ceil(min_mw / step_mw - HAIR), floor(most_mw / step_mw + HAIR)) if step_mw else (min_mw, most_mw)
    )
    if most <= 0 or most < least - HAIR:
        return 0.0
    size = _up_to(model.counts if step_mw else model.amounts, most)
    if least > (1 if step_mw else 0):
        sells = _up_to(model.counts, 1)
        require(model, size >= least * sells)
        require(model, size <= most * sells)
    return (step_mw or 1.0) * size


def keep_headroom(model: Model, problem: Problem, row: int, terms: RowTerms, reserves_mw: list[Term]) -> None:
    """Every reserve sold must be deliverable at the same time."""
    normal, up, down = reserves_mw
    require(model, terms.load_mw - normal - up >= problem.site.electrolyzer.min_mw * terms.running)
    require(model, terms.load_mw + normal + down <= float(problem.rows.available_mw[row]) * terms.running)
    # The tank's own rule implies this, but not for a plant that is partly on, which slows the proof.
    awarded_mw = problem.hours.awarded_mw[problem.rows.hour[row]]
    if (upward_mw := most_upward_mw(problem.site, awarded_mw)) < problem.site.electrolyzer.max_mw:
        require(model, normal + down <= (upward_mw + float(awarded_mw[::2].sum())) * terms.running)


def buy_power(model: Model, problem: Problem, row: int, terms: RowTerms) -> None:
    """Power for the electrolyzer and the compressor, and the cost of departing from what was bought."""
    rows, site = problem.rows, problem.site
    hours, bought_mw = float(rows.hours[row]), float(rows.bought_mw[row])
    purchase_mw = (
        terms.load_mw
        + site.electrolyzer.standby_mw * (model.warm[row] - terms.running)
        + site.hydrogen.compressor_kwh_per_kg / 1000 / hours * terms.hydrogen_kg
    )
    model.earnings.append(-hours * float(rows.power_eur_per_mwh[row]) * purchase_mw)
    if problem.departure_eur_per_mwh and not isnan(bought_mw):
        departure_mw = model.amounts.add()
        require(model, departure_mw >= purchase_mw - bought_mw)
        require(model, departure_mw >= bought_mw - purchase_mw)
        model.earnings.append(-hours * problem.departure_eur_per_mwh * departure_mw)
