"""Requirement 8 against the loop closed in the time domain, with controller, plant and swing equation."""

import itertools

import numpy as np
import pytest

from compliance.prequalification.judge import judge
from controller.cycle import Controller
from fcr_core.products import FCR_PRODUCTS
from fcr_core.rules import Suite, load_rules
from fcr_core.site import load_site
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.programme import series_of
from hil_tests.prequalification.runs import for_test_signals
from hil_tests.prequalification.simulated import START_S, settled_mw, simulate
from plant_sim.simulator import Simulator

N, UP, _ = FCR_PRODUCTS
RULES = load_rules("nordic-2025")
# Table 7 of the TSOs' requirements: the system for stability, and its volume of each product.
MWS_PER_HZ, LOAD_MW_PER_HZ = 2 * 120_000 / 50, 0.01 * 23_000
VOLUME_MW = {N: 600, UP: 1450}


def sines_of(product, dead_time_s, lag_s, ramp_mw_per_s):
    keys = {"dead_time_s": dead_time_s, "lag_s": lag_s, "ramp_mw_per_s": ramp_mw_per_s}
    site = load_site("dk2", {f"electrolyzer.{key}": value for key, value in keys.items()})
    series = "4.4" if product is N else "4.2"
    return site, [each for each in Bench(site, RULES, [Suite.SINES]).trials if series_of(each.name) == series]


def stability(site, trials, internal=False):
    logs = [simulate(site, "direct", trial).recording() for trial in trials]
    return judge(logs, RULES, internal=internal)[-1].findings[0]


def last_swing_hz(site, trial, upset_hz):
    """What is left after ten minutes of an upset from the middle of the droop, with all reserve like this."""
    centre_hz, rest_mw, cycle_s = trial.signal(0), settled_mw(trial), site.control.cycle_s
    scale = VOLUME_MW[trial.product] / trial.capacity.of(trial.product)
    frequency_hz = [centre_hz + upset_hz]
    simulator = Simulator(for_test_signals(site), lambda _: frequency_hz[-1], rest_mw)
    controller = Controller(simulator.site, trial.plan(START_S, site.hydrogen.delivery_max_kg_per_h))
    before_mw = rest_mw
    for cycle in range(6000):
        simulator.command, _ = controller.step(simulator.reading(), START_S + cycle * cycle_s, cycle_s)
        simulator.advance_to((cycle + 1) * cycle_s)
        power_mw = simulator.reading().power_mw
        excess_mw = scale * ((before_mw + power_mw) / 2 - rest_mw) + LOAD_MW_PER_HZ * (
            frequency_hz[-1] - centre_hz
        )
        frequency_hz.append(frequency_hz[-1] - excess_mw / MWS_PER_HZ * cycle_s)
        before_mw = power_mw
    return np.ptp(frequency_hz[-600:])


def diverges(site, trial):
    """A ramp limit can hold a large swing going where a small one dies away."""
    return any(last_swing_hz(site, trial, upset_hz) > 0.005 for upset_hz in (0.005, 0.3))


@pytest.mark.parametrize(
    ("product", "plant", "verdict"),
    [
        (N, (0.9, 0.0, 2), "pass"),
        (N, (1.3, 0.0, 50), "fail"),
        (N, (0.9, 0.5, 2), "fail"),
        pytest.param(UP, (1.4, 0.0, 1.1), "pass", marks=pytest.mark.slow),
        (UP, (2.2, 0.0, 50), "fail"),
    ],
)
@pytest.mark.slow
def test_a_plant_that_diverges_is_refused_and_one_just_short_of_it_is_not(product, plant, verdict):
    site, trials = sines_of(product, *plant)
    assert (stability(site, trials).verdict, diverges(site, trials[0])) == (verdict, verdict == "fail")


@pytest.mark.slow
@pytest.mark.parametrize("product", [N, UP])
def test_no_plant_that_qualifies_diverges(product):
    outcomes = {}
    ramps_mw_per_s = (50, 1.4, 0.8)
    # Each dead time meets each lag and each ramp limit once.
    for (row, dead_time_s), (column, lag_s) in itertools.product(
        enumerate((0.1, 0.6, 0.9, 1.1, 1.4, 1.8, 2.2)), enumerate((0, 0.5, 2))
    ):
        plant = (dead_time_s, lag_s, ramps_mw_per_s[(row + column) % 3])
        site, trials = sines_of(product, *plant)
        outcomes[plant] = (stability(site, trials).verdict, diverges(site, trials[0]))
    assert [plant for plant, outcome in outcomes.items() if outcome == ("pass", True)] == []
    assert set(outcomes.values()) == {("pass", False), ("fail", False), ("fail", True)}


def test_the_dk2_plant_passes_with_the_default_meter_lag_and_is_warned():
    found = stability(*sines_of(N, 0.1, 0.2, 2), internal=True)
    assert (found.verdict, found.warns) == ("pass", True)
