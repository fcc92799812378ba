"""One sine test: its gain and phase, and requirement 10."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compliance.prequalification.findings import Finding, Unjudgeable
from compliance.prequalification.levels import despiked
from compliance.prequalification.recording import POWER_RESOLUTION_MW, Recording
from compliance.prequalification.sequences import SINE_AMPLITUDE_HZ
from fcr_core.inputs.trace import Floats
from fcr_core.rules import Linearity, Prequalification

_PERIOD_SLACK = 0.02
_SIGNAL_SLACK_HZ = 0.02
# A square wave's error is 0.48 and a triangle's 0.12.
_SIGNAL_ERROR = 0.1
# A meter that lags by the TSOs' default second is 0.53 away at the shortest period.
_METER_FOLLOWS = 0.7
_PHASES = 180
_HELD_BACK = 0.95
"""A load that wanders by itself shifts the mean too, but does not shrink the sine."""


@dataclass(frozen=True)
class Swing:
    """The part of a log in which the applied frequency is a sine."""

    period_s: float
    start_s: float
    end_s: float


@dataclass(frozen=True)
class SineFit:
    period_s: float
    response: complex
    """F: power over frequency, scaled so that the droop line itself gives 1. A lag has negative phase."""
    amplitude_mw: float
    error_mw: float
    through_meter: bool
    """Whether the measured frequency follows the applied one, as it does with an external signal."""
    distortion_mw: float
    """The RMS of the part of the error that comes back in every cycle, as steps do and noise does not."""
    baseline_mirrors_signal: bool
    centre: float
    """The mean power less any logged baseline, as a share of the capacity."""


def find_swing(recording: Recording, known_periods_s: list[int]) -> Swing | None:
    time_s, applied_hz, _ = recording.usable
    smooth_hz = despiked(applied_hz)
    off_centre_hz = smooth_hz - (smooth_hz.max() + smooth_hz.min()) / 2
    outer = np.abs(off_centre_hz) > off_centre_hz.max() / 2
    turns_s = time_s[outer][1:][np.diff(off_centre_hz[outer] > 0)]
    if len(turns_s) < 3:
        return None
    halves = np.round(np.diff(turns_s) / np.median(np.diff(turns_s))).sum()
    period_s = float(2 * (turns_s[-1] - turns_s[0]) / halves)
    period_s = next((s for s in known_periods_s if abs(period_s / s - 1) < _PERIOD_SLACK), period_s)
    # A sine reaches half its height a twelfth of a period from its centre.
    start_s = max(time_s[0], turns_s[0] - period_s * 7 / 12)
    end_s = min(time_s[-1], turns_s[-1] + period_s * 5 / 12)
    inside = (time_s >= start_s) & (time_s <= end_s)
    phasor, _, errors_hz = _fit(time_s[inside], applied_hz[inside], period_s)
    return (
        Swing(period_s, start_s, end_s)
        if _rms(errors_hz) < _SIGNAL_ERROR * abs(phasor) / np.sqrt(2)
        else None
    )


def fit_sine(recording: Recording, swing: Swing, rules: Prequalification) -> SineFit:
    period_s, product = swing.period_s, recording.product
    cycles = min(rules.sines, key=lambda sine: abs(sine.period_s - period_s)).settled_cycles
    logged = (swing.end_s - swing.start_s) / period_s
    if logged < cycles * (1 - _PERIOD_SLACK):
        raise Unjudgeable(f"the log has {logged:.1f} cycles, and the test asks for {cycles} settled ones")
    start_s = max(swing.start_s, swing.end_s - cycles * period_s)
    time_s, power_mw = recording.power_between(start_s, swing.end_s, rules.max_gap_s)
    applied, centre_hz, _ = _fit(time_s, np.interp(time_s, *recording.usable[:2]), period_s)
    asked_hz = product.droop.middle_hz
    if max(abs(abs(applied) - SINE_AMPLITUDE_HZ), abs(centre_hz - asked_hz)) > _SIGNAL_SLACK_HZ:
        raise Unjudgeable(
            f"the sine is {abs(applied):.2f} Hz around {centre_hz:.2f} Hz, "
            f"and the test asks for {SINE_AMPLITUDE_HZ:g} around {asked_hz:g}"
        )
    power, centre_mw, errors_mw = _fit(time_s, power_mw, period_s)
    if len(baseline_mw := recording.baseline_mw[np.isfinite(recording.baseline_mw)]):
        centre_mw -= float(np.median(baseline_mw))
    known = (
        np.isfinite(recording.measured_hz) & (recording.time_s >= start_s) & (recording.time_s <= swing.end_s)
    )
    measured = _fit(recording.time_s[known], recording.measured_hz[known], period_s)[0] if known.any() else 0
    # Injection over control error is consumption over frequency: both signs turn.
    response = power / applied * product.droop.span_hz / recording.capacity_mw
    return SineFit(
        period_s,
        response,
        abs(power),
        _rms(errors_mw),
        abs(measured / applied - 1) < _METER_FOLLOWS,
        _distortion_mw(time_s / period_s % 1, errors_mw),
        recording.baseline_mirrors_signal,
        centre_mw / recording.capacity_mw,
    )


def judge_drift(fits: Sequence[SineFit], rules: Linearity) -> Finding | None:
    """A failure of a plant whose power settles to one side in the sines at the grid's everyday pace.

    Unequal ramps do that. They also lag a sine less than equal ones, so the TSOs' fit, which leaves out the
    mean, can pass a capacity that the slower ramp is far from delivering.
    """
    slow = sorted((fit for fit in fits if fit.period_s >= rules.drift_period_s), key=lambda fit: fit.period_s)
    if len(slow) < 2:
        return None
    held_back = abs(slow[0].response) < _HELD_BACK * abs(slow[-1].response)
    drift = abs(slow[0].centre - slow[-1].centre)
    if not held_back or drift <= rules.drift:
        return None
    subject = (
        f"shift of the mean power from the sine of {slow[-1].period_s:g} s to that of {slow[0].period_s:g} s"
    )
    return Finding(
        "10", subject, high=rules.drift, value=drift, note="one ramp is much slower than the other"
    )


def _distortion_mw(phases: Floats, errors_mw: Floats) -> float:
    """The RMS of the error's mean at each phase, less twice what noise is expected to leave in it."""
    bins = (phases * _PHASES).astype(np.intp)
    means_mw = (np.bincount(bins, errors_mw) / np.bincount(bins).clip(1))[bins]
    noise = np.var(errors_mw - means_mw) * _PHASES / max(len(bins) - _PHASES, 1)
    return float(np.sqrt(max(np.mean(means_mw**2) - 2 * noise, 0.0)))


