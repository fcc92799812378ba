"""The best plan for the prices expected, which bids are then built around.

The draft is the proof that bids can be delivered: no bid asks for more than the draft holds.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime
from enum import Enum, auto

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import PRICE_COLUMNS
from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS, NO_RESERVES, Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, Payment, market_day, terms_on
from fcr_core.times import DAY, HOUR, HOUR_S, from_epoch
from scheduler.bidding.forecast import SCENARIOS, Forecaster
from scheduler.bidding.horizon import HorizonRule, horizon_end, interval_edges, through_next_period
from scheduler.bidding.market_volume import expected_volumes_mw
from scheduler.bidding.orders import SPOT_MARKET
from scheduler.bidding.position import Position, reserves_by_hour
from scheduler.bidding.publication import PriceRows, Seconds, stamps
from scheduler.bidding.scenarios import KnownPrices, PriceScenarios, price_scenarios
from scheduler.bidding.storage_value import kept_for_contract, storage_values
from scheduler.planning import make_plan
from scheduler.schedule import Schedule
from scheduler.situation import Commitments

# Far inside the error of any forecast.
_TOLERANCE_EUR_PER_MW_AND_DAY = 3
# A tank that fills within a day makes the last euros very slow to prove.
_SMALL_TANK_TOLERANCE_EUR_PER_MW_AND_DAY = 50
TIME_LIMIT_S = 10
# A plant that ends a draft warm is likely to save a start-up after it. Tuned on DK2 in 2023.
_START_UP_SAVED = 0.75
_CHANCE_OF_AT_LEAST = 1 - np.arange(SCENARIOS) / SCENARIOS


class TankValue(Enum):
    """What a strategy makes of the hydrogen that is left when its plan ends."""

    KEPT_LEVEL = auto()
    """The tank must hold the site's `hydrogen.keep_storage_kg`."""
    NEXT_PERIOD = auto()
    """What the contract needs until the next period ends is kept. The rest has no value."""
    PAST_PRICES = auto()
    """It is valued from past prices. Reserves and a warm plant then count at their expected worth too."""


@dataclass(frozen=True)
class Planning:
    """How a strategy looks ahead."""

    forecaster: Forecaster
    horizon: HorizonRule
    tank: TankValue


@dataclass(frozen=True)
class Draft:
    """Arrays are by interval of the scenarios, and then by product."""

    site: Site
    position: Position
    scenarios: PriceScenarios
    schedule: Schedule
    earned_eur_per_mw: Floats
    """What a reserve is expected to earn, if it is offered in one auction."""
    awarded_mw: Floats
    bought_mw: Floats
    """NaN where the day-ahead result is not in."""
    horizon_end: datetime
    """Where the plan ends."""
    warm_value_eur: float
    """What a plant that is warm by then is worth."""
    prices: pd.DataFrame
    commitments: Commitments
    """These two are what the model was given."""


