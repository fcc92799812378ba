"""Looking prices up, and hiding those that were not yet published."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.inputs.prices import PRICE_COLUMNS
from fcr_core.inputs.trace import Floats
from fcr_core.site import Market
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR_S, QUARTER_S

Seconds = NDArray[np.int64]

MEMORY = timedelta(days=365)


class PriceRows(NamedTuple):
    """A price table as plain arrays, since a backtest looks into it thousands of times."""

    starts_s: Seconds
    ends_s: Seconds
    eur: Floats
    """By row and column, NaN where unknown."""


def seconds(times: "pd.Index[pd.Timestamp] | pd.Series[pd.Timestamp]") -> Seconds:
    return np.asarray(times.to_numpy("datetime64[s]")).astype(np.int64)


def stamps(times_s: Seconds) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times_s.astype("datetime64[s]").astype("datetime64[us]"), tz="UTC", name="start")


def published_until(market: Market, stage: BidStage, moment: datetime) -> datetime:
    """The end of the last delivery day whose results of this auction are out."""
    day = market_day(market, moment)
    while terms_on(market, day + timedelta(days=1)).gates[stage].published <= moment:
        day += timedelta(days=1)
    return terms_on(market, day).end


def published(prices: pd.DataFrame, market: Market, moment: datetime) -> PriceRows:
    """The last year of `PRICE_COLUMNS`, as they were known at that moment.

    A reserve's price is the mean of its auctions, so it is not known before the last of them.
    """
    rows = price_rows(prices, moment - MEMORY, published_until(market, BidStage.SPOT, moment))
    rows.eur[rows.starts_s >= published_until(market, BidStage.LATE, moment).timestamp(), 1:] = np.nan
    return rows


def price_rows(
    prices: pd.DataFrame, start: datetime, end: datetime, columns: Sequence[str] = PRICE_COLUMNS
) -> PriceRows:
    """A copy of the rows that start in this span, or in the hour before. The table may have gaps."""
    starts_s = seconds(prices.index)
    span = slice(*np.searchsorted(starts_s, [start.timestamp() - HOUR_S, end.timestamp()]).tolist())
    starts_s = starts_s[span]
    lengths_s = np.where(starts_s % HOUR_S == 0, HOUR_S, QUARTER_S)
    lengths_s[:-1] = np.minimum(lengths_s[:-1], np.diff(starts_s))
    return PriceRows(starts_s, starts_s + lengths_s, columns_of(prices, columns, span))


def columns_of(prices: pd.DataFrame, columns: Sequence[str], rows: slice = slice(None)) -> Floats:
    """A copy of these columns, with NaN for those that the table lacks."""
    missing = np.full(len(prices.index[rows]), np.nan)
    return np.column_stack(
        [prices[name].to_numpy(float)[rows] if name in prices else missing for name in columns]
    )


def mean_prices(rows: PriceRows, starts_s: Seconds, ends_s: Seconds) -> Floats:
    """The prices of each hour or quarter hour, whatever the table's own step. NaN where it has none."""
    if not len(rows.starts_s):
        return np.full((len(starts_s), rows.eur.shape[1]), np.nan)
    moments_s = starts_s[:, None] + (ends_s - starts_s)[:, None] * np.arange(4) // 4
    row = np.searchsorted(rows.starts_s, moments_s, side="right") - 1
    eur = rows.eur[row]
    eur[(row < 0) | (moments_s >= rows.ends_s[row])] = np.nan
    # In pairs, so that four equal prices give that very price.
    mean: Floats = ((eur[:, 0] + eur[:, 1]) + (eur[:, 2] + eur[:, 3])) / 4
    return mean
