"""Capacity and energy bids for aFRR and mFRR."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.prices import MARKET_VOLUME
from fcr_core.plan import PlannedState
from fcr_core.products import FRR_PRODUCTS, Product
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import HOUR, QUARTER
from scheduler.bidding.clearing import clear
from scheduler.bidding.gates import make_bids
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid
from scheduler.bidding.position import Position, hours_between
from scheduler.situation import StartingState
from tests.scheduler.random_cases import flat_prices
from tests.scheduler.test_frr import plain

DAY = date(2025, 1, 15)
START = terms_on(load_site().market, DAY).start
AFRR_UP, AFRR_DOWN, MFRR_UP, MFRR_DOWN = FRR_PRODUCTS
RUNNING = Position(START, StartingState(PlannedState.ON, spare_mw=(8, 8)))
# With no tank, hydrogen is worth its price: 2 EUR/kg, or 40 EUR/MWh.
NO_TANK = {"hydrogen__storage_max_kg": 0, "hydrogen__activation_room_hours": 0}


def steady(spot=30.0, **eur):
    return flat_prices(pd.date_range(START - timedelta(days=10), periods=24 * 12, freq="h"), spot, **eur)


def noon_bids(site, prices, stage=BidStage.FRR, position=RUNNING):
    bids = make_bids(site, DAY, stage, prices, position).bids
    return [(bid.market, bid.quantity_mw, bid.price_eur) for bid in bids if bid.start == START + 12 * HOUR]


def test_headroom_that_costs_nothing_is_offered_at_nothing():
    bids = make_bids(plain(**NO_TANK), DAY, BidStage.FRR, steady(afrr_up=5), RUNNING).bids
    assert [(bid.market, bid.quantity_mw, bid.price_eur) for bid in bids] == 24 * [(AFRR_UP, 8, 0)]
    assert {bid.gate for bid in bids} == {START - timedelta(hours=16.5)}


def test_headroom_is_offered_at_its_cost_also_where_the_expected_price_is_lower():
    """Down reserves keep the plant 8 MW below full load, and each MWh of that earns 40 - 30 EUR."""
    assert noon_bids(plain(**NO_TANK), steady(afrr_down=5)) == [(AFRR_DOWN, 8, 10)]
    # The two ramps cost half an hour each, and four hours share them.
    assert noon_bids(plain(**NO_TANK), steady(mfrr_down=5)) == [(MFRR_DOWN, 8, 12.5)]


def test_a_bid_asks_for_what_the_last_fcr_auction_would_pay():
    """That auction counts with 80 % of its price."""
    assert noon_bids(plain(**NO_TANK), steady(up=20, afrr_up=5)) == [(AFRR_UP, 8, 16)]


def test_the_first_fcr_auction_leaves_the_headroom_to_a_dearer_gate():
    assert noon_bids(plain(**NO_TANK), steady(up=20, afrr_up=50), BidStage.EARLY) == []
    assert noon_bids(plain(**NO_TANK), steady(up=20, afrr_up=18), BidStage.EARLY) == [("fcr_d_up", 8, 18)]


def test_after_its_gate_a_product_is_neither_bid_nor_saved_for():
    bids = noon_bids(plain(**NO_TANK), steady(up=20, afrr_up=50), BidStage.SPOT)
    assert [(market, mw) for market, mw, _ in bids if market != SPOT_MARKET] == [("fcr_d_up", 8)]


def test_bids_and_awards_keep_to_the_sites_share_of_the_market():
    site, prices = plain(market__frr__market_share=0.1, **NO_TANK), steady(afrr_up=5)
    prices[MARKET_VOLUME[AFRR_UP]] = 55.0
    prices.loc[START:, MARKET_VOLUME[AFRR_UP]] = 39.0
    assert noon_bids(site, prices) == [(AFRR_UP, 5, 0)]
    bid = Bid(START - 17 * HOUR, AFRR_UP, START, START + HOUR, 2, 0)
    assert [(each.quantity_mw, each.price_eur) for each in clear(site, 3 * [bid], prices)] == [(2, 5), (1, 5)]


def test_frr_is_paid_the_clearing_price_where_fcr_is_paid_as_bid():
    hour = pd.Timestamp("2023-03-01T12:00Z").to_pydatetime()
    bids = [Bid(hour, product, hour, hour + HOUR, 1, 3) for product in (Product("fcr_n"), MFRR_UP)]
    awards = clear(plain(), bids, flat_prices([hour], fcr_n=9, mfrr_up=9))
    assert [each.price_eur for each in awards] == [3, 9]


@pytest.mark.parametrize("stage", [BidStage.FRR, BidStage.ENERGY])
def test_a_site_without_these_products_has_no_such_stage(stage):
    with pytest.raises(InputError, match=r"market\.products names neither"):
        make_bids(load_site(), DAY, stage, steady(), RUNNING)


def energy(site, *awards, position=RUNNING, bought_mw=6.0, spot=30.0):
    """The energy bids for awards of (product, first hour, hours, MW), with all of the day's power bought."""
    held = [
        Award(product, START + hour * HOUR, START + (hour + 1) * HOUR, mw, 10)
        for product, first, hours, mw in awards
        for hour in range(first, first + hours)
    ]
    bought = [
        Award(SPOT_MARKET, at, at + HOUR, bought_mw, spot) for at in hours_between(START, START + 24 * HOUR)
    ]
    return make_bids(site, DAY, BidStage.ENERGY, steady(spot), replace(position, awards=held + bought)).bids


