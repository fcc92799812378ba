"""The parts that the strategies are made of, against their equations."""

import math
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from fcr_core.inputs.prices import PRICE_COLUMNS, SPOT
from fcr_core.products import Product
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import DAY, HOUR
from scheduler.backtest import walk as walking
from scheduler.bidding.day import day_of
from scheduler.bidding.draft import make_draft
from scheduler.bidding.forecast import Past, fitted_forecast, simple_forecast
from scheduler.bidding.gates import make_bids
from scheduler.bidding.horizon import as_far_as_needed, until_power_is_bought
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position, hours_between
from scheduler.bidding.publication import price_rows
from scheduler.bidding.replan import replan
from scheduler.bidding.scenarios import known_prices
from scheduler.bidding.storage_value import storage_values
from scheduler.bidding.strategies import STRATEGIES
from scheduler.bidding.unit_commitment import value_of_ending_warm_eur, warm_intervals
from scheduler.situation import StartingState
from scheduler.synthetic import synthetic_prices

SITE = load_site("dk2")
NO_CONTRACT = {"hydrogen.weekly_min_kg": 0}
MONDAY = terms_on(SITE.market, date(2025, 1, 13))
FRIDAY, SUNDAY = date(2025, 1, 10), date(2025, 1, 12)
TARIFF_EUR = 15.6 + 5.36


def five_weeks(until, eur):
    days = (until - date(1970, 1, 1)).days + np.arange(-34, 1)
    return Past(days, np.full((35, 96), float(eur)))


def from_last_day(forecaster, past, days_ahead, spot):
    return forecaster(past, np.full(len(days_ahead), -1), np.array(days_ahead), spot)


def flat(terms, spot_eur, **reserves_eur):
    hours = pd.date_range(terms.start - 10 * DAY, terms.end - HOUR, freq="h")
    given = {f"{product}_eur_per_mw": float(eur) for product, eur in reserves_eur.items()}
    assert set(given) <= set(PRICE_COLUMNS)
    return pd.DataFrame(dict.fromkeys(PRICE_COLUMNS, 0.0) | given | {SPOT: float(spot_eur)}, hours)


def nothing_bought(terms):
    return [Award(SPOT_MARKET, hour, hour + HOUR, 0, 50) for hour in hours_between(terms.start, terms.end)]


def test_the_simple_forecast_is_the_mean_of_the_last_day_and_the_last_seven():
    past = five_weeks(SUNDAY, 10)
    past.prices[-1], past.prices[-8] = 80, 1000
    assert from_last_day(simple_forecast, past, [1, 9], True) == pytest.approx((80 + (80 + 6 * 10) / 7) / 2)


def test_weekends_are_forecast_as_they_have_differed_from_working_days():
    past = five_weeks(SUNDAY, 100)
    past.prices[np.arange(35) % 7 >= 5] = 60
    # Each day counts by how far it lay from the week that ends with it, or from as much of it as there is.
    week_eur = (5 * 100 + 2 * 60) / 7
    weekend_eur = (60 - (5 * 100 + 60) / 6 + 9 * (60 - week_eur)) / 10
    working_day_eur = 20 * (100 - week_eur) / 25
    friday, saturday, sunday, monday = from_last_day(fitted_forecast, past, [61, 62, 63, 64], True)
    assert saturday - friday == pytest.approx(0.93 * (weekend_eur - working_day_eur) * 10 / 12)
    assert sunday - monday == pytest.approx(saturday - friday)
    assert (5 * friday + 2 * saturday) / 7 == pytest.approx(week_eur)


@pytest.mark.parametrize(("days_ago", "share"), [(3, 0.4 / 7 + 0.3 / 35), (20, 0.3 / 35), (34, 0.3 / 35)])
def test_a_spike_shapes_the_forecast_by_its_share_of_the_week_and_the_month(days_ago, share):
    past = five_weeks(SUNDAY, 10)
    past.prices[-1 - days_ago, 48] += 70
    # So far ahead that the last day's news has faded, and for a whole week, over which weekends cancel.
    forecast = from_last_day(fitted_forecast, past, range(200, 207), False).mean(axis=0)
    assert forecast[48] - forecast[47] == pytest.approx(70 * share)


