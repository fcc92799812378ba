"""What can be done with a price table once it is read."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.files import write_text
from fcr_core.times import HOUR_S, iso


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
    if hours is None:
        return rest
    covered_h = (interval_ends(prices)[-1] - first).total_seconds() / HOUR_S
    if hours > covered_h:
        raise InputError(f"--hours {hours}: the prices cover only {covered_h:g} hours from {iso(first)}.")
    return rest[rest.index < first + pd.Timedelta(hours=hours)]


def write_prices(prices: pd.DataFrame, path: Path) -> None:
    write_text(path, prices.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"))
