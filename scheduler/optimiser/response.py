"""What the plant would do if hydrogen simply had a price. Only start-ups then link the hours."""

from itertools import product

import numpy as np

from fcr_core.plan import PlannedState
from scheduler.optimiser.points import Points
from scheduler.optimiser.problem import Flags, Floats, Ints, Problem

_BARRED_EUR = -1e12


class Response:
    """Prices of hydrogen are given by row. A block is the row or the hour that a group of points covers."""

    def __init__(self, problem: Problem, points: Points, unsure: Flags) -> None:
        """The limits on the states of the `unsure` hours are left to the model."""
        rows, edges = problem.rows, problem.hours.edges
        self._problem, self.points = problem, points
        opens = (np.diff(points.first_row, prepend=-1) != 0) | (np.diff(points.row_count, prepend=0) != 0)
        self.block = np.cumsum(opens) - 1
        self._first = np.flatnonzero(opens)
        self._row, self._is_hour = points.first_row[opens], points.row_count[opens] > 1
        more_kg = np.where(opens, 1.0, np.diff(points.hydrogen_kg, prepend=0))
        self._step_eur_per_kg = np.where(opens, -np.inf, -np.diff(points.profit_eur, prepend=0) / more_kg)
        self._has_own = np.isin(np.arange(edges[-1]), self._row[~self._is_hour])

        # Every hour is padded to as many rows as the longest has, and tries every pattern of warm rows.
        width = int(np.diff(edges).max())
        slots = edges[:-1, None] + np.arange(width)
        self._real, self._slots = slots < edges[1:, None], np.minimum(slots, edges[1:, None] - 1)
        self._patterns = np.array(list(product((False, True), repeat=width)))
        warm = self._patterns[:, None]
        allowed = np.where(
            warm, (rows.may_run | rows.may_stand_by)[self._slots], rows.may_be_off[self._slots]
        )
        allowed |= unsure[:, None]
        allowed[..., 1:] &= self._real[:, 1:] | (warm[..., 1:] == warm[..., :-1])
        self.startup_eur = problem.site.electrolyzer.startup_cost_eur
        starts = (warm[..., 1:] & ~warm[..., :-1]).sum(axis=2)
        self._pattern_eur = np.where(allowed.all(axis=2), -self.startup_eur * starts, _BARRED_EUR)

    def best_points(self, eur_per_kg: Floats) -> Ints:
        """Each block's best point."""
        worthwhile = self._step_eur_per_kg < eur_per_kg[self.points.first_row]
        return self._first - 1 + np.bincount(self.block[worthwhile], minlength=len(self._first))

    def gains_eur(self, best: Ints, eur_per_kg: Floats) -> tuple[Floats, Floats]:
        """What these points gain against being off: in each row alone, and in each hour as a whole."""
        gain_eur = self.points.profit_eur[best] + eur_per_kg[self._row] * self.points.hydrogen_kg[best]
        row_eur, hour_eur = np.zeros(len(eur_per_kg)), np.full(len(self._slots), -np.inf)
        row_eur[self._row[~self._is_hour]] = gain_eur[~self._is_hour]
        hour_eur[self._problem.rows.hour[self._row[self._is_hour]]] = gain_eur[self._is_hour]
        return row_eur, hour_eur

    def bonus_eur(self, row_eur: Floats, hour_eur: Floats) -> Floats:
        """What each hour gains as a whole beyond its rows alone."""
        return np.maximum(hour_eur - np.add.reduceat(row_eur, self._problem.hours.edges[:-1]), 0)

    def warm_rows(self, row_eur: Floats, bonus_eur: Floats) -> Flags:
        """The rows in which to be warm, by dynamic programming. It takes no account of the start-up time."""
        worth_eur = self._pattern_eur + self._patterns @ (row_eur[self._slots] * self._real).T
        worth_eur[-1] += bonus_eur
        # By the state before the hour, the pattern within it, the state at its end, and the hour.
        options_eur = np.stack([worth_eur - self.startup_eur * self._patterns[:, :1], worth_eur])
        options_eur = options_eur.reshape(2, -1, 2, len(bonus_eur))
        ways_eur = options_eur.max(axis=1)
        states = self._best_states(ways_eur)
        pattern = options_eur[states[:-1], :, states[1:], np.arange(len(bonus_eur))].argmax(axis=1)
        warm: Flags = self._patterns[2 * pattern + states[1:]][self._real]
        return warm

    def _best_states(self, ways_eur: Floats) -> Ints:
        """1 where the plant is warm: before the first hour, and at the end of each."""
        decisive_eur = self.startup_eur + 1
        lead_eur = -decisive_eur if self._problem.start.state is PlannedState.OFF else decisive_eur
        came_from = []
        for off_off, off_warm, warm_off, warm_warm in zip(*ways_eur.reshape(4, -1).tolist(), strict=True):
            warm_off, warm_warm = warm_off + lead_eur, warm_warm + lead_eur
            came_from.append(was_warm := (warm_off > off_off, warm_warm > off_warm))
            lead_eur = (warm_warm if was_warm[1] else off_warm) - (warm_off if was_warm[0] else off_off)
            if abs(lead_eur) > decisive_eur:
                lead_eur = decisive_eur if lead_eur > 0 else -decisive_eur
        states = [lead_eur > 0]
        for was_warm in reversed(came_from):
            states.append(was_warm[states[-1]])
        return np.array(states[::-1], int)

    def chosen(self, best: Ints, eur_per_kg: Floats, warm: Flags) -> Ints:
        """Those of the best points that a plant takes which is warm in these rows."""
        hours, hour = self._problem.hours, self._problem.rows.hour[self._row]
        row_eur, hour_eur = self.gains_eur(best, eur_per_kg)
        as_whole = ~hours.any(~warm) & ((self.bonus_eur(row_eur, hour_eur) > 0) | hours.any(~self._has_own))
        taken: Ints = best[warm[self._row] & (self._is_hour == as_whole[hour])]
        return taken

    def hydrogen_kg(self, eur_per_kg: Floats) -> Floats:
        """What the plant would make in each contract period."""
        best = self.best_points(eur_per_kg)
        row_eur, hour_eur = self.gains_eur(best, eur_per_kg)
        taken = self.chosen(best, eur_per_kg, self.warm_rows(row_eur, self.bonus_eur(row_eur, hour_eur)))
        period = self._problem.period[self.points.first_row[taken]]
        return np.bincount(period, self.points.hydrogen_kg[taken], len(self._problem.periods)).astype(float)
