from dataclasses import replace

import numpy as np
import pytest

from compliance.prequalification import sequences
from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import load_site
from hil_tests.prequalification.identify import identify
from tests.compliance.prequalification.ideal import respond

SITE = load_site("dk2")
UP = Product.FCR_D_UP
STEP = sequences.full_step(UP, -1, 30)


def noisy(log):
    return replace(log, power_mw=log.power_mw + np.random.default_rng(1).normal(0, 0.02, len(log.time_s)))


@pytest.mark.parametrize(
    ("ramp", "lag", "dead"), [(2, 0.2, 0.1), (0.4, 1.5, 2.0), (5, 0.0, 0.75), (1, 4.0, 0.0)]
)
def test_a_noisy_step_from_other_equipment_gives_the_plant_back(ramp, lag, dead):
    fit = identify([noisy(respond(STEP, UP, ramp, lag, dead))], SITE)
    assert (fit.response.dead_time_s, fit.response.lag_s) == pytest.approx((dead, lag), abs=0.08)
    assert fit.response.ramp_down_mw_per_s == pytest.approx(ramp, rel=0.03)
    assert fit.error_mw == pytest.approx(0.02, rel=0.15)
    assert load_site("dk2", fit.response.site_keys).electrolyzer.lag_s == fit.response.lag_s


def test_it_says_when_no_ramp_limit_shows():
    fit = identify([noisy(respond(STEP, UP, lag=1.0, dead=0.3))], SITE)
    assert (fit.response.dead_time_s, fit.response.lag_s) == pytest.approx((0.3, 1.0), abs=0.1)
    assert len([each for each in fit.warnings if each.startswith("No ramp limit")]) == 2


def test_a_step_one_way_lends_its_ramp_to_the_other():
    fit = identify([respond(sequences.Sequence(STEP.stages[:2]), UP, 1.5, 0.2, 0.1)], SITE)
    assert fit.response.ramp_up_mw_per_s == pytest.approx(1.5, rel=0.01)
    assert "never rises" in fit.warnings[0]


def test_it_says_when_the_model_does_not_fit():
    log = respond(STEP, UP, 2, 0.2, 0.1)
    hunting = replace(log, power_mw=log.power_mw + 0.5 * np.sin(log.time_s) * (log.time_s > 5))
    assert any("fit is poor" in each for each in identify([hunting], SITE).warnings)


@pytest.mark.parametrize(("gain", "offset_mw"), [(0.96, 0.0), (1.1, -0.3)])
def test_a_gain_and_an_offset_are_fitted_and_not_taken_for_dynamics(gain, offset_mw):
    log = respond(STEP, UP, 2, 0.2, 0.3, gain=gain)
    fit = identify([replace(log, power_mw=log.power_mw + (gain - 1) * log.baseline_mw + offset_mw)], SITE)
    assert fit.response == pytest.approx((0.3, 2, 2, 0.2, gain), abs=0.03)
    assert (fit.response.gain, fit.offset_mw) == pytest.approx((gain, offset_mw), abs=0.003)
    (warning,) = fit.warnings
    assert f"draws {gain:.3f} times" in warning


@pytest.mark.parametrize(
    ("log", "message"),
    [(respond(sequences.Sine(49.7, 40, 3), UP), "no step"), (respond(STEP, UP, gain=0), "hardly follows")],
)
def test_a_log_with_nothing_to_fit_is_refused(log, message):
    with pytest.raises(InputError, match=message):
        identify([log], SITE)
