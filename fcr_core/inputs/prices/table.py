"""The price table: the names of its columns, its intervals, and writing it."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, Product
from fcr_core.storage.files import write_text
from fcr_core.times import HOUR_S, iso

SPOT = "spot_eur_per_mwh"
RESERVE_PRICE = {product: f"{product}_eur_per_mw" for product in Product}
PRICE_COLUMNS = (SPOT, *RESERVE_PRICE.values())

AUCTIONS = ("early", "late")
AUCTION_PRICE = {
    (product, auction): f"{product}_{auction}_eur_per_mw" for product in FCR_PRODUCTS for auction in AUCTIONS
}
MARKET_VOLUME = {product: f"{product}_market_mw" for product in FRR_PRODUCTS}
"""What the TSO bought in the zone."""
BALANCING_UP = "balancing_up_eur_per_mwh"
BALANCING_DOWN = "balancing_down_eur_per_mwh"
IMBALANCE = "imbalance_eur_per_mwh"
BALANCING_COLUMNS = (BALANCING_UP, BALANCING_DOWN, IMBALANCE)

LABEL = {
    SPOT: "spot",
    **{column: product.label for product, column in RESERVE_PRICE.items()},
    **{column: f"{product.label} {auction}" for (product, auction), column in AUCTION_PRICE.items()},
    **{column: f"{product.label} volume" for product, column in MARKET_VOLUME.items()},
    BALANCING_UP: "balancing up",
    BALANCING_DOWN: "balancing down",
    IMBALANCE: "imbalance",
}
"""Every column, in the order in which they are written."""

FRR_MARKETS = {product.frr.market.lower(): product.frr.market for product in FRR_PRODUCTS}
"""Each as its products' names begin, and as it is shown."""
FINGRID_DATA_SET = {product: product.row.fingrid.data_set for product in Product if product.row.fingrid}


def short_name(column: str) -> str:
    """The name that `--column` knows it by."""
    return column.partition("_eur_per_")[0]


COLUMN_NAMED = {short_name(column): column for column in LABEL}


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
