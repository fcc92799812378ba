"""Fitting the simulator's dead time, ramps and lag to a logged step test, with a gain and an offset."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from compliance.prequalification.recording import POWER_RESOLUTION_MW, Recording, asked_mw
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from plant_sim.dynamics import Drive

_BEFORE_S = 4.0
_AFTER_S = 40.0
_MOST_MOVES = 8
# A move is a change of the setpoint by this share of the capacity within a second.
_MOVE_SHARE = 0.4
_LONGEST_S = 60.0
_AS_GOOD = 1.02
_UP, _DOWN = "ramp_up_mw_per_s", "ramp_down_mw_per_s"
_POOR_SHARE = 0.02
_GAINS = (0.1, 10.0)
# A gain or an offset, as a share of the step, that is worth a warning.
_NOTABLE_SHARE = 0.01


class StepResponse(NamedTuple):
    dead_time_s: float
    ramp_up_mw_per_s: float
    ramp_down_mw_per_s: float
    lag_s: float
    gain: float = 1.0
    """The steady change of power over that of the setpoint."""

    @property
    def site_keys(self) -> dict[str, float]:
        return {
            "electrolyzer.dead_time_s": self.dead_time_s,
            "electrolyzer.ramp_mw_per_s": self.ramp_up_mw_per_s,
            "electrolyzer.lag_s": self.lag_s,
            "electrolyzer.ramp_down_mw_per_s": self.ramp_down_mw_per_s,
            "simulator.ramp_down_mw_per_s": self.ramp_down_mw_per_s,
        }


class Move(NamedTuple):
    """A part of a log that begins at rest. Megawatts are changes from there."""

    test: str
    time_s: Floats
    setpoint_mw: Floats
    power_mw: Floats
    rest_setpoint_mw: float
    """NaN if the log has no baseline."""
    rest_power_mw: float


@dataclass(frozen=True)
class StepFit:
    response: StepResponse
    offset_mw: float | None
    """What the plant draws beyond gain times setpoint. None if the logs have no baseline."""
    error_mw: float
    """The RMS of what the model leaves unexplained."""
    moves: list[Move]
    modelled_mw: list[Floats]
    warnings: list[str]


def identify(recordings: Sequence[Recording], site: Site) -> StepFit:
    found = [move for recording in recordings for move in _moves(recording)]
    moves = sorted(found, key=lambda move: -np.ptp(move.setpoint_mw).round(2))[:_MOST_MOVES]
    if not moves:
        raise InputError("the logs hold no step of the applied frequency. Give a log of the 'steps' suite.")
    size_mw = max(float(np.ptp(move.setpoint_mw)) for move in moves)
    if max(np.ptp(move.power_mw) for move in moves) < size_mw / 4:
        raise InputError("the power hardly follows the steps in these logs, so there is no response to fit.")

    response, unlimited = _fit(moves, size_mw, site)
    warnings = []
    for ramp, other, sign, verb in ((_UP, _DOWN, 1, "rises"), (_DOWN, _UP, -1, "falls")):
        if all(np.max(sign * np.diff(move.setpoint_mw)) < size_mw / 50 for move in moves):
            response = response._replace(**{ramp: getattr(response, other)})
            warnings.append(f"The load never {verb} in these logs, so that ramp is taken to equal the other.")
        elif ramp in unlimited:
            warnings.append(f"No ramp limit shows where the load {verb}: the plant is at least that fast.")
    error_mw = _rms(_errors_mw(moves, response, site))
    if error_mw > _POOR_SHARE * size_mw:
        warnings.append("The fit is poor: this plant is more than a dead time, a ramp limit and a lag.")
    offsets_mw = np.array([move.rest_power_mw - response.gain * move.rest_setpoint_mw for move in moves])
    offset_mw = None if np.isnan(offsets_mw).all() else round(float(np.nanmean(offsets_mw)), 3) + 0.0
    if max(abs(response.gain - 1), abs(offset_mw or 0) / size_mw) > _NOTABLE_SHARE:
        plus = "" if offset_mw is None else f", and {offset_mw:+.3f} MW on top"
        warnings.append(
            f"The plant draws {response.gain:.3f} times its setpoint{plus}. Check the scaling of the "
            "setpoint and of the power meter. If both are right, turn on control.feedback, and give the "
            "simulator the same error with simulator.gain and simulator.offset_mw."
        )
    modelled_mw = [_modelled_mw(move, response, site) for move in moves]
    return StepFit(response, offset_mw, error_mw, moves, modelled_mw, warnings)


def _fit(moves: Sequence[Move], size_mw: float, site: Site) -> tuple[StepResponse, tuple[str, ...]]:
    """The best response, and the ramps that the logs show no limit of."""
    # Nothing faster than the whole step in one sample can be told from a log.
    fastest = size_mw / float(np.median(np.diff(moves[0].time_s)))
    lowest = StepResponse(0, 1e-3, 1e-3, 0, _GAINS[0])
    highest = StepResponse(_LONGEST_S, fastest, fastest, _LONGEST_S, _GAINS[1])

    def error_mw(response: StepResponse) -> float:
        return _rms(_errors_mw(moves, response, site))

    def refined(guess: StepResponse, unlimited: tuple[str, ...] = ()) -> StepResponse:
        fixed = dict.fromkeys(unlimited, fastest)

        def response(values: Floats) -> StepResponse:
            return StepResponse(*values.tolist())._replace(**fixed)

        found = least_squares(
            lambda values: _errors_mw(moves, response(values), site),
            np.clip(guess, lowest, highest),
            bounds=(lowest, highest),
            max_nfev=40,
        )
        return StepResponse(*(round(value, 3) for value in response(found.x)))

    # A ramp that never limits has no gradient, so the search begins from slow ones.
    guesses = [
        StepResponse(dead_s, size_mw / across_s, size_mw / across_s, lag_s)
        for dead_s, across_s, lag_s in product((0.15, 1.5), (1, 4, 15), (0.3, 2))
    ]
    best = min(map(refined, sorted(guesses, key=error_mw)[:2]), key=error_mw)
    as_good_mw = _AS_GOOD * error_mw(best) + POWER_RESOLUTION_MW / 10
    for unlimited in ((_UP, _DOWN), (_UP,), (_DOWN,)):
        if error_mw(simpler := refined(best, unlimited)) <= as_good_mw:
            return simpler, unlimited
    return best, ()


def _errors_mw(moves: Sequence[Move], response: StepResponse, site: Site) -> Floats:
    return np.concatenate([_modelled_mw(move, response, site) - move.power_mw for move in moves])


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _setpoints_mw(recording: Recording) -> Floats:
    """The logged setpoint, which leaves the controller's own delay out of the fit, or else the droop line."""
    droop_mw = recording.baseline_move_mw + asked_mw(recording.capacity, recording.applied_hz)
    apart_mw = (recording.setpoint_mw - droop_mw)[np.isfinite(recording.setpoint_mw - droop_mw)]
    # Other equipment may log its output in other units.
    agrees = (
        len(apart_mw)
        and np.quantile(np.abs(apart_mw - np.median(apart_mw)), 0.95) < recording.capacity_mw / 20
    )
    return recording.setpoint_mw if agrees else droop_mw


