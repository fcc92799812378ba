"""A real plant's rules, on prices so plain that the best plan can be worked out by hand."""

import inspect
import signal

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.prices import SPOT
from fcr_core.plan import PlannedState
from fcr_core.products import Reserves
from fcr_core.site import load_site
from scheduler.contract import contract_periods
from scheduler.money import tariffs_eur_per_mwh
from scheduler.planning import make_plan
from scheduler.schedule import SolveStatus
from scheduler.situation import Commitments, StartingState, StorageValue, state_after
from tests.scheduler.random_cases import MONDAY, flat_prices, random_prices, rows_from

HOUR = pd.Timedelta(hours=1)
FULL_KG = 175.47
FULL_PURCHASE_MW = 10 + 0.00167 * FULL_KG
TARIFFS = 15.6 + 5.36
NO_CONTRACT = {"hydrogen.weekly_min_kg": 0}
OFF = StartingState(PlannedState.OFF)


def dk2(**sections):
    keys = {f"{section}.{key}": value for section, table in sections.items() for key, value in table.items()}
    return load_site("dk2", NO_CONTRACT | keys)


def local(text):
    return pd.Timestamp(text, tz="Europe/Copenhagen").tz_convert("UTC")


@pytest.mark.parametrize(("hours", "quarters"), [(24, 0), (0, 96), (10, 56)])
def test_a_flat_day_gives_the_same_money_at_either_step(hours, quarters):
    prices = flat_prices(rows_from(hours=hours, quarters=quarters), spot=10, up=40)
    money = make_plan(load_site("dk2"), prices).money
    assert money.revenue_eur["fcr_d_up"] == pytest.approx(24 * 8.4 * 40)
    assert money.profit_eur == pytest.approx(
        24 * (8.4 * 40 + 2 * FULL_KG - (10 + TARIFFS) * FULL_PURCHASE_MW)
    )


@pytest.mark.parametrize("eur", [(150, 25, 10, 12), (50, 30, 20, 10)])
def test_a_flat_day_is_proven_though_the_contract_falls_between_two_bid_steps(eur):
    schedule = make_plan(load_site("dk2"), flat_prices(rows_from(hours=24), *eur), time_limit_s=200)
    assert schedule.outcome is SolveStatus.OPTIMAL
    assert schedule.table["delivered_kg"].sum() >= 9072 / 7 - 1e-3


def test_reserves_hold_for_the_hour_while_the_load_follows_each_quarter():
    prices = flat_prices(rows_from(quarters=7)[1:], spot=[-99, -99, -99, -99, 99, 99], up=1)
    prices = pd.concat([prices, flat_prices([MONDAY + 1.75 * HOUR], spot=-99, up=1)])
    table = make_plan(dk2(), prices).table
    assert table["baseline_mw"].tolist() == [10, 10, 10, 10, 0.5, 0.5, 10]
    assert not table["fcr_d_up_mw"].any()
    dear = make_plan(dk2(), prices.assign(fcr_d_up_eur_per_mw=500.0)).table
    assert dear["fcr_d_up_mw"].tolist() == [0, 0, 0, 8.4, 8.4, 8.4, 8.4]


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_of_clock_change_owes_one_days_contract(day, hours):
    prices = flat_prices(rows_from(local(day), hours=hours + 12), spot=400)
    table = make_plan(dk2(hydrogen={"daily_min_kg": 1000}), prices).table
    assert table["delivered_kg"][:hours].sum() == pytest.approx(1000, abs=3)
    assert table["delivered_kg"][hours:].sum() == pytest.approx(500, abs=3)


@pytest.mark.parametrize(
    ("week_starts", "delivered_kg", "owed_kg"),
    [
        ("monday", None, [9072 * 2 / 7, 9072, 9072 / 7]),
        ("monday", 8000, [1072, 9072, 9072 / 7]),
        ("monday", 9999, [0, 9072, 9072 / 7]),
        ("horizon", None, [9072, 0]),
        ("2025-01-03T00:00+01:00", None, [9072 * 6 / 7, 9072 * 4 / 7]),
    ],
)
def test_what_ten_days_from_a_saturday_owe(week_starts, delivered_kg, owed_kg):
    site = load_site("dk2", {"hydrogen.week_starts": week_starts})
    periods = contract_periods(site, local("2025-01-04"), local("2025-01-14"), delivered_kg)
    assert [period.owed_kg for period in periods] == pytest.approx(owed_kg)


