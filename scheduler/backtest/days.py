"""Which market days a backtest covers, and how they are cut into years."""

from datetime import date, datetime, timedelta
from itertools import count

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices import interval_ends
from fcr_core.site import Market
from fcr_core.terms import market_day, terms_on
from fcr_core.times import DAY, iso

_SHORTEST_YEAR = timedelta(weeks=13)


def chosen_days(
    market: Market, prices: pd.DataFrame, start: datetime | None, end: datetime | None
) -> tuple[date, date]:
    """The first and last market day. `start` and `end` go to the nearest turn of the day."""
    begins, ends = prices.index[0], interval_ends(prices)[-1]
    earliest = market_day(market, begins)
    if terms_on(market, earliest).start < begins:
        earliest += DAY
    latest = market_day(market, ends) - DAY
    if latest < earliest:
        raise InputError(
            f"the prices, from {iso(begins)} to {iso(ends)}, cover no whole market day. Give more."
        )
    first = earliest if start is None else market_day(market, start + DAY / 2)
    last = latest if end is None else market_day(market, end + DAY / 2) - DAY
    if not (earliest <= first <= latest and earliest - DAY <= last <= latest):
        raise InputError(
            f"the prices cover only the market days from {earliest} to {latest}. "
            "Keep --start and --end within them, or give more prices."
        )
    if last < first:
        raise InputError(
            "--start and --end hold no whole market day. Put --end at least a day after --start."
        )
    return first, last


def years(first: date, last: date) -> list[tuple[date, date]]:
    """Spans of twelve months from the first day. A rest of less than a quarter joins the one before."""
    starts = [first]
    for number in count(1):
        anniversary = (pd.Timestamp(first) + pd.DateOffset(years=number)).date()
        if last - anniversary < _SHORTEST_YEAR - 2 * DAY:
            break
        starts.append(anniversary)
    return list(zip(starts, [*(start - DAY for start in starts[1:]), last], strict=True))
