"""A series of sines against requirements 8 and 9. `compliance.frequency_domain` explains the loop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compliance import frequency_domain
from compliance.frequency_domain import Complexes, allowed_gain, nyquist_margin, performance_ratios
from compliance.prequalification.continuation import fit_continuation
from compliance.prequalification.findings import Curve, Finding
from compliance.prequalification.sines import SineFit
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.rules import Prequalification, Stability
from fcr_core.verdict import Verdict

# A model that misses the sines by this share of the response says nothing of shorter periods.
_POOR_FIT = 0.1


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
    periods_s = np.array([fit.period_s for fit in fits], float)
    missing = ", ".join(str(s.period_s) for s in rules.sines_of(product) if s.period_s not in periods_s)
    lacking = f"no usable sine of {missing} s"
    if not fits:
        return (replace(stability, note=lacking), replace(performance, note=lacking)), None

    def meter(periods_s: Floats) -> Complexes:
        return np.asarray(1 / (meter_lag_s * 2j * np.pi / periods_s + 1), np.complex128)

    measured = np.array([fit.response for fit in fits], np.complex128)
    response = measured * meter(periods_s)
    tested = frequency_domain.open_loop(product, periods_s, response, rules)
    ratios = performance_ratios(product, periods_s, response, rules)
    performance = replace(
        performance,
        value=float(ratios.max()),
        subject=f"{performance.subject} at {periods_s[ratios.argmax()]:g} s",
    ).mended_by(
        lambda factor: bool(performance_ratios(product, periods_s, response / factor, rules).max() < 1)
    )
    allowed = allowed_gain(periods_s, rules)
    curve = Curve(tuple(periods_s), tuple(tested), tuple(ratios * allowed), tuple(allowed), meter_lag_s)
    if missing:
        # Lines across a missing period prove nothing, but a measured point beyond its limit does.
        stability = replace(stability, value=float(np.abs(1 + tested).min()))
        return tuple(
            finding if finding.verdict is Verdict.FAIL else replace(finding, value=None, note=lacking)
            for finding in (stability, performance)
        ), curve
    shorter_s, model = (
        frequency_domain.shorter_periods_s(periods_s[-1]),
        fit_continuation(periods_s, measured),
    )
    continued = frequency_domain.open_loop(
        product, shorter_s, model.response(shorter_s) * meter(shorter_s), rules
    )
    curve = replace(curve, shorter_periods_s=tuple(shorter_s), continued=tuple(continued))
    return (_stability(stability, curve, model.error, rules.stability), performance), curve


def _stability(blank: Finding, curve: Curve, model_error: float, rules: Stability) -> Finding:
    """The margin of the tested periods, unless the rest of the curve misses its own."""
    below = f"below {curve.periods_s[-1]:g} s"
    tested = _margin(blank, curve.open_loop)
    closed = _margin(
        blank, (*curve.open_loop, 0j), f"on its line from {curve.periods_s[-1]:g} s to the origin"
    )
    whole = _margin(blank, curve.open_loop + curve.continued, f"{below}, continued with the fitted dynamics")
    for finding in (tested, closed):
        if finding.verdict is Verdict.FAIL:
            unstable = model_error <= _POOR_FIT and (whole.value or 0) < 0 < (finding.value or 0)
            return (
                replace(finding, note="; ".join(filter(None, (finding.note, whole.note))))
                if unstable
                else finding
            )
    if model_error > _POOR_FIT:
        reason = f"no model of delays, lags and a ramp limit fits the sines, so the curve {below} is unknown"
        return replace(blank, note=reason)
    if (untested := replace(whole, low=rules.untested_radius)).verdict is Verdict.FAIL:
        return untested
    if whole.verdict is Verdict.FAIL:
        warning = (
            f"continued {below} with the plant's fitted dynamics, the Nyquist curve enters the TSOs' circle "
            f"and passes {whole.value:.2f} from -1. The loop is stable but poorly damped, so shorten the "
            "plant's or the meter's delay if you can"
        )
        return replace(tested, note=warning, warns=True)
    return tested


def _margin(blank: Finding, open_loop: tuple[complex, ...], where: str = "") -> Finding:
    margin = nyquist_margin(np.array(open_loop, np.complex128))
    side = "on the wrong side of -1" if margin < 0 else f"{margin:.2f} from -1"
    return replace(
        blank, value=margin, note=f"the curve passes {side} {where}".strip() if where or margin < 0 else ""
    )
