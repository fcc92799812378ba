"""Static linearity: requirement 11."""

from dataclasses import replace

import numpy as np

from compliance.prequalification.findings import Finding
from compliance.prequalification.levels import LoggedSequence
from compliance.prequalification.recording import asked_mw, moving_mean
from compliance.prequalification.sequences import NORMAL
from fcr_core.products import NOMINAL_HZ
from fcr_core.rules import Prequalification
from fcr_core.verdict import Verdict


def judge_stairs(logged: LoggedSequence, rules: Prequalification) -> list[Finding]:
    """One finding, for the stair that comes nearest to its limit. Positive is too much response."""
    recording, limits = logged.recording, rules.linearity
    stairs_hz = np.array([[stage.hz] for stage in logged.stages[1:]])
    line_mw = asked_mw(recording.capacity, stairs_hz) - asked_mw(recording.capacity, logged.stages[0].hz)
    if recording.product is NORMAL:
        direction = np.sign(stairs_hz - NOMINAL_HZ)
    else:
        direction = np.full_like(stairs_hz, recording.product.droop.directions[0])

    def judge(blank: Finding) -> Finding:
        spans_mw = np.array([_span_mw(logged, index, rules) for index in range(1, len(logged.stages))])

        def worst_at(factor: float) -> Finding:
            off = (spans_mw / factor - line_mw) / recording.capacity_mw
            # At 50 Hz, a response of FCR-N either way is too much.
            off = np.where(direction, direction * off, np.abs(off))
            stair, end = divmod(int(np.minimum(off + limits.under, limits.over - off).argmin()), 2)
            subject = f"{blank.subject} at {stairs_hz[stair, 0]:g} Hz"
            return replace(blank, value=float(off[stair, end]), subject=subject)

        return worst_at(1).mended_by(lambda factor: worst_at(factor).verdict is Verdict.PASS)

    return [Finding("11", "distance from the droop line", -limits.under, limits.over).judged(judge)]


def _span_mw(logged: LoggedSequence, index: int, rules: Prequalification) -> tuple[float, float]:
    """The least and the most of the response's moving mean, at the stair's end."""
    recording, limits = logged.recording, rules.linearity
    first, end_s = logged.level(0), logged.whole_level(index).end_s
    rest_s = min(limits.window_s, max(limits.mean_s, (first.end_s - first.start_s) / 2))
    rest_mw = recording.mean_mw(first.end_s - rest_s, first.end_s, logged.max_gap_s)
    start_s = end_s - limits.window_s - limits.mean_s
    time_s, power_mw = recording.power_between(start_s, end_s, logged.max_gap_s)
    means_mw = moving_mean(time_s, power_mw - rest_mw, limits.mean_s)
    return float(means_mw.min()), float(means_mw.max())
