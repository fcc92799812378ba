"""Responses of known form, continued from the tested periods and held against their own equations."""

import numpy as np
import pytest

from compliance.prequalification.continuation import fit_continuation

TESTED_S = np.array([70.0, 60, 50, 40, 25, 15, 10])
# Down to where the loop of FCR-N crosses over.
SHORTER_S = np.array([8.0, 6, 5])
PLANTS = {
    "dead time and lag": lambda s: 0.97 * np.exp(-0.7 * s) / (1 + 0.4 * s),
    "two lags": lambda s: np.exp(-0.2 * s) / (1 + s) / (1 + 2 * s),
    "a prompt share and a slow lag": lambda s: np.exp(-0.3 * s) * (0.45 + 0.55 / (1 + 40 * s)),
    "overshoot": lambda s: np.exp(-0.1 * s) / (1 + 0.5 * s + 0.3 * s**2),
}


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize(("noise", "allowed"), [(0, 0.03), (0.003, 0.1)])
def test_the_continuation_follows_the_plant(name, noise, allowed):
    for seed in range(3 if noise else 1):
        errors = np.random.default_rng(seed).normal(0, noise, (len(TESTED_S), 2)) @ [1, 1j]
        model = fit_continuation(TESTED_S, PLANTS[name](2j * np.pi / TESTED_S) + errors)
        assert model.response(SHORTER_S) == pytest.approx(PLANTS[name](2j * np.pi / SHORTER_S), abs=allowed)


def test_a_response_of_no_known_form_shows_in_the_error():
    assert fit_continuation(TESTED_S, np.array([1, 0.5, 1, 0.5, 1, 0.5, 1], complex)).error > 0.1