def _moves(recording: Recording) -> list[Move]:
    setpoint_mw = _setpoints_mw(recording)
    known = np.isfinite(setpoint_mw) & np.isfinite(recording.power_mw)
    time_s, setpoint_mw, power_mw = recording.time_s[known], setpoint_mw[known], recording.power_mw[known]
    if len(time_s) < 2:
        return []
    # The controller's output may be logged without the baseline, so the load asked for is worked out.
    logged_mw = recording.baseline_mw[np.isfinite(recording.baseline_mw)]
    baseline_mw = recording.baseline_move_mw + (np.median(logged_mw) if len(logged_mw) else np.nan)
    asked_load_mw = (baseline_mw + asked_mw(recording.capacity, recording.applied_hz))[known]
    change_mw = np.abs(setpoint_mw - np.interp(time_s - 1, time_s, setpoint_mw))
    moving_s = time_s[change_mw > _MOVE_SHARE * recording.capacity_mw]
    moves = []
    for together_s in np.split(moving_s, np.flatnonzero(np.diff(moving_s) > _AFTER_S) + 1):
        if len(together_s) and together_s[0] - time_s[0] >= _BEFORE_S / 2:
            inside = (time_s >= together_s[0] - _BEFORE_S) & (time_s <= together_s[-1] + _AFTER_S)
            rest = inside & (time_s < together_s[0] - 1)
            if rest.any():
                asked, drawn = (values[inside] - values[rest].mean() for values in (setpoint_mw, power_mw))
                at_rest_mw = float(asked_load_mw[rest].mean()), float(power_mw[rest].mean())
                moves.append(Move(recording.test, time_s[inside], asked, drawn, *at_rest_mw))
    return moves


def _modelled_mw(move: Move, response: StepResponse, site: Site) -> Floats:
    """The simulator's own drive, given the logged setpoints."""
    dead_time_s, up, down, lag_s, gain = map(float, response)
    plant = site.electrolyzer.model_copy(
        update={"dead_time_s": dead_time_s, "ramp_mw_per_s": up, "lag_s": lag_s}
    )
    simulator = site.simulator.model_copy(update={"ramp_down_mw_per_s": down})
    drive = Drive(site.model_copy(update={"electrolyzer": plant, "simulator": simulator}), 0.0)
    return np.array(
        [0.0, *map(drive.follow, (gain * move.setpoint_mw).tolist(), np.diff(move.time_s).tolist())]
    )
