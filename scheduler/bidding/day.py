"""One delivery day of a draft."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.terms import Terms
from fcr_core.times import from_epoch
from scheduler.bidding.draft import Draft
from scheduler.bidding.loads import IntervalData, interval_data
from scheduler.bidding.operating import sized
from scheduler.bidding.publication import columns_of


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
    unsold_mw: Floats
    """What the draft would sell beyond the awards."""

    def span(self, interval: int) -> tuple[datetime, datetime]:
        return from_epoch(int(self.starts_s[interval])), from_epoch(int(self.ends_s[interval]))


def day_of(draft: Draft, terms: Terms) -> DeliveryDay:
    table = draft.schedule.table
    intervals = slice(
        *draft.scenarios.starts_s.searchsorted([terms.start.timestamp(), terms.end.timestamp()]).tolist()
    )
    given = interval_data(draft.site, terms.day, draft.scenarios, intervals, draft.schedule)
    planned_mw = np.nan_to_num(columns_of(table, [f"{product}_mw" for product in Product], intervals))
    return DeliveryDay(
        **vars(given),
        draft=draft,
        terms=terms,
        intervals=intervals,
        load_mw=table["baseline_mw"].to_numpy(float)[intervals],
        awarded_mw=draft.awarded_mw[intervals],
        unsold_mw=sized(planned_mw - draft.awarded_mw[intervals], given.limits.min_mw, given.limits.step_mw),
    )
