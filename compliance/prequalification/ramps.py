"""The FCR-D ramps: requirements 1, 1b, 2, 3, 4 and 12. A level's index is its ramp's number."""

import math
from dataclasses import replace
from functools import partial

from compliance.prequalification.findings import Finding, Unjudgeable
from compliance.prequalification.levels import LoggedSequence
from compliance.prequalification.recording import (
    POWER_RESOLUTION_MW,
    asked_mw,
    direction_of,
    moving_mean,
    running_integral,
)
from compliance.prequalification.steady import held_level, steady
from fcr_core.inputs.trace import Floats
from fcr_core.rules import Prequalification

# The plant has only the sequence's first 30 s to settle before ramp 1.
_REST_S = 10.0
_SMOOTHING_S = 1.0
_NOISE_S = 240.0
# How far noise alone may put the lowest of a minute's means below the first, in their standard deviations,
# and the share of the capacity beyond which such a dip is not put down to noise.
_NOISE_SIGMAS = 7
_MOST_NOISE = 0.25


def judge_ramps(logged: LoggedSequence, rules: Prequalification) -> list[Finding]:
    recording, window_s = logged.recording, rules.steady.window_s
    full_mw = direction_of(recording.product) * recording.capacity_mw
    activation, deactivation = rules.activation, rules.deactivation

    def share() -> float:
        return (logged.steady_mw(3, window_s) - logged.steady_mw(4, window_s)) / full_mw

    # The TSOs give no reduction factor for the combination.
    combined = [
        steady(
            "1b",
            f"steady response with FCR-N to {stage.hz:g} Hz",
            partial(_combined, logged, ramp, window_s),
            rules,
        )
        for ramp, stage in enumerate(logged.stages[7:], 7)
    ]
    settled = steady("1", f"steady response to {logged.stages[3].hz:g} Hz", share, rules).scalable()
    settled, *endurance = held_level(settled, logged, 3, 4, full_mw, rules)
    return [
        settled,
        *combined,
        Finding("2", f"response after {activation.after_s:g} s", low=activation.share).judged(
            partial(_power, logged, rules)
        ),
        Finding("3", f"energy in the first {activation.after_s:g} s, in s", low=activation.energy_s)
        .measured(lambda: running_integral(*_response(logged, 5, 0, activation.after_s))[-1])
        .scalable(),
        Finding("4", "excess energy after the nadir, in s", high=deactivation.energy_s).measured(
            partial(_excess_s, logged, rules)
        ),
        *endurance,
    ]


def _response(logged: LoggedSequence, ramp: int, from_s: float, to_s: float) -> tuple[Floats, Floats]:
    """Time and the response as a share of the capacity, so many seconds from the ramp's start."""
    recording, start_s = logged.recording, logged.ramp_start_s(ramp)
    rest_mw = recording.mean_mw(start_s - _REST_S, start_s, logged.max_gap_s)
    time_s, power_mw = recording.power_between(start_s + from_s, start_s + to_s, logged.max_gap_s)
    return time_s, direction_of(recording.product) * (power_mw - rest_mw) / recording.capacity_mw


def _combined(logged: LoggedSequence, ramp: int, window_s: float) -> float:
    change_mw = logged.steady_mw(ramp, window_s) - logged.steady_mw(6, window_s)
    return float(change_mw / asked_mw(logged.recording.capacity, logged.stages[ramp].hz))


def _power(logged: LoggedSequence, rules: Prequalification, blank: Finding) -> Finding:
    """The response when it is due, unless it falls back from there before ramp 6."""
    due_s = rules.activation.after_s
    held_s = logged.whole_level(5).end_s - logged.ramp_start_s(5)
    time_s, shares = _response(logged, 5, due_s - _SMOOTHING_S / 2, held_s)
    smoothed = moving_mean(time_s, shares, _SMOOTHING_S)
    reached, lowest = float(smoothed[0]), float(smoothed.min())
    dip = reached - lowest - rules.activation.sag
    noise = _noise(logged) if dip > 0 else 0.0
    if dip > noise:
        note = f"it falls back from the {reached:.3f} that it had after {due_s:g} s"
        return replace(blank, value=lowest, low=reached - rules.activation.sag - noise, note=note)
    if dip > _MOST_NOISE:
        raise Unjudgeable("the power is too noisy at this capacity to show whether the response falls back")
    return replace(blank, value=reached).scalable()


def _noise(logged: LoggedSequence) -> float:
    """The dip that the meter alone can show, as a share of the capacity, from the rest before ramp 5."""
    recording = logged.recording
    means = moving_mean(*_response(logged, 5, -_NOISE_S, 0), _SMOOTHING_S)
    # Differences leave out the drift of a plant that is still settling.
    apart = round(2 * _SMOOTHING_S / recording.sample_s)
    sigma = float((means[apart:] - means[:-apart]).std()) / math.sqrt(2)
    return max(_NOISE_SIGMAS * sigma, POWER_RESOLUTION_MW / recording.capacity_mw)


def _excess_s(logged: LoggedSequence, rules: Prequalification) -> float:
    limits = rules.deactivation
    # Only the prescribed way back makes the excess mean anything.
    logged.ramp_start_s(2)
    time_s, shares = _response(logged, 1, limits.nadir_s, limits.nadir_s + limits.watched_s)
    return float(running_integral(time_s, shares - min(abs(shares[0]), limits.share)).max())
