from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.prices import AUCTION_PRICE, PRICE_COLUMNS, SPOT
from fcr_core.plan import PlannedState
from fcr_core.products import FCR_PRODUCTS, Product, Reserves
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import HOUR
from scheduler.bidding.clearing import clear
from scheduler.bidding.gates import make_bids
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, bids_csv
from scheduler.bidding.position import Position, hours_between
from scheduler.bidding.publication import price_rows
from scheduler.bidding.replan import replan
from scheduler.bidding.storage_value import storage_values
from scheduler.situation import StartingState
from scheduler.synthetic import synthetic_prices

AS_BID, MARGINAL = date(2022, 6, 15), date(2025, 1, 15)
NO_CONTRACT = {"hydrogen.weekly_min_kg": 0}
TARIFF_EUR = 15.6 + 5.36
NOTHING = pd.DataFrame(columns=PRICE_COLUMNS, index=pd.DatetimeIndex([], tz="UTC"), dtype=float)


def flat(terms, *eur, days_before=0):
    hours = pd.date_range(terms.start - timedelta(days=days_before), terms.end - HOUR, freq="h")
    return pd.DataFrame(
        dict(zip(PRICE_COLUMNS, (float(eur[0]), *Reserves(*map(float, eur[1:]))), strict=True)), hours
    )


def all_day(terms, market, mw):
    return [Award(market, hour, hour + HOUR, mw, 10.0) for hour in hours_between(terms.start, terms.end)]


def first_hour(bidding, terms):
    return [(bid.market, bid.quantity_mw, bid.price_eur) for bid in bidding.bids if bid.start == terms.start]


@pytest.mark.parametrize("strategy", ["default", "paper"])
def test_paid_as_bid_the_price_is_the_forecast(strategy):
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, AS_BID)
    forecast = flat(terms, 100, 10, 5, 63.21)
    bidding = make_bids(site, AS_BID, BidStage.EARLY, NOTHING, Position(terms.start), forecast, strategy)
    assert first_hour(bidding, terms) == [(Product.FCR_D_DOWN, 8.4, 63.21)]
    assert {bid.gate for bid in bidding.bids} == {terms.gates[BidStage.EARLY].closes}


