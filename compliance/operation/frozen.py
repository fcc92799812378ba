"""Finds a frozen frequency in a log. It would make a disturbance look like a calm hour."""

import numpy as np

from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats

# A live meter repeats a value too, and for longer the coarser it is: for over half a minute at 10 mHz.
# That goes with the root of the resolution, as the longest repeats are where the frequency turns.
_COARSE_HZ, _COARSE_S, _LEAST_S = 0.005, 90.0, 15.0
# A measurement keeps turning, which the steps and ramps of a test signal do not.
_CHANGES, _TURNS = 200, 4
# A value that has stood since the log began has no changes to go by.
_WHOLE_LOG_S, _SINCE_START_S = 60.0, 1000.0


def frozen(frequency_hz: Floats, duration_s: Floats, simulated: bool) -> Marks:
    """The rows in which a value has stood for longer than a live meter's would. NaN is no value."""
    marks = np.zeros(len(frequency_hz), dtype=bool)
    rows = np.flatnonzero(~np.isnan(frequency_hz))
    if not len(rows):
        return marks
    steps_hz = np.diff(frequency_hz[rows])
    changes = np.flatnonzero(steps_hz)
    starts, stops = np.append(0, changes + 1), np.append(changes + 1, len(rows))
    stood_s = np.add.reduceat(duration_s[rows], starts)
    steps_hz = steps_hz[changes]
    for at in np.flatnonzero(stood_s > _LEAST_S).tolist():
        before_hz, after_hz = steps_hz[max(at - _CHANGES, 0) : at], steps_hz[at : at + _CHANGES]
        if _is_measured(before_hz) or _is_measured(after_hz):
            # A meter's resolution can change, so the coarser side decides, by its nearest changes.
            sides = (np.abs(each) for each in (before_hz[-_TURNS:], after_hz[1 : _TURNS + 1]) if len(each))
            resolution_hz = min(max(each.min() for each in sides), 4 * _COARSE_HZ)
            longest_s = _COARSE_S * np.sqrt(resolution_hz / _COARSE_HZ)
        elif at == 0 and not simulated:
            longest_s = _SINCE_START_S if len(changes) else _WHOLE_LOG_S
        else:
            continue
        marks[rows[starts[at] : stops[at]]] = stood_s[at] > longest_s
    return marks


def _is_measured(steps_hz: Floats) -> bool:
    small_hz = steps_hz[np.abs(steps_hz) <= 4 * _COARSE_HZ]
    return bool(np.count_nonzero(np.diff(small_hz > 0)) >= _TURNS)
