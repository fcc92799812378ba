"""The built-in forecasts. Each sees one price's past days, by the quarter hour of the market's clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats
from fcr_core.times import DAY_S, QUARTER_S
from scheduler.bidding.publication import PriceRows, Seconds, seconds, stamps

SCENARIOS = 20

_SLOTS = DAY_S // QUARTER_S
_DAYS_REMEMBERED = 35
_EVENING_SLOTS = 12
_QUANTILES = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
# Until a forecast has errors of its own to learn from.
_FIRST_SPOT_ERRORS_EUR = 80 * (_QUANTILES - 0.5)


@dataclass(frozen=True)
class Past:
    days: NDArray[np.int64]
    """Counted from 1970, oldest first."""
    prices: Floats
    """A row for each day."""


Forecaster = Callable[[Floats, int, bool], Floats]
"""From past days, the days ahead and whether it is the spot price: the forecast made on each past day."""


def day_and_slot(times_s: Seconds, zone: ZoneInfo) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    local_s = seconds(stamps(times_s).tz_convert(zone).tz_localize(None))
    return local_s // DAY_S, local_s % DAY_S // QUARTER_S


def recent_days(known: PriceRows, column: int, zone: ZoneInfo) -> Past | None:
    """The latest days of which at least half is known. A day's mean fills its holes."""
    given = np.flatnonzero(~np.isnan(known.eur[:, column]))
    if not len(given):
        return None
    given = given[known.starts_s[given] >= known.ends_s[given[-1]] - _DAYS_REMEMBERED * DAY_S]
    day, slot = day_and_slot(known.starts_s[given], zone)
    quarters = (known.ends_s - known.starts_s)[given] // QUARTER_S
    prices = np.full((day[-1] - day[0] + 1, _SLOTS), np.nan)
    for quarter in range(4):
        prices[day - day[0], slot + quarter % quarters] = known.eur[given, column]
    kept = np.flatnonzero(np.isnan(prices).mean(axis=1) <= 0.5)
    if not len(kept):
        return None
    prices = prices[kept]
    return Past(day[0] + kept, np.where(np.isnan(prices), np.nanmean(prices, axis=1, keepdims=True), prices))


def _week_before(days: Floats) -> Floats:
    """For each day, the mean of it and the six before."""
    total = days.cumsum(axis=0)
    total[7:] = total[7:] - total[:-7]
    mean: Floats = total / np.minimum(np.arange(len(days)) + 1, 7)[:, None]
    return mean


def simple_forecast(days: Floats, days_ahead: int, spot: bool) -> Floats:
    """Each hour is the mean of the last day and the last seven."""
    return (days + _week_before(days)) / 2


class _Weights(NamedTuple):
    """Fitted by least absolute error to DK2 in 2022 and 2023."""

    week_shape: float
    day_shape: float
    day_level: float
    evening: float
    """On how far the last three hours lay from their usual level: the newest news there is."""
    fading: float
    """What is left of the last day's weights with each further day ahead."""


_SPOT = _Weights(week_shape=0.83, day_shape=0.14, day_level=0.06, evening=0.85, fading=0.75)
_RESERVE = _Weights(week_shape=0.68, day_shape=0.37, day_level=0.4, evening=0.42, fading=0.85)


def fitted_forecast(days: Floats, days_ahead: int, spot: bool) -> Floats:
    """The last week's level and daily shape, moved by how the last day differed from them."""
    weights = _SPOT if spot else _RESERVE
    week = _week_before(days)
    news = days - week
    level, news_level = week.mean(axis=1, keepdims=True), news.mean(axis=1, keepdims=True)
    moved = (
        weights.day_shape * (news - news_level)
        + weights.day_level * news_level
        + weights.evening * news[:, -_EVENING_SLOTS:].mean(axis=1, keepdims=True)
    )
    forecast: Floats = (
        level + weights.week_shape * (week - level) + weights.fading ** (days_ahead - 1) * moved
    )
    return forecast if spot else np.maximum(forecast, np.minimum(days, week) / 2)


def spot_errors_eur(past: Past | None, forecaster: Forecaster, days_ahead: int) -> Floats:
    """Equally likely amounts by which the price exceeds its forecast, from the recent errors."""
    if past is None or len(past.days) <= days_ahead + 1:
        return _FIRST_SPOT_ERRORS_EUR
    errors = past.prices[days_ahead:] - forecaster(past.prices, days_ahead, True)[:-days_ahead]
    return np.quantile(errors[:, ::4], _QUANTILES)


def reserve_ratios(past: Past | None, forecaster: Forecaster, days_ahead: int) -> Floats:
    """Equally likely ratios of the price to its forecast, rising. Dear hours count for more."""
    if past is None or len(past.days) <= days_ahead:
        return np.ones(SCENARIOS)
    forecast = forecaster(past.prices, days_ahead, False)[:-days_ahead, ::4]
    offered = forecast > 0
    if not offered.any():
        return np.ones(SCENARIOS)
    ratios = past.prices[days_ahead:, ::4][offered] / forecast[offered]
    return np.quantile(ratios, _QUANTILES, weights=forecast[offered], method="inverted_cdf")
