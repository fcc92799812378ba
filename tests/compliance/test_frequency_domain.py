"""The loop's figures against the equations of the TSOs' clauses 3.2 and 3.3."""

import numpy as np
import pytest

from compliance.frequency_domain import nyquist_margin, open_loop, performance_ratios, shorter_periods_s
from fcr_core.products import Product
from fcr_core.rules import load_rules

RULES = load_rules("nordic-2025").prequalification


def periods_s(product):
    return np.array(sorted((sine.period_s for sine in RULES.sines_of(product)), reverse=True), float)


@pytest.mark.parametrize(
    ("product", "lag_s", "margin", "ratio"),
    [
        (Product.FCR_N, 0, 2.29, 0.500),
        (Product.FCR_N, 1, 1.50, 0.500),
        (Product.FCR_D_UP, 0, 1.62, 0.132),
        (Product.FCR_D_DOWN, 1, 1.04, 0.134),
    ],
)
def test_a_lag_gives_the_figures_computed_apart(product, lag_s, margin, ratio):
    tested_s = periods_s(product)
    response = 1 / (2j * np.pi / tested_s * lag_s + 1)
    assert nyquist_margin(open_loop(product, tested_s, response, RULES)) == pytest.approx(margin, abs=0.006)
    assert performance_ratios(product, tested_s, response, RULES).max() == pytest.approx(ratio, abs=0.001)


@pytest.mark.parametrize(("product", "mw_per_hz"), [(Product.FCR_N, 6000), (Product.FCR_D_UP, 3625)])
def test_the_continued_curve_changes_sides_at_the_delay_margin(product, mw_per_hz):
    gain, twice_h, damping = mw_per_hz * 50 / 23000, 2 * 5.2174, 0.5
    crossover = np.sqrt(gain**2 - damping**2) / twice_h
    delay_margin_s = (np.pi - np.arctan(twice_h * crossover / damping)) / crossover
    whole_s = np.concatenate([periods_s(product), shorter_periods_s(10)])

    def margin(delay_s):
        return nyquist_margin(open_loop(product, whole_s, np.exp(-2j * np.pi / whole_s * delay_s), RULES))

    assert margin(0.99 * delay_margin_s) > 0 > margin(1.01 * delay_margin_s)
    assert max(margin(times * delay_margin_s) for times in (2, 5, 20)) < 0


@pytest.mark.parametrize(
    ("points", "margin"),
    [([-3j, -2 - 2j], 5**0.5), ([-3j, -2 - 2j, 0], 0.5**0.5), ([-2 - 2j, -2 + 2j], -1), ([-1j], 2**0.5)],
)
def test_the_margin_is_the_distance_to_the_lines_signed_by_the_side(points, margin):
    assert nyquist_margin(np.array(points)) == pytest.approx(margin)
