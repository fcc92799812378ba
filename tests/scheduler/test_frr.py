"""Planning aFRR and mFRR beside FCR."""

import numpy as np
import pandas as pd
import pytest

from fcr_core.inputs.prices import MARKET_VOLUME, read_prices
from fcr_core.plan import PlannedState
from fcr_core.products import FCR_PRODUCTS, PRODUCTS, Product, Reserves
from fcr_core.site import load_site
from scheduler.checker import broken_limits
from scheduler.contributions import with_contributions
from scheduler.planning import make_plan
from scheduler.situation import Commitments, StartingState
from tests.scheduler.random_cases import MONDAY, flat_prices, rows_from

HOUR = pd.Timedelta(hours=1)
# 2 to 10 MW, and 20 kg for each MWh. With no contract and no tariffs, power is worth 40 EUR/MWh.
PLAIN = {
    "market.products": list(PRODUCTS),
    "electrolyzer.curve": [[2, 40], [10, 200]],
    "electrolyzer.startup_minutes": 0,
    "hydrogen.weekly_min_kg": 0,
    "hydrogen.delivery_max_kg_per_h": 300,
    "hydrogen.compressor_kwh_per_kg": 0,
    "tariffs.tso_eur_per_mwh": 0,
    "tariffs.dso_eur_per_mwh": 0,
}
FREE = StartingState(PlannedState.ON, spare_mw=(8, 8))


def plain(**keys):
    return load_site("dk2", PLAIN | {name.replace("__", "."): value for name, value in keys.items()})


def exact(site, prices, start=FREE, fixed=Commitments()):  # noqa: B008
    return make_plan(site, prices, start, fixed, tolerance_eur_per_mw_and_day=0)


@pytest.fixture(scope="module")
def week(real_data):
    site = load_site("paper", {"market.products": list(PRODUCTS)})
    return site, read_prices([real_data / "frr" / "tidy_dk2_week_2024-10-07.csv"], site)


def test_the_week_and_what_each_market_adds(week):
    site, prices = week
    schedule = make_plan(site, prices, tolerance_eur_per_mw_and_day=0)
    assert schedule.money.profit_eur == pytest.approx(25_968.79, abs=2.6)
    added_eur = with_contributions(site, prices, schedule).added_eur
    assert list(added_eur) == ["none", "fcr", "mfrr", "afrr"]
    # The plans without some markets are proven to within 21 EUR.
    assert np.cumsum(list(added_eur.values())) == pytest.approx(
        [-2965.25, 4476.22, 4569.22, 25_968.79], abs=21
    )


def test_the_week_in_whole_megawatts(week):
    keys = {"market.products": list(PRODUCTS), "market.bid_step_mw": 0.1, "market.frr.zone_sizes": True}
    schedule = make_plan(load_site("paper", keys), week[1])
    assert schedule.money.profit_eur - 0.01 <= 24_857.07 <= schedule.bound_eur + 0.01
    assert schedule.bound_eur - schedule.money.profit_eur <= 21
    assert (schedule.table.filter(like="frr") % 1 == 0).all(axis=None)


def test_a_site_with_fcr_alone_sees_none_of_it():
    site, prices = plain(market__products=list(FCR_PRODUCTS)), flat_prices(rows_from(hours=3), mfrr_up=500)
    schedule = with_contributions(site, prices, exact(site, prices))
    assert not any("frr" in name for name in (*schedule.table, *schedule.money.revenue_eur))
    assert schedule.added_eur == {}


@pytest.mark.parametrize(
    ("product", "spot_eur", "baselines_mw"), [("mfrr_up", 50, [6, 10, 6]), ("mfrr_down", 30, [6, 2, 6])]
)
def test_half_of_an_order_needs_headroom_in_the_hours_beside_it(product, spot_eur, baselines_mw):
    prices = flat_prices(rows_from(hours=3), spot_eur, **{product: [-1, 100, -1]})
    table = exact(plain(), prices).table
    assert table[f"{product}_mw"].tolist() == [0, 8, 0]
    assert table["baseline_mw"].tolist() == baselines_mw


def test_fcr_beside_an_mfrr_hour_leaves_the_ramp_its_half():
    prices = flat_prices(rows_from(hours=3), 30, up=[20, 0, 20], mfrr_up=[-1, 100, -1])
    assert exact(plain(), prices).table["fcr_d_up_mw"].tolist() == [4, 0, 4]
    without = plain(market__frr__ramp_headroom=False)
    table = exact(without, prices).table
    assert table["fcr_d_up_mw"].tolist() == [8, 0, 8]
    assert broken_limits(table, without, FREE) == []
    assert any("ramp of mFRR up" in each for each in broken_limits(table, plain(), FREE))


def test_only_the_quarters_at_the_turn_of_the_hour_keep_headroom():
    prices = flat_prices(rows_from(quarters=12), 50, mfrr_up=np.repeat([-1, 100, -1], 4))
    site = plain(electrolyzer__standby_mw=2)
    assert exact(site, prices).table["baseline_mw"].tolist() == [2, 2, 2, 6, 10, 10, 10, 10, 6, 0, 0, 0]


def test_afrr_takes_nothing_from_the_hours_beside_it():
    prices = flat_prices(rows_from(hours=3), 30, up=[20, 0, 20], afrr_up=[0, 100, 0])
    table = exact(plain(), prices).table
    assert (table["fcr_d_up_mw"].tolist(), table["afrr_up_mw"].tolist()) == ([8, 0, 8], [0, 8, 0])


