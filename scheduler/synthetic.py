"""Made-up prices for demonstrations. They say nothing about any real market."""

from datetime import datetime
from itertools import cycle

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT

# For each product in turn: EUR/MW by day, how much more at night, and the spread of its logarithm.
_RESERVE_PRICES = ((45, 45, 0.2), (30, 12, 0.2), (22, 14, 0.3))


def synthetic_prices(start: datetime, hours: int, seed: int = 1) -> pd.DataFrame:
    """Power that is dear in the morning and evening, and reserves that are dear at night."""
    random = np.random.default_rng(seed)
    starts = pd.date_range(start, periods=hours, freq="h", name="start")
    hour = starts.hour.to_numpy()
    peaks = np.exp(-(((hour - 7) / 2) ** 2)) + 1.3 * np.exp(-(((hour - 17) / 2.5) ** 2))
    night = (1 + np.cos(2 * np.pi * (hour - 2) / 24)) / 2
    weather = np.sin(2 * np.pi * np.arange(hours) / 110)
    spot = 35 + 25 * weather + 60 * peaks + random.normal(0, 5, hours)
    reserves = {
        column: (level + at_night * night) * random.lognormal(0, spread, hours)
        for column, (level, at_night, spread) in zip(RESERVE_PRICE.values(), cycle(_RESERVE_PRICES))
    }
    return pd.DataFrame({SPOT: spot, **reserves}, index=starts).round(2)
