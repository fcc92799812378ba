"""Settling, before any solve, what is best at every value of hydrogen within a bracket.

The model may then buy hydrogen at the bracket's top and sell it at the bottom. Any plan can be turned
into one with the settled hours that is worth as much, by such trades, so the smaller model still bounds
them all. An answer that trades nothing shows that the bracket was wide enough.
"""

from dataclasses import dataclass, replace

import numpy as np

from scheduler.optimiser.answer import solve_layout
from scheduler.optimiser.dispatch import Layout, Trade, mixture
from scheduler.optimiser.highs import Stop
from scheduler.optimiser.problem import Flags, Floats, Problem
from scheduler.optimiser.response import Response

_TOO_FEW_ROWS = 60
"""Up to here it is quicker to solve with nothing settled."""
_ZOOMS = (2.5, 0.5, 0.1)
_LEVELS = np.arange(-4, 5)
_FIRST_WIDTH = 0.1
_WIDENING = 4
_NO_LIMIT = 13.0
_STRICTLY_EUR = 1e-8


def _eur_per_kg(level: Floats) -> Floats:
    """Values are searched on a scale that is logarithmic, but passes through zero."""
    return np.where(
        abs(level) < _NO_LIMIT, 0.5 * np.sinh(level.clip(-_NO_LIMIT, _NO_LIMIT)), np.sign(level) * 1e7
    )


@dataclass(frozen=True)
class Bracket:
    """For each contract period, where the value of hydrogen is thought to lie."""

    centre: Floats
    widths: Floats
    """Below the centre, and above it."""

    @property
    def levels(self) -> Floats:
        return self.centre + self.widths * [[-1], [1]]

    def widened(self, traded: Flags) -> "Bracket":
        """Periods that the tank links have the same value, so they widen together."""
        stretch = np.cumsum(abs(np.diff(self.centre, prepend=0)) > 1e-6)
        pressed = np.array([np.isin(stretch, stretch[side]) for side in traded])
        return replace(self, widths=np.where(pressed, self.widths * _WIDENING, self.widths))


def unlimited_bracket(problem: Problem) -> Bracket:
    return Bracket(np.zeros(len(problem.periods)), np.full((2, len(problem.periods)), _NO_LIMIT))


def first_bracket(problem: Problem, response: Response, layout: Layout, stop: Stop) -> Bracket:
    """Zoom in on the values at which the plant's supply meets what the tank and the contract ask."""
    if len(problem.rows.hours) <= _TOO_FEW_ROWS:
        return unlimited_bracket(problem)
    centre = np.zeros(len(problem.periods))
    none = np.zeros(len(problem.hours), bool)
    layout = replace(layout, settled=~none, decided=np.ones_like(layout.decided), detailed=none, watched=none)
    unlimited = np.full(len(centre), np.inf)
    for zoom in _ZOOMS:
        levels = centre + zoom * _LEVELS[:, None]
        supply_kg = np.maximum.accumulate(
            [response.hydrogen_kg(each[problem.period]) for each in _eur_per_kg(levels)]
        )
        tiers_kg = np.diff(supply_kg, axis=0, prepend=0, append=[unlimited])
        costs = _eur_per_kg(np.vstack([levels - zoom / 2, levels[-1] + zoom / 2]))
        trades = (Trade(-1, unlimited, costs[0] - 1e-3), *map(Trade, [1] * len(costs), tiers_kg, costs))
        _, answer = solve_layout(problem, replace(layout, trades=trades), stop)
        if answer and answer.hydrogen_eur_per_kg is not None:
            first_rows = problem.period_edges[:-1]
            centre = np.arcsinh(answer.hydrogen_eur_per_kg[first_rows] / 0.5)
    return Bracket(centre, np.full((2, len(centre)), _FIRST_WIDTH))


def screen(problem: Problem, response: Response, layout: Layout, bracket: Bracket, unsure: Flags) -> Layout:
    """The layout with all settled that the bracket decides, outside the `unsure` hours."""
    points, hour = response.points, problem.rows.hour
    ends_eur_per_kg = _eur_per_kg(bracket.levels)
    low, high = ends_eur_per_kg[:, problem.period]
    best_low, best_high = response.best_points(low), response.best_points(high)

    # A dearer kilogram never makes being warm worse, so the two ends enclose the states at all between.
    rows_low, hours_low = response.gains_eur(best_low, low)
    rows_high, hours_high = response.gains_eur(best_high, high)
    rows_kept, hours_kept = response.gains_eur(best_low, high)
    bonus_eur = response.bonus_eur(rows_low, hours_low)
    least_eur = np.minimum(bonus_eur, response.bonus_eur(rows_high, hours_kept))
    most_eur = np.maximum(bonus_eur, response.bonus_eur(rows_kept, hours_high))
    decisive_eur = response.startup_eur + 1
    warm = response.warm_rows(
        np.where(unsure[hour], -decisive_eur, rows_low - _STRICTLY_EUR), least_eur * ~unsure
    )
    may_warm = response.warm_rows(np.where(unsure[hour], decisive_eur, rows_high + _STRICTLY_EUR), most_eur)
    decided = (warm == may_warm) & ~unsure[hour]

    taken = response.chosen(best_low, low, warm)
    in_doubt = np.setxor1d(taken, response.chosen(best_high, high, warm), assume_unique=True)
    settled = ~problem.hours.any(~decided) & ~(layout.detailed & problem.hours.any(may_warm))
    settled[hour[points.first_row[in_doubt]]] = False
    place = np.arange(len(points.first_row))
    within = (place >= best_low[response.block]) & (place <= best_high[response.block])
    most_kg = np.where(abs(bracket.levels) < _NO_LIMIT, np.inf, 0.0)
    return replace(
        layout,
        points=points.where(within & may_warm[points.first_row] & ~settled[hour[points.first_row]]),
        known=replace(mixture(problem, points.where(taken), np.ones(len(taken))), warm=warm.astype(float)),
        settled=settled,
        decided=decided,
        trades=tuple(map(Trade, (-1, 1), most_kg, np.where(most_kg, ends_eur_per_kg, 0.0))),
    )
