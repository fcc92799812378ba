"""For each numbered requirement, a plant that is built to break it, under the real controller."""

import pytest

from compliance.prequalification.judge import judge
from fcr_core.rules import load_rules
from fcr_core.site import load_site
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.programme import series_of
from hil_tests.prequalification.runs import for_test_signals
from hil_tests.prequalification.simulated import run_on, settled_mw
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator

RULES = load_rules("nordic-2025")


class Flawed(Simulator):
    """A plant whose PLC turns the activation that it is asked for into another."""

    def __init__(self, site, trial, flaw, faults):
        super().__init__(site, trial.signal, settled_mw(trial), faults)
        self._baseline_mw, self._flaw = trial.baseline_mw, flaw

    def advance_to(self, elapsed_s):
        activation_mw = self._flaw(self.command.setpoint_mw - self._baseline_mw, elapsed_s)
        self.command = self.command._replace(setpoint_mw=self._baseline_mw + activation_mw)
        super().advance_to(elapsed_s)


def failed(test, flaw=lambda mw, time_s: mw, faults=(), **keys):
    """The requirements that a test, or a series of sines, shows to be missed. All must be judged."""
    site = for_test_signals(load_site("dk2", keys))
    trials = [trial for trial in Bench(site, RULES).trials if series_of(trial.name) == test]
    runs = [run_on(Flawed(site, trial, flaw, faults), "direct", trial) for trial in trials]
    findings = [one for each in judge([run.recording() for run in runs], RULES) for one in each.findings]
    assert findings
    assert "unjudged" not in {finding.verdict for finding in findings}
    return {finding.requirement for finding in findings if finding.verdict == "fail"}


@pytest.mark.parametrize("test", ["1.3", "2.1", "7.2"])
def test_the_dk2_plant_breaks_none(test):
    assert failed(test) == set()


@pytest.mark.parametrize(("test", "gain"), [("1.4", 0.93), ("3.4", 0.93)])
def test_1_catches_a_weak_plant(test, gain):
    assert failed(test, lambda mw, _: gain * mw) == {"1"}


def test_1_catches_a_plant_that_is_too_strong_one_way():
    assert failed("1.1", lambda mw, _: 1.25 * mw if mw < 0 else mw) == {"1"}


def test_1b_catches_a_plant_that_drops_fcr_n_after_a_disturbance():
    def without_fcr_n(mw, time_s):
        return mw if time_s < 1000 else min(0, mw + 1.05)

    assert failed("2.1", without_fcr_n) == {"1b"}


def test_2_catches_a_plant_that_starts_briskly_and_stalls():
    def stalling(mw, time_s):
        return max(mw, -6.5) if 690 < time_s < 700 else mw

    assert failed("2.4", stalling) == {"2"}


def test_2_catches_a_plant_that_falls_back_after_7_5_s():
    assert failed("2.4", lambda mw, time_s: 0.9 * mw if 720 < time_s < 730 else mw) == {"2"}


def test_3_catches_a_plant_that_is_fast_but_late():
    assert failed("3.4", **{"electrolyzer.dead_time_s": 3.6, "electrolyzer.ramp_mw_per_s": 20}) >= {"3"}
    assert failed("3.4", lambda mw, time_s: 0 if 690 < time_s < 693 else mw) == {"3"}


def test_2_and_3_catch_the_plant_of_one_megawatt_a_second_that_meets_the_old_limits():
    slow = {"electrolyzer.ramp_mw_per_s": 1}
    assert (failed("step-d-up", **slow), failed("2.4", **slow)) == (set(), {"2", "3"})


def test_4_catches_a_plant_that_lets_go_slowly():
    assert failed("3.4", **{"simulator.ramp_down_mw_per_s": 0.25}) == {"4"}


def test_8_catches_a_plant_with_a_long_dead_time():
    assert failed("4.3", **{"electrolyzer.dead_time_s": 2}) == {"8"}


def test_9_catches_a_plant_that_answers_the_slow_swings_too_faintly():
    assert failed("4.1", lambda mw, _: 0.3 * mw) == {"9"}


def test_10_catches_a_plant_that_hunts():
    def hunting(mw, time_s):
        return mw + (3 if time_s % 7 < 3.5 else -3)

    assert failed("4.2", hunting, **{"electrolyzer.ramp_mw_per_s": 20}) == {"10"}


@pytest.mark.parametrize("test", ["5.1", "6.1"])
def test_11_catches_a_plant_that_switches_in_coarse_steps(test):
    assert failed(test, lambda mw, _: round(mw / 1.4) * 1.4) == {"11"}


@pytest.mark.parametrize("test", ["1.2", "2.2"])
def test_12_catches_a_plant_that_lets_go_for_a_while(test):
    assert failed(test, lambda mw, time_s: mw / 2 if 800 < time_s < 830 else mw) == {"12"}


def test_12_catches_a_plant_whose_tank_fills():
    assert "12" in failed("3.2", faults=[Fault(kind="no_offtake", at_s=0)], **{"hydrogen.storage_max_kg": 25})


def test_12_leaves_a_steady_shortfall_to_requirement_1():
    assert failed("2.2", lambda mw, _: 0.9 * mw) == {"1"}
