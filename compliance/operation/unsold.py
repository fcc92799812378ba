"""There is no response in hours not sold. A load that moves for its own reasons is none."""

from collections.abc import Iterator

import numpy as np

from compliance.operation.envelope import is_running
from compliance.operation.findings import Breach
from compliance.operation.fitting import SMOOTHING_S, changes, explained, lasting, smoothed
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import Log
from fcr_core.products import DEFAULT_PRODUCTS, FCR_PRODUCTS, FOR_DISTURBANCES

_EXPLAINED = 0.7


def unsold_breaches(log: Log, allowance: HandoverAllowance) -> Iterator[Breach]:
    """Hours in which the frequency explains most of the changes of power about the baseline."""
    rows = log.each_second
    released = log.since_s(log.selling | allowance.carrying)[rows] > max(map(log.slowest_s, FCR_PRODUCTS))
    if not released.any():
        return
    steady = allowance.highest_baseline_mw[rows] - allowance.lowest_baseline_mw[rows] <= log.accuracy_mw
    counted = lasting(released & steady & is_running(log)[rows] & ~log.in_gap[rows])
    response_mw = smoothed(log.response_mw[rows])
    departed = counted & (np.abs(response_mw) > log.accuracy_mw)
    normal, disturbance = (
        np.sum(
            [log.share[each][rows] for each in DEFAULT_PRODUCTS if (each in FOR_DISTURBANCES) is kind], axis=0
        )
        for kind in (False, True)
    )
    others = (log.share[each][rows] for each in FCR_PRODUCTS if each not in DEFAULT_PRODUCTS)
    shares = [smoothed(share) for share in (normal, disturbance, normal + disturbance, *others)]
    for hour in log.hours:
        seconds = hour.start + np.flatnonzero(
            departed[hour] & (np.abs(log.response_mw[rows[hour]]) > log.accuracy_mw)
        )
        if len(seconds) < SMOOTHING_S or np.ptp(response_mw[hour][counted[hour]]) < 2 * log.accuracy_mw:
            continue
        fits = [explained(changes(share), changes(response_mw), counted, hour) for share in shares]
        span = log.span(int(rows[seconds[0]]), int(rows[seconds[-1]]))
        if span and max(fits) >= _EXPLAINED:
            peak_mw = np.abs(log.response_mw[rows[seconds]]).max()
            yield Breach(
                *span, "unsold", f"power followed the frequency by up to {peak_mw:.2f} MW with nothing sold"
            )
