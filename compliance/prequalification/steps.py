"""The limits of "a share within a time", on a step to full activation."""

from dataclasses import replace
from functools import partial

import numpy as np

from compliance.prequalification.findings import Finding
from compliance.prequalification.levels import Level, LoggedSequence
from compliance.prequalification.recording import POWER_RESOLUTION_MW, Recording
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.rules import Limit, Rules

_BEFORE_S = 5.0
_LAST_S = 1.0
_POWER_SIGMAS = 3
_FREQUENCY_ERRORS = 2
# A measured frequency further off than the TSOs allow is the grid's, beside an internal signal.
_FREQUENCY_ACCURACY_HZ = 0.01


def step_limits(rules: Rules, product: Product) -> list[Limit]:
    return [limit for limit in rules.limits_of(product) if limit.step_test]


def judge_step(logged: LoggedSequence, rules: Rules) -> list[Finding]:
    """Where the rule set has requirement 1, "all of it" is that requirement's lower bound."""
    full = rules.prequalification.steady.lowest if rules.prequalification else 1.0
    return [
        Finding(limit.name, f"response after {limit.within_s:g} s", low=min(limit.share, full))
        .judged(partial(_within, logged, limit))
        .scalable()
        for limit in step_limits(rules, logged.recording.product)
    ]


def _within(logged: LoggedSequence, limit: Limit, blank: Finding) -> Finding:
    recording, before, level = logged.recording, logged.level(0), logged.level(1)
    time_s = recording.usable[0]
    step_s = float(time_s[time_s.searchsorted(before.end_s, "right")])
    due_s = step_s + limit.within_s
    if level.end_s < due_s:
        return replace(blank, note=f"the step is held for only {level.end_s - step_s:.0f} s")
    since_s = max(before.start_s, step_s - _BEFORE_S)
    rest_mw = recording.power_between(since_s, step_s, logged.max_gap_s)[1][:-1]
    full_mw = np.copysign(recording.capacity_mw, level.hz - before.hz)
    last_mw = recording.power_between(due_s - _LAST_S, due_s, logged.max_gap_s)[1]
    if limit.share < 1:
        return replace(blank, value=float((last_mw[-1] - rest_mw.mean()) / full_mw))
    share = float((last_mw.mean() - rest_mw.mean()) / full_mw)
    unclear = _unclear_share(recording, level, rest_mw)
    # The meters' doubt and requirement 1's band are both measured from the full response, so they do not add.
    return replace(blank, value=share, allowance=max(unclear - (1 - (blank.low or 1)), 0.0))


def _unclear_share(recording: Recording, level: Level, rest_mw: Floats) -> float:
    """A lag never quite arrives, so "all of it" is met within what the meters can tell apart."""
    noise_mw = float(np.diff(rest_mw).std()) / np.sqrt(2) if len(rest_mw) > 1 else 0.0
    share = (POWER_RESOLUTION_MW + _POWER_SIGMAS * noise_mw) / recording.capacity_mw
    # At the droop curve's very end, noise in the frequency can only lower the response.
    held = (recording.time_s >= level.start_s) & (recording.time_s <= level.end_s)
    errors_hz = (recording.measured_hz - recording.applied_hz)[held]
    errors_hz = np.abs(errors_hz[np.isfinite(errors_hz)])
    if len(errors_hz) and (error_hz := np.median(errors_hz)) <= _FREQUENCY_ACCURACY_HZ:
        share += _FREQUENCY_ERRORS * error_hz / recording.product.droop.span_hz
    return float(share)
