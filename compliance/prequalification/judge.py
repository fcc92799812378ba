"""Telling from each log which test it is, and judging it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compliance.prequalification import sequences
from compliance.prequalification.findings import Finding, Judged, Unjudgeable
from compliance.prequalification.levels import LoggedSequence, find_levels
from compliance.prequalification.loop import judge_loop
from compliance.prequalification.ramps import judge_ramps
from compliance.prequalification.recording import Recording
from compliance.prequalification.sequences import NORMAL
from compliance.prequalification.sines import (
    SineFit,
    Swing,
    find_swing,
    fit_sine,
    is_stepwise,
    judge_drift,
    judge_linearity,
)
from compliance.prequalification.stairs import judge_stairs
from compliance.prequalification.steady import judge_normal_steps
from compliance.prequalification.steps import judge_step
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.rules import Prequalification, Rules, Suite

_FEWEST_SAMPLES = 10
_RATE_SLACK = 0.05
_UPDATE_SLACK, _FEWEST_UPDATES, _SLOWEST_METER_S = 1.5, 20, 5.5
_MIRRORED = "the logged baseline moves against the test signal, so the response cannot be told from it"
_JUDGES = {Suite.N_STEPS: judge_normal_steps, Suite.RAMPS: judge_ramps, Suite.STAIRS: judge_stairs}


class _SineSeriesKey(NamedTuple):
    """The operating point that makes sines one series."""

    product: Product
    capacity_mw: float
    baseline_mw: float | None


def judge(
    recordings: Iterable[Recording],
    rules: Rules,
    meter_lag_s: float | None = None,
    internal: bool | None = None,
) -> list[Judged]:
    """Judge each log, then each series of sines.

    The meter's lag, by default the rule set's, is added where the signal was `internal`. If that is None,
    it was so unless the logs show the measured frequency following the applied one.
    """
    judged: list[Judged] = []
    series: dict[_SineSeriesKey, dict[str, SineFit | None]] = defaultdict(dict)
    periods_s = [sine.period_s for sine in rules.prequalification.sines] if rules.prequalification else []
    for recording in recordings:
        if len(recording.usable[0]) < _FEWEST_SAMPLES:
            judged.append(_unknown(recording, "the log has hardly any samples of both frequency and power"))
        elif swing := find_swing(recording, periods_s):
            finding, fit = _judge_sine(recording, swing, numbered(rules, recording.test))
            series[_point_of(recording, series)][recording.test] = fit
            judged.append(_judged(recording, Suite.SINES, [finding]))
        else:
            judged.append(_judge_levels(recording, rules))
    with_stairs = {each.product for each in judged if each.suite is Suite.STAIRS}
    for point, by_test in series.items():
        each = _judge_series(point, by_test, rules, meter_lag_s, internal)
        if each.stepwise and each.product not in with_stairs:
            note = "the power follows the slowest sine in steps, and such a plant must also pass the stairs"
            each = replace(each, findings=(*each.findings, Finding("11", "static linearity", note=note)))
        judged.append(each)
    return judged


def _judge_series(
    point: _SineSeriesKey,
    by_test: dict[str, SineFit | None],
    rules: Rules,
    meter_lag_s: float | None,
    internal: bool | None,
) -> Judged:
    stems = {test.rpartition("-")[0] for test in by_test}
    name = (stems.pop() if len(stems) == 1 else "") or "sines"
    limits, fits = numbered(rules, name), [fit for fit in by_test.values() if fit]
    bypassed = not all(fit.through_meter for fit in fits) if internal is None else internal
    lag_s = limits.meter_lag_s if meter_lag_s is None else meter_lag_s
    findings, curve = judge_loop(point.product, fits, lag_s if bypassed else 0.0, limits)
    if point.product is NORMAL and (drift := judge_drift(fits, limits.linearity)):
        findings += (drift,)
    # A baseline with a rhythm of its own may match a period or two by chance.
    if sum(fit.baseline_mirrors_signal for fit in fits) > 2:
        findings = tuple(_unjudged(findings, _MIRRORED))
    slowest = max(fits, key=lambda fit: fit.period_s, default=None)
    stepwise = slowest is not None and is_stepwise(slowest, point.capacity_mw, limits.linearity)
    return Judged(
        name,
        Suite.SINES,
        point.product,
        point.capacity_mw,
        findings,
        curve,
        tuple(by_test),
        stepwise=stepwise,
    )


def numbered(rules: Rules, test: str) -> Prequalification:
    if rules.prequalification is None:
        raise InputError(
            f"{test}: the site's rule set has no requirements for this test, only for 'steps'. "
            "Pass --set market.rules=nordic-2025."
        )
    return rules.prequalification


def _judge_sine(
    recording: Recording, swing: Swing, rules: Prequalification
) -> tuple[Finding, SineFit | None]:
    blank = Finding(
        "10", f"error of the fitted sine at {swing.period_s:.4g} s", high=rules.linearity.sine_error
    )
    if too_slow := _too_slow(recording, rules):
        return replace(blank, note=too_slow), None
    try:
        fit = fit_sine(recording, swing, rules)
    except Unjudgeable as reason:
        return replace(blank, note=str(reason)), None
    return blank.judged(lambda blank: judge_linearity(fit, blank)), fit


def _point_of(recording: Recording, known: Iterable[_SineSeriesKey]) -> _SineSeriesKey:
    """A logged baseline and capacity may waver a little from one file to the next."""
    logged_mw = recording.baseline_mw[np.isfinite(recording.baseline_mw)]
    baseline_mw = float(np.median(logged_mw)) if len(logged_mw) else None
    capacity_mw = recording.capacity_mw
    near_mw = max(capacity_mw / 4, abs(baseline_mw or 0) / 10, float(np.ptp(recording.baseline_move_mw)))
    for point in known:
        same_load = abs((point.baseline_mw or 0) - (baseline_mw or 0)) < near_mw
        if (
            point.product is recording.product
            and abs(point.capacity_mw / capacity_mw - 1) < 0.005
            and same_load
        ):
            return point
    return _SineSeriesKey(recording.product, capacity_mw, baseline_mw)


def _judge_levels(recording: Recording, rules: Rules) -> Judged:
    product, found = recording.product, find_levels(recording)
    max_gap_s = rules.prequalification.max_gap_s if rules.prequalification else rules.audit.max_gap_s
    candidates = {Suite.STAIRS: sequences.stairs(product).stages}
    if product is NORMAL:
        # The small step that takes up backlash is not judged.
        candidates[Suite.N_STEPS] = sequences.normal_steps().stages[2:]
    else:
        candidates[Suite.RAMPS] = sequences.ramps(
            product, with_normal=recording.capacity.of(NORMAL) > 0
        ).stages
    courses = {
        suite: LoggedSequence.within(recording, each, found, max_gap_s) for suite, each in candidates.items()
    }
    suite, logged = max(courses.items(), key=lambda item: len(item[1].levels))
    if len(logged.levels) <= 2 and len(found) <= 3:
        for direction in product.droop.directions:
            stages = sequences.full_step(product, direction, 0).stages
            step = LoggedSequence.within(recording, stages, found, rules.audit.max_gap_s)
            if len(step.levels) >= 2:
                return _unless_mirrored(recording, Suite.STEPS, judge_step(step, rules))
    if len(logged.levels) < 2:
        too_slow = (
            product.row.tests and rules.prequalification and _too_slow(recording, rules.prequalification)
        )
        return _unknown(recording, too_slow or f"the applied frequency follows no test of {product.label}")
    limits = numbered(rules, recording.test)
    findings = _JUDGES[suite](logged, limits)
    if too_slow := _too_slow(recording, limits):
        findings = _unjudged(findings, too_slow)
    return replace(_unless_mirrored(recording, suite, findings), loads_mw=recording.loads_mw)


def _unless_mirrored(recording: Recording, suite: Suite, findings: list[Finding]) -> Judged:
    mirrored = recording.baseline_mirrors_signal
    return _judged(recording, suite, _unjudged(findings, _MIRRORED) if mirrored else findings)


def _unjudged(findings: Iterable[Finding], reason: str) -> list[Finding]:
    return [replace(finding, value=None, note=reason, factor=0.0, warns=False) for finding in findings]


def _too_slow(recording: Recording, rules: Prequalification) -> str | None:
    rate_hz, least_hz = 1 / recording.sample_s, rules.of(recording.product).least_rate_hz
    if rate_hz < least_hz * (1 - _RATE_SLACK):
        return f"it is logged at {rate_hz:.3g} Hz, and the rules ask for {least_hz:g} Hz"
    for name, values in (("power", recording.power_mw), ("measured frequency", recording.measured_hz)):
        period_s = _update_period_s(recording.time_s, values, recording.sample_s)
        if period_s > _UPDATE_SLACK / least_hz:
            return f"its {name} is renewed only every {period_s:.2g} s, and the rules ask for {least_hz:g} Hz"
    return None


def _update_period_s(time_s: Floats, values: Floats, sample_s: float) -> float:
    """The period of a meter that is read more often than it measures, or else 0.

    A coarse meter repeats its values too, but its changes keep to no beat.
    """
    known = np.isfinite(values)
    gaps_s = np.diff(time_s[known][1:][np.diff(values[known]) != 0])
    if len(gaps_s) < _FEWEST_UPDATES:
        return 0.0
    shortest_s = float(np.quantile(gaps_s, 0.05))
    single = gaps_s < shortest_s + 1.5 * sample_s
    period_s = float(gaps_s[single].mean())
    off_beat_s = np.abs(gaps_s - period_s * np.round(gaps_s / period_s))[gaps_s < 5.5 * period_s]
    on_beat = (off_beat_s <= min(1.2 * sample_s, period_s / 4)).mean() > 0.95 and single.mean() > 0.5
    return period_s if on_beat and period_s < _SLOWEST_METER_S else 0.0


def _judged(recording: Recording, suite: Suite | None, findings: list[Finding]) -> Judged:
    if shifts_s := recording.mode_shifts_s:
        # A log does not say which id is the high-performance mode, and the TSOs give no limit for a bump.
        note = (
            f"the control mode changes, first at second {shifts_s[0]:.1f}. h2fcr does not judge mode "
            "shifting, nor the longer sines that it calls for: have the TSO assess this test"
        )
        findings = [*findings, Finding("13", "mode shifting", note=note)]
    return Judged(recording.test, suite, recording.product, recording.capacity_mw, tuple(findings))


def _unknown(recording: Recording, reason: str) -> Judged:
    return _judged(recording, None, [Finding("1", "any response", note=reason)])
