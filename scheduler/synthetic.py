"""Made-up prices for demonstrations. They say nothing about any real market."""

from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import PRICE_COLUMNS


def synthetic_prices(start: datetime, hours: int, seed: int = 1) -> pd.DataFrame:
    """Power that is dear in the morning and evening, and reserves that are dear at night."""
    random = np.random.default_rng(seed)
    starts = pd.date_range(start, periods=hours, freq="h", name="start")
    hour = starts.hour.to_numpy()
    peaks = np.exp(-(((hour - 7) / 2) ** 2)) + 1.3 * np.exp(-(((hour - 17) / 2.5) ** 2))
    night = (1 + np.cos(2 * np.pi * (hour - 2) / 24)) / 2
    weather = np.sin(2 * np.pi * np.arange(hours) / 110)
    columns = (
        35 + 25 * weather + 60 * peaks + random.normal(0, 5, hours),
        (45 + 45 * night) * random.lognormal(0, 0.2, hours),
        (30 + 12 * night) * random.lognormal(0, 0.2, hours),
        (22 + 14 * night) * random.lognormal(0, 0.3, hours),
    )
    return pd.DataFrame(dict(zip(PRICE_COLUMNS, columns, strict=True)), index=starts).round(2)
