"""The plant in a loop with the power system: stability and performance, requirements 8 and 9."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from compliance.prequalification.findings import Curve, Finding
from compliance.prequalification.sines import SineFit
from fcr_core.prequalification_rules import PowerSystem, Prequalification
from fcr_core.products import DROOP, NOMINAL_HZ, Product
from fcr_core.trace import Floats
from fcr_core.verdict import Verdict

Complexes = NDArray[np.complex128]

# At the longest period a sound loop lags by less than a right angle, so a lead beyond this is a lag of
# more than half a turn.
_MOST_LEAD = np.pi / 4


def judge_loop(
    product: Product, fits: Sequence[SineFit], meter_lag_s: float, rules: Prequalification
) -> tuple[tuple[Finding, ...], Curve | None]:
    """Judge a series of sines at one operating point, with a meter's lag added to each."""
    stability = Finding(
        "8",
        "distance of the Nyquist curve from -1",
        low=rules.stability.radius * rules.stability.accepted_share,
    )
    performance = Finding("9", "closed-loop gain over its limit", high=1.0)
    fits = sorted(fits, key=lambda fit: -fit.period_s)
    tested_s = [fit.period_s for fit in fits]
    missing = ", ".join(str(s.period_s) for s in rules.sines_of(product) if s.period_s not in tested_s)
    lacking = f"no usable sine of {missing} s"
    if not fits:
        return (replace(stability, note=lacking), replace(performance, note=lacking)), None

    jw = 2j * np.pi / np.array(tested_s)
    response = np.array([fit.response for fit in fits]) / (meter_lag_s * jw + 1)
    open_loop = response * _system(product, jw, rules.stability, rules)
    system = _system(product, jw, rules.performance, rules)
    allowed = np.abs(rules.performance.disturbance_s * jw + 1)

    def closed_loop(factor: float) -> Floats:
        gain: Floats = np.abs(system / (1 + response / factor * system))
        return rules.performance.scale * gain

    ratios = closed_loop(1) / allowed
    performance = replace(
        performance,
        value=float(ratios.max()),
        subject=f"{performance.subject} at {tested_s[ratios.argmax()]:g} s",
    ).mended_by(lambda factor: bool((closed_loop(factor) < allowed).all()))
    if missing:
        # Lines across a missing period prove nothing, but a measured point beyond its limit does.
        stability = replace(stability, value=float(np.abs(1 + open_loop).min()))
        stability, performance = (
            finding if finding.verdict is Verdict.FAIL else replace(finding, value=None, note=lacking)
            for finding in (stability, performance)
        )
    else:
        stability = _stability(open_loop, stability)
    curve = Curve(tuple(tested_s), tuple(open_loop), tuple(closed_loop(1)), tuple(allowed), meter_lag_s)
    return (stability, performance), curve


def _system(product: Product, jw: Complexes, system: PowerSystem, rules: Prequalification) -> Complexes:
    """G: the power system, as if the whole reserve were plants like this one."""
    strength_mw_per_hz = rules.of(product).volume_mw / DROOP[product].span_hz
    return strength_mw_per_hz * NOMINAL_HZ / system.rated_mw / (2 * system.inertia_s * jw + system.damping)


def _stability(open_loop: Complexes, blank: Finding) -> Finding:
    """The least distance from -1 of the lines between the points, negative if they pass to its left."""
    from_critical = 1 + open_loop
    starts, lines = from_critical[:-1], np.diff(from_critical)
    along = -(starts * lines.conj()).real / np.maximum(np.abs(lines) ** 2, np.finfo(float).tiny)
    distance = float(np.abs(starts + np.clip(along, 0, 1) * lines).min())
    angles = np.unwrap(np.angle(from_critical))
    last_angle = angles[-1] - (2 * np.pi if angles[0] > _MOST_LEAD else 0)
    if abs(last_angle) > np.pi:
        return replace(blank, value=-distance, note="the curve passes on the wrong side of -1")
    return replace(blank, value=distance)
