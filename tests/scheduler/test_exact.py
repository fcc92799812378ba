"""The scheduler reaches the optimum of models that take no shortcut."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks.literal import literal_profit_eur
from fcr_core.inputs.prices import SPOT
from fcr_core.products import Reserves
from fcr_core.site import load_site
from scheduler.checker import broken_limits
from scheduler.planning import make_plan
from scheduler.schedule import SolveStatus
from scheduler.situation import Commitments
from tests.scheduler.random_cases import random_plant, random_prices, real_plant_case, rows_from
from tests.scheduler.real_plant import DEPARTURE_EUR_PER_MWH, Oracle

RESERVES = ["fcr_n_mw", "fcr_d_up_mw", "fcr_d_down_mw"]


exact_plan = partial(make_plan, tolerance_eur_per_mw_and_day=0)


def assert_best(schedule, best_eur, departure_eur=0.0):
    worth_eur, gap_eur = (
        schedule.money.profit_eur - departure_eur,
        schedule.bound_eur - schedule.money.profit_eur,
    )
    rounding_eur = 0.01 + 1e-7 * abs(best_eur)
    assert worth_eur - rounding_eur <= best_eur <= worth_eur + gap_eur + rounding_eur
    assert schedule.outcome is SolveStatus.OPTIMAL
    assert 0 <= schedule.gap <= 1e-4
    assert not schedule.shortfalls


def plan_like_the_paper(keys, prices):
    site = load_site("paper", keys)
    schedule = exact_plan(site, prices)
    assert_best(schedule, literal_profit_eur(site, prices, gap=1e-7))
    on = schedule.table[schedule.table["state"] == "on"]
    curve_kg = np.interp(on["baseline_mw"], *np.transpose(site.electrolyzer.curve))
    assert on["hydrogen_kg"].to_numpy() == pytest.approx(curve_kg, abs=1e-3)
    return schedule.table


@pytest.mark.slow
@pytest.mark.parametrize("concave", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_a_week_with_a_contract(seed, concave):
    random = np.random.default_rng(seed)
    keys, rate = random_plant(random, concave=concave)
    prices = random_prices(random, rows_from(hours=170))
    prices[SPOT] = prices[SPOT] % 200 + 200
    owed_kg = round(0.8 * 168 * rate)
    table = plan_like_the_paper(
        keys | {"hydrogen.weekly_min_kg": owed_kg, "hydrogen.delivery_max_kg_per_h": 300}, prices
    )
    assert table["delivered_kg"][:168].sum() == pytest.approx(owed_kg, abs=rate)


@pytest.mark.parametrize("concave", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_full_tank_at_minus_500(seed, concave):
    random = np.random.default_rng(seed)
    keys, rate = random_plant(random, concave=concave)
    prices = random_prices(random, rows_from(hours=4)).assign(**{SPOT: -500.0})
    keys |= {"hydrogen.storage_max_kg": rate, "hydrogen.delivery_max_kg_per_h": 0.55 * rate}
    assert plan_like_the_paper(keys, prices)["storage_kg"].max() > 0.5 * rate


@pytest.mark.parametrize("seed", range(6))
def test_a_binding_delivery_limit(seed):
    random = np.random.default_rng(seed)
    keys, rate = random_plant(random, concave=seed % 2)
    keys |= {"hydrogen.price_eur_per_kg": 12, "hydrogen.delivery_max_kg_per_h": 0.6 * rate}
    table = plan_like_the_paper(keys, random_prices(random, rows_from(hours=6)))
    assert table["delivered_kg"].max() == pytest.approx(0.6 * rate, abs=1e-4)


def test_plants_so_small_that_the_minimum_bid_binds():
    below_minimum = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        keys, rate = random_plant(random, max_mw=0.25, concave=seed % 2)
        keys |= {"hydrogen.delivery_max_kg_per_h": 0.8 * rate}
        prices = random_prices(random, rows_from(hours=12))
        sold_mw = plan_like_the_paper(keys, prices)[RESERVES].to_numpy()
        assert ((sold_mw == 0) | (sold_mw >= 0.1)).all()
        free_mw = plan_like_the_paper(keys | {"market.min_bid_mw": 0}, prices)[RESERVES].to_numpy()
        below_minimum += ((free_mw > 0) & (free_mw < 0.1)).any()
    assert below_minimum >= 4


def check_real_plant(seed, most_hours, stacked=False):
    site, prices, start, fixed = real_plant_case(seed, most_hours, stacked)
    schedule = exact_plan(site, prices, start, fixed)
    best_eur = Oracle(site, prices, start, fixed).best_eur()
    if best_eur is None:
        assert schedule.shortfalls or schedule.warnings
        return
    table = schedule.table
    departure_mw = (table["purchase_mw"] - table["start"].map(fixed.purchases_mw).astype(float)).abs()
    departure_mwh = (departure_mw * ((table["end"] - table["start"]) / pd.Timedelta(hours=1))).sum()
    assert_best(schedule, best_eur, departure_mwh * DEPARTURE_EUR_PER_MWH)
    assert not [each for each in schedule.warnings if not (stacked and each.startswith("The ramps limit"))]


@pytest.mark.parametrize("seed", range(24))
def test_a_real_plant(seed):
    check_real_plant(seed, most_hours=6)


@pytest.mark.parametrize("seed", range(6))
def test_any_commitments_give_a_sound_plan_even_in_a_hurry(seed):
    site, prices, start, _ = real_plant_case(seed, most_hours=6)
    random, max_mw = np.random.default_rng(seed), site.electrolyzer.max_mw
    awards = {hour: Reserves(*random.uniform(0, max_mw / 3, 3)) for hour in prices.index.floor("h")[::2]}
    fixed = Commitments(awards, purchases_mw={prices.index[-1]: 1.5 * max_mw})
    schedule = make_plan(site, prices, start, fixed, time_limit_s=0)
    assert broken_limits(schedule.table, site, start, fixed) == []
    assert [each.end for each in schedule.shortfalls if each.what == "purchase"] == [
        schedule.table["end"].iloc[-1]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 160))
def test_a_real_plant_for_longer(seed):
    check_real_plant(seed, most_hours=10)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(each, marks=pytest.mark.slow) for each in range(12, 50))]
)
def test_stacks_slow_ramps_and_reduction_factors(seed):
    check_real_plant(seed, most_hours=4, stacked=True)