def test_paid_at_the_margin_the_price_is_what_running_for_the_reserve_loses():
    site = load_site("fi", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    prices = flat(terms, 300, 0, 0, 200, days_before=20)
    bids = first_hour(make_bids(site, MARGINAL, BidStage.SPOT, prices, Position(terms.start)), terms)
    at_minimum_eur = (1.6 + 30.155 * 0.00167) * (300 + TARIFF_EUR) - 2 * 30.155
    loss_eur = at_minimum_eur - 0.5 * (300 + TARIFF_EUR)
    assert bids[-1] == (Product.FCR_D_DOWN, 8.4, pytest.approx(loss_eur / 8.4, abs=0.01))


def test_the_curve_buys_each_segment_up_to_the_worth_of_its_hydrogen():
    site = load_site("dk2", NO_CONTRACT | {"market.products": [], "hydrogen.price_eur_per_kg": 5})
    terms = terms_on(site.market, MARGINAL)
    prices = flat(terms, 20, 0, 0, 0, days_before=10)
    blocks = first_hour(make_bids(site, MARGINAL, BidStage.SPOT, prices, Position(terms.start)), terms)
    top_kg = 175.470 - 137.308
    top_mw = 2.5 + top_kg * 0.00167
    assert blocks[0] == (SPOT_MARKET, 0.5, 4000)
    # With the compressor the segment runs from 7.729 to 10.293 MW, and in whole lots from 7.7 to 10.2.
    assert blocks[-1][1:] == pytest.approx((2.5, 5 * top_kg / top_mw - TARIFF_EUR), abs=0.006)
    assert sum(mw for _, mw, _ in blocks) == pytest.approx(10.2)


def test_the_curve_keeps_room_for_awards_at_every_price():
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    awards = all_day(terms, Product.FCR_D_UP, 3.4) + all_day(terms, Product.FCR_D_DOWN, 2.5)
    prices = flat(terms, 20, 0, 0, 0, days_before=10)
    blocks = first_hour(
        make_bids(site, MARGINAL, BidStage.SPOT, prices, Position(terms.start, awards=awards)), terms
    )
    # The plant may run from 5 to 7.5 MW, which with the compressor is from 5.160 to 7.729 MW.
    assert blocks[0][1:] == pytest.approx((5.2, 4000))
    assert sum(mw for _, mw, _ in blocks) == pytest.approx(7.7)


def test_where_awards_leave_no_whole_lot_the_next_one_up_is_bought():
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    position = Position(terms.start, awards=all_day(terms, Product.FCR_D_DOWN, 8.4))
    bidding = make_bids(site, MARGINAL, BidStage.SPOT, flat(terms, 20, 0, 0, 0, days_before=10), position)
    assert first_hour(bidding, terms) == [(SPOT_MARKET, 1.7, 4000)]


def test_a_finely_drawn_curve_keeps_to_the_exchanges_200_points():
    curve = [[2 + at, 40 + 20 * at - 0.02 * at**2] for at in range(200)]
    keys = {"electrolyzer.curve": curve, "electrolyzer.ramp_mw_per_s": 50, "market.products": []}
    site = load_site("dk2", NO_CONTRACT | keys | {"hydrogen.delivery_max_kg_per_h": 5000})
    terms = terms_on(site.market, MARGINAL)
    prices = flat(terms, -10, 0, 0, 0, days_before=10)
    assert (
        len(first_hour(make_bids(site, MARGINAL, BidStage.SPOT, prices, Position(terms.start)), terms)) == 99
    )


def test_norwegian_bids_keep_to_the_price_limits():
    site = load_site("dk2", NO_CONTRACT | {"market.zone": "NO1"})
    terms = terms_on(site.market, MARGINAL)
    position = Position(terms.start, awards=all_day(terms, SPOT_MARKET, 5.2))
    bidding = make_bids(site, MARGINAL, BidStage.LATE, flat(terms, 50, 5, 20, 20, days_before=10), position)
    assert {bid.price_eur for bid in bidding.bids} == {0.01}


@pytest.mark.parametrize("stage", [BidStage.EARLY, BidStage.SPOT, BidStage.LATE])
def test_no_reserve_is_offered_in_paused_hours(stage):
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    hours = hours_between(terms.start, terms.end)
    prices = flat(terms, 20, 0, 90, 0, days_before=10)
    bids = make_bids(site, MARGINAL, stage, prices, Position(terms.start, paused_hours=hours[3:9])).bids
    assert sorted({bid.start for bid in bids if bid.market != SPOT_MARKET}) == hours[:3] + hours[9:]


def test_awards_of_a_product_that_is_no_longer_bid_stay_in_the_plan():
    site = load_site("dk2", NO_CONTRACT | {"market.products": []})
    terms = terms_on(site.market, MARGINAL)
    position = Position(terms.start, awards=all_day(terms, Product.FCR_N, 2))
    planned = replan(site, flat(terms, 20, 0, 0, 0, days_before=10), position, terms.end)
    assert (set(planned.table["fcr_n_mw"]), planned.undeliverable) == ({2}, [])


def test_the_last_auction_gets_the_room_that_the_purchase_leaves():
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    awards = all_day(terms, SPOT_MARKET, 5 + 95.955 * 0.00167) + all_day(terms, Product.FCR_D_DOWN, 2)
    prices = flat(terms, 50, 5, 20, 20, days_before=10)
    bidding = make_bids(site, MARGINAL, BidStage.LATE, prices, Position(terms.start, awards=awards))
    assert first_hour(bidding, terms) == [(Product.FCR_D_UP, 3.4, 0), (Product.FCR_D_DOWN, 3, 0)]
    assert bidding.notes == []
    assert (
        "Not all purchases"
        in make_bids(site, MARGINAL, BidStage.LATE, prices, Position(terms.start)).notes[0]
    )


def test_finnish_bids_are_split_to_the_largest_size():
    site = load_site(
        "fi", NO_CONTRACT | {"electrolyzer.curve": [[2, 40], [25, 450]], "electrolyzer.ramp_mw_per_s": 5}
    )
    terms = terms_on(site.market, MARGINAL)
    position = Position(terms.start, awards=all_day(terms, SPOT_MARKET, 13.5 + 245 * 0.00167))
    bidding = make_bids(site, MARGINAL, BidStage.LATE, flat(terms, 50, 90, 5, 5, days_before=10), position)
    assert [mw for _, mw, _ in first_hour(bidding, terms)] == [3.9, 3.8, 3.8]


@pytest.mark.parametrize(("day", "rows"), [(date(2025, 9, 30), 24), (date(2025, 10, 26), 100)])
def test_power_is_bid_in_the_intervals_of_its_day(day, rows):
    site = load_site("dk2")
    terms = terms_on(site.market, day)
    prices = synthetic_prices(terms.start - timedelta(days=10), 240)
    position = Position(terms.start, StartingState(storage_kg=20000))
    starts = defaultdict(set)
    for bid in make_bids(site, day, BidStage.SPOT, prices, position).bids:
        starts[bid.market == SPOT_MARKET].add(bid.start)
    assert len(starts[True]) == rows
    assert {start.minute for start in starts[False]} == {0}


@pytest.mark.parametrize(
    ("name", "stage", "strategy", "message"),
    [
        ("fi", BidStage.EARLY, "default", "FI has no early auction"),
        ("dk2", BidStage.SPOT, "default", "nothing to forecast from"),
        ("dk2", BidStage.SPOT, "lucky", "not a strategy"),
    ],
)
def test_what_cannot_be_bid_is_explained(name, stage, strategy, message):
    site = load_site(name)
    terms = terms_on(site.market, MARGINAL)
    with pytest.raises(InputError, match=message):
        make_bids(site, MARGINAL, stage, flat(terms, 50, 5, 5, 5), Position(terms.start), None, strategy)


def test_hydrogen_is_worth_more_the_emptier_the_tank_and_the_dearer_the_past():
    site, terms = load_site("dk2"), terms_on(load_site().market, MARGINAL)
    past = synthetic_prices(terms.start - timedelta(days=30), 720) * [2, *Reserves()]

    def values(prices):
        return [
            tier.eur_per_kg
            for tier in storage_values(site, price_rows(prices, past.index[0], terms.start), MARGINAL)
        ]

    assert values(past) == sorted(values(past), reverse=True)
    assert values(past)[0] > values(past)[-1] > 2
    last_week = storage_values(site, price_rows(past, past.index[0], terms.start), MARGINAL, hours_left=168)
    assert last_week[-1] == pytest.approx((60500 - 9072, 2), rel=0.02)
    assert values(2 * past)[0] > values(past)[0]
    assert max(values(past.assign(**{SPOT: past[SPOT] - 500}))) < 2


@pytest.mark.parametrize(("day", "paid_eur"), [(AS_BID, 25), (MARGINAL, 30)])
def test_reserves_clear_by_the_payment_of_their_day(day, paid_eur):
    site = load_site("dk2")
    terms = terms_on(site.market, day)
    early = Bid(terms.gates[BidStage.EARLY].closes, Product.FCR_N, terms.start, terms.start + HOUR, 2, 25)
    late = replace(early, gate=terms.gates[BidStage.LATE].closes, quantity_mw=1)
    prices = flat(terms, 50, 30, 0, 0)
    awards = clear(site, [early, replace(early, price_eur=30.01)], prices)
    assert [(award.quantity_mw, award.price_eur) for award in awards] == [(2, paid_eur)]
    prices[AUCTION_PRICE[Product.FCR_N, "early"]] = 20.0
    assert [award.quantity_mw for award in clear(site, [early, late], prices)] == [1]


@pytest.mark.parametrize(
    ("spot_eur", "bought_mw"), [(10, [7]), (40, [7]), (41, [2]), (5000, [2]), (None, [])]
)
def test_a_curve_clears_to_one_purchase(spot_eur, bought_mw):
    site = load_site("dk2")
    terms = terms_on(site.market, MARGINAL)
    must = Bid(terms.gates[BidStage.SPOT].closes, SPOT_MARKET, terms.start, terms.start + HOUR, 2, 4000)
    prices = flat(terms, 0, 0, 0, 0).assign(**{SPOT: spot_eur or float("nan")})
    awards = clear(site, [must, replace(must, quantity_mw=5, price_eur=40)], prices)
    assert [award.quantity_mw for award in awards] == bought_mw
    assert bids_csv([must]).splitlines()[1] == (
        "2025-01-14T11:00:00Z,spot,2025-01-14T23:00:00Z,2025-01-15T00:00:00Z,2,4000.00"
    )


def test_a_replan_departs_from_purchases_only_to_save_the_contract():
    site = load_site("dk2")
    terms = terms_on(site.market, date(2025, 1, 19))  # a Sunday
    prices, awards = flat(terms, 100, 0, 0, 0, days_before=10), all_day(terms, SPOT_MARKET, 0.5)

    def sunday(delivered_kg):
        state = StartingState(PlannedState.STANDBY, 0, delivered_kg)
        return replan(site, prices, Position(terms.start, state, awards), terms.end)

    assert not sunday(9072).table["departure_mw"].any()
    behind = sunday(8072)
    assert (behind.shortfall_kg, behind.table["delivered_kg"].sum()) == (0, pytest.approx(1000, abs=0.01))
    assert behind.table["departure_eur"].sum() == pytest.approx(150 * behind.table["departure_mw"].sum())
    assert sunday(0).shortfall_kg == pytest.approx(9072 - 24 * 175.47, abs=0.01)


def test_a_backlog_is_gone_when_trading_ends_mid_week():
    site = load_site("dk2")
    tuesday = terms_on(site.market, date(2025, 1, 14))
    position = Position(tuesday.start, StartingState(delivered_kg=0), closes=tuesday.end)
    table = replan(site, flat(tuesday, 100, 0, 0, 0, days_before=10), position, tuesday.end).table
    assert table["delivered_kg"].sum() == pytest.approx(9072 * 2 / 7, abs=0.01)


def test_a_replan_names_the_award_that_is_too_large():
    site = load_site("dk2", NO_CONTRACT)
    terms = terms_on(site.market, MARGINAL)
    position = Position(terms.start, awards=all_day(terms, Product.FCR_D_UP, 9)[:1])
    result = replan(site, flat(terms, 50, 90, 90, 90, days_before=10), position, terms.end)
    assert [(each.market, round(each.quantity_mw, 3)) for each in result.undeliverable] == [
        (Product.FCR_D_UP, 0.6)
    ]
    assert result.table[["fcr_n_mw", "fcr_d_up_mw", "fcr_d_down_mw"]].sum().tolist() == pytest.approx(
        [0, 8.4, 0]
    )


@pytest.mark.parametrize("zone", ["dk2", "fi"])
def test_no_bid_at_any_gate_is_below_the_smallest_capacity_tested(zone):
    least_mw = dict(zip(FCR_PRODUCTS, (1.05, 2.1, 3.33), strict=True))
    site = load_site(zone, {f"market.qualified_min_mw.{product}": mw for product, mw in least_mw.items()})
    terms = terms_on(site.market, MARGINAL)
    prices, awards, offered = synthetic_prices(terms.start - timedelta(days=10), 24 * 12), [], []
    for stage in terms.gates:
        bids = make_bids(site, MARGINAL, stage, prices, Position(terms.start, awards=awards)).bids
        awards = [*awards, *clear(site, bids, prices)]
        offered += [bid for bid in bids if bid.market != SPOT_MARKET]
    assert len(offered) >= 24
    assert [bid for bid in offered if bid.quantity_mw < least_mw[bid.market]] == []


@pytest.mark.parametrize(("least_mw", "parts_mw"), [(0, [2.7, 2.7]), (3, [5]), (5.2, [2.7, 2.7])])
def test_a_sale_above_the_largest_bid_is_not_split_below_the_smallest_capacity_tested(least_mw, parts_mw):
    keys = {"market.qualified_min_mw.fcr_n": least_mw, "electrolyzer.curve": [[1.6, 30], [12.4, 200]]}
    site = load_site("fi", NO_CONTRACT | keys | {"market.products": ["fcr_n"]})
    terms = terms_on(site.market, MARGINAL)
    prices = flat(terms, 20, 500, 0, 0, days_before=20)
    bids = first_hour(make_bids(site, MARGINAL, BidStage.SPOT, prices, Position(terms.start)), terms)
    assert [mw for market, mw, _ in bids if market is Product.FCR_N] == parts_mw