def test_a_week_that_is_behind_spreads_the_rest_over_its_remaining_days():
    [period] = contract_periods(load_site("dk2"), local("2025-01-10"), local("2025-01-11"), delivered_kg=72)
    assert period.owed_kg == pytest.approx(9000 / 3)


def test_a_plan_redone_each_day_meets_the_week_and_keeps_its_stock():
    site, start, delivered_kg = load_site("dk2"), StartingState(storage_kg=4000, delivered_kg=0), 0
    for day in range(7):
        table = make_plan(
            site, flat_prices(rows_from(MONDAY + 24 * day * HOUR, hours=24), spot=300), start
        ).table
        start, delivered_kg = state_after(site, table, start), delivered_kg + table["delivered_kg"].sum()
        assert start.storage_kg == pytest.approx(4000, abs=0.01)
    assert delivered_kg == pytest.approx(9072, abs=20)
    assert delivered_kg > 9071.99
    assert start.delivered_kg == 0


def test_the_paper_site_sells_its_stock_and_owes_nothing_for_part_of_a_week():
    table = make_plan(
        load_site("paper"), flat_prices(rows_from(hours=24), 300), StartingState(storage_kg=4000)
    ).table
    assert (table["hydrogen_kg"].sum(), table["delivered_kg"].sum()) == (0, pytest.approx(4000))


def test_stock_with_a_value_is_made_for_as_long_as_it_pays():
    tiers = [StorageValue(300, 20.0), StorageValue(1000, 1.0)]
    schedule = make_plan(dk2(), flat_prices(rows_from(hours=6), spot=100), storage_values=tiers)
    assert schedule.table["storage_kg"].iloc[-1] == pytest.approx(300, abs=0.01)
    assert (schedule.hydrogen_eur_per_kg > 2).all()
    assert (schedule.hydrogen_eur_per_kg < 20).all()


def test_the_value_of_hydrogen_is_its_price_or_what_the_last_kilogram_costs():
    prices = flat_prices(rows_from(hours=24), spot=100)
    assert make_plan(dk2(), prices).hydrogen_eur_per_kg == pytest.approx(2)
    # 160 kg an hour is on the curve's last segment.
    last_eur_per_kg = (100 + TARIFFS) * (2.5 / (175.47 - 137.308) + 0.00167)
    schedule = make_plan(dk2(hydrogen={"daily_min_kg": 24 * 160}), prices)
    assert schedule.hydrogen_eur_per_kg == pytest.approx(last_eur_per_kg)


@pytest.mark.parametrize(
    ("start", "rows_off"),
    [(OFF, 2), (StartingState(PlannedState.OFF, ready_in_minutes=5), 1), (StartingState(), 0)],
)
def test_nothing_is_sold_before_the_plant_can_run(start, rows_off):
    schedule = make_plan(dk2(), flat_prices(rows_from(quarters=8), spot=-200, up=900), start)
    assert schedule.table["state"].tolist() == ["off"] * rows_off + ["on"] * (8 - rows_off)
    assert schedule.table["fcr_d_up_mw"].tolist() == [0 if rows_off else 8.4] * 4 + [8.4] * 4
    assert schedule.money.cost_eur["startups"] == (1000 if rows_off else 0)


@pytest.mark.parametrize(("minutes", "state"), [(60, "off"), (61, "standby")])
def test_a_stop_lasts_at_least_the_start_up_time(minutes, state):
    site = dk2(electrolyzer={"startup_minutes": minutes, "startup_cost_eur": 0})
    prices = flat_prices(rows_from(hours=101), spot=[-99] * 50 + [200] + [-99] * 50)
    assert make_plan(site, prices).table["state"].tolist() == ["on"] * 50 + [state] + ["on"] * 50


