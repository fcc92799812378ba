"""In each hour with enough movement, the response must follow its target at the right slope.

The envelope cannot tell: in normal operation FCR-N's band nearly always holds the baseline itself.
"""

from collections.abc import Iterator

import numpy as np

from compliance.operation.findings import Breach
from compliance.operation.fitting import SMOOTHING_S, fit, lasting, long_lag, smoothed
from compliance.operation.handover import FCR_D, Leeway
from compliance.operation.log import Log
from compliance.operation.windows import Marks, Rows
from fcr_core.products import Product
from fcr_core.trace import Floats

# Of FCR-N's capacity: 5 mHz, the resolution that the TSOs ask of a frequency meter.
_LEAST_MOVEMENT = 0.05
_ROUNDING = 0.002
_USUAL_DELAY_S = 3
# A plant is too slow if a long lag leaves at most this much of what the best allowed fit cannot explain.
_MUCH_BETTER = 0.25
_WELL_EXPLAINED = 0.96


def gain_breaches(log: Log, leeway: Leeway, short: Marks) -> Iterator[Breach]:
    """FCR-N is fitted while FCR-D rests, so that one large disturbance cannot hide it."""
    rows = log.each_second
    steady = leeway.highest_baseline_mw[rows] - leeway.lowest_baseline_mw[rows] <= log.accuracy_mw
    fair = lasting(steady & ~log.in_gap[rows] & ~leeway.carrying[rows] & ~short[rows])
    response_mw = smoothed(log.response_mw[rows])
    target_mw, normal_mw = smoothed(log.total_target_mw[rows]), smoothed(log.target_mw[Product.FCR_N][rows])
    disturbed = {
        product: log.since_s(np.abs(log.target_mw[product]) > log.accuracy_mw)[rows]
        <= log.slowest_s(product) + SMOOTHING_S
        for product in FCR_D
    }
    counted = {product: fair & marks & (log.sold[product][rows] > 0) for product, marks in disturbed.items()}
    counted[Product.FCR_N] = (
        fair & (log.sold[Product.FCR_N][rows] > 0) & ~np.any(list(disturbed.values()), axis=0)
    )
    for hour in log.hours:
        for product, marks in counted.items():
            seconds = hour.start + np.flatnonzero(marks[hour])
            if not _moves_enough(log, product, target_mw, seconds):
                continue
            # FCR-N may be far slower than FCR-D, which blurs FCR-D's slope by its share of the movement.
            blur = normal_mw[seconds].std() / target_mw[seconds].std() if product in FCR_D else 0
            if fault := _fault(log, product, target_mw, response_mw, marks, hour, blur + _ROUNDING):
                astray = _astray(log, target_mw, response_mw, seconds)
                if span := log.span(int(rows[astray[0]]), int(rows[astray[-1]])):
                    yield Breach(*span, "gain", f"{product.label} followed its target with {fault}", product)


def _fault(
    log: Log, product: Product, target_mw: Floats, response_mw: Floats, marks: Marks, hour: slice, blur: float
) -> str | None:
    limit_s, lowest, highest = log.slowest_s(product), 1 - log.criteria.under, 1 + log.criteria.over
    found = fit(target_mw, response_mw, marks, hour, limit_s)
    if found.highest + blur < lowest or found.lowest - blur > highest:
        return f"a slope of {round(found.slope, 2) + 0:.2f}, not {lowest:.2f} to {highest:.2f}"
    if product is Product.FCR_N and found.explained < _WELL_EXPLAINED:
        # The frequency's slow drift lets even a very slow plant show a slope near 1.
        explained, lag_s = long_lag(target_mw, response_mw, marks, hour, limit_s)
        if 1 - explained < _MUCH_BETTER * (1 - found.explained):
            return f"a lag of about {lag_s:.0f} s, too slow to give all in {limit_s:g} s"
    return None


def _moves_enough(log: Log, product: Product, target_mw: Floats, seconds: Rows) -> bool:
    if len(seconds) < max(2 * log.slowest_s(product), 2):
        return False
    sold_mw = log.sold[product][log.each_second[seconds]].max()
    return bool(target_mw[seconds].std() >= max(log.accuracy_mw, _LEAST_MOVEMENT * sold_mw))


def _astray(log: Log, target_mw: Floats, response_mw: Floats, seconds: Rows) -> Rows:
    """The seconds that a wrong slope comes from, so that a stall does not fail the whole hour's events."""
    recent_mw = target_mw[np.maximum(seconds[:, np.newaxis] - np.arange(_USUAL_DELAY_S + 1), 0)]
    off_mw = np.maximum(
        recent_mw.min(axis=1) - response_mw[seconds], response_mw[seconds] - recent_mw.max(axis=1)
    )
    if off_mw.max() <= 2 * log.accuracy_mw:
        return seconds
    astray: Marks = off_mw >= max(log.accuracy_mw, off_mw.max() / 8)
    return seconds[astray]
