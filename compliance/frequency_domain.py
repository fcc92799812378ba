"""A plant in a loop with the power system: the TSOs' requirements 8 (stability) and 9 (performance).

The TSOs ask what would happen if the whole reserve were plants like this one. The plant is its frequency
response F, from frequency to consumption, scaled so that the droop line itself gives 1. A lag has negative
phase. The power system is the swing equation (clause 3.2, equation 11):

    G(jω) = volume / span · 50 Hz / rated power / (2 H jω + damping)

The shortest tested period is 10 s, but with an ideal plant the loop F·G falls through a gain of 1 at 5 s
for FCR-N and at 8 s for FCR-D. The tested periods alone therefore do not show stability, which takes both:

- The curve through the tested periods, closed with a line to the origin, passes to the right of the TSOs'
  circle: `nyquist_margin(np.append(tested, 0)) >= radius · accepted_share`.
- The curve continued over `shorter_periods_s` with the plant's fitted dynamics passes to the right of -1 by
  `untested_radius`, which is h2fcr's own. If it enters the TSOs' circle there, that is worth a warning.
"""

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats
from fcr_core.products import NOMINAL_HZ, Product
from fcr_core.rules import PowerSystem, Prequalification

Complexes = NDArray[np.complex128]

# At the longest period a sound loop lags by less than a right angle, so a lead beyond this is a lag of
# more than half a turn.
_MOST_LEAD = np.pi / 4
# The power system's gain is down to 0.1 here, so the rest of the curve stays far from -1.
_SHORTEST_PERIOD_S = 0.5
_CONTINUED_POINTS = 100


def shorter_periods_s(tested_s: float) -> Floats:
    """The periods that continue a curve beyond the shortest one tested, the longest first."""
    return np.geomspace(tested_s, _SHORTEST_PERIOD_S, _CONTINUED_POINTS + 1)[1:]


def open_loop(product: Product, periods_s: Floats, response: Complexes, rules: Prequalification) -> Complexes:
    """F·G at each period, with the power system of requirement 8."""
    return response * _power_system(product, periods_s, rules.stability, rules)


def nyquist_margin(open_loop: Complexes) -> float:
    """The least distance from -1 of the straight lines between the points, the longest period first.

    It is negative if the curve, taken on from its last point to the origin, passes to the left of -1.
    """
    from_critical = 1 + open_loop
    lines = np.diff(from_critical, append=from_critical[-1])
    along = -(from_critical * lines.conj()).real / np.maximum(np.abs(lines) ** 2, np.finfo(float).tiny)
    distance = float(np.abs(from_critical + np.clip(along, 0, 1) * lines).min())
    first_angle = np.angle(from_critical[0])
    turned = np.angle(from_critical[1:] * from_critical[:-1].conj()).sum()
    last_angle = first_angle + turned - (2 * np.pi if first_angle > _MOST_LEAD else 0)
    return -distance if abs(last_angle) > np.pi else distance


def performance_ratios(
    product: Product, periods_s: Floats, response: Complexes, rules: Prequalification
) -> Floats:
    """Requirement 9 at each period: `scale · |G / (1 + F·G)|` over `allowed_gain`. Below 1 passes."""
    system = _power_system(product, periods_s, rules.performance, rules)
    gain: Floats = np.abs(system / (1 + response * system))
    return rules.performance.scale * gain / allowed_gain(periods_s, rules)


def allowed_gain(periods_s: Floats, rules: Prequalification) -> Floats:
    """The limit on the gain from a disturbance to the frequency (clause 3.3)."""
    return np.hypot(1, rules.performance.disturbance_s * 2 * np.pi / periods_s)


def _power_system(
    product: Product, periods_s: Floats, system: PowerSystem, rules: Prequalification
) -> Complexes:
    strength = rules.of(product).volume_mw / product.droop.span_hz * NOMINAL_HZ / system.rated_mw
    jw = np.asarray(2j * np.pi / periods_s, np.complex128)
    return strength / (2 * system.inertia_s * jw + system.damping)
