"""Making a relaxed answer real in whole bid steps, at almost no loss.

One hour that lies between two steps is rounded, and a few others move by whole steps so that the
hydrogen comes out the same. That is a sum of subsets, at which branching is slow and a beam search quick.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from scheduler.optimiser.answer import Answer
from scheduler.optimiser.deliveries import spare_kg
from scheduler.optimiser.dispatch import Dispatch
from scheduler.optimiser.points import Points
from scheduler.optimiser.problem import (
    Floats,
    Ints,
    Problem,
    power_cost_eur,
    production_kg_per_h,
    purchase_mw,
)

_HELPING_HOURS = 14
_MOVES_AN_HOUR = 24
_BEAM = 1500
_SAME_KG = 1e-3
_PARTS_OF_A_FREE_MOVE = 31


class _Moves(NamedTuple):
    """Real ways to run one hour, and what each changes."""

    hour: int
    load_mw: Floats
    reserves_mw: Floats
    more_kg: Floats
    regret_eur: Floats
    """The loss, with the hydrogen at its value."""


class _Stretch(NamedTuple):
    """Contract periods in which hydrogen has one value."""

    eur_per_kg: float
    moves: list[_Moves]


def round_to_steps(problem: Problem, points: Points, relaxed: Answer) -> Dispatch:
    """The dispatch, made real wherever the plant runs throughout the hours that were not."""
    hours, hydrogen, dispatch = problem.hours, problem.site.hydrogen, deepcopy(relaxed.dispatch)
    hour = problem.rows.hour[points.first_row]
    runs = ~hours.any(dispatch.running < 1 - 1e-6)
    points = points.where(points.running & runs[hour] & (points.row_count == np.diff(hours.edges)[hour]))
    # Production can move across a period's end only where the tank has both stock and room.
    firsts, storage_kg = problem.period_edges[:-1], relaxed.deliveries.storage_kg
    full = spare_kg(problem, dispatch, storage_kg)[problem.rows.hour] < 1
    label = np.cumsum((storage_kg[firsts] < 1) | full[firsts] | full[firsts - 1])[problem.period]
    profit_eur = dispatch.profit_eur(problem)
    stretches = {
        each: stretch
        for each in np.unique(label[hours.edges[:-1]][~dispatch.real]).tolist()
        if (stretch := _stretch(problem, points.where(label[points.first_row] == each), dispatch, profit_eur))
    }
    carried_kg = 0.0
    for each, (eur_per_kg, moves) in stretches.items():
        # What is made in excess is sold, unless the next stretch can make that much less.
        following = stretches.get(each + 1)
        later_eur_per_kg = following.eur_per_kg if following and following.eur_per_kg < eur_per_kg else 0.0
        carries = later_eur_per_kg > hydrogen.price_eur_per_kg
        picks = _cheapest(moves, carried_kg, eur_per_kg - max(later_eur_per_kg, hydrogen.price_eur_per_kg))
        for move, pick in zip(moves, picks, strict=False):
            _take(problem, dispatch, move, pick)
            carried_kg += move.more_kg[pick]
        carried_kg *= carries
    return dispatch


def _stretch(problem: Problem, points: Points, dispatch: Dispatch, profit_eur: Floats) -> _Stretch | None:
    """The moves of the hours that move at the least loss, and last those of the hours to round."""
    hour = problem.rows.hour[points.first_row]
    made_kg = np.add.reduceat(dispatch.hydrogen_kg, problem.hours.edges[:-1])
    # An edge joins a point to the next of its hour. Those at the hour's present hydrogen are its ways out.
    edges = np.flatnonzero(hour[1:] == hour[:-1])
    low_kg, high_kg = points.hydrogen_kg[edges], points.hydrogen_kg[edges + 1]
    edges = edges[(low_kg - 1e-6 <= made_kg[hour[edges]]) & (made_kg[hour[edges]] <= high_kg + 1e-6)]
    unreal = ~dispatch.real[hour[edges]]
    if not unreal.any():
        return None
    slopes = -np.diff(points.profit_eur)[edges] / np.diff(points.hydrogen_kg)[edges]
    eur_per_kg = float(slopes[unreal][0])
    by_loss = hour[edges[~unreal][np.argsort(abs(slopes[~unreal] - eur_per_kg))]].tolist()
    moves = []
    for each in [*list(dict.fromkeys(by_loss))[:_HELPING_HOURS], *np.unique(hour[edges[unreal]]).tolist()]:
        load_mw, reserves_mw = _ways(problem, points, edges[hour[edges] == each], dispatch, each)
        kg, eur = _outcome(problem, each, load_mw, reserves_mw)
        more_kg = kg - made_kg[each]
        moves.append(
            _Moves(each, load_mw, reserves_mw, more_kg, profit_eur[each] - eur - eur_per_kg * more_kg)
        )
    return _Stretch(eur_per_kg, moves)


def _take(problem: Problem, dispatch: Dispatch, moves: _Moves, pick: int) -> None:
    rows, load_mw = problem.hours.rows(moves.hour), moves.load_mw[pick]
    dispatch.warm[rows] = dispatch.running[rows] = 1.0
    dispatch.baseline_mw[rows], dispatch.reserves_mw[moves.hour] = load_mw, moves.reserves_mw[pick]
    dispatch.hydrogen_kg[rows] = production_kg_per_h(problem.site, load_mw) * problem.rows.hours[rows]
    dispatch.real[moves.hour] = True


def _ways(
    problem: Problem, points: Points, edges: Ints, dispatch: Dispatch, hour: int
) -> tuple[Floats, Floats]:
    """The loads and reserves along these edges at which every bid has a size that is allowed."""
    rows, limits = problem.hours.rows(hour), problem.hours.limits[hour]
    ways = [np.append(dispatch.baseline_mw[rows], dispatch.reserves_mw[hour])] if dispatch.real[hour] else []
    ends = np.hstack([points.load_mw[:, : len(rows)], points.reserves_mw])
    step_mw = limits.step_mw.fcr_n
    for first, last in zip(ends[edges], ends[edges + 1], strict=True):
        steps = np.gcd.reduce(((last - first)[-3:] / step_mw).round().astype(int)) if step_mw else 0
        ways.append(np.linspace(first, last, 1 + (steps or _PARTS_OF_A_FREE_MOVE)))
    table = np.vstack(ways)
    further_mw = table[:, -3:] - problem.hours.awarded_mw[hour]
    table = table[((further_mw < 1e-9) | (further_mw > np.subtract(limits.min_mw, 1e-9))).all(axis=1)]
    return table[:, :-3], table[:, -3:]


def _outcome(problem: Problem, hour: int, load_mw: Floats, reserves_mw: Floats) -> tuple[Floats, Floats]:
    """The hydrogen of each way to run the hour, and its profit without that."""
    rows = np.array(problem.hours.rows(hour))
    rate_kg_per_h = production_kg_per_h(problem.site, load_mw)
    cost_eur = power_cost_eur(problem, rows, purchase_mw(problem.site, load_mw, rate_kg_per_h)).sum(axis=1)
    return rate_kg_per_h @ problem.rows.hours[rows], reserves_mw @ problem.hours.reserve_eur_per_mw[
        hour
    ] - cost_eur


def _cheapest(moves: list[_Moves], carried_kg: float, surplus_eur_per_kg: float) -> list[int]:
    """One move for each hour, with no less hydrogen in all; or none."""
    more_kg, regret_eur, trail = np.array([carried_kg]), np.zeros(1), []
    for each in moves:
        last = each is moves[-1]
        tried = np.argsort(each.regret_eur)[: None if last else _MOVES_AN_HOUR]
        more_kg = (more_kg[:, None] + each.more_kg[tried]).ravel()
        regret_eur = (regret_eur[:, None] + each.regret_eur[tried]).ravel()
        if last:
            kept = np.flatnonzero(more_kg >= 0)
            kept = kept[np.argsort((regret_eur + surplus_eur_per_kg * more_kg)[kept])[:1]]
        else:
            kept = np.argpartition(regret_eur, min(4 * _BEAM, len(regret_eur) - 1))[: 4 * _BEAM]
            kept = kept[np.argsort(regret_eur[kept])]
            kept = kept[np.sort(np.unique((more_kg[kept] / _SAME_KG).round(), return_index=True)[1])[:_BEAM]]
        more_kg, regret_eur = more_kg[kept], regret_eur[kept]
        trail.append((kept // len(tried), tried[kept % len(tried)]))
    picks, place = [], 0
    for came_from, move in reversed(trail) if len(more_kg) else ():
        picks.append(int(move[place]))
        place = came_from[place]
    return picks[::-1]