def test_outages_and_derating():
    outages = [
        {"start": "2025-01-06T01:30", "end": "2025-01-06T03:00"},
        {"start": "2025-01-06T05:00", "end": "2025-01-06T06:00", "max_mw": 6},
    ]
    table = make_plan(
        dk2(electrolyzer={"outages": outages}), flat_prices(rows_from(hours=7), 0, up=500)
    ).table
    assert table["baseline_mw"].tolist() == [10, 0, 0, 0, 10, 6, 10]
    assert table["fcr_d_up_mw"].tolist() == [8.4, 0, 0, 0, 8.4, 4.4, 8.4]


def test_tariffs_by_season_day_and_hour():
    bands = [
        {"eur_per_mwh": 10, "months": [1], "days": ["mon"], "from_hour": 17, "to_hour": 21},
        {"eur_per_mwh": -1, "from_hour": 20, "to_hour": 6},
    ]
    times = [
        "01-06 16:45",
        "01-06 17:00",
        "01-06 20:00",
        "01-07 05:00",
        "01-07 17:00",
        "07-07 17:00",
        "07-07 06:00",
    ]
    starts = pd.DatetimeIndex([local(f"2025-{each}") for each in times])
    site = dk2(tariffs={"time_of_use": bands})
    assert tariffs_eur_per_mwh(site, starts) - TARIFFS == pytest.approx([0, 10, 9, -1, 0, 0, 0])
    table = make_plan(site, flat_prices(rows_from(MONDAY + 16 * HOUR, hours=2), spot=8)).table
    assert table["baseline_mw"].tolist() == [10, 0]


def test_prequalified_capacity_steps_and_the_limits_for_one_unit():
    prices = flat_prices(rows_from(hours=1), spot=0, fcr_n=900, up=500, down=1)
    sold = ["fcr_n_mw", "fcr_d_up_mw"]
    site = dk2(market={"qualified_mw": {"fcr_n": 1.27, "fcr_d_up": 3}})
    assert make_plan(site, prices).table[sold].iloc[0].tolist() == [1.2, 3]
    large = dk2(
        electrolyzer={"curve": [[10, 200], [400, 7000]], "ramp_mw_per_s": 80},
        hydrogen={"delivery_max_kg_per_h": 9000},
    )
    assert make_plan(large, prices).table[sold].iloc[0].tolist() == [70, 30]


@pytest.mark.parametrize(
    ("least_mw", "sold_mw"), [(0, [4, 0.4]), (2.1, [3.1, 2.2]), (2.25, [3, 2.4]), (9, [4, 0])]
)
def test_no_less_is_sold_than_the_smallest_capacity_tested(least_mw, sold_mw):
    # FCR-N takes twice its size of the 8.4 MW of room, and earns a little more there than FCR-D.
    prices = flat_prices(rows_from(hours=1), spot=0, fcr_n=1050, up=500)
    site = dk2(market={"qualified_mw": {"fcr_n": 4}, "qualified_min_mw": {"fcr_d_up": least_mw}})
    assert make_plan(site, prices).table[["fcr_n_mw", "fcr_d_up_mw"]].iloc[0].tolist() == sold_mw


@pytest.mark.parametrize(("hours", "down_mw"), [(2, 2.2), (0, 8.4)])
def test_the_tank_keeps_room_for_an_activation(hours, down_mw):
    # 100 kg of room, and at most 21.9 kg more for each MWh.
    site = dk2(hydrogen={"activation_room_hours": hours})
    table = make_plan(site, flat_prices(rows_from(hours=1), down=500), StartingState(storage_kg=60_400)).table
    assert table["fcr_d_down_mw"].tolist() == [down_mw]


@pytest.mark.parametrize(("reading_kg", "used_kg"), [(-12, 0), (60_600, 60_500)])
def test_a_tank_reading_slightly_outside_is_used_with_a_warning(reading_kg, used_kg):
    schedule = make_plan(
        dk2(), flat_prices(rows_from(hours=1), spot=900), StartingState(storage_kg=reading_kg)
    )
    assert schedule.table[["storage_kg", "delivered_kg"]].iloc[0].sum() == used_kg
    assert f"{reading_kg:,}" in schedule.warnings[0]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (StartingState(storage_kg=99_000), "the tank reads 99,000"),
        (StartingState(storage_kg=np.nan), "the tank reads nan"),
        (StartingState(delivered_kg=-1), "already delivered is -1"),
    ],
)
def test_an_impossible_starting_state_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        make_plan(dk2(), flat_prices(rows_from(hours=1)), start)


