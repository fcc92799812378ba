"""What the fitted plant does not explain: the times at which the power left it, and steps in its droop.

One gain for an hour would average both away.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from compliance.operation.response.doubt import deviation, white_noise
from compliance.operation.response.identification import Fit
from compliance.operation.response.model import steady_share
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

# A large departure shows in the short mean, and a small one in the long.
_MEANS_S = (5, 21, 61)
_SIGMAS = 6
# Whether a response that is up to this late is in time is for the fit to say.
_LATE_S = 9
# A second counts for a share if the response was this near it, and it takes so many seconds.
_NEAR, _FEWEST_S = 0.025, 10


def departures_mw(series: Series, fit: Fit, watched: Marks) -> Floats:
    """How far the power was outside what it may be, in the `watched` seconds where that is beyond doubt.

    Each product may give anything from what it owed to what the fitted plant would, at any allowed gain.
    """
    settings = series.settings
    criteria, accuracy_mw = settings.criteria, settings.accuracy_mw
    errors_mw = series.response_mw - fit.response_mw
    offset_mw = fit.model.shared.offset_mw + float(np.median(errors_mw[fit.counted]))
    behind_mw = fit.held_back_mw
    low_mw = offset_mw + np.minimum(behind_mw, 0) + series.baseline_low_mw
    high_mw = offset_mw + np.maximum(behind_mw, 0) + series.baseline_high_mw
    allowed_mw = np.zeros(len(errors_mw))
    for product, demand in series.demands.items():
        fitted_mw, gain = fit.parts_mw[product], fit.model.products[product].gain
        shape_mw = fitted_mw / gain if gain > 0.5 else demand.owed_mw
        options_mw = [
            fitted_mw,
            minimum_filter1d(demand.owed_mw, _LATE_S, mode="nearest", origin=_LATE_S // 2),
            maximum_filter1d(demand.owed_mw, _LATE_S, mode="nearest", origin=_LATE_S // 2),
            (1 - criteria.under) * shape_mw,
            settings.most_gain(product) * shape_mw,
        ]
        low_mw, high_mw = low_mw + np.min(options_mw, axis=0), high_mw + np.max(options_mw, axis=0)
        share = max(criteria.under, criteria.frequency_accuracy_hz / product.droop.span_hz)
        spikes = np.minimum(maximum_filter1d(series.spikes_hz, _LATE_S) / product.droop.span_hz, 2)
        allowed_mw += (share * series.active(product) + spikes) * demand.capacity_mw
    # Where in its second a sudden change came is not known.
    low_mw, high_mw = minimum_filter1d(low_mw, 3), maximum_filter1d(high_mw, 3)
    low_mw, high_mw = np.minimum(low_mw, series.ceiling_mw), np.maximum(high_mw, series.floor_mw)
    below_mw, above_mw = low_mw - series.response_mw, series.response_mw - high_mw
    white_mw = white_noise(errors_mw[fit.counted])
    found = np.zeros(len(errors_mw), dtype=bool)
    for seconds in _MEANS_S:
        noise_mw = _SIGMAS * deviation(uniform_filter1d(errors_mw[fit.counted], seconds))
        # A meter wanders within its accuracy. More than that is the plant's doing, however long it lasts.
        noise_mw = np.clip(noise_mw, accuracy_mw, 2 * accuracy_mw + _SIGMAS * white_mw / np.sqrt(seconds))
        for outside_mw in (below_mw, above_mw):
            excess_mw = (outside_mw - allowed_mw - noise_mw) * watched
            certain = uniform_filter1d(excess_mw, seconds, mode="constant") > 1e-9
            certain &= uniform_filter1d(watched.astype(float), seconds, mode="constant") > 0.9
            found |= maximum_filter1d(certain, seconds) & (excess_mw > 0)
    return np.where(found, np.maximum(below_mw, above_mw), 0.0)


def errors_at(series: Series, fit: Fit, product: Product, shares: Floats) -> Floats:
    """The share that the plant gave beyond the fitted one near each share, or zero if that may be chance."""
    demand, model = series.demands[product], fit.model.products[product]
    errors = np.zeros(len(shares))
    counted = fit.counted & series.active(product) & (demand.capacity_mw > 0)
    for other in (each for each in series.demands if each is not product):
        counted &= series.demands[other].share % 1 == 0
    if np.count_nonzero(counted) < _FEWEST_S:
        return errors
    errors_mw = series.response_mw - fit.response_mw
    slow_mw = deviation(uniform_filter1d(errors_mw[fit.counted], _MEANS_S[-1]))
    capacity_mw = demand.capacity_mw[counted]
    given, off = fit.parts_mw[product][counted] / capacity_mw, errors_mw[counted] / capacity_mw
    for at, settled in enumerate(steady_share(model._replace(backlash=0), shares)):
        near = off[np.abs(given - settled) < _NEAR]
        if len(near) >= _FEWEST_S:
            # The errors of neighbouring seconds are alike, so a fifth of them count.
            chance = np.hypot(near.std() / np.sqrt(len(near) / 5), slow_mw / capacity_mw.min() / 2)
            errors[at] = near.mean() if abs(near.mean()) > 4 * chance else 0
    return errors
