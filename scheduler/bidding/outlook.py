"""The prices to plan with: published, or else from the user's forecast, or else from the built-in one."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from fcr_core.errors import InputError
from fcr_core.prices import PRICE_COLUMNS, RESERVE_PRICE, SPOT
from fcr_core.site.model import Site
from fcr_core.terms import market_timezone
from fcr_core.times import iso
from fcr_core.trace import Floats
from scheduler.bidding.forecast import (
    SCENARIOS,
    Forecaster,
    Past,
    day_and_slot,
    recent_days,
    reserve_ratios,
    spot_errors_eur,
)
from scheduler.bidding.publication import QUARTER_S, Seconds, mean_prices, stamps

_STALE_DAYS = 4


@dataclass(frozen=True)
class Outlook:
    known: pd.DataFrame
    """The published prices of the last year."""
    starts_s: Seconds
    ends_s: Seconds
    spot_eur: Floats
    """The central price of each row."""
    reserve_eur: Floats
    """By row and product."""
    spot_errors_eur: Floats
    """Equally likely errors of `spot_eur` on the day in question, rising."""
    reserve_ratios: Floats
    """By row, product and scenario: equally likely multiples of `reserve_eur`, rising.
    They are all 1 where the price is published or the user's."""
    notes: list[str]


def make_outlook(
    site: Site,
    known: pd.DataFrame,
    forecast: pd.DataFrame | None,
    forecaster: Forecaster,
    edges_s: Seconds,
    day: date,
    moment: datetime,
) -> Outlook:
    """Prices for the rows between these edges, with their uncertainty on `day` as seen at `moment`."""
    zone = market_timezone(site.market)
    starts_s, ends_s = edges_s[:-1], edges_s[1:]
    prices = mean_prices(known, starts_s, ends_s)
    if forecast is not None:
        prices = np.where(np.isnan(prices), mean_prices(forecast, starts_s, ends_s), prices)
    open_rows = np.isnan(prices)
    days, slots = day_and_slot(starts_s, zone)
    day_number = (day - date(1970, 1, 1)).days
    ratios = np.ones((len(starts_s), len(RESERVE_PRICE), SCENARIOS))
    sold = [RESERVE_PRICE[product] for product in site.market.products]
    errors_eur, notes = np.zeros(SCENARIOS), []
    for place, column in enumerate(PRICE_COLUMNS):
        if column != SPOT and column not in sold:
            prices[:, place] = 0.0
            continue
        missing = open_rows[:, place]
        past = recent_days(known, column, zone)
        ahead = max(day_number - int(past.days[-1]), 1) if past else 1
        if column == SPOT:
            errors_eur = spot_errors_eur(past, forecaster, ahead)
        else:
            ratios[missing, place - 1] = reserve_ratios(past, forecaster, ahead)
        if not missing.any():
            continue
        needed = bool((days[missing] <= day_number).any())
        if past is None:
            past = _from_forecast(forecast, column, site, moment, needed)
        elif ahead > _STALE_DAYS and needed:
            notes.append(f"The latest {column} is {ahead} days before {day}, so its forecast is poor.")
        quarters = (ends_s - starts_s)[missing] // QUARTER_S
        prices[missing, place] = _predict(past, forecaster, column, days[missing], slots[missing], quarters)
    return Outlook(known, starts_s, ends_s, prices[:, 0], prices[:, 1:], errors_eur, ratios, notes)


def _from_forecast(
    forecast: pd.DataFrame | None, column: str, site: Site, moment: datetime, needed: bool
) -> Past:
    """With no past, the user's forecast is carried on beyond its end."""
    usable = forecast is not None and column in forecast and not needed
    past = (
        recent_days(forecast, column, market_timezone(site.market))
        if usable and forecast is not None
        else None
    )
    if past is None:
        raise InputError(
            f"no day of {column} had been published by {iso(moment)}, so there is nothing to forecast from. "
            "Give earlier prices, or a forecast that covers the day."
        )
    return past


def _predict(
    past: Past, forecaster: Forecaster, column: str, days: Seconds, slots: Seconds, quarters: Seconds
) -> Floats:
    prices = np.empty(len(days))
    for day in np.unique(days):
        profile = forecaster(past.prices[-7:], max(int(day - past.days[-1]), 1), column == SPOT)[-1]
        hourly = profile.reshape(-1, 4).mean(axis=1).repeat(4)
        rows = days == day
        prices[rows] = np.where(
            (quarters[rows] == 1) & (column == SPOT), profile[slots[rows]], hourly[slots[rows]]
        )
    return prices


def price_table(starts_s: Seconds, spot_eur: Floats, reserve_eur: Floats) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack([spot_eur, reserve_eur]), stamps(starts_s), PRICE_COLUMNS)
