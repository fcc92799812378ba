"""The best plan for the prices expected, which bids are then built around.

The draft is the proof that bids can be delivered: no bid asks for more than the draft holds.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import PRICE_COLUMNS
from fcr_core.inputs.trace import Floats
from fcr_core.products import NO_RESERVES
from fcr_core.site import Site
from fcr_core.terms import Payment, market_day, terms_on
from fcr_core.times import HOUR, HOUR_S, from_epoch
from scheduler.bidding.course import Course, follow_purchases
from scheduler.bidding.forecast import SCENARIOS, Forecaster
from scheduler.bidding.horizon import NIGHT, HorizonRule, horizon_end, row_edges
from scheduler.bidding.orders import SPOT_MARKET
from scheduler.bidding.outlook import Knowledge, Outlook, make_outlook
from scheduler.bidding.position import Position, reserves_by_hour
from scheduler.bidding.publication import PriceRows, Seconds, stamps
from scheduler.bidding.sketch import sketch_purchases_mw
from scheduler.bidding.stock import contract_kg_per_h, stock_values
from scheduler.planning import make_plan
from scheduler.situation import Commitments, StockValue

# Above any gain from prices, and below the penalty on a broken promise: bought power is departed
# from only to keep an award or the contract.
_DEPARTURE_EUR_PER_MWH = 5000
# Far inside the error of any forecast.
_TOLERANCE_EUR_PER_MW_AND_DAY = 3
# A tank that fills within a day makes the last euros very slow to prove.
_SMALL_TANK_TOLERANCE_EUR_PER_MW_AND_DAY = 50
_TIME_LIMIT_S = 10
_CHANCE_OF_AT_LEAST = 1 - np.arange(SCENARIOS) / SCENARIOS


@dataclass(frozen=True)
class Planning:
    """How a strategy looks ahead."""

    forecaster: Forecaster
    horizon: HorizonRule
    weighs_chances: bool
    """Whether it values the tank from past prices, and reserves by what bids are likely to earn."""


@dataclass(frozen=True)
class Draft:
    """Arrays are by row of the outlook, and then by product."""

    site: Site
    position: Position
    outlook: Outlook
    course: Course
    earned_eur_per_mw: Floats
    """What a reserve is expected to earn, if it is offered in one auction."""
    awarded_mw: Floats
    bought_mw: Floats
    """NaN where the day-ahead result is not in."""
    horizon_end: datetime
    """How far the contract is looked after. The rows may end sooner."""


@dataclass(frozen=True)
class _Question:
    site: Site
    known: Knowledge
    planning: Planning
    position: Position
    closed_hours: Collection[datetime]
    day: date
    horizon_end: datetime
    edges_s: Seconds
    bought_mw: Floats
    awarded_mw: Floats


def make_draft(
    site: Site,
    prices: pd.DataFrame,
    known: Knowledge,
    planning: Planning,
    position: Position,
    until: datetime,
    closed_hours: Collection[datetime],
) -> Draft:
    """Plan from the position to `until` or beyond. `prices` tells only how long the intervals are."""
    end, day = horizon_end(planning.horizon, site, position, until), market_day(site.market, until - HOUR)
    edges_s = row_edges(site, prices, position, until, end)
    bought_mw, sold = _bought_mw(position, edges_s[:-1]), reserves_by_hour(position.awards)
    hours_s = (edges_s[:-1] // HOUR_S * HOUR_S).tolist()
    awarded_mw = np.array([sold.get(from_epoch(hour_s), NO_RESERVES) for hour_s in hours_s])
    question = _Question(
        site, known, planning, position, closed_hours, day, end, edges_s, bought_mw, awarded_mw
    )
    draft = None
    if not np.isnan(bought_mw[edges_s[:-1] < until.timestamp()]).any():
        draft = _by_arithmetic(question, until)
    elif planning.weighs_chances:
        draft = _by_arithmetic(question, min(until + NIGHT, end))
    return draft or _by_solver(question)


def _by_arithmetic(question: _Question, until: datetime) -> Draft | None:
    site, position, end = question.site, question.position, question.horizon_end
    rows = int(np.searchsorted(question.edges_s, until.timestamp()))
    outlook, earned_eur, stock = _foresee(question, rows)
    bought_mw, awarded_mw = question.bought_mw[:rows], question.awarded_mw[:rows]
    closed = np.isin(
        outlook.starts_s // HOUR_S * HOUR_S, [hour.timestamp() for hour in question.closed_hours]
    )
    further_eur = np.where(closed[:, None], 0.0, earned_eur)
    sketched = np.isnan(bought_mw).any()
    used_mw: Floats | None = bought_mw
    if sketched:
        used_mw = sketch_purchases_mw(
            site, question.day, position.state, outlook, bought_mw, awarded_mw, further_eur, stock or ()
        )
    if used_mw is None:
        return None
    course = follow_purchases(site, position, outlook, used_mw, awarded_mw, further_eur, stock, end)
    # With the tank run dry, a kilogram is worth what the rest of the period would pay to make it.
    if course is None or (sketched and contract_kg_per_h(site) and not course.table["storage_kg"].iloc[-1]):
        return None
    return Draft(site, position, outlook, course, earned_eur, awarded_mw, bought_mw, end)


def _by_solver(question: _Question) -> Draft:
    site, position, end = question.site, question.position, question.horizon_end
    outlook, earned_eur, stock = _foresee(question, len(question.bought_mw))
    rows = zip(outlook.starts_s.tolist(), question.bought_mw.tolist(), strict=True)
    bought = {from_epoch(start_s): mw for start_s, mw in rows if not np.isnan(mw)}
    days = (end - position.at) / timedelta(days=1)
    small_tank = site.hydrogen.storage_max_kg < 24 * site.electrolyzer.curve[-1][1]
    tolerance = _SMALL_TANK_TOLERANCE_EUR_PER_MW_AND_DAY if small_tank else _TOLERANCE_EUR_PER_MW_AND_DAY
    schedule = make_plan(
        site,
        pd.DataFrame(
            np.column_stack([outlook.spot_eur, earned_eur]), stamps(outlook.starts_s), PRICE_COLUMNS
        ),
        position.state,
        Commitments(reserves_by_hour(position.awards), question.closed_hours, bought, _DEPARTURE_EUR_PER_MWH),
        stock=stock,
        tolerance_eur=tolerance * site.electrolyzer.max_mw * days,
        time_limit_s=_TIME_LIMIT_S,
    )
    course = Course(schedule.table, schedule.hydrogen_eur_per_kg, schedule.shortfalls, schedule.warnings)
    return Draft(site, position, outlook, course, earned_eur, question.awarded_mw, question.bought_mw, end)


def _foresee(question: _Question, rows: int) -> tuple[Outlook, Floats, list[StockValue] | None]:
    """The outlook of the first rows, what their reserves would earn, and the value of the tank."""
    site, planning, day = question.site, question.planning, question.day
    outlook = make_outlook(site, question.known, planning.forecaster, question.edges_s[: rows + 1], day)
    if not planning.weighs_chances:
        return outlook, outlook.reserve_eur, None
    earned_eur = outlook.reserve_eur * _share_earned(site, outlook, day)
    position = question.position
    hours_left = math.inf if position.closes is None else (position.closes - position.at) / HOUR
    return outlook, earned_eur, stock_values(site, _past(question.known, outlook), day, hours_left)


def _past(known: Knowledge, outlook: Outlook) -> PriceRows:
    """The prices to value the tank by. Without a day of published ones, the outlook must do."""
    if np.count_nonzero(~np.isnan(known.published.eur[:, 0])) >= 23:
        return known.published
    return PriceRows(
        outlook.starts_s, outlook.ends_s, np.column_stack([outlook.spot_eur, outlook.reserve_eur])
    )


def expected_margins(prices_eur: Floats, cost_eur: Floats | float) -> Floats:
    """What bidding each of these equally likely prices, rising on the last axis, earns above the cost."""
    return _CHANCE_OF_AT_LEAST * (prices_eur - cost_eur)


def _share_earned(site: Site, outlook: Outlook, day: date) -> Floats:
    marginal = terms_on(site.market, day).payment is Payment.MARGINAL
    ratios = outlook.reserve_ratios
    share: Floats = ratios.mean(axis=-1) if marginal else expected_margins(ratios, 0.0).max(axis=-1)
    return share


def _bought_mw(position: Position, starts_s: Seconds) -> Floats:
    bought_mw, settled = np.zeros(len(starts_s)), np.zeros(len(starts_s), bool)
    for award in position.awards:
        if award.market == SPOT_MARKET:
            rows = slice(*starts_s.searchsorted([award.start.timestamp(), award.end.timestamp()]))
            bought_mw[rows] += award.quantity_mw
            settled[rows] = True
    return np.where(settled, bought_mw, np.nan)
