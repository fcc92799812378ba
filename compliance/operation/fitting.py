"""Changes over ten seconds, and how well one series explains another. Samples are a second apart."""

import numpy as np

from compliance.operation.rolling import Marks, seconds_since
from fcr_core.inputs.trace import Floats

SMOOTHING_S = 10

_LAGS_S = (0, 1, 2, 3.5, 6, 9)
_LONGEST_DELAY_S = 30


def smoothed(values: Floats) -> Floats:
    """The mean of the last ten seconds."""
    padded = np.concatenate([np.full(SMOOTHING_S - 1, values[0]), values])
    return np.convolve(padded, np.full(SMOOTHING_S, 1 / SMOOTHING_S), "valid")


def changes(values: Floats) -> Floats:
    """The change over the last ten seconds."""
    return values - values[np.maximum(np.arange(len(values)) - SMOOTHING_S, 0)]


def lasting(marked: Marks) -> Marks:
    """Marked now, and for the ten seconds before."""
    return seconds_since(np.insert(~marked, 0, True))[1:] > SMOOTHING_S


def explained(cause: Floats, effect: Floats, counted: Marks, hour: slice) -> float:
    """The share of the effect's variance that the cause explains, at the best delay and lag."""
    weight = counted[hour].astype(float)
    centred = (effect[hour] - effect[hour][counted[hour]].mean()) * weight
    best = 0.0
    for lag_s in _LAGS_S:
        lagged = _lagged(cause, hour.start - _LONGEST_DELAY_S, hour.stop, lag_s)
        spread = np.correlate(lagged**2, weight) - np.correlate(lagged, weight) ** 2 / weight.sum()
        best = max(best, float((np.correlate(lagged, centred) ** 2 / np.maximum(spread, 1e-9)).max()))
    return best / max(float(centred @ centred), 1e-9)


def _lagged(values: Floats, start: int, stop: int, lag_s: float) -> Floats:
    """Through a first-order lag. Before the log, the first value holds."""
    taps = np.exp(-np.arange(int(6 * lag_s) + 1) / max(lag_s, 1e-9))
    past = values[np.maximum(np.arange(start - len(taps) + 1, stop), 0)]
    return np.convolve(past, taps / taps.sum(), "valid")
