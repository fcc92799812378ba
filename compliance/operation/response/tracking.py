"""What the fitted plant does not explain: the times at which the power left it, and steps in its droop.

One gain for an hour would average both away.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from compliance.operation.response.doubt import deviation, white_noise
from compliance.operation.response.identification import Fit
from compliance.operation.response.model import steady_share
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks, Rows
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

# A large departure shows in the short mean, and a small one in the long.
_MEANS_S = (5, 21, 61)
_SIGMAS = 6
# A mean is held against that over so many times as long.
_AROUND = 7
# A simulated log may have no noise at all.
_LEAST_MW = 1e-6
# A gain is measured over so many seconds, to find one that lasts only for a while.
_PASSING_S = (120, 300, 600)
# Whether a response that is up to this late is in time is for the fit to say.
_LATE_S = 9
# A second counts for a share if the response was this near it, and it takes so many seconds.
_NEAR, _FEWEST_S = 0.025, 10


def _outside_mw(series: Series, fit: Fit) -> tuple[Floats, Floats]:
    """How far the power was below and above what it may be.

    Each product may give anything from what it owed to what the fitted plant would, at any allowed gain.
    """
    settings = series.settings
    criteria = settings.criteria
    errors_mw = series.response_mw - fit.response_mw
    offset_mw = fit.model.shared.offset_mw + float(np.median(errors_mw[fit.counted]))
    behind_mw = fit.held_back_mw
    low_mw = offset_mw + np.minimum(behind_mw, 0) + series.baseline_low_mw
    high_mw = offset_mw + np.maximum(behind_mw, 0) + series.baseline_high_mw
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
    # Where in its second a sudden change came is not known.
    low_mw, high_mw = minimum_filter1d(low_mw, 3), maximum_filter1d(high_mw, 3)
    low_mw, high_mw = np.minimum(low_mw, series.ceiling_mw), np.maximum(high_mw, series.floor_mw)
    return low_mw - series.response_mw, series.response_mw - high_mw


def _spikes_mw(series: Series) -> Floats:
    """What the plant may have given for the spikes that were taken out of the frequency."""
    spikes_hz = maximum_filter1d(series.spikes_hz, _LATE_S)
    return sum(
        (
            np.minimum(spikes_hz / product.droop.span_hz, 2) * demand.capacity_mw
            for product, demand in series.demands.items()
        ),
        np.zeros(1),
    )


def departures_mw(series: Series, fit: Fit, watched: Marks) -> Floats:
    """How far the power was outside what it may be, in the `watched` seconds where that is beyond doubt."""
    criteria, accuracy_mw = series.settings.criteria, series.settings.accuracy_mw
    errors_mw, allowed_mw = series.response_mw - fit.response_mw, _spikes_mw(series)
    for product, demand in series.demands.items():
        share = max(criteria.under, criteria.frequency_accuracy_hz / product.droop.span_hz)
        allowed_mw += share * series.active(product) * demand.capacity_mw
    below_mw, above_mw = _outside_mw(series, fit)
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
    departed_mw = np.where(found, np.maximum(below_mw, above_mw), 0.0)
    for product in series.demands:
        if (
            passing := passing_gain(series, fit, product, watched & series.baseline_steady)
        ) and passing.is_proven:
            seconds_mw = np.abs(uniform_filter1d(errors_mw, _MEANS_S[0]))[passing.rows]
            departed_mw[passing.rows] = np.maximum(departed_mw[passing.rows], seconds_mw)
    return departed_mw


class Lapse(NamedTuple):
    row: int
    seconds: int
    share: float
    """How far the power was outside what it may be, as a share of the product's capacity."""


