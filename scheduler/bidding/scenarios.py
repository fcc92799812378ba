"""The prices to plan with: published, or else from the user's forecast, or else from the built-in one."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.errors import InputError
from fcr_core.inputs.prices import PRICE_COLUMNS, SPOT
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import market_timezone
from fcr_core.times import HOUR_S, QUARTER_S, iso
from scheduler.bidding.forecast import (
    SCENARIOS,
    Forecaster,
    Past,
    day_and_slot,
    recent_days,
    reserve_ratios,
    spot_errors_eur,
)
from scheduler.bidding.publication import MEMORY, PriceRows, Seconds, mean_prices, price_rows, published

_STALE_DAYS = 4


@dataclass(frozen=True)
class KnownPrices:
    """All that may be known of prices at one moment."""

    moment: datetime
    published: PriceRows
    forecast: PriceRows
    """The user's."""


@dataclass(frozen=True)
class PriceScenarios:
    starts_s: Seconds
    ends_s: Seconds
    spot_eur: Floats
    """The central price of each interval."""
    reserve_eur: Floats
    """By interval and product."""
    spot_errors_eur: Floats
    """Equally likely errors of `spot_eur` on the day in question, rising."""
    reserve_ratios: Floats
    """By interval, product and scenario: equally likely multiples of `reserve_eur`, rising.
    They are all 1 where the price is published or the user's."""
    notes: list[str]

    @property
    def hours(self) -> Floats:
        return (self.ends_s - self.starts_s) / HOUR_S


def known_prices(
    site: Site, prices: pd.DataFrame, forecast: pd.DataFrame | None, moment: datetime
) -> KnownPrices:
    given = prices.iloc[:0] if forecast is None else forecast
    return KnownPrices(
        moment, published(prices, site.market, moment), price_rows(given, moment - MEMORY, moment + MEMORY)
    )


def price_scenarios(
    site: Site, known: KnownPrices, forecaster: Forecaster, edges_s: Seconds, day: date
) -> PriceScenarios:
    """Prices for the intervals between these edges, with their uncertainty on `day`."""
    zone, day_number = market_timezone(site.market), (day - date(1970, 1, 1)).days
    starts_s, ends_s = edges_s[:-1], edges_s[1:]
    prices = mean_prices(known.published, starts_s, ends_s)
    spot_is_open = np.isnan(prices[:, 0]).any()
    prices = np.where(np.isnan(prices), mean_prices(known.forecast, starts_s, ends_s), prices)
    prices[:, 1:] = np.where([product in site.market.products for product in Product], prices[:, 1:], 0.0)
    days, slots = day_and_slot(starts_s, zone)
    ratios = np.ones((len(starts_s), len(Product), SCENARIOS))
    errors_eur, notes = np.zeros(SCENARIOS), []
    for column, name in enumerate(PRICE_COLUMNS):
        missing, spot = np.isnan(prices[:, column]), name == SPOT
        if not (spot_is_open if spot else missing.any()):
            continue
        past = recent_days(known.published, column, zone)
        ahead = max(day_number - int(past.days[-1]), 1) if past else 1
        if spot:
            errors_eur = spot_errors_eur(past, forecaster, ahead)
        else:
            ratios[missing, column - 1] = reserve_ratios(past, forecaster, ahead)
        needed = bool((days[missing] == day_number).any())
        if needed and ahead > _STALE_DAYS:
            notes.append(f"The latest {name} is {ahead} days before {day}, so its forecast is poor.")
        # With no past, a user's forecast that covers the day is carried on beyond it.
        past = past or (None if needed else recent_days(known.forecast, column, zone))
        if past:
            by_quarter = spot & (ends_s - starts_s == QUARTER_S)[missing]
            prices[missing, column] = _predict(
                past, forecaster, spot, days[missing], slots[missing], by_quarter
            )
        elif missing.any():
            otherwise = "" if spot else " To sell no reserves, pass --set 'market.products=[]'."
            raise InputError(
                f"the files hold no day of {name} from before {iso(known.moment)}, so there is nothing to "
                f"forecast from. Add a file that does, or a forecast that covers {day}.{otherwise}"
            )
    return PriceScenarios(starts_s, ends_s, prices[:, 0], prices[:, 1:], errors_eur, ratios, notes)


def _predict(
    past: Past,
    forecaster: Forecaster,
    spot: bool,
    days: Seconds,
    slots: Seconds,
    by_quarter: NDArray[np.bool_],
) -> Floats:
    ahead, row = np.unique(np.maximum(days - past.days[-1], 1), return_inverse=True)
    profiles = forecaster(past, np.full(len(ahead), -1), ahead, spot)
    hourly = profiles.reshape(-1, 24, 4).mean(axis=2)
    return np.where(by_quarter, profiles[row, slots], hourly[row, slots // 4])
