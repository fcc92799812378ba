from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.plan_file import plan_columns
from fcr_core.inputs.prices import (
    BALANCING_DOWN,
    BALANCING_UP,
    RESERVE_PRICE,
    SPOT,
    read_prices,
    write_prices,
)
from fcr_core.inputs.trace import Trace
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.terms import BidStage, terms_on
from fcr_core.times import DAY
from h2fcr.reports.backtest import warnings_of
from scheduler.backtest.activation import activation_eur, full_activation_hours
from scheduler.backtest.days import chosen_days, years
from scheduler.backtest.study import run_backtest
from scheduler.backtest.walk import BacktestRun, opening, walk
from scheduler.checker import broken_limits
from scheduler.money import count_money
from scheduler.synthetic import synthetic_prices

SITE = load_site("dk2")
START = datetime(2025, 1, 10, 23, tzinfo=UTC)  # a Saturday
PRICES = synthetic_prices(START - 10 * DAY, 24 * 13)


def backtest(site=SITE, prices=PRICES, **keys):
    with ThreadPoolExecutor(1) as executor:
        return run_backtest(site, prices, executor, **keys)


@pytest.fixture(scope="module")
def result():
    return backtest(start=START)


@pytest.mark.parametrize(
    ("strategy", "first", "columns", "stage"),
    [
        ("default", date(2022, 6, 15), [SPOT], BidStage.SPOT),
        ("default", date(2022, 6, 15), [*RESERVE_PRICE.values()], BidStage.EARLY),
        ("default", date(2025, 1, 15), [SPOT], BidStage.SPOT),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("default", date(2025, 1, 15), [*RESERVE_PRICE.values()], BidStage.EARLY),
                ("simple", date(2025, 1, 15), [SPOT], BidStage.SPOT),
                ("paper", date(2022, 6, 15), [SPOT], BidStage.SPOT),
                ("paper", date(2025, 1, 15), [*RESERVE_PRICE.values()], BidStage.EARLY),
            ]
        ),
    ],
)
def test_no_bid_knows_a_price_before_its_publication(strategy, first, columns, stage):
    changed_from = terms_on(SITE.market, first + DAY)
    prices = synthetic_prices(changed_from.start - 10 * DAY, 24 * 12)
    changed = prices.copy()
    changed.loc[changed_from.start :, columns] *= 3

    def bids_around_publication(prices):
        run = BacktestRun(SITE, prices, first, first + 2 * DAY, strategy)
        bids, moment = walk(run, opening(run), run.first, run.last).bids, changed_from.gates[stage].published
        return [bid for bid in bids if bid.gate < moment], [bid for bid in bids if bid.gate > moment]

    (before, after), (changed_before, changed_after) = map(bids_around_publication, (prices, changed))
    assert any(bid.start >= changed_from.start for bid in before)
    assert before == changed_before
    assert after != changed_after


@pytest.mark.slow
def test_a_walk_in_pieces_equals_the_whole():
    run = BacktestRun(SITE, PRICES, date(2025, 1, 11), date(2025, 1, 13), "default")
    first = walk(run, opening(run), run.first, run.first)
    assert (
        first.bids + walk(run, first, run.first + DAY, run.last).bids
        == walk(run, opening(run), run.first, run.last).bids
    )


def test_what_was_carried_out_is_physical_and_meets_the_contract(result):
    for account in result.accounts.values():
        table = account.table
        assert broken_limits(table[list(plan_columns(load_site()))], SITE) == []
        assert table["delivered_kg"][:48].sum() >= 9072 * 2 / 7 - 0.01
        assert table["delivered_kg"][48:].sum() >= 9072 / 7 - 0.01
        assert account.shortfall_kg == 0


def test_the_money_is_that_of_the_rows_plus_the_tank(result):
    for account in result.accounts.values():
        money = count_money(account.table, PRICES[START:], SITE)
        tank_eur = 2 * account.table["storage_kg"].iloc[-1]
        assert account.profit_eur == pytest.approx(money.profit_eur + tank_eur, abs=0.05)
    assert result.perfect_foresight.profit_eur > result.traded.profit_eur > result.no_reserves.profit_eur
    assert not result.no_reserves.table.filter(like="fcr_").any(axis=None)


