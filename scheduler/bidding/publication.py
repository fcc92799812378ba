"""Looking prices up, and hiding those that were not yet published."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.prices import PRICE_COLUMNS
from fcr_core.site.market import Market
from fcr_core.terms import Stage, market_day, terms_on
from fcr_core.times import HOUR_S
from fcr_core.trace import Floats

Seconds = NDArray[np.int64]
QUARTER_S = HOUR_S // 4

MEMORY = timedelta(days=365)


def seconds(times: "pd.Index[pd.Timestamp]") -> Seconds:
    return pd.DatetimeIndex(times).to_numpy("datetime64[s]").astype(np.int64)


def stamps(times_s: Seconds) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times_s.astype("datetime64[s]").astype("datetime64[us]"), tz="UTC", name="start")


def published_until(market: Market, stage: Stage, moment: datetime) -> datetime:
    """The end of the last delivery day whose results of this auction are out."""
    day = market_day(market, moment)
    while terms_on(market, day + timedelta(days=1)).gates[stage].published <= moment:
        day += timedelta(days=1)
    return terms_on(market, day).end


def published(prices: pd.DataFrame, market: Market, moment: datetime) -> pd.DataFrame:
    """The last year of prices, as they were known at that moment, with NaN for the rest.

    A reserve's price is the mean of its auctions, so it is not known before the last of them.
    """
    spot_until = published_until(market, Stage.SPOT, moment)
    reserves_until = published_until(market, Stage.LATE, moment)
    rows = prices.iloc[prices.index.searchsorted(moment - MEMORY) : prices.index.searchsorted(spot_until)]
    values = columns_of(rows, PRICE_COLUMNS)
    values[rows.index.searchsorted(reserves_until) :, 1:] = np.nan
    return pd.DataFrame(values, rows.index, PRICE_COLUMNS)


def columns_of(prices: pd.DataFrame, columns: Sequence[str]) -> Floats:
    """A copy of these columns, with NaN for those that the table lacks."""
    missing = np.full(len(prices), np.nan)
    return np.column_stack([prices[name].to_numpy(float) if name in prices else missing for name in columns])


def mean_prices(
    prices: pd.DataFrame, starts_s: Seconds, ends_s: Seconds, columns: Sequence[str] = PRICE_COLUMNS
) -> Floats:
    """The price of each hour or quarter hour, whatever the table's own step. NaN where it has none."""
    if prices.empty:
        return np.full((len(starts_s), len(columns)), np.nan)
    rows_s = seconds(prices.index)
    by_quarter = rows_s[-1] % HOUR_S != 0
    rows_end_s = np.minimum(
        np.append(rows_s[1:], rows_s[-1] + (QUARTER_S if by_quarter else HOUR_S)), rows_s + HOUR_S
    )
    moments_s = starts_s[:, None] + (ends_s - starts_s)[:, None] * np.arange(4) // 4
    row = np.searchsorted(rows_s, moments_s, side="right") - 1
    values = columns_of(prices, columns)[row]
    values[(row < 0) | (moments_s >= rows_end_s[row])] = np.nan
    # In pairs, so that four equal prices give that very price.
    mean: Floats = ((values[:, 0] + values[:, 1]) + (values[:, 2] + values[:, 3])) / 4
    return mean
