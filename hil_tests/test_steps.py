"""The 5, 30 and 150 s limits, in one process and through Modbus."""

import pytest

from compliance.prequalification.judge import judge
from fcr_core.rules import Suite, load_rules
from fcr_core.site import load_site
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.simulated import simulate

RULES = load_rules("nordic-2022")


def step(name, coupling="direct", **keys):
    site = load_site("paper", keys)
    (trial,) = (trial for trial in Bench(site, RULES, [Suite.STEPS]).trials if trial.name == name)
    (judged,) = judge([simulate(site, coupling, trial).recording()], RULES)
    return judged.findings


@pytest.mark.parametrize(
    ("name", "coupling"),
    [("step-d-up", "direct"), ("step-d-down", "direct"), ("step-d-up", "modbus")],
)
def test_half_of_fcr_d_comes_in_5_s_and_all_in_30_s(name, coupling):
    half, full = step(name, coupling)
    assert (half.requirement, half.verdict) == ("5s", "pass")
    assert (full.requirement, full.verdict) == ("30s", "pass")
    assert full.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["step-n-up", "step-n-down"])
def test_all_of_fcr_n_comes_in_150_s(name):
    (full,) = step(name)
    assert (full.requirement, full.verdict) == ("150s", "pass")
    assert full.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["step-d-up", "step-d-down"])
def test_a_plant_ramping_at_half_a_megawatt_a_second_misses_5_s(name):
    half, full = step(name, **{"electrolyzer.ramp_mw_per_s": 0.5})
    assert (half.verdict, full.verdict) == ("fail", "pass")
    # It ramps for 5 s less its dead time, its lag, and the cycle in which a step could be a spike.
    assert half.value == pytest.approx(0.5 * (5 - 0.1 - 0.2 - 0.1) / 8.4, abs=1e-3)


def test_a_plant_with_a_long_lag_misses_30_s():
    half, full = step("step-d-up", **{"electrolyzer.lag_s": 5.5, "electrolyzer.ramp_mw_per_s": 50})
    assert (half.verdict, full.verdict) == ("pass", "fail")


def test_a_crawling_plant_misses_150_s():
    (full,) = step("step-n-up", **{"electrolyzer.ramp_mw_per_s": 0.02})
    assert (full.verdict, full.value) == ("fail", pytest.approx(0.02 * 149 / 4.2, abs=0.005))


@pytest.mark.parametrize("name", ["step-d-down", "step-n-up"])
@pytest.mark.parametrize(
    "noise", [{"simulator.power_noise_mw": 0.03}, {"simulator.frequency_noise_hz": 0.003}]
)
def test_a_noisy_meter_fails_no_sound_plant(name, noise):
    found = [finding for seed in range(8) for finding in step(name, **noise, **{"simulator.seed": seed})]
    assert {finding.verdict for finding in found} == {"pass"}