def test_a_time_limit_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="the time limit is nan"):
        make_plan(dk2(), flat_prices(rows_from(hours=1)), time_limit_s=np.nan)


def test_prices_with_a_hole_are_refused():
    prices = flat_prices(rows_from(hours=4), spot=[1, 2, np.nan, 4])
    with pytest.raises(InputError, match="no price for 2025-01-06T01:00:00Z"):
        make_plan(dk2(), prices)
    with pytest.raises(InputError, match="neither 15 nor 60"):
        make_plan(dk2(), prices.dropna())


def test_awards_are_a_floor_and_a_closed_hour_sells_no_more():
    prices = flat_prices(rows_from(hours=3), spot=[900, 0, 0], up=[0, 300, 300])
    fixed = Commitments(dict.fromkeys(prices.index, Reserves(fcr_d_up=2)), closed_hours=[prices.index[1]])
    table = make_plan(dk2(), prices, fixed=fixed).table
    assert table["fcr_d_up_mw"].tolist() == [2, 2, 8.4]
    assert table["baseline_mw"].tolist() == [3.6, 10, 10]


def test_bought_power_is_used_whatever_the_price():
    fixed = Commitments(purchases_mw={MONDAY: 5})
    schedule = make_plan(dk2(), flat_prices(rows_from(hours=1), spot=-100), fixed=fixed)
    assert schedule.table["purchase_mw"].tolist() == pytest.approx([5])
    assert not schedule.shortfalls


def test_a_rounded_purchase_still_carries_an_award_that_fills_the_range():
    fixed = Commitments({MONDAY: Reserves(fcr_d_up=8.4)}, purchases_mw={MONDAY: round(FULL_PURCHASE_MW, 3)})
    schedule = make_plan(dk2(), flat_prices(rows_from(hours=1)), fixed=fixed)
    assert (schedule.table["baseline_mw"].tolist(), schedule.shortfalls) == ([10], ())


def test_an_impossible_contract_names_each_period_and_its_kilograms():
    prices = flat_prices(rows_from(hours=48), spot=500)
    schedule = make_plan(dk2(hydrogen={"daily_min_kg": 4200}), prices, OFF)
    [short] = schedule.shortfalls
    assert (short.what, short.start, short.end) == ("hydrogen", MONDAY, MONDAY + 24 * HOUR)
    assert schedule.shortfall_kg == pytest.approx(4200 - 23 * FULL_KG)
    assert schedule.table["delivered_kg"][24:].sum() == pytest.approx(4200, abs=0.01)


def test_impossible_commitments_name_their_hours_and_megawatts():
    starts = rows_from(hours=4)
    awards = {
        starts[0]: Reserves(fcr_n=1),
        starts[1]: Reserves(fcr_d_up=9),
        starts[2]: Reserves(fcr_d_up=8.4),
    }
    fixed = Commitments(awards, purchases_mw={starts[2]: 4, starts[3]: 12})
    shortfalls = make_plan(dk2(), flat_prices(starts), OFF, fixed).shortfalls
    assert [(each.what, each.start, each.end - each.start, each.amount) for each in shortfalls] == [
        ("fcr_n", starts[0], HOUR, 1),
        ("fcr_d_up", starts[1], HOUR, pytest.approx(0.6)),
        ("purchase", starts[2], HOUR, pytest.approx(4 - FULL_PURCHASE_MW, abs=1e-4)),
        ("purchase", starts[3], HOUR, pytest.approx(12 - FULL_PURCHASE_MW, abs=1e-4)),
    ]