def is_stepwise(fit: SineFit, capacity_mw: float, rules: Linearity) -> bool:
    """Whether the power follows a slow sine, but in steps that are not the meter's.

    Even steps leave an RMS error of their height over the root of 12.
    """
    step_mw = np.sqrt(12) * fit.distortion_mw
    follows = fit.error_mw < rules.sine_error * fit.amplitude_mw / np.sqrt(2)
    return bool(follows and step_mw > max(rules.continuous_step * capacity_mw, 2 * POWER_RESOLUTION_MW))


def judge_linearity(fit: SineFit, blank: Finding) -> Finding:
    if max(fit.amplitude_mw, fit.error_mw) < POWER_RESOLUTION_MW / 2:
        raise Unjudgeable("the power does not move, so there is no sine to compare it with")
    spread_mw = max(fit.amplitude_mw / np.sqrt(2), np.finfo(np.float32).eps)
    return replace(blank, value=float(fit.error_mw / spread_mw))


def _fit(time_s: Floats, values: Floats, period_s: float) -> tuple[complex, float, Floats]:
    """The least-squares sine as a phasor, its centre, and what is left."""
    angle = 2 * np.pi * time_s / period_s
    basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    weights = np.linalg.solve(basis.T @ basis + 1e-12 * np.eye(3), basis.T @ values)
    return complex(weights[0], weights[1]), float(weights[2]), values - basis @ weights


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