def test_paid_as_bid_only_accepted_bids_earn_and_only_their_own_price():
    start = datetime(2022, 6, 14, 22, tzinfo=UTC)
    prices = synthetic_prices(start - 10 * DAY, 24 * 11)
    result = backtest(prices=prices, start=start, strategy="paper")
    offers = [bid for bid in result.bids if bid.market != "spot"]
    taken = [bid for bid in offers if bid.price_eur <= prices.at[bid.start, RESERVE_PRICE[bid.market]]]
    assert 0 < len(taken) < len(offers)
    earned_eur = result.traded.table.filter(regex="fcr_.*_eur").sum(axis=None)
    assert earned_eur == pytest.approx(sum(bid.quantity_mw * bid.price_eur for bid in taken), abs=0.01)


def test_activation_is_settled_at_the_balancing_price():
    row = dict.fromkeys(plan_columns(load_site()), 0.0) | {"start": START, "end": START + timedelta(hours=1)}
    table = pd.DataFrame([row | {"baseline_mw": 5.0, "fcr_n_mw": 2.5}])
    prices = pd.DataFrame({SPOT: 40.0, BALANCING_DOWN: 10.0}, pd.DatetimeIndex([START]))
    # Half of FCR-N for half the hour, a drop-out for a quarter, and nominal frequency for the rest.
    frequency_hz = np.repeat([50.05, 50.05, np.nan, 50.0], 900)
    hours = full_activation_hours([Trace(START.timestamp() + np.arange(3600.0), frequency_hz)])
    made_kg = 0.25 * (137.308 - 95.955)
    expected_eur = 2 * made_kg - 0.25 * 2.5 * (10 + 20.96) - made_kg * 0.00167 * (40 + 20.96)
    assert hours["covered"].sum() == pytest.approx(0.75)
    assert activation_eur(SITE, table, prices, hours) == pytest.approx([expected_eur])


def test_years_count_from_the_first_day():
    assert years(date(2025, 10, 1), date(2026, 11, 30)) == [(date(2025, 10, 1), date(2026, 11, 30))]
    assert years(date(2022, 1, 1), date(2024, 3, 31)) == [
        (date(2022, 1, 1), date(2022, 12, 31)),
        (date(2023, 1, 1), date(2023, 12, 31)),
        (date(2024, 1, 1), date(2024, 3, 31)),
    ]


def test_only_whole_market_days_are_traded():
    assert chosen_days(SITE.market, PRICES[1:-1], None, None) == (date(2025, 1, 2), date(2025, 1, 12))
    for prices, start, end, message in [
        (PRICES[:20], None, None, "no whole market day"),
        (PRICES, START - 30 * DAY, None, "cover only the market days from 2025-01-01 to 2025-01-13"),
        (PRICES, None, START + 30 * DAY, "cover only"),
        (PRICES, START, START, "at least a day after"),
    ]:
        with pytest.raises(InputError, match=message):
            chosen_days(SITE.market, prices, start, end)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dk2", "fi"])
def test_a_backtest_runs_on_into_quarter_hours(name):
    site, change = load_site(name), datetime(2025, 9, 30, 22, tzinfo=UTC)
    hourly = synthetic_prices(change - 10 * DAY, 24 * 12 + 1)
    quarters = hourly[change:].resample("15min").ffill()[:-1]
    quarters[SPOT] += np.tile([9, 3, -3, -9], 48)
    result = backtest(site, pd.concat([hourly[: change - DAY / 24], quarters]), start=change - DAY)
    table = result.traded.table
    assert len(table) == 24 + 2 * 96
    assert broken_limits(table[list(plan_columns(load_site()))], site) == []
    assert not table["departures_eur"].any()
    assert result.perfect_foresight.profit_eur > result.traded.profit_eur > result.no_reserves.profit_eur


@pytest.mark.slow
def test_the_papers_weeks_count_from_the_first_hour():
    result = backtest(load_site("paper"), PRICES * [3, *Reserves()], end=PRICES.index[8 * 24])
    assert result.traded.table["delivered_kg"][:168].sum() >= 9072 - 0.01
    assert result.blind_start