def test_each_quarter_of_an_award_has_a_bid_and_all_but_the_last_may_be_ordered_directly():
    bids = energy(plain(market__zone="SE3", **NO_TANK), (MFRR_UP, 10, 2, 3), (MFRR_UP, 11, 1, 1))
    assert [bid.start for bid in bids] == [START + 10 * HOUR + count * QUARTER for count in range(8)]
    assert {(bid.end - bid.start, bid.start - bid.gate) for bid in bids} == {(QUARTER, 3 * QUARTER)}
    assert [(bid.quantity_mw, bid.direct) for bid in bids] == 4 * [(3, True)] + 3 * [(4, True)] + [(4, False)]


def test_a_next_hour_with_just_the_ramps_headroom_takes_no_direct_order_away():
    site = load_site("fi", {"market.products": [MFRR_UP], "hydrogen.weekly_min_kg": 0})
    position = replace(RUNNING, awards=[Award(MFRR_UP, START + 10 * HOUR, START + 11 * HOUR, 8, 10)])
    bids = make_bids(site, DAY, BidStage.ENERGY, steady(300), position).bids
    assert [(bid.quantity_mw, bid.direct) for bid in bids] == 3 * [(8, True)] + [(8, False)]


@pytest.mark.parametrize(("zone", "afrr_bids", "direct"), [("DK2", 4, 0), ("FI", 4, 3), ("NO1", 0, 3)])
def test_the_zone_decides_which_bids_there_are(zone, afrr_bids, direct):
    bids = energy(plain(market__zone=zone, **NO_TANK), (MFRR_UP, 10, 1, 2), (AFRR_DOWN, 10, 1, 2))
    assert (sum(bid.market is AFRR_DOWN for bid in bids), sum(bid.direct for bid in bids)) == (
        afrr_bids,
        direct,
    )


def test_energy_is_priced_from_the_hydrogen_less_what_its_power_costs_besides():
    """20 kg at 2 EUR, less 7 EUR of tariffs, less 0.02 MWh for the compressor at 30 + 7 EUR: 32.26."""
    keys = NO_TANK | {"tariffs__tso_eur_per_mwh": 7, "hydrogen__compressor_kwh_per_kg": 1}
    site = plain(market__frr__energy_margin_eur_per_mwh=5, **keys)
    bids = energy(site, (MFRR_UP, 10, 1, 2), (MFRR_DOWN, 10, 1, 2))
    assert {bid.market: bid.price_eur for bid in bids} == {MFRR_UP: 37.26, MFRR_DOWN: 27.26}


def test_on_a_bent_curve_no_part_of_a_bid_loses_money():
    """From 6 MW, one MW less loses 15 kg and the next 25. One MW more gains 15 and the next 5."""
    site = plain(electrolyzer__curve=[[2, 40], [5, 115], [7, 145], [10, 160]], **NO_TANK)
    bids = energy(site, (MFRR_UP, 10, 1, 2), (MFRR_DOWN, 10, 1, 2))
    assert {bid.market: bid.price_eur for bid in bids} == {MFRR_UP: 40, MFRR_DOWN: 20}


@pytest.mark.parametrize(("spot", "up_eur", "down_eur"), [(30, 40, 29.99), (90, 90.01, 40)])
def test_in_norway_bids_lie_beyond_the_day_ahead_price(spot, up_eur, down_eur):
    bids = energy(plain(market__zone="NO1", **NO_TANK), (MFRR_UP, 10, 1, 2), (MFRR_DOWN, 10, 1, 2), spot=spot)
    assert {bid.market: bid.price_eur for bid in bids} == {MFRR_UP: up_eur, MFRR_DOWN: down_eur}


@pytest.mark.parametrize(("daily_min_kg", "price_eur"), [(2790, 40), (2810, 10_000)])
def test_a_plant_that_cannot_spare_the_hydrogen_is_the_last_to_be_called(daily_min_kg, price_eur):
    """The day makes 2,880 kg, and two hours of 2 MW lose 80."""
    bids = energy(plain(hydrogen__daily_min_kg=daily_min_kg, **NO_TANK), (MFRR_UP, 10, 1, 2))
    assert {bid.price_eur for bid in bids} == {price_eur}


def test_a_plant_with_no_outlet_for_more_hydrogen_is_the_last_to_be_called_down():
    bids = energy(plain(hydrogen__delivery_max_kg_per_h=125, **NO_TANK), (MFRR_DOWN, 10, 1, 2))
    assert {bid.price_eur for bid in bids} == {-10_000}


def test_no_bid_stands_where_the_plant_is_out_or_its_ramp_would_run_into_the_outage():
    outage = {"start": START + 11 * HOUR, "end": START + 12 * HOUR}
    bids = energy(plain(market__zone="SE3", electrolyzer__outages=[outage], **NO_TANK), (MFRR_UP, 10, 2, 2))
    assert [((bid.start - START) / HOUR, bid.direct) for bid in bids] == [
        (10, True),
        (10.25, True),
        (10.5, False),
    ]