def test_a_dear_evening_lasts_into_the_night_and_no_longer():
    past = five_weeks(FRIDAY, 50)
    past.prices[-1, -12:] += 70
    # The evening is 60 above its week, of which a little passes for the way of working days.
    news_eur = 60 - 2 / 7 * 60 / 25 * 10 / 12
    tomorrow, later = from_last_day(fitted_forecast, past, [1, 4], True)
    assert tomorrow[0] - tomorrow[48] == pytest.approx(0.44 * news_eur * (1 - math.exp(-12 / 6)))
    assert later[0] - later[48] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("forecaster", [simple_forecast, fitted_forecast])
def test_a_forecast_made_on_a_past_day_knows_no_later_one(forecaster):
    past = five_weeks(SUNDAY, 0)
    past.prices[:] = np.random.default_rng(1).uniform(0, 100, past.prices.shape)
    then = from_last_day(forecaster, Past(past.days[:20], past.prices[:20]), [1], True)
    assert forecaster(past, np.array([19]), np.array([1]), True) == pytest.approx(then)


def test_the_tank_is_filled_more_slowly_as_trading_nears_its_end():
    prices = synthetic_prices(MONDAY.start - 30 * DAY, 720)
    prices[SPOT] += 100
    past = price_rows(prices, prices.index[0], MONDAY.start)
    # The lowest of twelve tiers has its middle at 1/24 of the tank.
    open_pace = 1.5 + (0.9 - 1.5) / 24
    closing_pace = (1 + 0.5 * math.sqrt(1 / 4)) * (1 - 60500 / 24 / (54 * 8760 / 4))
    as_slow = load_site("dk2", {"hydrogen.weekly_min_kg": 9072 * closing_pace / open_pace})
    closing_eur = storage_values(SITE, past, MONDAY.day, hours_left=8760 / 4)[0].eur_per_kg
    assert closing_eur == pytest.approx(storage_values(as_slow, past, MONDAY.day)[0].eur_per_kg)
    assert 2 < closing_eur < storage_values(SITE, past, MONDAY.day)[0].eur_per_kg


def outage(day):
    return {"electrolyzer.outages": [{"start": f"{day}T00:00", "end": f"{day}T23:00", "max_mw": 0}]}


WINDOW = {"hydrogen.offtake_windows": [{"days": ["thu", "fri", "sat"], "from_hour": 0, "to_hour": 24}]}


@pytest.mark.parametrize(
    ("keys", "storage_kg", "hours"),
    [
        ({}, 32 * 54 + 1, 32),
        ({}, 32 * 54 - 1, 168),
        (outage("2025-01-10"), 32 * 54 + 1, 32),
        (outage("2025-01-17"), 9071, 168),
        (outage("2025-01-17"), 9073, 32),
        (outage("2025-01-22"), 9073, 336),
        (WINDOW, 9071, 168),
        (WINDOW, 9073, 32),
    ],
)
def test_a_draft_is_short_while_the_tank_keeps_the_contracts_pace(keys, storage_kg, hours):
    position = Position(MONDAY.start, StartingState(storage_kg=storage_kg, delivered_kg=0))
    assert as_far_as_needed(load_site("dk2", keys), position, MONDAY.end) == MONDAY.start + hours * HOUR


def idle_day(spot_eur, closes=None):
    site = load_site("dk2", NO_CONTRACT | {"market.products": []})
    prices = flat(MONDAY, spot_eur)
    known = known_prices(site, prices, None, MONDAY.gates[BidStage.SPOT].closes)
    position = Position(MONDAY.start, closes=closes)
    draft = make_draft(site, prices, known, STRATEGIES["default"].planning, position, MONDAY.end, [])
    return day_of(draft, MONDAY)


