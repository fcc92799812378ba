"""When to keep the plant warm for the prices that may come.

A price curve speaks of one interval alone, so it cannot weigh a start-up. That is settled beforehand.
"""

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.horizon import NIGHT
from scheduler.bidding.loads import IntervalData, interval_data, load_options, scenario_profits_eur

Flags = NDArray[np.bool_]
_Path = tuple[float, tuple[bool, ...]]


def warm_intervals(
    given: IntervalData,
    expected_eur_per_h: Floats,
    needed: Flags,
    waiting_min: float | None,
    warm_after: bool,
    warm_value_eur: float,
) -> Flags | None:
    """The needed intervals, and those whose expected profit is worth the start-ups.

    `waiting_min` is how soon a plant that begins off can run, and None for a warm one. A plant that must be
    `warm_after` saves a start-up by ending warm, and any other gains `warm_value_eur`.
    The result is None if it holds a stop that is shorter than the warm-up.
    """
    ready = given.starts_s >= given.starts_s[0] + 60 * (waiting_min or 0)
    profit_eur = np.where(needed, 0.0, np.where(ready, expected_eur_per_h * given.hours, -np.inf))
    startup_eur = given.site.electrolyzer.startup_cost_eur
    off: _Path = (0.0, ())
    warm: _Path = (0.0 if waiting_min is None else -np.inf, ())
    for eur, must in zip(profit_eur.tolist(), needed.tolist(), strict=True):
        resting, running = max(off, warm), max(warm, (off[0] - startup_eur, off[1]))
        off = (-np.inf if must else resting[0], (*resting[1], False))
        warm = (running[0] + eur, (*running[1], True))
    best = max(warm, (off[0] - (startup_eur if warm_after else warm_value_eur), off[1]))[1]
    return (
        None
        if _stops_too_briefly(given, np.array([waiting_min is None, *best, warm_after]))
        else np.array(best)
    )


def value_of_ending_warm_eur(day: DeliveryDay) -> float:
    """What it is worth to end the day warm. The plant can stop at no cost, or start again at the full cost.

    value = the night's expected profit + the value of being warm after it, between 0 and one start-up
    """
    draft, first = day.draft, day.intervals.stop
    night = slice(first, int(draft.scenarios.starts_s.searchsorted((day.terms.end + NIGHT).timestamp())))
    if night.stop == first:
        return 0.0
    given = interval_data(day.site, day.terms.day, draft.scenarios, night, draft.schedule)
    options = load_options(given, draft.awarded_mw[night], draft.earned_eur_per_mw[night])
    night_eur = (scenario_profits_eur(given, *options).max(axis=-1).mean(axis=-1) * given.hours).sum()
    return float(np.clip(night_eur + draft.warm_value_eur, 0, day.site.electrolyzer.startup_cost_eur))


def _stops_too_briefly(given: IntervalData, warm: Flags) -> bool:
    """`warm` has an interval more at each end."""
    edges_s = np.append(given.starts_s, given.ends_s[-1])
    stops_s, starts_s = edges_s[warm[:-1] & ~warm[1:]], edges_s[~warm[:-1] & warm[1:]]
    pauses_s = starts_s[None, :] - stops_s[:, None]
    return bool(((pauses_s > 0) & (pauses_s < 60 * given.site.electrolyzer.cold_start_minutes)).any())
