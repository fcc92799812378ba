"""Steady response and endurance: requirements 1, 1b and 12."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from compliance.prequalification.findings import Finding
from compliance.prequalification.levels import Course
from compliance.prequalification.recording import moving_mean
from compliance.prequalification.sequences import LEVEL_S
from fcr_core.prequalification_rules import Prequalification

_ARRIVED = 0.99


def judge_normal_steps(course: Course, rules: Prequalification) -> list[Finding]:
    """The course runs 50.0, 49.9, 50.1 and 50.0 Hz."""
    window_s, capacity_mw = rules.steady.window_s, course.recording.capacity_mw

    def judge(index: int, full_mw: float) -> list[Finding]:
        def share() -> float:
            rest_mw = (course.steady_mw(0, window_s) + course.steady_mw(3, window_s)) / 2
            return (course.steady_mw(index, window_s) - rest_mw) / full_mw

        subject = f"steady response to {course.stages[index].hz:g} Hz"
        return [steady("1", subject, share, rules).scalable(), *endurance(course, index, 0, full_mw, rules)]

    findings = judge(1, -capacity_mw) + judge(2, capacity_mw)
    strongest = max((each.value or 0.0 for each in findings if each.requirement == "1"), default=0.0)
    # A reduction factor scales both bounds, and is the same for both directions (clause 3.1.1).
    note = f"a reduction factor that mends it puts the other direction's {strongest:.2f} above the limit"
    return [
        replace(each, factor=0.0, note=note) if 0 < each.factor < strongest / rules.steady.highest else each
        for each in findings
    ]


def steady(requirement: str, subject: str, share: Callable[[], float], rules: Prequalification) -> Finding:
    return Finding(requirement, subject, rules.steady.lowest, rules.steady.highest).measured(share)


def endurance(
    course: Course, index: int, rest: int, full_mw: float, rules: Prequalification
) -> list[Finding]:
    """Requirement 12, if the level was held for long enough to test it.

    It asks only that the response stays. Its size is requirement 1's matter, where a reduction factor helps.
    """
    recording, lasting = course.recording, rules.endurance
    if index >= len(course.levels) or not course.lasted(index, lasting.lasts_s):
        return []
    level = course.level(index)

    def judge(blank: Finding) -> Finding:
        rest_mw, settled_s = course.steady_mw(rest, rules.steady.window_s), level.start_s + LEVEL_S
        settled_mw = recording.mean_mw(settled_s - rules.steady.window_s, settled_s, course.max_gap_s)
        reached = min((settled_mw - rest_mw) / full_mw, 1.0)
        time_s, power_mw = recording.power_between(level.start_s, level.end_s, course.max_gap_s)
        shares = moving_mean(time_s, (power_mw - rest_mw) / full_mw, lasting.mean_s)
        ends_s = time_s[-len(shares) :]
        arrived_s = ends_s[np.argmax(shares >= _ARRIVED * reached)] + lasting.mean_s
        lowest = shares[ends_s >= min(arrived_s, settled_s)].min()
        due = lasting.kept * max(reached, rules.of(recording.product).least_factor)
        return replace(blank, value=float(lowest), low=due)

    subject = f"lowest response in {lasting.lasts_s / 60:g} min at {course.stages[index].hz:g} Hz"
    return [Finding("12", subject, low=lasting.kept).judged(judge)]
