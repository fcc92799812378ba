"""When to keep the plant warm for prices that may come, though the draft has it off.

A price curve speaks of one interval alone, so it cannot weigh a start-up. That is settled beforehand.
"""

import numpy as np
from numpy.typing import NDArray

from fcr_core.plan import PlannedState
from fcr_core.trace import Floats
from scheduler.bidding.day import Day

Flags = NDArray[np.bool_]


def warm_rows(day: Day, expected_eur_per_h: Floats) -> Flags:
    """The draft's warm rows, and those whose expected profit is worth the start-ups."""
    states = [day.draft.position.state.state, *day.draft.course.table["state"], PlannedState.OFF]
    around = np.array(states[day.rows.start : day.rows.stop + 2]) != PlannedState.OFF
    planned = around[1:-1]
    # A plant that is off may still be warming up, or have been off too briefly to start again.
    waiting_min = day.draft.position.state.ready_in_minutes if day.rows.start == 0 else None
    startup_min = day.site.electrolyzer.startup_minutes
    waiting_min = 0 if around[0] else startup_min if waiting_min is None else waiting_min
    possible = np.isfinite(expected_eur_per_h) & (day.starts_s >= day.starts_s[0] + 60 * waiting_min)
    profit_eur = np.where(possible, expected_eur_per_h * day.hours, -np.inf)
    warm = _best_spells(day, np.where(planned, 0.0, profit_eur), planned, around[0], around[-1])
    too_brief = _stops_too_briefly(day, np.concatenate([around[:1], warm, around[-1:]]))
    return planned if too_brief else warm


def _best_spells(day: Day, profit_eur: Floats, must: Flags, warm_before: bool, warm_after: bool) -> Flags:
    startup_eur = day.site.electrolyzer.startup_cost_eur
    off: tuple[float, tuple[bool, ...]] = (0.0, ())
    warm: tuple[float, tuple[bool, ...]] = (0.0 if warm_before else -np.inf, ())
    for eur, needed in zip(profit_eur.tolist(), must.tolist(), strict=True):
        resting, running = max(off, warm), max(warm, (off[0] - startup_eur, off[1]))
        off = (-np.inf if needed else resting[0], (*resting[1], False))
        warm = (running[0] + eur, (*running[1], True))
    return np.array(max(warm, (off[0] - startup_eur * warm_after, off[1]))[1])


def _stops_too_briefly(day: Day, warm: Flags) -> bool:
    """Whether a stop within the day is shorter than the warm-up. `warm` has a row more at each end."""
    edges_s = np.append(day.starts_s, day.ends_s[-1])
    stops_s, starts_s = edges_s[warm[:-1] & ~warm[1:]], edges_s[~warm[:-1] & warm[1:]]
    pauses_s = starts_s[None, :] - stops_s[:, None]
    return bool(((pauses_s > 0) & (pauses_s < 60 * day.site.electrolyzer.startup_minutes)).any())
