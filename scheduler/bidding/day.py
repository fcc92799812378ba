"""One delivery day of a draft."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.products import NO_RESERVES, Product
from fcr_core.terms import Terms
from fcr_core.times import HOUR_S, from_epoch
from scheduler.bidding.draft import Draft
from scheduler.bidding.loads import IntervalData, interval_data, load_range_mw
from scheduler.bidding.operating import ROUNDING_MW, by_hour, further_reserves, sized
from scheduler.bidding.position import reserves_by_hour
from scheduler.bidding.publication import columns_of
from scheduler.limits import ramp_overlaps


@dataclass(frozen=True)
class DeliveryDay(IntervalData):
    """Arrays are by interval of the day, and then by product."""

    draft: Draft
    terms: Terms
    intervals: slice
    """The day's place in the draft."""
    load_mw: Floats
    """The draft's baseline."""
    awarded_mw: Floats
    """With what the ramps of the adjoining hours' mFRR awards take."""
    unsold_mw: Floats
    """What the draft would sell beyond the awards."""

    def span(self, interval: int) -> tuple[datetime, datetime]:
        return from_epoch(int(self.starts_s[interval])), from_epoch(int(self.ends_s[interval]))


def _with_ramps(draft: Draft) -> Floats:
    """For each interval and product, the award that would take as much headroom as all the awards do."""
    starts_s, ends_s = draft.scenarios.starts_s, draft.scenarios.ends_s
    sold, awarded_mw = reserves_by_hour(draft.position.awards), draft.awarded_mw
    before, after = (
        sold.get(from_epoch(int(each_s)), NO_RESERVES) for each_s in (starts_s[0] - HOUR_S, ends_s[-1])
    )
    padded_mw = np.vstack([before, awarded_mw, after])
    beyond_mw = np.maximum(np.maximum(padded_mw[:-2], padded_mw[2:]) - awarded_mw, 0)
    return np.asarray(awarded_mw + beyond_mw * ramp_overlaps(draft.site))


def day_of(draft: Draft, terms: Terms) -> DeliveryDay:
    table = draft.schedule.table
    intervals = slice(
        *draft.scenarios.starts_s.searchsorted([terms.start.timestamp(), terms.end.timestamp()]).tolist()
    )
    given = interval_data(draft.site, terms.day, draft.scenarios, intervals, draft.schedule)
    planned_mw = np.nan_to_num(columns_of(table, [f"{product}_mw" for product in Product], intervals))
    day = DeliveryDay(
        **vars(given),
        draft=draft,
        terms=terms,
        intervals=intervals,
        load_mw=table["baseline_mw"].to_numpy(float)[intervals],
        awarded_mw=_with_ramps(draft)[intervals],
        unsold_mw=sized(planned_mw - draft.awarded_mw[intervals], given.limits.min_mw, given.limits.step_mw),
    )
    return replace(day, unsold_mw=_within_purchase_mw(day))


def _within_purchase_mw(day: DeliveryDay) -> Floats:
    """What the draft would sell, less any that needs more power than was bought.

    The model may exceed a purchase by less than a lot. That is for keeping awards, and not for new sales.
    """
    draft = day.draft
    used_mw = draft.schedule.table["purchase_mw"].to_numpy(float)
    unbought_mw = np.fmax(used_mw - draft.bought_mw, 0)[day.intervals]
    exceeds = by_hour(np.maximum, unbought_mw, day.starts_s) > ROUNDING_MW
    if not exceeds.any():
        return day.unsold_mw
    lowest_mw, highest_mw = load_range_mw(day, day.awarded_mw)
    below_mw, above_mw = (
        np.maximum(by_hour(np.minimum, each, day.starts_s), 0)[:, None]
        for each in (day.load_mw - unbought_mw - lowest_mw, highest_mw - day.load_mw)
    )
    eur_per_mw = draft.earned_eur_per_mw[day.intervals]
    fitted_mw = further_reserves(day.limits, day.awarded_mw, below_mw, above_mw, eur_per_mw, day.unsold_mw)
    return np.where(exceeds[:, None], fitted_mw[:, :, 0].T, day.unsold_mw)