@pytest.mark.parametrize(("spare_mw", "before_mw", "sold_mw"), [(0, 0, 0), (1.6, 0, 3), (1, 3, 5)])
def test_the_first_hour_goes_by_the_headroom_before_the_plan(spare_mw, before_mw, sold_mw):
    start = StartingState(PlannedState.ON, spare_mw=(spare_mw, 0))
    fixed = Commitments({MONDAY - HOUR: Reserves(mfrr_up=before_mw)})
    table = exact(plain(), flat_prices(rows_from(hours=2), 30, mfrr_up=100), start, fixed).table
    assert table["mfrr_up_mw"].tolist() == [sold_mw, 8]


def test_awards_outside_the_plan_ramp_into_it():
    fixed = Commitments({MONDAY - HOUR: Reserves(mfrr_up=6), MONDAY + 2 * HOUR: Reserves(mfrr_up=2)})
    table = exact(plain(), flat_prices(rows_from(hours=2), 300), FREE, fixed).table
    assert table["baseline_mw"].tolist() == [5, 3]


def test_beside_an_outage_nothing_is_sold_and_an_award_stands():
    site = plain(electrolyzer__outages=[{"start": MONDAY + 2 * HOUR, "end": MONDAY + 3 * HOUR}])
    prices = flat_prices(rows_from(hours=3), 30, mfrr_up=100)
    assert exact(site, prices).table["mfrr_up_mw"].tolist() == [8, 0, 0]
    schedule = exact(site, prices, FREE, Commitments({MONDAY + HOUR: Reserves(mfrr_up=3)}))
    assert (schedule.table["mfrr_up_mw"].tolist(), schedule.shortfalls) == ([8, 3, 0], ())


@pytest.mark.parametrize(
    ("eur", "sold_mw"),
    [({"afrr_up": 100}, (2, 0)), ({"mfrr_up": 100}, (0, 5)), ({"afrr_up": 110, "mfrr_up": 50}, (2, 1))],
)
def test_the_slower_ramp_limits_each_product_and_both_together(eur, sold_mw):
    """0.009 MW/s gives 2.7 MW in aFRR's 300 s and 5.4 MW in mFRR's 600 s. 2 / 2.7 + 1 / 5.4 is below 1."""
    site = plain(electrolyzer__ramp_mw_per_s=0.009, electrolyzer__ramp_down_mw_per_s=1)
    table = exact(site, flat_prices(rows_from(hours=2), 30, **eur)).table
    assert tuple(table.loc[1, ["afrr_up_mw", "mfrr_up_mw"]]) == sold_mw


def test_what_is_qualified_limits_a_product():
    table = exact(
        plain(market__qualified_mw__afrr_down=3.7), flat_prices(rows_from(hours=1), afrr_down=99)
    ).table
    assert table["afrr_down_mw"].tolist() == [3]


def test_the_limits_for_one_unit_are_of_fcr_alone():
    site = plain(electrolyzer__curve=[[20, 400], [200, 4000]], electrolyzer__ramp_mw_per_s=50)
    table = exact(site, flat_prices(rows_from(hours=1), 0, up=200, afrr_up=100)).table
    assert tuple(table.loc[0, ["fcr_d_up_mw", "afrr_up_mw"]]) == (70, 110)


@pytest.mark.parametrize("share", [0, 0.25, 0.5])
def test_the_contract_keeps_a_margin_for_activation(share):
    """Power is dear, so the plant makes only the day's 2,400 kg and the margin."""
    site = plain(hydrogen__daily_min_kg=2400, market__frr__activation_share=share)
    fixed = Commitments({MONDAY + hour * HOUR: Reserves(afrr_up=2) for hour in range(10)})
    schedule = exact(site, flat_prices(rows_from(hours=24), 200, afrr_up=-1), FREE, fixed)
    assert schedule.table["hydrogen_kg"].sum() == pytest.approx(2400 + share * 10 * 2 * 20, abs=0.01)


def test_the_margin_is_made_before_the_last_truck_leaves():
    """Power is cheap only after the off-take has closed at noon."""
    site = plain(hydrogen__daily_min_kg=1200, hydrogen__offtake_windows=[{"from_hour": 8, "to_hour": 12}])
    fixed = Commitments({MONDAY + hour * HOUR: Reserves(afrr_up=2) for hour in range(4)})
    prices = flat_prices(rows_from(hours=24), np.repeat([200, -50], 12), afrr_up=-1)
    made_kg = exact(site, prices, FREE, fixed).table["hydrogen_kg"]
    assert made_kg[:12].sum() == pytest.approx(1200 + 0.25 * 4 * 2 * 20, abs=0.01)


def test_the_tank_keeps_space_for_down_activation():
    """Two hours of 1 MW are 40 kg. The tank cannot be emptied, and the least load leaves 130 kg of space."""
    site = plain(hydrogen__storage_max_kg=170, hydrogen__delivery_max_kg_per_h=0)
    assert exact(site, flat_prices(rows_from(hours=1), afrr_down=99)).table["afrr_down_mw"].tolist() == [3]


def test_a_share_of_the_market_caps_the_sale_and_a_large_one_is_warned_of():
    prices = flat_prices(rows_from(hours=3), 30, afrr_up=100)
    prices[MARKET_VOLUME[Product("afrr_up")]] = [100, 0, np.nan]
    (warning,) = exact(plain(), prices).warnings
    assert "16 % of the aFRR up" in warning
    schedule = exact(plain(market__frr__market_share=0.05), prices)
    assert schedule.table["afrr_up_mw"].tolist() == [5, 0, 8]
    (warning,) = schedule.warnings
    assert "how much aFRR up the TSO bought in 1 of the hours" in warning
