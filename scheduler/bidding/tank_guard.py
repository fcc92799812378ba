"""Bounds on a day's price curves, so that no run of prices breaks the contract or overfills the tank.

Both move intervals to the draft's load, one at a time, until the worst case is safe.
"""

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from fcr_core.times import HOUR_S
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.operating import production_kg_per_h
from scheduler.bidding.publication import Seconds, stamps
from scheduler.contract import contract_periods, mean_offtake_kg_per_h, offtake_kg
from scheduler.limits import activation_margin_kg_per_mwh, available_mw, tank_headroom_kg_per_mw

ROUNDING_KG = 1e-3
# The share of its full output that the plant is trusted to make on later days.
_CATCH_UP = 0.7


def keep_contract(day: DeliveryDay, lowest_mw: Floats) -> Floats:
    """Raise the lowest loads, cheapest interval first, until even they leave the contract in reach."""
    lowest_mw = lowest_mw.copy()
    needed_kg = _needed_kg(day)
    for interval in day.draft.scenarios.spot_eur[day.intervals].argsort(kind="stable"):
        short = (day.production_kg_per_h(lowest_mw) * day.hours).cumsum() < needed_kg - ROUNDING_KG
        if not short.any():
            break
        if short[interval:].any():
            lowest_mw[interval] = max(lowest_mw[interval], day.load_mw[interval])
    return lowest_mw


def _needed_kg(day: DeliveryDay) -> Floats:
    """The least that the day must have made by the end of each interval, with the margin for activation."""
    draft, site = day.draft, day.site
    later_s = np.arange(day.ends_s[-1], int(draft.horizon_end.timestamp()), HOUR_S)
    ends_s, state = np.append(day.ends_s, later_s + HOUR_S), draft.position.state
    due_kg, total_kg = np.zeros(len(ends_s)), 0.0
    for period in contract_periods(site, draft.position.at, draft.horizon_end, state.delivered_kg):
        inside = (ends_s > period.start.timestamp()) & (ends_s <= period.end.timestamp())
        later_kg = offtake_kg(site, ends_s[inside], period.end.timestamp())
        due_kg[inside] = total_kg + np.maximum(period.owed_kg - later_kg, 0)
        total_kg += period.owed_kg
    needed_kg, due_later_kg = np.split(due_kg, [len(day.ends_s)])
    needed_kg[-1] = max([needed_kg[-1], *(due_later_kg - _catch_up_kg(site, later_s).cumsum())])
    delivered_kg = draft.schedule.table["delivered_kg"].to_numpy(float)[: day.intervals.start].sum()
    # What was sold beyond the contract before the day is gone, and counts towards no later period.
    counted_kg = min(float(delivered_kg), _owed_through_period_kg(day))
    margin_kg = (draft.awarded_mw @ activation_margin_kg_per_mwh(site) * draft.scenarios.hours).cumsum()
    needed_kg += (needed_kg > 0) * margin_kg[day.intervals]
    return needed_kg - _opening_kg(day) - counted_kg


def _catch_up_kg(site: Site, hours_s: Seconds) -> Floats:
    """What the plant can be trusted to make for the contract in each of these later hours."""
    full_kg = production_kg_per_h(site, available_mw(site, stamps(hours_s), stamps(hours_s + HOUR_S)))
    return _CATCH_UP * np.minimum(full_kg, mean_offtake_kg_per_h(site))


def _owed_through_period_kg(day: DeliveryDay) -> float:
    position, end = day.draft.position, day.draft.horizon_end
    periods = contract_periods(day.site, position.at, end, position.state.delivered_kg)
    return sum(period.owed_kg for period in periods if period.start < day.terms.start)


def _opening_kg(day: DeliveryDay) -> float:
    levels_kg = day.draft.schedule.table["storage_kg"]
    return (
        float(levels_kg.iloc[day.intervals.start - 1])
        if day.intervals.start
        else day.draft.position.state.storage_kg
    )


def keep_tank_headroom(day: DeliveryDay, highest_mw: Floats, held_mw: Floats) -> Floats:
    """Lower the highest loads, dearest interval first, until even they leave the tank its headroom."""
    highest_mw, hydrogen = highest_mw.copy(), day.site.hydrogen
    headroom_kg = tank_headroom_kg_per_mw(day.site) * (held_mw @ day.limits.share_down)
    top_kg = hydrogen.storage_max_kg - np.maximum(
        headroom_kg, np.append(headroom_kg[1:], _next_headroom_kg(day))
    )
    opening_kg, taken_kg = _opening_kg(day), offtake_kg(day.site, day.starts_s, day.ends_s)
    for interval in (-day.draft.scenarios.spot_eur[day.intervals]).argsort(kind="stable"):
        unbounded_kg = opening_kg + (day.production_kg_per_h(highest_mw) * day.hours - taken_kg).cumsum()
        level_kg = unbounded_kg - np.minimum(np.minimum.accumulate(unbounded_kg), 0)
        over = level_kg > top_kg + ROUNDING_KG
        if not over.any():
            break
        if over[interval:].any():
            highest_mw[interval] = min(highest_mw[interval], day.load_mw[interval])
    return highest_mw


def _next_headroom_kg(day: DeliveryDay) -> float:
    following_mw = day.draft.awarded_mw[day.intervals.stop : day.intervals.stop + 1]
    return tank_headroom_kg_per_mw(day.site) * float((following_mw @ day.limits.share_down).sum())
