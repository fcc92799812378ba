"""Fitting the simulator's dead time, ramps and lag to a logged step test."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from compliance.prequalification.recording import POWER_RESOLUTION_MW, Recording, asked_mw
from fcr_core.errors import InputError
from fcr_core.site.model import Site
from fcr_core.trace import Floats
from plant_sim.dynamics import Drive

_BEFORE_S = 4.0
_AFTER_S = 40.0
_MOST_MOVES = 8
# A move is a change of the setpoint by this share of the capacity within a second.
_MOVE_SHARE = 0.4
_NO_LIMIT_MW_PER_S = 1000.0
_BOUNDS = ([0, 1e-3, 1e-3, 0], [30, _NO_LIMIT_MW_PER_S, _NO_LIMIT_MW_PER_S, 120])
_POOR_SHARE = 0.02


class Response(NamedTuple):
    dead_time_s: float
    ramp_up_mw_per_s: float
    ramp_down_mw_per_s: float
    lag_s: float

    @property
    def site_keys(self) -> dict[str, float]:
        return {
            "electrolyzer.dead_time_s": self.dead_time_s,
            "electrolyzer.ramp_mw_per_s": self.ramp_up_mw_per_s,
            "electrolyzer.lag_s": self.lag_s,
            "simulator.ramp_down_mw_per_s": self.ramp_down_mw_per_s,
        }


class Move(NamedTuple):
    """A stretch of a log that begins at rest. Megawatts are changes from there."""

    test: str
    time_s: Floats
    setpoint_mw: Floats
    power_mw: Floats


@dataclass(frozen=True)
class Fit:
    response: Response
    error_mw: float
    """The RMS of what the model leaves unexplained."""
    moves: list[Move]
    modelled_mw: list[Floats]
    warnings: list[str]


def identify(recordings: Sequence[Recording], site: Site) -> Fit:
    found = [move for recording in recordings for move in _moves(recording)]
    moves = sorted(found, key=lambda move: -np.ptp(move.setpoint_mw).round(2))[:_MOST_MOVES]
    if not moves:
        raise InputError("the logs hold no step of the applied frequency. Give a log of the 'steps' suite.")
    size_mw = max(float(np.ptp(move.setpoint_mw)) for move in moves)
    if max(np.ptp(move.power_mw) for move in moves) < size_mw / 4:
        raise InputError("the power hardly follows the steps in these logs, so there is no response to fit.")

    def errors_mw(values: Sequence[float]) -> Floats:
        return np.concatenate([_modelled_mw(move, Response(*values), site) - move.power_mw for move in moves])

    # A ramp that never limits has no gradient, so the search begins from several slow ones.
    guesses = [
        [dead_s, size_mw / across_s, size_mw / across_s, lag_s]
        for dead_s, across_s, lag_s in product((0.15, 1.5), (1, 4, 15), (0.3, 2))
    ]
    guesses.sort(key=lambda guess: float(np.sum(errors_mw(guess) ** 2)))
    best = min(
        (least_squares(errors_mw, guess, bounds=_BOUNDS, max_nfev=40) for guess in guesses[:2]),
        key=lambda fit: fit.cost,
    )
    response = Response(*(round(float(value), 3) for value in best.x))
    error_mw = _rms(errors_mw(response))
    warnings = []
    for field, other, verb in (
        ("ramp_up_mw_per_s", "ramp_down_mw_per_s", "rises"),
        ("ramp_down_mw_per_s", "ramp_up_mw_per_s", "falls"),
    ):
        if (
            _rms(errors_mw(response._replace(**{field: _NO_LIMIT_MW_PER_S})))
            > 1.02 * error_mw + POWER_RESOLUTION_MW / 10
        ):
            continue
        if any((np.diff(move.setpoint_mw) * (1 if verb == "rises" else -1)).max() > 0 for move in moves):
            warnings.append(f"No ramp limit shows where the load {verb}: the plant is at least that fast.")
        else:
            response = response._replace(**{field: getattr(response, other)})
            warnings.append(f"The load never {verb} in these logs, so that ramp is taken to equal the other.")
    if error_mw > _POOR_SHARE * size_mw:
        warnings.append("The fit is poor: this plant is more than a dead time, a ramp limit and a lag.")
    return Fit(response, error_mw, moves, [_modelled_mw(move, response, site) for move in moves], warnings)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _setpoints_mw(recording: Recording) -> Floats:
    """The logged setpoint, which leaves the controller's own delay out of the fit, or else the droop line."""
    droop_mw = asked_mw(recording.capacity, recording.applied_hz)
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
    change_mw = np.abs(setpoint_mw - np.interp(time_s - 1, time_s, setpoint_mw))
    moving_s = time_s[change_mw > _MOVE_SHARE * recording.capacity_mw]
    moves = []
    for together_s in np.split(moving_s, np.flatnonzero(np.diff(moving_s) > _AFTER_S) + 1):
        if len(together_s) and together_s[0] - time_s[0] >= _BEFORE_S / 2:
            inside = (time_s >= together_s[0] - _BEFORE_S) & (time_s <= together_s[-1] + _AFTER_S)
            rest = inside & (time_s < together_s[0] - 1)
            if rest.any():
                changes_mw = (values[inside] - values[rest].mean() for values in (setpoint_mw, power_mw))
                moves.append(Move(recording.test, time_s[inside], *changes_mw))
    return moves


def _modelled_mw(move: Move, response: Response, site: Site) -> Floats:
    """The simulator's own drive, given the logged setpoints."""
    dead_time_s, up, down, lag_s = map(float, response)
    plant = site.electrolyzer.model_copy(
        update={"dead_time_s": dead_time_s, "ramp_mw_per_s": up, "lag_s": lag_s}
    )
    simulator = site.simulator.model_copy(update={"ramp_down_mw_per_s": down})
    drive = Drive(site.model_copy(update={"electrolyzer": plant, "simulator": simulator}), 0.0)
    return np.array([0.0, *map(drive.follow, move.setpoint_mw.tolist(), np.diff(move.time_s).tolist())])