def make_draft(
    site: Site,
    prices: pd.DataFrame,
    known: KnownPrices,
    planning: Planning,
    position: Position,
    until: datetime,
    closed_hours: Collection[datetime],
    steady_delivery: bool = False,
) -> Draft:
    """Plan from the position to `until` or beyond. `prices` tells only how long the intervals are."""
    end, day = horizon_end(planning.horizon, site, position, until), market_day(site.market, until - HOUR)
    edges_s = interval_edges(site, prices, position, until, end)
    scenarios = price_scenarios(site, known, planning.forecaster, edges_s, day)
    earned_eur, tiers, warm_value_eur = scenarios.reserve_eur, None, 0.0
    if planning.tank is TankValue.NEXT_PERIOD:
        tiers = kept_for_contract(site, end, horizon_end(through_next_period, site, position, until))
    elif planning.tank is TankValue.PAST_PRICES:
        earned_eur = earned_eur * _share_earned(site, scenarios, day)
        hours_left = math.inf if position.closes is None else (position.closes - position.at) / HOUR
        tiers = storage_values(site, _past(known, scenarios), day, hours_left)
        warm_value_eur = _START_UP_SAVED * site.electrolyzer.startup_cost_eur * (end != position.closes)

    if paused_s := [each.timestamp() for each in position.paused_hours]:
        earned_eur = earned_eur * ~np.isin(scenarios.starts_s // HOUR_S * HOUR_S, paused_s)[:, None]
    closed_until = dict.fromkeys(FRR_PRODUCTS, _frr_closed_until(site, known.moment))
    for product, moment in closed_until.items():
        is_closed = np.outer(scenarios.starts_s < moment.timestamp(), [each is product for each in Product])
        earned_eur = np.where(is_closed, 0.0, earned_eur)
    starts_s, sold = scenarios.starts_s.tolist(), reserves_by_hour(position.awards)
    bought_mw = _bought_mw(position, scenarios.starts_s)
    bought = {
        from_epoch(s): mw for s, mw in zip(starts_s, bought_mw.tolist(), strict=True) if not math.isnan(mw)
    }
    small_tank = site.hydrogen.storage_max_kg < 24 * site.electrolyzer.curve[-1][1]
    expected = pd.DataFrame(
        np.column_stack([scenarios.spot_eur, earned_eur]), stamps(scenarios.starts_s), PRICE_COLUMNS
    ).assign(**expected_volumes_mw(site, prices, known.moment, scenarios.starts_s))
    fixed = Commitments(
        sold, [*closed_hours, *position.paused_hours], bought, position.held_mw, closed_until, until
    )
    schedule = make_plan(
        site,
        expected,
        position.state,
        fixed,
        storage_values=tiers,
        warm_value_eur=warm_value_eur,
        steady_delivery=steady_delivery,
        tolerance_eur_per_mw_and_day=_SMALL_TANK_TOLERANCE_EUR_PER_MW_AND_DAY
        if small_tank
        else _TOLERANCE_EUR_PER_MW_AND_DAY,
        time_limit_s=TIME_LIMIT_S,
    )
    awarded_mw = np.array([sold.get(from_epoch(each // HOUR_S * HOUR_S), NO_RESERVES) for each in starts_s])
    return Draft(
        site,
        position,
        scenarios,
        schedule,
        earned_eur,
        awarded_mw,
        bought_mw,
        end,
        warm_value_eur,
        expected,
        fixed,
    )


def _frr_closed_until(site: Site, moment: datetime) -> datetime:
    """The end of the last day whose aFRR and mFRR gate has closed before that moment."""
    terms = terms_on(site.market, market_day(site.market, moment))
    while site.market.sells_frr:
        following = terms_on(site.market, terms.day + DAY)
        if following.gates[BidStage.FRR].closes >= moment:
            break
        terms = following
    return terms.end


def _past(known: KnownPrices, scenarios: PriceScenarios) -> PriceRows:
    """The prices to value the tank by. Without a day of published ones, the scenarios must do."""
    if np.count_nonzero(~np.isnan(known.published.eur[:, 0])) >= 23:
        return known.published
    return PriceRows(
        scenarios.starts_s, scenarios.ends_s, np.column_stack([scenarios.spot_eur, scenarios.reserve_eur])
    )


def expected_margins(prices_eur: Floats, cost_eur: Floats | float) -> Floats:
    """What bidding each of these equally likely prices, rising on the last axis, earns above the cost."""
    return _CHANCE_OF_AT_LEAST * (prices_eur - cost_eur)


def _share_earned(site: Site, scenarios: PriceScenarios, day: date) -> Floats:
    terms, ratios = terms_on(site.market, day), scenarios.reserve_ratios
    marginal = [terms.payment_of(product) is Payment.MARGINAL for product in Product]
    return np.asarray(np.where(marginal, ratios.mean(axis=-1), expected_margins(ratios, 0.0).max(axis=-1)))


def _bought_mw(position: Position, starts_s: Seconds) -> Floats:
    bought_mw, settled = np.zeros(len(starts_s)), np.zeros(len(starts_s), bool)
    for award in position.awards:
        if award.market == SPOT_MARKET:
            intervals = slice(*starts_s.searchsorted([award.start.timestamp(), award.end.timestamp()]))
            bought_mw[intervals] += award.quantity_mw
            settled[intervals] = True
    return np.where(settled, np.maximum(bought_mw, 0), np.nan)
