"""What the plant does in each row, as a solve leaves it, and how each hour enters the next solve."""

from dataclasses import dataclass

import numpy as np

from scheduler.optimiser.points import Points
from scheduler.optimiser.problem import Flags, Floats, Problem, purchase_mw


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

    def departure_eur(self, problem: Problem) -> Floats:
        rows = problem.rows
        departure_mw = np.nan_to_num(abs(self.purchase_mw(problem) - rows.bought_mw))
        return problem.departure_eur_per_mwh * departure_mw * rows.hours

    def profit_eur(self, problem: Problem) -> Floats:
        """By hour, without hydrogen and start-ups."""
        rows, hours = problem.rows, problem.hours
        cost_eur = self.purchase_mw(problem) * rows.hours * rows.power_eur_per_mwh + self.departure_eur(
            problem
        )
        revenue_eur: Floats = (self.reserves_mw * hours.reserve_eur_per_mw).sum(axis=1)
        return revenue_eur - np.add.reduceat(cost_eur, hours.edges[:-1])


def idle(problem: Problem) -> Dispatch:
    rows, hours = len(problem.rows.hours), len(problem.hours)
    warm, running, baseline_mw, hydrogen_kg = np.zeros((4, rows))
    return Dispatch(warm, running, baseline_mw, hydrogen_kg, np.zeros((hours, 3)), np.ones(hours, bool))


@dataclass(frozen=True)
class Layout:
    """How one solve treats each hour: settled, detailed, or else a mix of its operating points."""

    points: Points
    known: Dispatch
    settled: Flags
    """Hours that stay as they are in `known`."""
    detailed: Flags
    """Hours that are written out in full."""
    watched: Flags
    """Hours in which the tank is balanced and limited. Elsewhere it is balanced once a contract period."""
    whole: bool
    """Whether states and bid steps are whole numbers. If not, the solve is a linear programme."""

    @property
    def mixed(self) -> Flags:
        return ~self.settled & ~self.detailed
