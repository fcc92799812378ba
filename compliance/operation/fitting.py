"""The slope of a response against its target, allowing for delay and lag. Samples are a second apart."""

from typing import NamedTuple

import numpy as np

from compliance.operation.windows import Marks
from fcr_core.trace import Floats

SMOOTHING_S = 10

_LAGS_S = np.array([0, 1, 2, 3.5, 6, 9, 13, 18, 25, 33, 42, 50])
# Errors this far apart are taken to be independent.
_MEMORY_S = 30
# An electrolyzer is quick. Where that explains nearly everything, no slower fit can be much better.
_QUICK_S, _CLEAR = 3.0, 0.997
# In times the slowest limit. A lag of half of it gives 86 % by then.
_LONG_LAGS = (0.5, 0.6, 0.8, 1, 1.3, 1.7, 2.2, 3, 4)
_LEAST_SLOPE = 0.5


class Fit(NamedTuple):
    slope: float
    lowest: float
    highest: float
    """The slopes that the data cannot rule out."""
    explained: float
    """The share of the response's variance."""


def smoothed(values: Floats) -> Floats:
    """The mean of the last ten seconds. Noise in a target would otherwise flatten the slope."""
    padded = np.concatenate([np.full(SMOOTHING_S - 1, values[0]), values])
    return np.convolve(padded, np.full(SMOOTHING_S, 1 / SMOOTHING_S), "valid")


def changes(values: Floats) -> Floats:
    """The change over the last ten seconds."""
    return values - values[np.maximum(np.arange(len(values)) - SMOOTHING_S, 0)]


def lasting(marked: Marks, seconds: int = SMOOTHING_S) -> Marks:
    """Marked now, and for so many seconds before."""
    index = np.arange(len(marked))
    return index - np.maximum.accumulate(np.where(marked, -1, index)) > seconds


def fit(target: Floats, response: Floats, counted: Marks, hour: slice, slowest_s: float) -> Fit:
    """Least squares over the counted seconds of an hour, for each delay and lag within `slowest_s`."""
    quick = _best_fit(target, response, counted, hour, min(slowest_s, _QUICK_S))
    return quick if quick.explained > _CLEAR else _best_fit(target, response, counted, hour, slowest_s)


def long_lag(
    target: Floats, response: Floats, counted: Marks, hour: slice, slowest_s: float
) -> tuple[float, float]:
    """The best of the lags that are too long for `slowest_s`: the variance it explains, and its seconds."""
    measured = response[hour][counted[hour]]
    total, uncounted = max(float(measured.var()), 1e-9), np.where(counted, 0.0, 1.0)
    fits = []
    for lag_s in slowest_s * np.array(_LONG_LAGS):
        # Where the plant stood before the counted seconds is not known, and fades with the same lag.
        causes = (_lagged(each, hour.start, hour.stop, lag_s) for each in (target, uncounted))
        terms = np.column_stack([*(each[counted[hour]] for each in causes), np.ones(len(measured))])
        weights = np.linalg.lstsq(terms, measured)[0]
        explained = 1 - float((measured - terms @ weights).var()) / total
        fits.append((explained if weights[0] > _LEAST_SLOPE else 0.0, float(lag_s)))
    return max(fits)


def _best_fit(target: Floats, response: Floats, counted: Marks, hour: slice, slowest_s: float) -> Fit:
    weight = counted[hour].astype(float)
    count = weight.sum()
    centred = (response[hour] - response[hour][counted[hour]].mean()) * weight
    total = centred @ centred
    delays = np.arange(int(slowest_s), -1, -1)
    lags_s = _LAGS_S[slowest_s / 3 >= _LAGS_S]
    spread, product = np.empty((2, len(lags_s), len(delays)))
    for at, lag_s in enumerate(lags_s):
        lagged = _lagged(target, hour.start - delays[0], hour.stop, lag_s)
        spread[at] = np.correlate(lagged**2, weight) - np.correlate(lagged, weight) ** 2 / count
        product[at] = np.correlate(lagged, centred)
    spread = np.maximum(spread, 1e-9)
    slope = product / spread
    residual = np.maximum(total - slope * product, 0)
    # Of the fits that are as good as the best, the quickest count: a sine also fits a whole period late.
    good = residual <= residual.min() + 0.005 * total + 1e-9
    slowness_s = lags_s[:, np.newaxis] + delays
    good &= slowness_s <= 1.5 * slowness_s[good].min() + 2
    doubt = 2 * np.sqrt(residual / spread * _MEMORY_S / count)
    best = np.argmin(np.where(good, residual, np.inf))
    explained = 1 - residual.flat[best] / total if total > 1e-9 else 0.0
    return Fit(
        float(slope.flat[best]),
        float((slope - doubt)[good].min()),
        float((slope + doubt)[good].max()),
        float(explained),
    )


def _lagged(values: Floats, start: int, stop: int, lag_s: float) -> Floats:
    """Through a first-order lag. Before the log, the first value holds."""
    taps = np.exp(-np.arange(int(6 * lag_s) + 1) / max(lag_s, 1e-9))
    past = values[np.maximum(np.arange(start - len(taps) + 1, stop), 0)]
    return np.convolve(past, taps / taps.sum(), "valid")