@pytest.mark.parametrize(
    ("spot_eur", "closes", "value_eur"),
    [
        (100, None, 750 - 8 * 0.5 * (100 + TARIFF_EUR)),
        (300, None, 0),
        (-20, None, 1000),
        (100, MONDAY.end, 0),
    ],
)
def test_ending_warm_is_worth_a_saved_start_up_less_the_nights_standby(spot_eur, closes, value_eur):
    assert value_of_ending_warm_eur(idle_day(spot_eur, closes)) == pytest.approx(value_eur)


@pytest.mark.parametrize(("value_eur", "warm_hours"), [(239, 20), (241, 24)])
def test_the_plant_stays_warm_until_midnight_if_that_costs_less_than_it_is_worth(value_eur, warm_hours):
    warm = warm_intervals(idle_day(100), np.full(24, -60.0), np.arange(24) < 20, None, False, value_eur)
    assert warm.sum() == warm_hours


def test_simple_looks_two_weeks_ahead_until_its_power_is_bought():
    position = Position(MONDAY.start, StartingState(storage_kg=5000))
    assert until_power_is_bought(SITE, position, MONDAY.end) == MONDAY.start + timedelta(weeks=2)
    bought = replace(position, awards=nothing_bought(MONDAY))
    assert until_power_is_bought(SITE, bought, MONDAY.end) == MONDAY.end + 8 * HOUR


def test_simple_keeps_what_this_week_and_the_next_need_and_sells_the_rest():
    def sold_kg(storage_kg):
        position = Position(MONDAY.start, StartingState(storage_kg=storage_kg), nothing_bought(MONDAY))
        table = replan(SITE, flat(MONDAY, 200), position, MONDAY.end, strategy="simple").table
        return table["delivered_kg"].sum()

    assert sold_kg(2 * 9072) == pytest.approx(24 * 54, abs=0.01)
    assert sold_kg(2 * 9072 + 32 * (180 - 54)) == pytest.approx(24 * 180, abs=0.01)


def test_simple_buys_a_fixed_quantity_and_bids_reserves_at_the_floor():
    site = load_site("dk2", NO_CONTRACT | {"market.zone": "NO1"})
    position = Position(MONDAY.start, closes=MONDAY.end)
    bids = make_bids(
        site, MONDAY.day, BidStage.SPOT, flat(MONDAY, 100, fcr_d_down=60), position, None, "simple"
    )
    # The minimum load and its compressor take 1.65 MW.
    assert [
        (bid.market, bid.quantity_mw, bid.price_eur) for bid in bids.bids if bid.start == MONDAY.start
    ] == [
        (SPOT_MARKET, 1.7, 4000),
        (Product.FCR_D_DOWN, 8.4, 0.01),
    ]


@pytest.mark.parametrize(("day", "paid_eur"), [(date(2025, 1, 15), 3), (date(2023, 11, 15), 0)])
def test_simple_bids_once_a_day_and_is_paid_what_the_market_pays_for_the_floor(day, paid_eur, monkeypatch):
    site, terms, stages = load_site("dk2", NO_CONTRACT), terms_on(SITE.market, day), []
    prices = flat(terms, 100, fcr_d_down=60)
    prices.loc[terms.start :, "fcr_d_down_eur_per_mw"] = 3.0
    monkeypatch.setattr(walking, "make_bids", lambda *given: stages.append(given[2]) or make_bids(*given))
    run = walking.BacktestRun(site, prices, day, day, "simple")
    awards = walking.walk(run, walking.opening(run), day, day).awards
    assert stages == [BidStage.SPOT]
    sold = [(each.market, each.quantity_mw, each.price_eur) for each in awards if each.market != SPOT_MARKET]
    assert sold == 24 * [(Product.FCR_D_DOWN, 8.4, paid_eur)]
