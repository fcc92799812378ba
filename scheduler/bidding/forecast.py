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

Days = NDArray[np.int64]

_SLOTS = DAY_S // QUARTER_S
_DAYS_REMEMBERED = 35
_EVENING_SLOTS = 12
_NIGHT_SLOTS = 24
_QUANTILES = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
# Until a forecast has errors of its own to learn from.
_FIRST_SPOT_ERRORS_EUR = 80 * (_QUANTILES - 0.5)


@dataclass(frozen=True)
class Past:
    days: Days
    """Counted from 1970, oldest first."""
    prices: Floats
    """A row for each day."""


Forecaster = Callable[[Past, Days, Days, bool], Floats]
"""From the past, pairs of a row of it and a number of days ahead, and whether it is the spot price: a day's
forecast for each pair, made from that row and those before it."""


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


def simple_forecast(past: Past, made_on: Days, days_ahead: Days, spot: bool) -> Floats:
    """Each hour is the mean of the last day and the last seven."""
    return ((past.prices + _week_before(past.prices)) / 2)[made_on]


class _Weights(NamedTuple):
    """Fitted to DK2 in 2022 to 2024. A shape is a day's prices less their mean, which is its level."""

    week_shape: float
    month_shape: float
    month_level: float
    weekend: float
    """On how weekends have differed from working days."""
    day_shape: float
    day_level: float
    evening: float
    """On how far the last three hours lay from their usual level: the newest news there is."""
    night: float
    """On the same, for the hours just after them."""
    fading: float
    """What is left of the last day's weights with each further day ahead."""


_SPOT = _Weights(
    0.54, 0.38, 0.09, 0.93, day_shape=0.14, day_level=0.08, evening=0.66, night=0.44, fading=0.75
)
_RESERVE = _Weights(0.4, 0.3, 0.1, 0.3, day_shape=0.25, day_level=0.3, evening=0.35, night=0.5, fading=0.85)


def fitted_forecast(past: Past, made_on: Days, days_ahead: Days, spot: bool) -> Floats:
    """The usual prices for that kind of day, moved by how the last day differed from its own usual prices.

    "Usual" blends the last week with all the days remembered, so that one spike does not pass for a pattern.
    """
    weights, prices, week = _SPOT if spot else _RESERVE, past.prices, _week_before(past.prices)
    month = prices.cumsum(axis=0) / np.arange(1, len(prices) + 1)[:, None]
    weekend_eur = _weekend_less_working_day(past.days, prices - week)
    prices, week, month, weekend_eur = (each[made_on] for each in (prices, week, month, weekend_eur))
    days, ahead = past.days[made_on, None], days_ahead[:, None]
    usual = (
        _level(week)
        + weights.month_level * _level(month - week)
        + weights.week_shape * (week - _level(week))
        + weights.month_shape * (month - _level(month))
        + weights.weekend * weekend_eur * (_is_weekend(days + ahead) - 2 / 7)
    )
    news = prices - week - weekend_eur * (_is_weekend(days) - 2 / 7)
    evening = _level(news[:, -_EVENING_SLOTS:])
    moved = (
        weights.day_shape * (news - _level(news))
        + weights.day_level * _level(news)
        + weights.evening * evening
    )
    night = weights.night * evening * np.exp(-((ahead - 1) * _SLOTS + np.arange(_SLOTS)) / _NIGHT_SLOTS)
    forecast: Floats = usual + weights.fading ** (ahead - 1) * moved + night
    return forecast if spot else np.maximum(forecast, np.minimum(prices, week) / 2)


def _level(prices: Floats) -> Floats:
    level: Floats = prices.mean(axis=1, keepdims=True)
    return level


def _is_weekend(days: Days) -> NDArray[np.bool_]:
    return ~np.is_busday(days.astype("datetime64[D]"))


def _weekend_less_working_day(days: Days, prices: Floats) -> Floats:
    """For each day, the difference of the two means until then. It counts for less while weekends are few."""
    weekend = _is_weekend(days)[:, None]
    on_weekends, on_working_days = (
        (prices * kind).cumsum(axis=0) / np.maximum(kind.cumsum(axis=0), 1) for kind in (weekend, ~weekend)
    )
    seen = weekend.cumsum(axis=0)
    difference: Floats = (on_weekends - on_working_days) * seen / (seen + 2)
    return difference


def _past_forecasts(past: Past, forecaster: Forecaster, days_ahead: int, spot: bool) -> Floats:
    """What was forecast that far ahead for each of `past.prices[days_ahead:]`."""
    made_on = np.arange(len(past.days) - days_ahead)
    return forecaster(past, made_on, past.days[days_ahead:] - past.days[made_on], spot)


def spot_errors_eur(past: Past | None, forecaster: Forecaster, days_ahead: int) -> Floats:
    """Equally likely amounts by which the price exceeds its forecast, from the recent errors."""
    if past is None or len(past.days) <= days_ahead + 1:
        return _FIRST_SPOT_ERRORS_EUR
    errors = past.prices[days_ahead:] - _past_forecasts(past, forecaster, days_ahead, True)
    return np.quantile(errors[:, ::4], _QUANTILES)


def reserve_ratios(past: Past | None, forecaster: Forecaster, days_ahead: int) -> Floats:
    """Equally likely ratios of the price to its forecast, rising. Dear hours count for more."""
    if past is None or len(past.days) <= days_ahead:
        return np.ones(SCENARIOS)
    forecast = _past_forecasts(past, forecaster, days_ahead, False)[:, ::4]
    offered = forecast > 0
    if not offered.any():
        return np.ones(SCENARIOS)
    ratios = past.prices[days_ahead:, ::4][offered] / forecast[offered]
    return np.quantile(ratios, _QUANTILES, weights=forecast[offered], method="inverted_cdf")