def lapse(series: Series, fit: Fit, product: Product) -> Lapse | None:
    """The time in which the power was most plainly outside the droop line's tolerance, if there is one.

    A departure must be beyond the worst meters that are allowed. This need only be beyond the meters as the
    log shows them, so it proves no breach, but it stands in the way of a pass.
    """
    demand, under = series.demands[product], series.settings.criteria.under
    watched = fit.counted & series.active(product) & (demand.capacity_mw > 0)
    allowed_mw = _spikes_mw(series) + series.resolution_mw
    for other, each in series.demands.items():
        is_moving = other is product or maximum_filter1d(each.share % 1 != 0, 2 * _LATE_S)
        allowed_mw += under * each.capacity_mw * is_moving
    errors_mw = (series.response_mw - fit.response_mw)[fit.counted]
    found = []
    for way, outside_mw in zip((-1, 1), _outside_mw(series, fit), strict=True):
        if not (watched & (outside_mw > allowed_mw)).any():
            continue
        for seconds in _MEANS_S:
            excess_mw, whole, size_mw = (
                uniform_filter1d(each, seconds, mode="constant")[fit.counted]
                for each in (outside_mw - allowed_mw, watched.astype(float), outside_mw)
            )
            # A meter wanders slowly, so the errors must also stand out from those before and after.
            sudden_mw = uniform_filter1d(errors_mw, seconds) - uniform_filter1d(errors_mw, _AROUND * seconds)
            noise_mw = max(deviation(sudden_mw), _LEAST_MW)
            is_plain = (whole > 0.99) & (excess_mw > noise_mw) & (way * sudden_mw > _SIGMAS * noise_mw)
            is_plain &= way * sudden_mw > allowed_mw[fit.counted] / 2
            if is_plain.any():
                at = int(np.argmax(excess_mw * is_plain))
                row = int(np.flatnonzero(fit.counted)[at])
                share = float(size_mw[at] / demand.capacity_mw[row])
                found.append((excess_mw[at] / noise_mw, Lapse(row - seconds // 2, seconds, share)))
    return max(found)[1] if found else None


class PassingGain(NamedTuple):
    rows: Rows
    gain: float
    is_proven: bool
    """Whether it is a breach beyond doubt. If not, it only stands in the way of a pass."""


def passing_gain(series: Series, fit: Fit, product: Product, watched: Marks) -> PassingGain | None:
    """The time in which the product's gain was most plainly outside its limits, if there is one.

    The errors must say so twice: in their level, which a meter's wander can fake, and in their quick
    movements, which a step or a dead band in the droop can.
    """
    settings, demand, gain = series.settings, series.demands[product], fit.model.products[product].gain
    counted = watched & (demand.capacity_mw > 0)
    for other in (each for each in series.demands if each is not product):
        counted &= series.demands[other].share % 1 == 0
    rows = np.flatnonzero(counted)
    if product.droop.for_disturbances or len(rows) < 2 * _PASSING_S[0] or gain < 0.5:
        return None
    given_mw, errors_mw = fit.parts_mw[product][rows], (series.response_mw - fit.response_mw)[rows]
    moves_mw, jitter_mw = (
        uniform_filter1d(each, _MEANS_S[0]) - uniform_filter1d(each, _MEANS_S[-1])
        for each in (given_mw, errors_mw)
    )
    material_mw = settings.criteria.under * float(demand.capacity_mw.max())
    totals = np.cumsum(
        [errors_mw * given_mw, given_mw**2, jitter_mw * moves_mw, moves_mw**2, jitter_mw**2], axis=1
    )
    totals = np.pad(totals, ((0, 0), (1, 0)))
    least_mw2 = max(deviation(jitter_mw), _LEAST_MW) ** 2
    found = []
    for seconds in (each for each in _PASSING_S if 2 * each <= len(rows)):
        level, level_size, quick, quick_size, jitter_mw2 = totals[:, seconds:] - totals[:, :-seconds] + 1e-12
        by_level, by_moves = level / level_size, quick / quick_size
        change = np.clip(by_level, np.minimum(by_moves, 0), np.maximum(by_moves, 0))
        # A plant that sticks keeps its level. It shows where the movements that it missed were large.
        is_stuck = -by_moves * np.sqrt(quick_size / seconds) > material_mw
        change = np.where(is_stuck, by_moves, change)
        left_mw2 = np.maximum((jitter_mw2 - by_moves * quick) / seconds, least_mw2)
        # Neighbouring errors are alike, as the shortest mean has made them.
        chance = np.sqrt(_MEANS_S[0] * left_mw2 / quick_size)
        gains = gain * (1 + change)
        outside = np.maximum(1 - settings.criteria.under - gains, gains - settings.most_gain(product))
        is_material = np.abs(change) * np.sqrt(level_size / seconds) > material_mw / 2
        sigmas = np.abs(by_moves) / chance * (outside > 2 * chance) * is_material
        at = int(np.argmax(sigmas))
        is_proven = sigmas[at] > 2 * _SIGMAS and outside[at] > settings.criteria.under + 2 * chance[at]
        found.append((sigmas[at], PassingGain(rows[at : at + seconds], float(gains[at]), bool(is_proven))))
    most, passing = max(found, key=lambda each: each[0])
    return passing if most > _SIGMAS else None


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
    # What is the same at every share is the meter's offset, which a far larger product's call can misplace.
    errors_mw -= np.median(errors_mw[fit.counted])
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
