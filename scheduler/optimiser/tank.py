"""The model's tank and contract. The tank is balanced over spans of rows: as few as the layout allows."""

from itertools import pairwise

import numpy as np
import pyomo.core as pyo

from scheduler.limits import room_kg_per_mw
from scheduler.optimiser.algebra import Model, Term, either, new_variables, require, weighted
from scheduler.optimiser.dispatch import Layout
from scheduler.optimiser.problem import Ints, Leeway, Problem

_CONTRACT_SHORT_EUR_PER_KG = 2000.0
_TANK_SHORT_EUR_PER_KG = 500.0
_WINDFALL_KG = 1e-4


def _span_edges(problem: Problem, layout: Layout) -> Ints:
    """An operating point may cover a whole hour, so only other hours are split into their rows."""
    hours, watched = problem.hours, layout.watched
    by_row = np.flatnonzero(layout.held[problem.rows.hour])
    return np.unique(
        np.concatenate([problem.period_edges, hours.edges[:-1][watched], hours.edges[1:][watched], by_row])
    )


def balance_tank(model: Model, problem: Problem, layout: Layout) -> None:
    """What is produced and not delivered stays in the tank."""
    rows, hydrogen = problem.rows, problem.site.hydrogen
    model.edges = edges = _span_edges(problem, layout)
    most_kg = hydrogen.delivery_max_kg_per_h * np.add.reduceat(rows.hours, edges[:-1])
    model.delivered_kg = new_variables(model, "delivery", most_kg)
    levels_kg = new_variables(model, "storage", np.full(len(most_kg), hydrogen.storage_max_kg))
    model.storage_kg = [problem.start.storage_kg, *levels_kg]
    model.balances = pyo.ConstraintList()
    for span, produced_kg in enumerate(_production_kg(model, problem, layout)):
        before_kg, after_kg = model.storage_kg[span : span + 2]
        model.balances.add(after_kg + model.delivered_kg[span] - before_kg - produced_kg == 0)
    model.earnings.append(weighted([hydrogen.price_eur_per_kg] * len(most_kg), model.delivered_kg))


def _production_kg(model: Model, problem: Problem, layout: Layout) -> list[Term]:
    edges, points = model.edges, model.points
    settled_kg = layout.known.hydrogen_kg * layout.settled[problem.rows.hour]
    terms = [[each] for each in np.add.reduceat(settled_kg, edges[:-1]).tolist()]
    for span, (first, last) in enumerate(pairwise(np.searchsorted(points.first_row, edges).tolist())):
        if last > first:
            terms[span].append(weighted(points.hydrogen_kg[first:last].tolist(), model.shares[first:last]))
    for row, each in model.row_terms.items():
        terms[np.searchsorted(edges, row, side="right") - 1].append(each.hydrogen_kg)
    model.trades_kg, periods = [], problem.period[edges[:-1]]
    for index, trade in enumerate(layout.trades):
        model.trades_kg.append(amounts_kg := new_variables(model, f"trade_{index}", trade.most_kg[periods]))
        model.earnings.append(weighted((-trade.sign * trade.eur_per_kg[periods]).tolist(), amounts_kg))
        for each, amount_kg in zip(terms, amounts_kg, strict=True):
            each.append(trade.sign * amount_kg)
    if not layout.whole:
        # Where nothing is produced, a range of duals fits. A trace of free hydrogen picks the lowest:
        # what one more kilogram is worth, rather than what it would cost to make.
        spans = np.searchsorted(edges, problem.period_edges[:-1])
        for span, windfall_kg in zip(
            spans, new_variables(model, "windfall", [_WINDFALL_KG] * len(spans)), strict=True
        ):
            terms[span].append(windfall_kg)
    return [pyo.quicksum(each) for each in terms]


def keep_room(model: Model, problem: Problem, layout: Layout) -> None:
    """Throughout an hour, the tank has room for the full activation of its FCR-N and FCR-D down."""
    kg_per_mw, hours, plant = room_kg_per_mw(problem.site), problem.hours, problem.site.electrolyzer
    for hour in np.flatnonzero(layout.held).tolist() if kg_per_mw else ():
        normal, _, down = model.reserves_mw.get(hour) or layout.known.reserves_mw[hour].tolist()
        needed_kg = kg_per_mw * (normal + down)
        if isinstance(needed_kg, float) and not needed_kg:
            continue
        if problem.leeway is not Leeway.NONE and (awarded_mw := float(hours.awarded_mw[hour, ::2].sum())):
            # An award stands even without room, but nothing is sold on top of it then.
            short_kg = _short_kg(model, problem, kg_per_mw * awarded_mw, _TANK_SHORT_EUR_PER_KG)
            for sold_mw, held_mw in zip((normal, down), hours.awarded_mw[hour, ::2].tolist(), strict=True):
                either(model, short_kg, kg_per_mw * awarded_mw, sold_mw - held_mw, plant.max_mw)
            needed_kg -= short_kg
        first, last = np.searchsorted(model.edges, hours.edges[hour : hour + 2])
        for level_kg in model.storage_kg[first : last + 1]:
            require(model, level_kg + needed_kg <= problem.site.hydrogen.storage_max_kg)


def meet_contract(model: Model, problem: Problem) -> None:
    """Each period's deliveries reach what it owes."""
    spans = pairwise(np.searchsorted(model.edges, problem.period_edges).tolist())
    model.period_kg = [pyo.quicksum(model.delivered_kg[first:last]) for first, last in spans]
    for period, delivered_kg in zip(problem.periods, model.period_kg, strict=True):
        short_kg = _short_kg(model, problem, period.owed_kg, _CONTRACT_SHORT_EUR_PER_KG)
        require(model, delivered_kg + short_kg >= period.owed_kg)


def leave_stock(model: Model, problem: Problem) -> None:
    """The tank ends with the stock that must be kept, and what it holds then may have a value."""
    left_kg = model.storage_kg[-1]
    require(
        model, left_kg + _short_kg(model, problem, problem.keep_kg, _TANK_SHORT_EUR_PER_KG) >= problem.keep_kg
    )
    tiers_kg = new_variables(model, "stock", [tier.kg for tier in problem.stock])
    require(model, pyo.quicksum(tiers_kg) <= left_kg)
    model.penalties.append(weighted([-tier.eur_per_kg for tier in problem.stock], tiers_kg))


def _short_kg(model: Model, problem: Problem, most_kg: float, eur_per_kg: float) -> Term:
    if problem.leeway is Leeway.NONE or not most_kg:
        return 0.0
    short_kg = model.amounts.add()
    short_kg.upper = most_kg
    model.penalties.append(eur_per_kg * short_kg)
    return short_kg