@pytest.mark.slow
def test_the_command_writes_its_files_and_fails_on_a_shortfall(h2fcr, tmp_path, page):
    write_prices(PRICES, tmp_path / "prices.csv")
    (tmp_path / "frequency.csv").write_text(
        "Time,Value\n"
        + "".join(f"2025-01-13 12:00:{second:02}.000,50.0{second % 5}\n" for second in range(60))
    )
    done = h2fcr(
        *("backtest", "prices.csv", "--start", "2025-01-13", "--frequency", "frequency.csv", "--workers", 1),
        *("--set", "hydrogen.weekly_min_kg=35000", "--json"),
        status=1,
    )
    table = pd.read_csv(tmp_path / "out" / "backtest.csv")
    assert tuple(table.columns[: len(plan_columns(load_site()))]) == plan_columns(load_site())
    assert done.json["profit_eur"] == pytest.approx(table["profit_eur"].sum())
    assert done.json["shortfall_kg"] == pytest.approx(5000 - 24 * 175.47, abs=0.01)
    assert "trace covers 0.07 %" in done.stderr
    assert (
        (tmp_path / "out" / "bids.csv")
        .read_text()
        .startswith("gate,market,start,end,quantity_mw,price_eur\n")
    )
    page.goto((tmp_path / "out" / "backtest.html").as_uri())
    assert "789 kg short" in page.inner_text(".banner.fail")
    assert page.locator(".js-plotly-plot").count() == 2


@pytest.mark.slow
def test_the_default_beats_the_papers_strategy_in_two_real_weeks(real_data):
    prices = read_prices([real_data / "prices" / "dk2_2022_study.csv"], SITE)
    span = {"start": datetime(2022, 10, 23, 22, tzinfo=UTC), "end": datetime(2022, 11, 6, 23, tzinfo=UTC)}
    default, paper = (backtest(prices=prices, strategy=name, **span) for name in ("default", "paper"))
    assert default.perfect_foresight.profit_eur > default.traded.profit_eur > paper.traded.profit_eur
    assert default.traded.shortfall_kg == paper.traded.shortfall_kg == 0
    assert len(default.traded.table) == 14 * 24 + 1


def test_the_distance_is_measured_from_the_simple_strategy_and_an_unproven_end_is_told(result):
    traded, simple, best = (
        each.profit_eur for each in (result.traded, result.simple, result.perfect_foresight)
    )
    assert simple + result.distance_closed * (best - simple) == pytest.approx(traded)
    assert not any("time limit" in each for each in warnings_of(result, SITE))
    cut_short = replace(result, perfect_foresight=replace(result.perfect_foresight, unproven_eur=1234))
    assert any("up to 1,234 EUR too low" in each for each in warnings_of(cut_short, SITE))


@pytest.mark.slow
def test_the_command_activates_mfrr_by_the_quarter_and_gives_no_distance(h2fcr, tmp_path):
    prices = PRICES.assign(spot_eur_per_mwh=10.0, mfrr_up_eur_per_mw=500.0)
    write_prices(prices, tmp_path / "prices.csv")
    quarters = pd.DataFrame(10.0, prices.resample("15min").ffill().index, [BALANCING_UP, BALANCING_DOWN])
    quarters.loc[START + timedelta(hours=12, minutes=15), BALANCING_UP] = 3000
    write_prices(quarters, tmp_path / "balancing.csv")
    span = "--start", START.isoformat(), "--end", (START + DAY).isoformat()
    site = "--set", 'market.products=["mfrr_up"]', "--set", "hydrogen.compressor_kwh_per_kg=0"
    done = h2fcr("backtest", "prices.csv", "balancing.csv", *span, *site, "--workers", 1, "--json")
    # 8 MW for a quarter of an hour, at that price and with the tariffs saved.
    assert done.json["sources_eur"]["frr_energy"] == pytest.approx(2 * (3000 + 20.96))
    assert (done.json["distance_closed"], done.json["sources_eur"]["penalties"]) == (None, 0)
    assert "Perfect foresight earns nothing for mFRR energy" in done.stderr
