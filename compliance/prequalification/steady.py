"""Steady response and endurance: requirements 1, 1b and 12."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from compliance.prequalification.findings import Finding
from compliance.prequalification.levels import LoggedSequence
from compliance.prequalification.recording import moving_mean
from compliance.prequalification.sequences import LEVEL_S
from fcr_core.rules import Prequalification
from fcr_core.verdict import Verdict

_ARRIVED = 0.99
# Levels at the smallest capacity are noisy, so a fall counts only below this share of requirement 12's limit.
_DROPPED = 0.8
_SWING_SHARE, _SWING_MW = 0.25, 0.05


def judge_normal_steps(logged: LoggedSequence, rules: Prequalification) -> list[Finding]:
    """Judge the FCR-N steps, whose levels are 50.0, 49.9, 50.1 and 50.0 Hz."""
    window_s, capacity_mw = rules.steady.window_s, logged.recording.capacity_mw

    def judge(index: int, full_mw: float) -> list[Finding]:
        def share() -> float:
            rest_mw = (logged.steady_mw(0, window_s) + logged.steady_mw(3, window_s)) / 2
            return (logged.steady_mw(index, window_s) - rest_mw) / full_mw

        subject = f"steady response to {logged.stages[index].hz:g} Hz"
        return held_level(steady("1", subject, share, rules).scalable(), logged, index, 0, full_mw, rules)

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


def held_level(
    settled: Finding, logged: LoggedSequence, index: int, rest: int, full_mw: float, rules: Prequalification
) -> list[Finding]:
    """Requirement 1's finding, and requirement 12's if the level was held for long enough to test it.

    That asks only that the response stays. Its size is requirement 1's matter, where a reduction factor
    helps. On a shorter level, a response that does not stay has no steady value, and fails requirement 1.
    """
    lasting, hz = rules.endurance, logged.stages[index].hz
    if settled.verdict is Verdict.PASS and (swing_mw := _swing_mw(logged, index, rules)):
        note = f"the power does not settle: it swings by {swing_mw:.2f} MW, as a standard deviation"
        settled = replace(settled, value=None, note=note)
    stays = partial(_stays, logged, index, rest, full_mw, rules)
    if index < len(logged.levels) and logged.lasted(index, lasting.lasts_s):
        subject = f"lowest response in {lasting.lasts_s / 60:g} min at {hz:g} Hz"
        return [settled, Finding("12", subject, low=lasting.kept).judged(stays)]
    lowest = Finding("1", settled.subject).judged(stays)
    if (
        settled.value is not None
        and lowest.value is not None
        and lowest.value < _DROPPED * min(lowest.low or 0, settled.value)
    ):
        return [replace(lowest, note="it falls back from the response that it had reached")]
    return [settled]


def _swing_mw(logged: LoggedSequence, index: int, rules: Prequalification) -> float:
    """The power's standard deviation at the level's end, or 0 if that is small."""
    end_s = logged.level(index).end_s
    power_mw = logged.recording.power_between(end_s - rules.steady.window_s, end_s, logged.max_gap_s)[1]
    swing_mw = float(power_mw.std())
    return swing_mw if swing_mw > max(_SWING_SHARE * logged.recording.capacity_mw, _SWING_MW) else 0.0


def _stays(
    logged: LoggedSequence, index: int, rest: int, full_mw: float, rules: Prequalification, blank: Finding
) -> Finding:
    recording, lasting, level = logged.recording, rules.endurance, logged.level(index)
    rest_mw = logged.steady_mw(rest, rules.steady.window_s)
    settled_s = min(level.start_s + LEVEL_S, level.end_s)
    settled_mw = recording.mean_mw(settled_s - rules.steady.window_s, settled_s, logged.max_gap_s)
    reached = min((settled_mw - rest_mw) / full_mw, 1.0)
    time_s, power_mw = recording.power_between(level.start_s, level.end_s, logged.max_gap_s)
    shares = moving_mean(time_s, (power_mw - rest_mw) / full_mw, lasting.mean_s)
    ends_s = time_s[-len(shares) :]
    arrived_s = ends_s[np.argmax(shares >= _ARRIVED * reached)] + lasting.mean_s
    lowest = shares[ends_s >= min(arrived_s, settled_s)].min()
    due = lasting.kept * max(reached, rules.of(recording.product).least_factor)
    return replace(blank, value=float(lowest), low=due)
