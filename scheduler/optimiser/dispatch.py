"""What the plant does in each row, as a solve leaves it, and how each hour enters the next solve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduler.optimiser.points import Points
from scheduler.optimiser.problem import (
    Flags,
    Floats,
    Problem,
    power_cost_eur,
    production_kg_per_h,
    purchase_mw,
)


@dataclass(frozen=True)
class Dispatch:
    """Outside the `real` hours these are means over a mix of states, which no plant can carry out."""

    warm: Floats
    running: Floats
    baseline_mw: Floats
    hydrogen_kg: Floats
    reserves_mw: Floats
    """By hour and product."""
    real: Flags
    """By hour."""

    def purchase_mw(self, problem: Problem) -> Floats:
        return purchase_mw(problem.site, self.baseline_mw, self.hydrogen_kg / problem.rows.hours)

    def departure_eur(self, problem: Problem) -> float:
        rows = problem.rows
        departure_mwh = np.nansum(abs(self.purchase_mw(problem) - rows.bought_mw) * rows.hours)
        return problem.departure_eur_per_mwh * float(departure_mwh)

    def profit_eur(self, problem: Problem) -> Floats:
        """By hour, without hydrogen and start-ups."""
        cost_eur = power_cost_eur(problem, np.arange(len(self.warm)), self.purchase_mw(problem))
        revenue_eur: Floats = (self.reserves_mw * problem.hours.reserve_eur_per_mw).sum(axis=1)
        return revenue_eur - np.add.reduceat(cost_eur, problem.hours.edges[:-1])


def mixture(problem: Problem, points: Points, shares: Floats) -> Dispatch:
    """The plant at these shares of these points, and off elsewhere."""
    rows, hour_count = problem.rows, len(problem.hours)
    point, row, load_mw = points.covered()
    running = shares[point] * points.running[point]
    made_kg = running * production_kg_per_h(problem.site, load_mw) * rows.hours[row]
    warm, running, baseline_mw, hydrogen_kg = (
        np.bincount(row, each, len(rows.hours)).astype(float)
        for each in (shares[point], running, shares[point] * load_mw, made_kg)
    )
    hour = rows.hour[points.first_row]
    reserves_mw, real = np.zeros((hour_count, 3)), np.ones(hour_count, bool)
    np.add.at(reserves_mw, hour, shares[:, None] * points.reserves_mw)
    real[hour[shares < 1]] = False
    return Dispatch(warm, running, baseline_mw, hydrogen_kg, reserves_mw, real)


class Trade(NamedTuple):
    """Hydrogen that stands in for what settled hours could make, by contract period."""

    sign: int
    """1 to buy and -1 to sell."""
    most_kg: Floats
    eur_per_kg: Floats


@dataclass(frozen=True)
class Layout:
    """How one solve treats each hour: settled, detailed, or else a mix of its operating points."""

    points: Points
    known: Dispatch
    decided: Flags
    """Rows that are warm or off as they are in `known`."""
    settled: Flags
    """Hours that stay in every way as they are in `known`."""
    detailed: Flags
    """Hours that are written out in full."""
    watched: Flags
    """Hours in which the tank is balanced and limited. Elsewhere it is balanced once a contract period."""
    trades: tuple[Trade, ...] = ()
    whole: bool = False
    """Whether states and bid steps are whole numbers. If not, the solve is a linear programme."""

    @property
    def mixed(self) -> Flags:
        return ~self.settled & ~self.detailed

    @property
    def relaxed(self) -> bool:
        """Whether the solve must bound every plan, so that what is settled may not narrow the rest."""
        return bool(self.trades)

    @property
    def held(self) -> Flags:
        """Hours in which the tank's limits are held row by row."""
        return self.watched & (self.detailed | (not self.relaxed))
