"""Plans for slow plants, plants of several stacks, and plants with a reduction factor."""

import numpy as np
import pandas as pd
import pytest

import h2fcr
from fcr_core.plan import PlannedState
from fcr_core.site import load_site
from plant_sim.grid import synthetic_trace
from scheduler.checker import broken_limits
from scheduler.planning import make_plan
from scheduler.situation import StartingState
from tests.scheduler.random_cases import MONDAY, flat_prices, rows_from

NO_CONTRACT = {"hydrogen.weekly_min_kg": 0}
UNEQUAL = NO_CONTRACT | {"electrolyzer.ramp_mw_per_s": 0.03, "electrolyzer.ramp_down_mw_per_s": 0.2}
STACKS = NO_CONTRACT | {"electrolyzer.stacks": 4}


def test_the_ramps_cap_each_product_until_it_is_qualified():
    prices = flat_prices(rows_from(hours=2), -20, 900, 900, 900)
    schedule = make_plan(load_site("dk2", UNEQUAL | {"market.bid_step_mw": 0}), prices)
    # What h2fcr hil qualifies for this plant's FCR-D is 0.43 and 0.23 MW.
    assert schedule.table.loc[1, ["fcr_d_up_mw", "fcr_d_down_mw"]].tolist() == pytest.approx(
        [0.43, 0.23], abs=0.03
    )
    assert len([each for each in schedule.warnings if each.startswith("The ramps limit")]) == 3

    schedule = make_plan(load_site("dk2", UNEQUAL | {"market.qualified_mw.fcr_d_up": 1}), prices)
    assert schedule.table["fcr_d_up_mw"].tolist() == [1, 1]
    assert not [each for each in schedule.warnings if "FCR-D up" in each]


def test_a_slow_plant_climbs_over_several_intervals():
    site = load_site("dk2", UNEQUAL | {"market.products": []})
    start = StartingState(PlannedState.ON, above_minimum_mw=0)
    table = make_plan(site, flat_prices(rows_from(hours=4), -200), start).table
    # 200 s at half of 0.03 MW/s.
    assert table["baseline_mw"].tolist() == pytest.approx([4.6, 7.6, 10, 10])
    jumping = table.assign(baseline_mw=10)
    assert any("rises further" in each for each in broken_limits(jumping, site, start))


def test_an_outage_is_kept_although_the_ramp_cannot_make_it():
    outage = {"start": MONDAY.to_pydatetime(), "end": rows_from(hours=2)[1].to_pydatetime()}
    site = load_site("slow-alkaline", NO_CONTRACT | {"electrolyzer.outages": [outage]})
    start = StartingState(PlannedState.ON, above_minimum_mw=8.4)
    assert make_plan(site, flat_prices(rows_from(hours=2), -200), start).table.loc[0, "state"] == "off"


def test_a_plant_in_standby_needs_its_wake_time():
    site = load_site("dk2", NO_CONTRACT | {"electrolyzer.wake_s": 120})
    table = make_plan(site, flat_prices(rows_from(hours=2), up=500), StartingState(awake_in_minutes=2)).table
    assert table["fcr_d_up_mw"].tolist() == [0, 8.4]


def test_a_reduction_factor_takes_more_headroom():
    site = load_site("dk2", NO_CONTRACT | {"market.reduction_factor.fcr_d_up": 0.75})
    assert make_plan(site, flat_prices(rows_from(hours=1), up=500)).table.loc[0, "fcr_d_up_mw"] == 6.3


def test_only_as_many_stacks_run_as_pay_for_their_wear():
    keys = {"market.qualified_mw.fcr_d_down": 4, "electrolyzer.wear_eur_per_stack_hour": 10}
    schedule = make_plan(
        load_site("dk2", STACKS | keys),
        flat_prices(rows_from(hours=4), 100, down=200),
        StartingState("off", ready_in_minutes=0),
    )
    row = schedule.table.iloc[1]
    assert (row["stacks_on"], row["stacks_standby"], row["baseline_mw"], row["fcr_d_down_mw"]) == (
        2,
        0,
        0.8,
        4,
    )
    assert row["hydrogen_kg"] == pytest.approx(30.155 / 2)
    assert (schedule.money.startups, schedule.money.cost_eur["startups"]) == (2, 500)
    assert schedule.money.cost_eur["wear"] == 2 * 4 * 10


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("dk2", STACKS | {"plc.map": "reference-stacks"}),
        ("dk2", STACKS),
        ("slow-alkaline", NO_CONTRACT),
        ("slow-alkaline", STACKS | {"plc.map": "reference-stacks"}),
        ("dk2", NO_CONTRACT | {"market.reduction_factor": {"fcr_d_up": 0.8, "fcr_d_down": 0.8}}),
    ],
)
@pytest.mark.slow
def test_what_is_planned_is_delivered(name, keys, tmp_path):
    limits = {"market.qualified_mw.fcr_d_down": 4} if name == "dk2" else {}
    quick = {
        "control.cycle_s": 1,
        "electrolyzer.startup_cost_eur": 0,
        "electrolyzer.wear_eur_per_stack_hour": 5,
    }
    site = load_site(name, keys | limits | quick)
    prices = flat_prices(rows_from(hours=4), [150, -50, 150, 900], 0, [0, 3000, 0, 0], [3000, 0, 3000, 0])
    plan = h2fcr.plan(prices, site)
    assert (plan.table[["fcr_d_up_mw", "fcr_d_down_mw"]].sum(axis=1) > 0).tolist() == [
        True,
        True,
        True,
        False,
    ]
    trace = synthetic_trace(4 * 3600 - 60, [(3700, -0.3), (9000, 0.3)])
    hertz = pd.Series(
        trace.frequency_hz[::10], MONDAY + pd.to_timedelta(np.arange(len(trace.time_s[::10])), "s")
    )
    h2fcr.replay(plan, hertz, site, tmp_path / "data")
    assert h2fcr.audit(tmp_path / "data", site).breaches.to_dict("records") == []
