"""Prices as a table: one row for each market interval, indexed by its start in UTC.

`price_file` reads one file into series, with `headers`, `layouts`, `areas` and `selection` to tell which
price each column holds. `merge` lays all series on one grid, `gaps` names or fills what is missing, and
`read` is the way in.
"""

from fcr_core.inputs.prices.read import read_balancing_prices, read_known_prices, read_prices
from fcr_core.inputs.prices.table import (
    AUCTION_PRICE,
    BALANCING_DOWN,
    BALANCING_UP,
    IMBALANCE,
    MARKET_VOLUME,
    PRICE_COLUMNS,
    RESERVE_PRICE,
    SPOT,
    horizon,
    interval_ends,
    write_prices,
)

__all__ = [
    "AUCTION_PRICE",
    "BALANCING_DOWN",
    "BALANCING_UP",
    "IMBALANCE",
    "MARKET_VOLUME",
    "PRICE_COLUMNS",
    "RESERVE_PRICE",
    "SPOT",
    "horizon",
    "interval_ends",
    "read_balancing_prices",
    "read_known_prices",
    "read_prices",
    "write_prices",
]
