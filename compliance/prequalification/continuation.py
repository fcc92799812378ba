"""Continuing a measured frequency response to periods shorter than any tested.

A model is fitted to the sines, and then scaled and turned so that it meets the shortest of them exactly:

    F(s) = gain · exp(-s · delay) · ramp limit · (1 - slow + slow / (1 + s · slow lag)) / (1 + s T + c s² T²)

A dead time and the lag T describe most plants. The ramp limit, the slow share and the second order c are
taken in only where they fit much better, since noise in them would grow at the short periods. The ramp
limit is its describing function, so it holds for the amplitude of the sines.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from compliance.frequency_domain import Complexes
from fcr_core.inputs.trace import Floats

# The longer periods say nothing of the short ones.
_FITTED_PERIODS = 7
# As shares of the response: an error that leaves nothing to explain, and what more parameters must halve.
_EXACT = 0.002
_MUCH_BETTER = 0.5
# Below this ratio of the ramp limit to the sine's steepest slope, the power is a triangle.
_TRIANGLE = 1 / np.hypot(1, np.pi / 2)


class Dynamics(NamedTuple):
    gain: float = 1.0
    delay_s: float = 0.1
    lag_s: float = 0.1
    ramp_s: float = 0.0
    """The time that the ramp limit takes over the sine's amplitude."""
    slow_share: float = 0.0
    slow_lag_s: float = 10.0
    second_order: float = 0.0
    """1 / (2 ζ)², for a damping ratio ζ."""

    def response(self, periods_s: Floats) -> Complexes:
        omega = 2 * np.pi / periods_s
        s = np.asarray(1j * omega, np.complex128)
        shares = 1 - self.slow_share + self.slow_share / (1 + s * self.slow_lag_s)
        lag = 1 + s * self.lag_s + self.second_order * (s * self.lag_s) ** 2
        linear: Complexes = self.gain * np.exp(-s * self.delay_s) * shares / lag
        return linear * _ramp_limited(1 / (omega * self.ramp_s)) if self.ramp_s else linear


_LOWEST = Dynamics(-10, 0, 0, 0, 0, 0, 0)
_HIGHEST = Dynamics(10, 30, 300, 300, 1, 300, 4)
_ALWAYS_FITTED = ("gain", "delay_s", "lag_s")
# The further parameters of each form, the simplest first, and where their search begins.
_FORMS: tuple[dict[str, float], ...] = (
    {},
    {"ramp_s": 2.0},
    {"ramp_s": 5.0},
    {"second_order": 0.5},
    {"slow_share": 0.5, "slow_lag_s": 10.0},
    {"slow_share": 0.5, "slow_lag_s": 10.0, "ramp_s": 2.5},
)


class Continuation(NamedTuple):
    dynamics: Dynamics
    error: float
    """The RMS of what the model leaves unexplained, as a share of the largest response fitted."""
    correction: complex
    """What makes the model meet the shortest period tested."""

    def response(self, periods_s: Floats) -> Complexes:
        return self.correction * self.dynamics.response(periods_s)


def fit_continuation(periods_s: Floats, response: Complexes) -> Continuation:
    """The periods run from the longest to the shortest."""
    periods_s, response = periods_s[-_FITTED_PERIODS:], response[-_FITTED_PERIODS:]
    size = max(float(np.abs(response).max()), _EXACT)
    # At the longest period the phase is still the sum of all the delays and lags.
    sign = 1.0 if response[0].real >= 0 else -1.0
    late_s = max(float(-np.angle(sign * response[0]) * periods_s[0] / (2 * np.pi)), 0.02)
    start = Dynamics(sign * size, late_s / 2, late_s / 2)

    def fitted(further: dict[str, float]) -> tuple[Dynamics, float]:
        names = (*_ALWAYS_FITTED, *further)

        def dynamics(values: Floats) -> Dynamics:
            return start._replace(**dict(zip(names, values.tolist(), strict=True)))

        def errors(values: Floats) -> Floats:
            return ((dynamics(values).response(periods_s) - response) / size).view(np.float64)

        first, lowest, highest = (
            [getattr(each, name) for name in names] for each in (start._replace(**further), _LOWEST, _HIGHEST)
        )
        found = least_squares(errors, np.clip(first, lowest, highest), bounds=(lowest, highest), max_nfev=50)
        return dynamics(found.x), float(np.sqrt(2 * found.cost / len(periods_s)))

    best, error = fitted(_FORMS[0])
    for form in _FORMS[1:]:
        if error > _EXACT and (found := fitted(form))[1] < _MUCH_BETTER * error:
            best, error = found
    at_shortest = complex(best.response(periods_s[-1:])[0])
    return Continuation(best, error, complex(response[-1]) / at_shortest if at_shortest else 0j)


def _ramp_limited(ratios: Floats) -> Complexes:
    """The describing function of a ramp limit, by its ratio to the sine's steepest slope."""
    triangle = 4 / np.pi * ratios * np.exp(-1j * np.arccos(np.pi / 2 * np.minimum(ratios, _TRIANGLE)))
    return np.where(ratios < _TRIANGLE, triangle, np.interp(ratios, *_partly_limited()))


@cache
def _partly_limited() -> tuple[Floats, Complexes]:
    """Where the power catches up with the sine in each half cycle there is no closed form, so it is run."""
    ratios, angles = np.linspace(_TRIANGLE, 1, 25), np.linspace(0, 2 * np.pi, 720, endpoint=False)
    most, power, phasors = ratios * angles[1], np.ones_like(ratios), np.zeros(len(ratios), np.complex128)
    for _ in range(2):
        phasors[:] = 0
        for angle in angles.tolist():
            power += np.clip(np.cos(angle) - power, -most, most)
            phasors += power * np.exp(-1j * angle) * 2 / len(angles)
    return ratios, phasors
