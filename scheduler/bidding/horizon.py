"""How far ahead to plan, and in which intervals."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import SPOT
from fcr_core.site import Site
from fcr_core.terms import market_day, terms_on
from fcr_core.times import HOUR, HOUR_S, QUARTER_S
from scheduler.bidding.orders import SPOT_MARKET
from scheduler.bidding.position import Position
from scheduler.bidding.publication import Seconds, price_rows
from scheduler.bidding.storage_value import contract_kg_per_h
from scheduler.contract import contract_periods, period_around

NIGHT = timedelta(hours=8)
_OUTAGE_NOTICE = timedelta(weeks=4)

HorizonRule = Callable[[Site, Position, datetime], datetime]


def through_next_period(site: Site, position: Position, until: datetime) -> datetime:
    """To the end of the contract period after the one in which `until` falls."""
    return _past_outages(site, period_around(site, period_around(site, until - HOUR)[1])[1])


def as_far_as_needed(site: Site, position: Position, until: datetime) -> datetime:
    """One night beyond `until` where the tank covers the contract for that long, or else to the period's end.

    Ahead of an outage, or with off-take windows, the plant cannot count on keeping pace afterwards. The tank
    must then cover the whole period.
    """
    closes = period_around(site, until + NIGHT - HOUR)[1]
    end = _past_outages(site, closes)
    uneven = site.hydrogen.offtake_windows or any(stop > position.at for stop in _outage_ends(site, closes))
    periods = contract_periods(
        site, position.at, end if uneven else until + NIGHT, position.state.delivered_kg
    )
    return until + NIGHT if position.state.storage_kg >= sum(each.owed_kg for each in periods) else end


def until_power_is_bought(site: Site, position: Position, until: datetime) -> datetime:
    """Through the next period, and only as far as needed once the purchase has settled the load."""
    bought = any(award.market == SPOT_MARKET and award.end == until for award in position.awards)
    return (as_far_as_needed if bought else through_next_period)(site, position, until)


def _past_outages(site: Site, end: datetime) -> datetime:
    """The tank must be filled ahead of an outage, so one that is near is planned through."""
    if not contract_kg_per_h(site):
        return end
    last = max(_outage_ends(site, end), default=end)
    return end if last <= end else period_around(site, last)[1]


def _outage_ends(site: Site, end: datetime) -> list[datetime]:
    """Of the outages that start before `end` or soon after it."""
    spans = (outage.span(site.timezone) for outage in site.electrolyzer.outages)
    return [min(stop, end + _OUTAGE_NOTICE) for start, stop in spans if start < end + _OUTAGE_NOTICE]


def horizon_end(rule: HorizonRule, site: Site, position: Position, until: datetime) -> datetime:
    end = rule(site, position, until)
    return end if position.closes is None else max(min(end, position.closes), until)


def interval_edges(
    site: Site, prices: pd.DataFrame, position: Position, until: datetime, end: datetime
) -> Seconds:
    """The markets' own intervals up to `until`, and hours from there to `end`."""
    hours_s = np.arange(int(position.at.timestamp()), int(end.timestamp()) + 1, HOUR_S)
    split = [
        award.start.timestamp()
        for award in position.awards
        if award.market == SPOT_MARKET and award.end - award.start < HOUR
    ]
    by_quarter = np.isin(hours_s, np.array(split, np.int64) // HOUR_S * HOUR_S)
    day = market_day(site.market, position.at)
    while (terms := terms_on(site.market, day)).start < until:
        rows = price_rows(prices, terms.start, terms.end, [SPOT])
        given_s = rows.starts_s[~np.isnan(rows.eur[:, 0]) & (rows.starts_s >= terms.start.timestamp())]
        # Prices that cover the day decide, so that an hourly study of a quarter-hour day stays hourly.
        if len(given_s):
            by_quarter |= np.isin(hours_s, given_s - QUARTER_S)
        elif terms.spot_minutes < 60:
            by_quarter |= (hours_s >= terms.start.timestamp()) & (hours_s < terms.end.timestamp())
        day += timedelta(days=1)
    quarters_s = hours_s[:-1][by_quarter[:-1], None] + QUARTER_S * np.arange(1, 4)
    return np.union1d(hours_s, quarters_s)
