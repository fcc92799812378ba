"""Which tests it takes to qualify, and for which range."""

from dataclasses import replace

import numpy as np
import pytest

from compliance.prequalification import sequences
from compliance.prequalification.assessment import Assessment
from compliance.prequalification.capacity import qualify
from compliance.prequalification.judge import judge
from fcr_core.products import FCR_PRODUCTS, Reserves
from fcr_core.rules import Suite
from fcr_core.site import load_site
from tests.compliance.prequalification.ideal import RULES, SITE, operating_points, respond, sines

N, UP, DOWN = FCR_PRODUCTS


@pytest.fixture(scope="module")
def logs():
    """FCR-D down at its four operating points, with endurance in the second."""
    return operating_points(DOWN, 900, lag=0.2)


@pytest.fixture(scope="module")
def down(logs):
    return judge(logs, RULES)


@pytest.fixture(scope="module")
def up():
    return judge(operating_points(UP, lag=0.2), RULES)


@pytest.fixture(scope="module")
def series():
    return judge(sines(UP, lag=0.2, capacity=Reserves(0, 6)), RULES)


def qualified(judged, product=DOWN, site=SITE):
    return qualify(judged, product, RULES, site)


def test_nothing_is_qualified_until_all_that_the_tsos_ask_for_is_tested(down, series):
    found = qualified([down[0], *down[2:]])
    assert found.mw is None
    assert found.note == "at most 6 MW; not tested: ramps at 1 of the 4 operating points, endurance, sines"
    assert qualified(down + series).mw == 6
    assert qualified(down + series, N).mw is None
    larger_step = replace(down[0], test="step", suite=Suite.STEPS, capacity_mw=9.0)
    assert qualified([*down, *series, larger_step]).mw == 6


@pytest.mark.parametrize(
    ("picked", "missing"), [((1, 1, 1, 1), 3), ((1, 3, 1, 3), 2), ((0, 0, 1, 3), 1), ((0, 1, 0, 1), 1)]
)
def test_copies_of_a_log_are_one_operating_point_whatever_their_names(down, series, picked, missing):
    found = qualified([replace(down[index], test=f"3.{n}") for n, index in enumerate(picked, 1)] + series)
    assert (found.mw, found.note) == (
        None,
        f"at most 6 MW; not tested: ramps at {missing} of the 4 operating points",
    )


def test_the_site_keys_give_the_range_tested(down, series):
    smaller = respond(sequences.ramps(DOWN), DOWN, capacity=Reserves(0, 0, 0.5))
    found = qualified(down + series + judge([smaller], RULES))
    keys = Assessment([], [], {DOWN: found}).site_keys
    assert keys == {"market.qualified_mw.fcr_d_down": 6, "market.qualified_min_mw.fcr_d_down": 2.1}
    assert load_site("dk2", keys).market.qualified_min_mw.of(DOWN) == 2.1
    assert found.warnings == ()


def test_a_site_that_will_sell_a_single_capacity_need_test_no_other(down, series):
    found = qualified([down[1], down[3], *series], site=load_site("dk2", {"bench.smallest_mw.fcr_d_down": 6}))
    assert (found.smallest_mw, found.mw) == (6, 6)


def test_loads_that_were_not_tested_are_warned_of(down, series):
    larger = load_site("dk2", {"electrolyzer.curve": [[1.6, 30], [14, 240]]})
    (warning,) = qualified(down + series, site=larger).warnings
    assert "loads from 1.6 to 10.0 MW" in warning


@pytest.mark.parametrize(("sines_mw", "warned"), [(1, True), (4.2, False)])
def test_fcr_n_is_sold_down_to_its_smallest_sines_and_warned_of_above_its_largest(sines_mw, warned):
    steps = [
        respond(sequences.normal_steps(held_s), N, capacity=Reserves(mw), baseline_mw=load_mw)
        for held_s, mw, load_mw in ((300, 1, 9), (300, 1, 2.6), (900, 4.2, 5.8))
    ]
    found = qualified(judge(steps + sines(N, capacity=Reserves(sines_mw)), RULES), N)
    assert (found.smallest_mw, found.mw) == (sines_mw, 4.2)
    assert ["ramp limit" in each for each in found.warnings] == [True] * warned


def test_one_products_endurance_stands_for_another_only_if_it_passes(logs, down, up, series):
    assert qualified(up + down + series, UP).mw == 6
    tired = replace(logs[1], power_mw=logs[1].power_mw - 3 * (abs(logs[1].time_s - 700) < 30))
    found = qualified(up + judge([tired], RULES) + series, UP)
    assert (found.mw, found.limited_by, found.test) == (0, "12", tired.test)


@pytest.mark.parametrize(
    ("fault", "verdict", "said"),
    [
        (lambda log: log.power_mw - log.capacity_mw * (abs(log.time_s - 200) < 30), "fail", "falls back"),
        (lambda log: log.power_mw + log.capacity_mw / 2 * np.sin(np.pi * log.time_s), "unjudged", "swings"),
    ],
)
def test_a_response_that_drops_out_or_hunts_is_not_steady(logs, fault, verdict, said):
    [judged] = judge([replace(logs[3], power_mw=fault(logs[3]))], RULES)
    assert (judged.findings[0].verdict, said in judged.findings[0].note) == (verdict, True)


def test_endurance_at_the_smallest_capacity_does_not_count(up, series):
    easy = respond(sequences.ramps(UP, 900), UP, capacity=Reserves(0, 2.1))
    assert qualified(up + judge([easy], RULES) + series, UP).note.endswith("not tested: endurance")


def stepped(log, steps):
    step_mw = log.capacity_mw / steps
    return replace(
        log, power_mw=log.baseline_mw + ((log.power_mw - log.baseline_mw) / step_mw).round() * step_mw
    )


@pytest.mark.parametrize(
    ("steps", "stairs_mw", "mw"),
    [(3, (), None), (3, (2.1, 6), 0), (8, (6,), None), (8, (2.1, 6), 6), (40, (), 6)],
)
def test_a_plant_that_moves_in_steps_must_pass_the_stairs(down, steps, stairs_mw, mw):
    logs = sines(DOWN, capacity=Reserves(0, 0, 6))
    logs += [respond(sequences.stairs(DOWN), DOWN, capacity=Reserves(0, 0, each)) for each in stairs_mw]
    judged = judge([stepped(log, steps) for log in logs], RULES)
    assert qualified(down + judged).mw == mw
