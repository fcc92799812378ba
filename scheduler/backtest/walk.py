"""One run through the days: bid at each gate, clear at each result, and carry each day out."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from enum import IntEnum

import pandas as pd

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.site import Site
from fcr_core.terms import BidStage, Terms, terms_on
from fcr_core.times import DAY
from scheduler.backtest.delivery import deliver
from scheduler.bidding.clearing import clear
from scheduler.bidding.gates import make_bids
from scheduler.bidding.orders import Award, Bid
from scheduler.bidding.position import Position
from scheduler.bidding.publication import published_until
from scheduler.bidding.strategies import strategy_named
from scheduler.situation import WARM_AND_EMPTY, StartingState

# Until the first prices of a file are published, nothing is known. Reserves are then not offered.
_BLIND_SPOT_EUR = 80.0
_GATES_AHEAD = 8 * DAY


@dataclass(frozen=True)
class BacktestRun:
    site: Site
    prices: pd.DataFrame
    """The real prices, from up to a year before the first day."""
    first: date
    last: date
    strategy: str
    balancing: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC"))
    )
    """The balancing and imbalance prices, in their own intervals."""


@dataclass(frozen=True)
class TradedDays:
    """What happened in some days, and all that is needed to go on from there."""

    position: Position
    open_bids: dict[tuple[date, BidStage], list[Bid]] = field(default_factory=dict)
    reached: StartingState = WARM_AND_EMPTY
    """The plant's real state at the position's hour. The position has the planned one, which bids go by."""
    tables: list[pd.DataFrame] = field(default_factory=list)
    bids: list[Bid] = field(default_factory=list)
    awards: list[Award] = field(default_factory=list)


class _Step(IntEnum):
    """In the order that holds when several fall on one moment."""

    CLEAR = 0
    CARRY_OUT = 1
    BID = 2


def opening(run: BacktestRun) -> TradedDays:
    market = run.site.market
    return TradedDays(Position(terms_on(market, run.first).start, closes=terms_on(market, run.last).end))


def starts_blind(run: BacktestRun) -> bool:
    first_gate = next(iter(terms_on(run.site.market, run.first).gates.values()))
    return _blind_forecast(run, first_gate.closes) is not None


def walk(run: BacktestRun, before: TradedDays, first: date, last: date) -> TradedDays:
    """Carry out these days, with every gate and result that comes before the last of them starts."""
    position, open_bids, reached = before.position, dict(before.open_bids), before.reached
    tables, bids, awards = [], [], []
    for moment, step, terms, stage in _steps(run, first, last):
        if step is _Step.BID:
            if stage not in strategy_named(run.strategy).skipped_stages:
                blind = _blind_forecast(run, moment)
                made = make_bids(run.site, terms.day, stage, run.prices, position, blind, run.strategy).bids
                open_bids[terms.day, stage] = [bid for bid in made if bid.gate == moment]
                # Second-auction bids from the spot stage stand until they are replaced at their own gate.
                if standing := [bid for bid in made if bid.gate > moment]:
                    open_bids[terms.day, BidStage.LATE] = standing
            bids += open_bids.setdefault((terms.day, stage), [])
        elif step is _Step.CLEAR:
            won = clear(run.site, open_bids.pop((terms.day, stage)), run.prices)
            position = replace(position, awards=[*position.awards, *won])
            awards += won
        else:
            day = deliver(
                run.site, run.prices, run.balancing, replace(position, state=reached), terms, run.strategy
            )
            later = [award for award in position.awards if award.end >= terms.end]
            position, reached = replace(position, at=terms.end, state=day.planned, awards=later), day.reached
            tables.append(day.table)
    return TradedDays(position, open_bids, reached, tables, bids, awards)


def _steps(run: BacktestRun, first: date, last: date) -> list[tuple[datetime, _Step, Terms, BidStage]]:
    market = run.site.market
    after = terms_on(market, first - DAY).start if first > run.first else None
    until = terms_on(market, last).start
    steps = []
    for terms in _days(run, first, min(last + _GATES_AHEAD, run.last)):
        steps.append((terms.start, _Step.CARRY_OUT, terms, BidStage.SPOT))
        for stage, gate in terms.gates.items():
            if stage is BidStage.SPOT or any(each in market.products for each in stage.products):
                steps += [(gate.closes, _Step.BID, terms, stage), (gate.published, _Step.CLEAR, terms, stage)]
    due = (step for step in steps if (after is None or step[0] > after) and step[0] <= until)
    return sorted(due, key=lambda step: step[:2])


def _days(run: BacktestRun, first: date, last: date) -> Iterator[Terms]:
    return (terms_on(run.site.market, first + count * DAY) for count in range((last - first).days + 1))


def _blind_forecast(run: BacktestRun, gate: datetime) -> pd.DataFrame | None:
    begins = run.prices.index[0]
    if gate - begins > _GATES_AHEAD:
        return None
    guess = {}
    if published_until(run.site.market, BidStage.SPOT, gate) - begins < 0.9 * DAY:
        guess[SPOT] = _BLIND_SPOT_EUR
    if published_until(run.site.market, BidStage.LATE, gate) - begins < 0.9 * DAY:
        guess |= dict.fromkeys(RESERVE_PRICE.values(), 0.0)
    hours = pd.date_range(begins.floor("h"), begins + 2 * _GATES_AHEAD, freq="h")
    return pd.DataFrame(guess, hours) if guess else None
