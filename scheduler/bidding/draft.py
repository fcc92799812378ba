"""The best plan for the prices expected, which bids are then built around.

The draft is the proof that bids can be delivered: no bid asks for more than the draft holds.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from fcr_core.prices import SPOT
from fcr_core.products import NO_RESERVES, Product
from fcr_core.site.model import Site
from fcr_core.terms import Payment, market_day, terms_on
from fcr_core.times import HOUR_S, from_epoch
from fcr_core.trace import Floats
from scheduler.bidding.forecast import SCENARIOS, Forecaster
from scheduler.bidding.horizon import row_edges
from scheduler.bidding.orders import SPOT_MARKET
from scheduler.bidding.outlook import Outlook, make_outlook, price_table
from scheduler.bidding.position import HOUR, Position, reserves_by_hour
from scheduler.bidding.publication import published
from scheduler.bidding.stock import stock_values
from scheduler.planning import make_plan
from scheduler.schedule import Schedule
from scheduler.situation import Commitments

RESERVE_COLUMNS = [f"{product}_mw" for product in Product]

# Above any gain from prices, and below the penalty on a broken promise: bought power is departed
# from only to keep an award or the contract.
_DEPARTURE_EUR_PER_MWH = 5000
_TOLERANCE_EUR = 20
_CHANCE_OF_AT_LEAST = 1 - np.arange(SCENARIOS) / SCENARIOS


@dataclass(frozen=True)
class Planning:
    """How a strategy looks ahead."""

    forecaster: Forecaster
    horizon_end: Callable[[Site, Position, datetime], datetime]
    weighs_chances: bool
    """Whether it values the tank from past prices, and reserves by what bids are likely to earn."""


@dataclass(frozen=True)
class Draft:
    """Arrays are by row of the outlook, and then by product."""

    site: Site
    position: Position
    outlook: Outlook
    schedule: Schedule
    earned_eur_per_mw: Floats
    """What a reserve is expected to earn, if it is offered in one auction."""
    awarded_mw: Floats
    bought_mw: Floats
    """NaN where the day-ahead result is not in."""
    paid_eur_per_mwh: Floats
    """The price of what was bought, or else the outlook's."""


def make_draft(
    site: Site,
    prices: pd.DataFrame,
    forecast: pd.DataFrame | None,
    planning: Planning,
    position: Position,
    moment: datetime,
    until: datetime,
    closed_hours: Collection[datetime],
) -> Draft:
    """Plan from the position past `until`, knowing what was published by `moment`."""
    end = planning.horizon_end(site, position, until)
    end = end if position.closes is None else max(min(end, position.closes), until)
    day = market_day(site.market, until - HOUR)
    edges_s = row_edges(site, prices, position, until, end)
    known = published(prices, site.market, moment)
    outlook = make_outlook(site, known, forecast, planning.forecaster, edges_s, day, moment)
    earned_eur = outlook.reserve_eur * (_share_earned(site, outlook, day) if planning.weighs_chances else 1)
    bought_mw, paid_eur = _purchases(position, outlook)
    expected = price_table(outlook.starts_s, paid_eur, earned_eur)
    sold = reserves_by_hour(position.awards)
    fixed = Commitments(
        sold,
        closed_hours,
        {
            from_epoch(start_s): mw
            for start_s, mw in zip(outlook.starts_s.tolist(), bought_mw.tolist(), strict=True)
            if mw >= 0
        },
        _DEPARTURE_EUR_PER_MWH,
    )
    stock = None
    if planning.weighs_chances:
        past = known[known[SPOT].notna()]
        stock = stock_values(site, past if len(past) >= 24 else expected, day)
    schedule = make_plan(site, expected, position.state, fixed, stock=stock, tolerance_eur=_TOLERANCE_EUR)
    hours_s = (outlook.starts_s // HOUR_S * HOUR_S).tolist()
    awarded_mw = np.array([sold.get(from_epoch(hour_s), NO_RESERVES) for hour_s in hours_s])
    return Draft(site, position, outlook, schedule, earned_eur, awarded_mw, bought_mw, paid_eur)


def expected_margins(prices_eur: Floats, cost_eur: Floats | float) -> Floats:
    """What bidding each of these equally likely prices, rising on the last axis, earns above the cost."""
    return _CHANCE_OF_AT_LEAST * (prices_eur - cost_eur)


def _share_earned(site: Site, outlook: Outlook, day: date) -> Floats:
    marginal = terms_on(site.market, day).payment is Payment.MARGINAL
    ratios = outlook.reserve_ratios
    share: Floats = ratios.mean(axis=-1) if marginal else expected_margins(ratios, 0.0).max(axis=-1)
    return share


def _purchases(position: Position, outlook: Outlook) -> tuple[Floats, Floats]:
    bought_mw, paid_eur = np.full(len(outlook.starts_s), np.nan), outlook.spot_eur.copy()
    for award in position.awards:
        if award.market == SPOT_MARKET:
            first, last = np.searchsorted(outlook.starts_s, [award.start.timestamp(), award.end.timestamp()])
            for row in range(first, last):
                bought_mw[row] = award.quantity_mw + (0.0 if np.isnan(bought_mw[row]) else bought_mw[row])
                paid_eur[row] = award.price_eur if np.isfinite(award.price_eur) else paid_eur[row]
    return bought_mw, paid_eur
