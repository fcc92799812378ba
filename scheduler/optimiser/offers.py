"""The few sales of FCR-N, FCR-D up and FCR-D down among which an hour's best always lies.

A sale leaves the baseline a band of loads. While neither edge of that band passes a kink of the
hour's profit, the profit is convex in the sale. So the best sale is a corner of the space that is cut
by the kinks and by the limits on each product, whatever the prices and whatever the curve.
"""

from functools import lru_cache
from itertools import combinations, product
from math import ceil, floor

import numpy as np

from scheduler.limits import ReserveLimits
from scheduler.optimiser.problem import Floats

HAIR = 1e-9

# Each product alone, the room taken below the baseline, that above it, and both together.
_NORMALS = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (2, 1, 1)], dtype=float)
_MEETINGS = [
    (planes, np.linalg.inv(_NORMALS[list(planes)]).T)
    for planes in combinations(range(len(_NORMALS)), 3)
    if abs(np.linalg.det(_NORMALS[list(planes)])) > 0.5
]


@lru_cache(maxsize=256)
def corner_sales_mw(
    limits: ReserveLimits,
    awarded_mw: tuple[float, ...],
    upward_mw: float,
    range_mw: float,
    kinks_mw: tuple[float, ...],
) -> Floats:
    """Sales beyond the awards, one to a line. All products must have the same step.

    `upward_mw` limits further FCR-N and FCR-D down together. `range_mw` is the width of the band that
    the awards leave, and the kinks count from its lower edge.
    """
    step_mw = limits.step_mw.fcr_n
    unit_mw = step_mw or 1.0

    def down(megawatts: float) -> float:
        return floor(megawatts / step_mw + HAIR) if step_mw else megawatts

    def up(megawatts: float) -> float:
        return ceil(megawatts / step_mw - HAIR) if step_mw else megawatts

    normal_mw, up_mw, down_mw = awarded_mw
    least = [up(each) for each in limits.min_mw]
    most = [
        *(cap - held for cap, held in zip(limits.max_mw, awarded_mw, strict=True)),
        limits.direction_mw - normal_mw - up_mw,
        min(limits.direction_mw - normal_mw - down_mw, upward_mw),
        range_mw,
    ]
    most = [down(min(each, range_mw)) for each in most]
    offsets = [{each} for each in most]
    for index, smallest in enumerate(least):
        offsets[index] |= {0.0} if step_mw and smallest <= 1 else {0.0, smallest}
    for kink_mw in kinks_mw:
        offsets[3] |= {down(kink_mw), up(kink_mw)}
        offsets[4] |= {down(range_mw - kink_mw), up(range_mw - kink_mw)}
    if step_mw:
        # FCR-N takes room on both sides, so an odd number of steps left over puts its corner between two.
        left = [most[5] - each - other for each, other in product(offsets[1], offsets[2])]
        offsets[0] |= {steps // 2 + more for steps in left if steps % 2 for more in (0, 1)}
    corners = np.vstack(
        [
            np.array(list(product(*(offsets[each] for each in planes)))) @ inverse
            for planes, inverse in _MEETINGS
        ]
    )
    allowed = (corners @ _NORMALS.T <= np.add(most, HAIR)).all(axis=1)
    allowed &= ((abs(corners) < HAIR) | (corners > np.subtract(least, HAIR))).all(axis=1)
    if step_mw:
        allowed &= (abs(corners - corners.round()) < HAIR).all(axis=1)
    sales_mw = abs(corners[allowed] * unit_mw).round(10)
    return np.array(sorted(set(map(tuple, sales_mw.tolist())))).reshape(-1, 3)
