"""mFRR orders in a backtest: their money, their hydrogen and their penalties."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fcr_core.inputs.prices import AUCTION_PRICE, BALANCING_DOWN, BALANCING_UP, IMBALANCE
from fcr_core.plan import PlannedState
from fcr_core.products import FCR_PRODUCTS
from fcr_core.terms import terms_on
from fcr_core.times import HOUR
from scheduler.backtest.assumptions import assumptions
from scheduler.backtest.delivery import deliver, penalty_eur
from scheduler.backtest.ledger import awarded_prices, settle
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position, hours_between
from scheduler.situation import StartingState
from tests.scheduler.bidding.test_frr_bids import DAY, MFRR_DOWN, MFRR_UP, NO_TANK, START, steady
from tests.scheduler.test_frr import plain

NOON = START + 12 * HOUR


def balancing(*quarters):
    """Prices of (quarter from noon, up, down). Elsewhere they are the day-ahead price of 30."""
    index = pd.date_range(START, periods=96, freq="15min")
    table = pd.DataFrame(30.0, index, [BALANCING_UP, BALANCING_DOWN, IMBALANCE])
    for quarter, up, down in quarters:
        table.iloc[48 + quarter] = up, down, up if up != 30 else down
    return table


def day_of(site, product, prices, storage_kg=0.0, hours=1):
    """The settled day of a plant at 6 MW that has sold 4 MW from noon, at 10 EUR/MW."""
    terms = terms_on(site.market, DAY)
    awards = [Award(product, hour, hour + HOUR, 4, 10) for hour in hours_between(NOON, NOON + hours * HOUR)]
    awards += [Award(SPOT_MARKET, hour, hour + HOUR, 6, 30) for hour in hours_between(START, terms.end)]
    position = Position(START, StartingState(PlannedState.ON, storage_kg), awards)
    day = deliver(site, steady(), prices, position, terms, "default")
    return settle(site, day.table, awarded_prices(steady().loc[START:].iloc[:24], awards), None), day


def money(table):
    return table[["mfrr_up_eur", "mfrr_down_eur", "frr_energy_eur", "penalties_eur"]].sum().round(2).tolist()


def test_a_delivered_order_earns_its_block_and_loses_its_hydrogen():
    """The bid is 40 EUR/MWh, so only the quarter at 150 is ordered."""
    table, _ = day_of(plain(**NO_TANK), MFRR_UP, balancing((0, 150, 30), (1, 39, 30), (4, 150, 30)))
    assert money(table) == [40, 0, 150, 0]
    assert table["mfrr_up_ordered_mwh"].tolist() == [hour == 12 for hour in range(24)]
    assert table["delivered_kg"].sum() == pytest.approx(24 * 120 - 20)


def test_a_bid_is_not_ordered_while_the_price_stays_at_the_day_ahead_price():
    """The plant would pay 40 EUR/MWh for more power, and the price is 30 all day but for one quarter."""
    site = plain(tariffs__tso_eur_per_mwh=5, **NO_TANK)
    table, _ = day_of(site, MFRR_DOWN, balancing((2, 30, 12)))
    assert money(table) == [0, 40, -12 - 5, 0]
    assert table["delivered_kg"].sum() == pytest.approx(24 * 120 + 20)


def test_a_dear_quarter_within_an_hourly_day_ahead_price_is_no_order():
    assert money(day_of(plain(**NO_TANK), MFRR_UP, balancing((0, 150, 150)))[0]) == [40, 0, 0, 0]


def test_the_tank_takes_the_loss_and_the_next_days_bids_do_not_know_of_it():
    site = plain(hydrogen__delivery_max_kg_per_h=100)
    table, day = day_of(site, MFRR_UP, balancing((0, 900, 30), (1, 900, 30)), storage_kg=5000)
    assert day.planned.storage_kg - day.reached.storage_kg == pytest.approx(40)
    gained_kg = (table["hydrogen_kg"] - table["delivered_kg"]).cumsum()
    assert table["storage_kg"].tolist() == pytest.approx((5000 + gained_kg).tolist())


def test_orders_stop_before_they_break_the_contract():
    """The day makes 2,880 kg. Eight hours of orders would lose 640."""
    site = plain(hydrogen__daily_min_kg=2600, **NO_TANK)
    table, _ = day_of(site, MFRR_UP, balancing(*((each, 150, 30) for each in range(32))), hours=8)
    assert 2600 <= table["delivered_kg"].sum() <= 2880 - 160
    assert money(table)[3] == 0


def test_hydrogen_made_after_the_last_truck_does_not_count_as_spare():
    """By 20:00 the day has made 2,400 kg, and it makes 480 more that can no longer leave."""
    windows = [{"from_hour": 0, "to_hour": 20}]
    site = plain(hydrogen__daily_min_kg=2200, hydrogen__offtake_windows=windows)
    table, _ = day_of(site, MFRR_UP, balancing(*((each, 900, 30) for each in range(32))), hours=8)
    assert 2200 <= table["delivered_kg"].sum() <= 2400 - 80


def test_an_award_without_energy_bids_is_paid_and_penalised_twice():
    site = plain(electrolyzer__outages=[{"start": NOON, "end": NOON + HOUR}], **NO_TANK)
    assert money(day_of(site, MFRR_UP, balancing((0, 150, 30)))[0]) == [40, 0, 0, -80]


def test_an_order_that_the_full_tank_refuses_is_an_imbalance_and_a_penalty():
    site = plain(hydrogen__delivery_max_kg_per_h=120, **NO_TANK)
    table, _ = day_of(site, MFRR_DOWN, balancing((0, 30, -10_000)))
    assert money(table) == [0, 40, 0, -250]
    assert table["hydrogen_kg"].sum() == pytest.approx(24 * 120)


def test_a_failed_order_may_count_for_its_hour():
    terms = terms_on(plain().market, DAY)
    penalties = terms.frr.penalties.model_copy(update={"not_delivered_minutes": 60})
    terms = replace(terms, frr=terms.frr.model_copy(update={"penalties": penalties}))
    failed_mw = np.array([0, 4.0, 0, 0])
    assert (
        penalty_eur(terms, MFRR_UP, 900 * np.arange(4), np.full(4, 10), 0 * failed_mw, failed_mw).sum()
        == 1000
    )


def test_the_backtest_says_what_stood_in_for_missing_prices():
    site, prices = plain(), steady().loc[START + HOUR :].iloc[:47]
    auctions, activation, foresight, signal = assumptions(site, prices, balancing().iloc[4:])
    assert "own price of FCR-N, FCR-D up, FCR-D down throughout" in auctions
    assert "lack balancing prices for 48.9 % of the time" in activation
    assert "Perfect foresight earns nothing for mFRR energy" in foresight
    assert "aFRR is never activated" in signal
    prices = prices.assign(**dict.fromkeys(AUCTION_PRICE.values(), 1.0))
    assert list(assumptions(plain(market__products=list(FCR_PRODUCTS)), prices, prices)) == []
