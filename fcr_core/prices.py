"""Prices as a table: one row for each market interval, indexed by its start in UTC."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site.model import Site
from fcr_core.tables import read_rows
from fcr_core.times import iso

SPOT = "spot_eur_per_mwh"
RESERVE_PRICE = {product: f"{product}_eur_per_mw" for product in Product}
PRICE_COLUMNS = (SPOT, *RESERVE_PRICE.values())


def read_prices(paths: Sequence[Path], site: Site) -> pd.DataFrame:
    rows = [row for path in paths for row in read_rows(path, ("start", *PRICE_COLUMNS))]
    if not rows:
        raise InputError(f"{paths[0]}: no prices.")
    starts = pd.DatetimeIndex([row.time("start", site.timezone) for row in rows], name="start")
    for row, step in zip(rows[1:], starts[1:] - starts[:-1], strict=True):
        if step != pd.Timedelta(hours=1):
            raise InputError(f"{row.place}: it does not start an hour after the row before it.")
    return pd.DataFrame(
        {column: [row.number(column) for row in rows] for column in PRICE_COLUMNS}, index=starts
    )


def interval_ends(prices: pd.DataFrame) -> pd.DatetimeIndex:
    """Each row lasts until the next. The last is a quarter hour if it follows one or starts off the hour."""
    starts = pd.DatetimeIndex(prices.index)
    hour, quarter = pd.Timedelta(hours=1), pd.Timedelta(minutes=15)
    by_quarter = starts[-1].minute != 0 or (len(starts) > 1 and starts[-1] - starts[-2] < hour)
    return pd.DatetimeIndex(starts[1:].append(starts[-1:] + (quarter if by_quarter else hour)), name="end")


def horizon(prices: pd.DataFrame, start: datetime | None, hours: int | None) -> pd.DataFrame:
    """The prices of so many hours from `start`; by default, all of them."""
    first = prices.index[0] if start is None else pd.Timestamp(start)
    if first not in prices.index:
        raise InputError(
            f"no price interval starts at {iso(first)}. "
            f"The first starts at {iso(prices.index[0])} and the last at {iso(prices.index[-1])}."
        )
    rest = prices.loc[first:]
    if hours is not None and hours > len(rest):
        raise InputError(f"--hours {hours}: the prices cover only {len(rest)} hours from {iso(first)}.")
    return rest.iloc[:hours]
