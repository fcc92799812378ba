"""Static linearity: requirement 11."""

from dataclasses import replace

import numpy as np

from compliance.prequalification.findings import Finding
from compliance.prequalification.levels import Course
from compliance.prequalification.recording import direction_of, moving_mean
from fcr_core.prequalification_rules import Prequalification
from fcr_core.products import NOMINAL_HZ, Product
from fcr_core.verdict import Verdict

_REST_S = 10.0


def judge_stairs(course: Course, rules: Prequalification) -> list[Finding]:
    """One finding, for the stair that comes nearest to its limit."""
    limits = rules.linearity

    def judge(blank: Finding) -> Finding:
        spans = {index: _span(course, index, rules) for index in range(1, len(course.stages))}

        def worst_at(factor: float) -> Finding:
            findings = (
                _against_line(course, index, share / factor, blank)
                for index, span in spans.items()
                for share in span
            )
            return min(findings, key=lambda finding: finding.margin or 0.0)

        return worst_at(1).mended_by(lambda factor: worst_at(factor).verdict is Verdict.PASS)

    return [Finding("11", "distance from the droop line", -limits.under, limits.over).judged(judge)]


def _span(course: Course, index: int, rules: Prequalification) -> tuple[float, float]:
    """The least and the most of the stair's moving mean, as shares of the capacity."""
    recording, limits = course.recording, rules.linearity
    first, end_s = course.level(0), course.whole_level(index).end_s
    rest_mw = recording.mean_mw(first.end_s - _REST_S, first.end_s, course.max_gap_s)
    time_s, power_mw = recording.power_between(
        end_s - limits.window_s - limits.mean_s, end_s, course.max_gap_s
    )
    shares = moving_mean(time_s, power_mw - rest_mw, limits.mean_s) / recording.capacity_mw
    return float(shares.min()), float(shares.max())


def _against_line(course: Course, index: int, share: float, blank: Finding) -> Finding:
    """Positive is too much response. At 50 Hz, any response of FCR-N is too much."""
    recording, hz = course.recording, course.stages[index].hz
    line = recording.asked_mw(hz) - recording.asked_mw(course.stages[0].hz)
    off = share - float(line) / recording.capacity_mw
    if recording.product is Product.FCR_N:
        direction = np.sign(hz - NOMINAL_HZ) or np.sign(off)
    else:
        direction = direction_of(recording.product)
    return replace(blank, value=float(direction * off), subject=f"{blank.subject} at {hz:g} Hz")