def test_at_a_time_limit_there_is_a_plan_and_an_honest_gap():
    site = load_site("paper", {"hydrogen.storage_max_kg": 100, "hydrogen.delivery_max_kg_per_h": 80})
    prices = random_prices(np.random.default_rng(1), rows_from(hours=5)).assign(**{SPOT: -500.0})
    reports = []
    hurried = make_plan(site, prices, time_limit_s=0, progress=lambda *done: reports.append(done))
    assert hurried.outcome is SolveStatus.TIME_LIMIT
    assert hurried.gap > 1e-4
    assert "time limit" in hurried.warnings[0]
    assert hurried.money.profit_eur - 0.01 <= make_plan(site, prices).money.profit_eur <= hurried.bound_eur
    assert reports
    assert all(0 <= done < total for done, total in reports)


def test_ctrl_c_within_the_solver_is_no_solver_error():
    def press(*_):
        if any("highspy" in frame.filename for frame in inspect.stack(0)):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            make_plan(load_site("dk2"), flat_prices(rows_from(hours=24), 150, 25, 10, 12), progress=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_plan_that_fails_its_check_is_withheld(monkeypatch):
    monkeypatch.setattr(
        "scheduler.optimiser.problem.available_mw", lambda site, starts, _: np.full(len(starts), 10.0)
    )
    site = dk2(electrolyzer={"outages": [{"start": "2025-01-06T00:00", "end": "2025-01-07T00:00"}]})
    with pytest.raises(RunError, match="outage or derating is ignored"):
        make_plan(site, flat_prices(rows_from(hours=2), spot=-50))


@pytest.mark.parametrize(("backlog_kg", "first_kg"), [(0, [54, 54]), (200, [180, 128])])
def test_steady_delivery_keeps_the_contracts_pace_and_clears_a_backlog_first(backlog_kg, first_kg):
    """The contract is 54 kg an hour, and the tank holds enough for it."""
    prices = flat_prices(rows_from(MONDAY + 144 * HOUR, hours=24), spot=500)
    start = StartingState(storage_kg=5000, delivered_kg=144 * 54 - backlog_kg)
    site, values = load_site("dk2"), [StorageValue(5000, 3)]
    steady, soonest = (
        make_plan(site, prices, start, storage_values=values, steady_delivery=each) for each in (True, False)
    )
    assert steady.table["delivered_kg"].tolist() == pytest.approx(first_kg + [54] * 22)
    assert soonest.table["delivered_kg"][:7].tolist() == pytest.approx([180] * 7)
    assert steady.money.profit_eur == pytest.approx(soonest.money.profit_eur)


@pytest.mark.parametrize(("share", "state"), [(0.99, "off"), (1.01, "standby")])
def test_a_plant_is_kept_warm_if_that_is_worth_the_standby_power(share, state):
    standby_eur = 4 * 0.5 * (500 + TARIFFS)
    prices = flat_prices(rows_from(hours=4), spot=500)
    schedule = make_plan(
        dk2(electrolyzer={"startup_cost_eur": 5000}), prices, warm_value_eur=share * standby_eur
    )
    assert set(schedule.table["state"]) == {state}
    assert schedule.money.profit_eur == pytest.approx(-standby_eur * (state == "standby"))


TRUCKS = {
    "offtake_windows": [{"days": ["tue", "fri"], "from_hour": 22, "to_hour": 2}],
    "delivery_max_kg_per_h": 500,
}


def test_hydrogen_leaves_only_while_a_truck_loads():
    site = dk2(hydrogen=TRUCKS | {"weekly_min_kg": 4000})
    plan = make_plan(site, flat_prices(rows_from(local("2025-01-06"), hours=168), spot=200))
    loading = plan.table[plan.table["delivered_kg"] > 0]
    starts = [local(f"2025-01-{day} 22:00") + at * HOUR for day in ("07", "10") for at in range(4)]
    assert (loading["start"].tolist(), set(loading["delivered_kg"].round()), plan.shortfalls) == (
        starts,
        {500},
        (),
    )


@pytest.mark.parametrize(("hours", "owed_kg"), [(40, 0), (48, 1000), (100, 2000)])
def test_part_of_a_week_owes_the_share_of_its_loading_hours(hours, owed_kg):
    site, monday = dk2(hydrogen=TRUCKS | {"weekly_min_kg": 4000}), local("2025-01-06")
    (period,) = contract_periods(site, monday, monday + hours * HOUR)
    assert period.owed_kg == pytest.approx(owed_kg)
