"""Prices as a table: one row for each market interval, indexed by its start in UTC.

`price_file` reads one file into series, once `layouts`, `areas`, `columns` and `selection` have told which
price each column holds. A column is a price only if every word of its header says so (`headers`, `words`),
and its unit, title and area agree.

`merge` lays all series on one grid, `gaps` names or fills what is missing, and `read` is the way in.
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
