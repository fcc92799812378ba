"""The price of activated FCR-N energy, by each day's market terms."""

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import BALANCING_DOWN, BALANCING_UP, IMBALANCE, SPOT
from fcr_core.inputs.trace import Floats
from fcr_core.site import Market
from fcr_core.terms import market_day, terms_on


def energy_prices(prices: pd.DataFrame, market: Market) -> tuple[Floats, Floats]:
    """For each row, the EUR/MWh paid for upward energy and charged for downward energy; NaN if not given."""
    known = prices.reindex(columns=[SPOT, IMBALANCE, BALANCING_UP, BALANCING_DOWN]).to_numpy(dtype=float)
    spot, imbalance, up, down = known.T
    days = [
        market_day(market, start) if given else None
        for start, given in zip(prices.index, ~np.isnan(known[:, 1:]).all(axis=1), strict=True)
    ]
    energy = {day: terms_on(market, day).energy for day in set(days) if day}
    better = np.array([day is not None and energy[day] == "imbalance_or_spot" for day in days], dtype=bool)
    # Since March 2025 one imbalance price stands for both directions.
    up, down = (np.where(np.isnan(price), imbalance, price) for price in (up, down))
    return np.where(better, np.maximum(imbalance, spot), up), np.where(
        better, np.minimum(imbalance, spot), down
    )
