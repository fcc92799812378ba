"""The bids for one gate of one delivery day."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, Terms, market_day, terms_on
from fcr_core.times import iso
from scheduler.bidding.day import day_of
from scheduler.bidding.draft import make_draft
from scheduler.bidding.energy_bids import energy_bids
from scheduler.bidding.orders import SPOT_MARKET, Bid
from scheduler.bidding.position import Position, as_contracted, hours_between
from scheduler.bidding.replan import replan
from scheduler.bidding.reserve_bids import reserve_bids
from scheduler.bidding.scenarios import known_prices
from scheduler.bidding.strategies import strategy_named
from scheduler.schedule import PURCHASE


@dataclass(frozen=True)
class Bidding:
    bids: list[Bid]
    """At the `spot` stage, the day-ahead bids and then the second-auction bids as they stand."""
    hydrogen_eur_per_kg: float
    """What one more kilogram in the tank is taken to be worth on the day."""
    notes: list[str]
    """Warnings for the user."""


def make_bids(
    site: Site,
    day: date,
    stage: BidStage,
    prices: pd.DataFrame,
    position: Position,
    forecast: pd.DataFrame | None = None,
    strategy: str = "default",
) -> Bidding:
    """Bids of which the plant can deliver any that are accepted, along with the position's awards.

    Of `prices` it sees only what had been published when the gate closes. `forecast` fills in for the
    rest as far as it reaches. Both may have holes.
    """
    site, chosen, terms = as_contracted(site, position), strategy_named(strategy), terms_on(site.market, day)
    if stage in (BidStage.FRR, BidStage.ENERGY) and not site.market.sells_frr:
        raise InputError(f"the {stage} stage bids aFRR and mFRR, and market.products names neither.")
    if stage is BidStage.ENERGY:
        return _energy_bidding(site, terms, prices, position, forecast, strategy)
    if stage not in terms.gates:
        raise InputError(
            f"{site.market.zone} has no {stage} auction. Its stages are {', '.join(terms.gates)}."
        )
    if position.at > terms.start:
        raise InputError(
            f"the plant's state is of {iso(position.at)}, after {day} has begun. Bid for a later day."
        )
    if stage is not BidStage.LATE:
        earlier = [each for each in position.awards if each.market != SPOT_MARKET or each.start < terms.start]
        position = replace(position, awards=earlier)
    gate = terms.gates[stage].closes
    closed = _closed_hours(site, position.at, terms, gate)
    draft = make_draft(
        site, prices, known_prices(site, prices, forecast, gate), chosen.planning, position, terms.end, closed
    )
    today = day_of(draft, terms)
    auction = BidStage.LATE if stage is BidStage.SPOT else stage
    bids, offered_mw = [], today.unsold_mw * [product in auction.products for product in Product]
    if stage is BidStage.SPOT:
        purchases = chosen.purchases(today)
        bids, offered_mw = purchases.bids, purchases.standing_mw
    if stage is BidStage.FRR and chosen.frr_offers:
        bids += reserve_bids(today, auction, *chosen.frr_offers(today))
    else:
        bids += reserve_bids(today, auction, offered_mw, chosen.reserve_prices(today, stage, offered_mw))
    notes = [*draft.scenarios.notes, *draft.schedule.warnings]
    notes += [each.describe(site.timezone) for each in draft.schedule.shortfalls if each.what != PURCHASE]
    range_mw, least_mw = (
        site.electrolyzer.max_mw - site.electrolyzer.min_mw,
        min(today.limits.min_mw.of(each) for each in auction.products),
    )
    if range_mw < least_mw:
        notes.append(f"The plant's load range of {range_mw:g} MW is below the smallest bid, {least_mw:g} MW.")
    if stage is BidStage.LATE and np.isnan(draft.bought_mw[today.intervals]).any():
        notes.append(
            f"Not all purchases for {day} are recorded. Where they are not, these bids assume "
            "the purchase that would have been best."
        )
    return Bidding(bids, float(np.median(draft.schedule.hydrogen_eur_per_kg[today.intervals])), notes)


def _energy_bidding(
    site: Site,
    terms: Terms,
    prices: pd.DataFrame,
    position: Position,
    forecast: pd.DataFrame | None,
    strategy: str,
) -> Bidding:
    if position.at >= terms.end:
        raise InputError(f"{terms.day} is over. Bid for a later day.")
    plan = replan(site, prices, position, terms.end, forecast, strategy)
    bids: list[Bid] = [bid for bid in energy_bids(site, plan) if bid.start >= terms.start]
    of_the_day = (plan.table["start"] >= terms.start).to_numpy()
    return Bidding(bids, float(np.median(plan.hydrogen_eur_per_kg[of_the_day])), plan.notes)


def _closed_hours(site: Site, start: datetime, bidding_for: Terms, gate: datetime) -> list[datetime]:
    """The hours before the day whose last auction has closed."""
    day = market_day(site.market, start)
    while day < bidding_for.day and terms_on(site.market, day).gates[BidStage.LATE].closes <= gate:
        day += timedelta(days=1)
    return hours_between(start, terms_on(site.market, day).start)
