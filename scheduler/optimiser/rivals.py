"""The hours that could make more or less hydrogen at the least loss."""

import numpy as np

from scheduler.optimiser.dispatch import Dispatch
from scheduler.optimiser.points import Points
from scheduler.optimiser.problem import Flags, Floats, Problem


def closest_rivals(
    problem: Problem, points: Points, dispatch: Dispatch, eur_per_kg: Floats, count: int
) -> Flags:
    """So many hours each way, in each stretch of one hydrogen value that has an hour which is not real."""
    first_rows = problem.hours.edges[:-1]
    stretch = np.cumsum(abs(np.diff(eur_per_kg[first_rows], prepend=0)) > 1e-6)
    wanted = np.isin(stretch, stretch[~dispatch.real]) & dispatch.real
    chosen = np.zeros(len(first_rows), bool)
    for loss_eur_per_kg in _losses(problem, points, dispatch, eur_per_kg):
        hours = np.flatnonzero(wanted & np.isfinite(loss_eur_per_kg))
        hours = hours[np.lexsort((loss_eur_per_kg[hours], stretch[hours]))]
        rank = np.arange(len(hours)) - np.searchsorted(stretch[hours], stretch[hours])
        chosen[hours[rank < count]] = True
    return chosen


def _losses(problem: Problem, points: Points, dispatch: Dispatch, eur_per_kg: Floats) -> Floats:
    """By hour, the least loss for each kilogram more, and for each kilogram less."""
    rows, edges = problem.rows, problem.hours.edges
    warm = problem.hours.any(dispatch.warm > 0.5)
    # Only next to a start or a stop can an hour change its state without a start-up more.
    switch = np.diff(warm, prepend=warm[0], append=warm[-1])
    at_switch = switch[:-1] | switch[1:]
    hour = rows.hour[points.first_row]
    usable = (warm | at_switch)[hour] & (points.row_count == np.diff(edges)[hour])
    stops = np.flatnonzero(warm & at_switch)
    hour = np.append(hour[usable], stops)
    off_eur = -problem.departure_eur_per_mwh * np.add.reduceat(
        np.nan_to_num(rows.bought_mw) * rows.hours, edges[:-1]
    )
    more_eur = (
        np.append(points.profit_eur[usable], 0 * stops) + (off_eur - dispatch.profit_eur(problem))[hour]
    )
    more_kg = (
        np.append(points.hydrogen_kg[usable], 0 * stops)
        - np.add.reduceat(dispatch.hydrogen_kg, edges[:-1])[hour]
    )
    loss_eur = -more_eur - eur_per_kg[edges[hour]] * more_kg
    losses = np.full((2, len(warm)), np.inf)
    for side, moves in zip(losses, (more_kg > 1e-6, more_kg < -1e-6), strict=True):
        np.minimum.at(side, hour[moves], loss_eur[moves] / abs(more_kg[moves]))
    return losses
