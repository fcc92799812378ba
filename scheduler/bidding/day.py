"""One delivery day of a draft."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.terms import Terms
from fcr_core.times import from_epoch
from scheduler.bidding.draft import Draft
from scheduler.bidding.loads import Conditions, conditions_of
from scheduler.bidding.operating import sized
from scheduler.bidding.publication import columns_of


@dataclass(frozen=True)
class Day(Conditions):
    """Arrays are by row of the day, and then by product."""

    draft: Draft
    terms: Terms
    rows: slice
    """The day's place in the draft."""
    load_mw: Floats
    """The draft's baseline."""
    awarded_mw: Floats
    unsold_mw: Floats
    """What the draft would sell beyond the awards."""

    def span(self, row: int) -> tuple[datetime, datetime]:
        return from_epoch(int(self.starts_s[row])), from_epoch(int(self.ends_s[row]))


def day_of(draft: Draft, terms: Terms) -> Day:
    table = draft.schedule.table
    rows = slice(
        *draft.outlook.starts_s.searchsorted([terms.start.timestamp(), terms.end.timestamp()]).tolist()
    )
    given = conditions_of(draft.site, terms.day, draft.outlook, rows, draft.schedule.hydrogen_eur_per_kg)
    planned_mw = np.nan_to_num(columns_of(table, [f"{product}_mw" for product in Product], rows))
    return Day(
        **vars(given),
        draft=draft,
        terms=terms,
        rows=rows,
        load_mw=table["baseline_mw"].to_numpy(float)[rows],
        awarded_mw=draft.awarded_mw[rows],
        unsold_mw=sized(planned_mw - draft.awarded_mw[rows], given.limits.min_mw, given.limits.step_mw),
    )
