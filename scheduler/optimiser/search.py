"""From a relaxation to a plan with a proof.

A solve in which hours are mixes of operating points bounds every plan, and is itself real in nearly
every hour. A second, small solve settles those hours and writes out the rest in full, which gives a
plan. While plan and bound are too far apart, more hours are written out, in the end all of them.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from fcr_core.plan import PlannedState
from fcr_core.runtime.progress import Progress
from scheduler.limits import room_kg_per_mw
from scheduler.optimiser.answer import Answer, solve_layout
from scheduler.optimiser.deliveries import spare_kg
from scheduler.optimiser.dispatch import Dispatch, Layout, mixture
from scheduler.optimiser.highs import Stop
from scheduler.optimiser.points import NO_POINTS, operating_points
from scheduler.optimiser.problem import Flags, Floats, Problem
from scheduler.optimiser.response import Response
from scheduler.optimiser.rivals import closest_rivals
from scheduler.optimiser.rounding import round_to_steps
from scheduler.optimiser.screening import first_bracket, screen, unlimited_bracket

GAP = 1e-4
"""The share of its profit by which a plan may miss the best."""
_FIRST_RIVALS = 2
_MORE_RIVALS = 4
_NODES_FOR_A_PLAN = 200
_GRACE_S = 3.0
"""What a solve for a plan may take even at the time limit, since its first solution is often poor."""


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
        self._bound_eur, self._profit_eur = math.inf, 0.0
        self._best: Answer | None = None
        self._points, self._unsure = operating_points(problem)
        none = np.zeros(len(problem.hours), bool)
        self._layout = Layout(
            NO_POINTS,
            known=mixture(problem, NO_POINTS, np.empty(0)),
            decided=none[problem.rows.hour],
            settled=none,
            detailed=self._unsure,
            # Only a plant that can outrun the off-taker has to be followed from hour to hour at once.
            watched=none | (_fastest_kg_per_h(problem) > problem.site.hydrogen.delivery_max_kg_per_h),
        )
        response = Response(problem, self._points, self._unsure)
        self._bracket = first_bracket(problem, response, self._layout, self._stop(0))

    def run(self) -> Found | None:
        """The best plan, or None if the problem has none."""
        linear = self._relax()
        if linear is None or linear.hydrogen_eur_per_kg is None:
            return None
        relaxed: Answer | None = linear
        # A run of hours that is only partly warm is quicker to mend with whole states than in full detail.
        partly = _partly_warm(self._problem, linear.dispatch)
        if partly.sum() > 2 + len(partly) / 500 and self._effort.left_s > 0:
            self._layout = replace(self._layout, whole=True)
            relaxed = self._relax()
        self._close_gap(relaxed, linear.hydrogen_eur_per_kg)
        if relaxed is not linear and self._best and not self._proven():
            # Cut short, a search for whole states may have found less than the linear answer offers.
            self._realise(linear.dispatch, ~linear.dispatch.real)
        if self._best is None:
            return None
        return Found(self._best, max(self._gap_eur(), 0.0), self._proven(), linear.hydrogen_eur_per_kg)

    def _close_gap(self, relaxed: Answer | None, eur_per_kg: Floats) -> None:
        count = _FIRST_RIVALS
        while relaxed:
            unreal = ~relaxed.dispatch.real
            self._realise(relaxed.dispatch, unreal)
            if not self._proven():
                rounded = round_to_steps(self._problem, self._points, relaxed)
                if (rounded.real & unreal).any():
                    self._realise(rounded, ~rounded.real)
            if self._finished():
                return
            doubtful = unreal | closest_rivals(
                self._problem, self._points, relaxed.dispatch, eur_per_kg, count
            )
            if (doubtful != unreal).any() and (count == _FIRST_RIVALS or self._best is None):
                self._realise(relaxed.dispatch, doubtful)
            if self._finished() or (self._layout.whole and self._layout.detailed.all()):
                return
            self._tighten(relaxed, doubtful)
            count *= _MORE_RIVALS
            relaxed = self._relax()

    def _tighten(self, relaxed: Answer, doubtful: Flags) -> None:
        layout = self._layout
        if layout.whole or not _partly_warm(self._problem, relaxed.dispatch).any():
            stuck = layout.whole and not (doubtful & ~layout.detailed).any()
            layout = replace(layout, detailed=layout.detailed | doubtful | stuck)
        self._layout = replace(layout, whole=True)

    def _relax(self) -> Answer | None:
        """Solve the whole horizon, and again for as long as the answer leans on what was left out."""
        problem = self._problem
        while True:
            unsure = self._unsure | (self._layout.detailed & self._layout.watched)
            if self._layout.detailed.mean() > 0.5:
                self._bracket = unlimited_bracket(problem)
            layout = screen(
                problem, Response(problem, self._points, unsure), self._layout, self._bracket, unsure
            )
            stop = self._stop(0.5)
            if best := self._best:
                stop = replace(
                    stop, useless_eur=best.worth_eur + 0.999 * self._effort.allowed_eur(best.profit_eur)
                )
            bound_eur, answer = solve_layout(problem, layout, stop)
            self._bound_eur = min(self._bound_eur, bound_eur)
            if answer is None or self._finished():
                return answer
            self._profit_eur = answer.profit_eur
            hasty = _hasty_starts(problem, answer.dispatch) & ~unsure
            if answer.traded.any() or hasty.any():
                self._bracket, self._unsure = self._bracket.widened(answer.traded), self._unsure | hasty
            elif closer := _closer(problem, layout, answer):
                self._layout = closer
            else:
                return answer

    def _realise(self, relaxed: Dispatch, free: Flags) -> None:
        """Find the best plan that differs from the relaxed one only in the free hours."""
        decided, watched = ~free[self._problem.rows.hour], self._layout.watched
        layout: Layout | None = Layout(NO_POINTS, relaxed, decided, ~free, free, watched, whole=True)
        while layout:
            stop = replace(
                self._stop(0.1),
                useless_eur=self._best.worth_eur if self._best else -math.inf,
                time_s=max(self._effort.left_s, _GRACE_S),
                nodes=_NODES_FOR_A_PLAN,
            )
            _, answer = solve_layout(self._problem, layout, stop)
            if answer is None:
                return
            layout = _closer(self._problem, layout, answer)
        if answer and (self._best is None or answer.worth_eur > self._best.worth_eur):
            self._best = answer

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


def _fastest_kg_per_h(problem: Problem) -> float:
    return max(rate for _, rate in problem.site.electrolyzer.curve)


def _partly_warm(problem: Problem, dispatch: Dispatch) -> Flags:
    return problem.hours.any(abs(dispatch.warm - dispatch.warm.round()) > 1e-6)


def _hasty_starts(problem: Problem, dispatch: Dispatch) -> Flags:
    """The hours around each stop that is shorter than the start-up time."""
    start_s, warmup_s = problem.rows.start_s, 60 * problem.site.electrolyzer.startup_minutes
    changes = np.diff(dispatch.warm, prepend=float(problem.start.state is not PlannedState.OFF))
    stops, starts = np.flatnonzero(changes < -1e-6), np.flatnonzero(changes > 1e-6)
    hasty = np.zeros(len(start_s), bool)
    for stop, ready in zip(stops, np.searchsorted(start_s, start_s[stops] + warmup_s), strict=True):
        if np.searchsorted(starts, ready) > np.searchsorted(starts, stop):
            hasty[max(stop - 1, 0) : ready + 1] = True
    return problem.hours.any(hasty)


def _closer(problem: Problem, layout: Layout, answer: Answer) -> Layout | None:
    """A layout that also holds the limits of the tank that this answer breaks, if it breaks any."""
    room_kg = spare_kg(problem, answer.dispatch, answer.deliveries.storage_kg)
    broken = (room_kg < (-1e-4 if layout.whole else -0.1)) & ~layout.held
    if not broken.any():
        return None
    plant = problem.site.electrolyzer
    near_kg = _fastest_kg_per_h(problem) + room_kg_per_mw(problem.site) * (plant.max_mw - plant.min_mw)
    stocked = problem.hours.any((answer.dispatch.running > 0) & (answer.deliveries.storage_kg[1:] > 1))
    tight = broken | (stocked & (room_kg < near_kg))
    detailed = layout.detailed | tight if layout.relaxed else layout.detailed
    return replace(layout, watched=layout.watched | tight, detailed=detailed)
