"""From a relaxation to a plan with a proof.

A solve in which hours are mixes of operating points bounds every plan, and is itself real in nearly
every hour. A second, small solve settles those hours and writes out the rest in full, which gives a
plan. While plan and bound are too far apart, more hours are written out, in the end all of them.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from fcr_core.progress import Progress
from scheduler.limits import room_kg_per_mw
from scheduler.optimiser.answer import Answer, solve_layout
from scheduler.optimiser.deliveries import spare_kg
from scheduler.optimiser.dispatch import Layout, idle
from scheduler.optimiser.highs import Stop
from scheduler.optimiser.points import operating_points
from scheduler.optimiser.problem import Flags, Floats, Problem
from scheduler.optimiser.rivals import closest_rivals

GAP = 1e-4
"""The share of its profit by which a plan may miss the best."""
_FIRST_RIVALS = 6


@dataclass(frozen=True)
class Effort:
    tolerance_eur: float
    deadline_s: float
    """On the monotonic clock."""
    progress: Progress

    def allowed_eur(self, profit_eur: float) -> float:
        """A little under the promise, which must still hold when the plan is rounded."""
        return 0.98 * max(GAP * abs(profit_eur), self.tolerance_eur)

    @property
    def left_s(self) -> float:
        return self.deadline_s - time.monotonic()


@dataclass(frozen=True)
class Found:
    plan: Answer
    gap_eur: float
    proven: bool
    hydrogen_eur_per_kg: Floats


class Search:
    def __init__(self, problem: Problem, effort: Effort) -> None:
        self._problem, self._effort = problem, effort
        points, irregular = operating_points(problem)
        hydrogen, none = problem.site.hydrogen, np.zeros(len(irregular), bool)
        # Only a plant that can outrun the off-taker has to be followed from hour to hour at once.
        outruns = max(rate for _, rate in problem.site.electrolyzer.curve) > hydrogen.delivery_max_kg_per_h
        self._layout = Layout(points, idle(problem), none, irregular, none | outruns, whole=False)
        self._bound_eur, self._profit_eur = math.inf, 0.0
        self._best: Answer | None = None

    def run(self) -> Found | None:
        """The best plan, or None if the problem has none."""
        relaxed = self._relax()
        if relaxed is None or relaxed.hydrogen_eur_per_kg is None:
            return None
        eur_per_kg, count = relaxed.hydrogen_eur_per_kg, _FIRST_RIVALS
        while relaxed and not self._finished():
            unreal = ~relaxed.dispatch.real
            rivals = closest_rivals(self._problem, self._layout.points, relaxed.dispatch, eur_per_kg, count)
            self._realise(relaxed, unreal | rivals)
            if self._finished() or (self._layout.whole and self._layout.detailed.all()):
                break
            self._tighten(unreal | rivals)
            count *= 2
            relaxed = self._relax()
        if self._best is None:
            return None
        return Found(self._best, max(self._gap_eur(), 0.0), self._proven(), eur_per_kg)

    def _tighten(self, doubtful: Flags) -> None:
        layout = self._layout
        if not layout.whole:
            self._layout = replace(layout, whole=True)
        else:
            stuck = not (doubtful & ~layout.detailed).any()
            self._layout = replace(layout, detailed=layout.detailed | doubtful | stuck)

    def _relax(self) -> Answer | None:
        """Solve the whole horizon. Where the tank then overflows, look closer and solve again."""
        while True:
            bound_eur, answer = solve_layout(self._problem, self._layout, self._stop(0.6))
            self._bound_eur = min(self._bound_eur, bound_eur)
            if answer is None:
                return None
            self._profit_eur = answer.profit_eur
            closer = self._closer(self._layout, answer)
            if closer is None or self._effort.left_s <= 0 or self._proven():
                return answer
            self._layout = closer

    def _realise(self, relaxed: Answer, free: Flags) -> None:
        """Find the best plan that differs from the relaxed one only in the free hours."""
        layout: Layout | None = replace(
            self._layout, known=relaxed.dispatch, settled=~free, detailed=free, whole=True
        )
        while layout:
            _, answer = solve_layout(self._problem, layout, self._stop(0.2))
            if answer is None:
                return
            layout = self._closer(layout, answer)
        if answer and (self._best is None or answer.worth_eur > self._best.worth_eur):
            self._best = answer

    def _closer(self, layout: Layout, answer: Answer) -> Layout | None:
        """A layout that also holds the limits of the tank that this answer breaks, if it breaks any."""
        problem = self._problem
        room_kg = spare_kg(problem, answer.dispatch, answer.deliveries.storage_kg)
        broken = (room_kg < (-1e-4 if layout.whole else -0.1)) & (~layout.watched | layout.mixed)
        if not broken.any():
            return None
        plant = problem.site.electrolyzer
        most_kg = max(rate for _, rate in plant.curve) + room_kg_per_mw(problem.site) * (
            plant.max_mw - plant.min_mw
        )
        tight = room_kg < most_kg
        tight &= broken | problem.hours.any(answer.dispatch.running > 0)
        return replace(
            layout, watched=layout.watched | tight, detailed=layout.detailed | (tight & layout.mixed)
        )

    def _stop(self, share_of_gap: float) -> Stop:
        self._report()
        gap_eur = share_of_gap * self._effort.allowed_eur(self._profit_eur)
        return Stop(gap_eur, self._effort.left_s, self._best is None, self._report)

    def _gap_eur(self) -> float:
        return self._bound_eur - self._best.worth_eur if self._best else math.inf

    def _proven(self) -> bool:
        return self._best is not None and self._gap_eur() <= self._effort.allowed_eur(self._best.profit_eur)

    def _finished(self) -> bool:
        return self._proven() or (self._best is not None and self._effort.left_s <= 0)

    def _report(self) -> None:
        """Each digit of the profit that is proven counts alike."""
        digits = -math.log10(GAP)
        excess = max(self._gap_eur() / self._effort.allowed_eur(self._profit_eur), 1.0)
        self._effort.progress(max(digits - math.log10(excess), 0.0), digits)
