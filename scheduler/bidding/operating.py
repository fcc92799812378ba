"""What the plant makes, buys and can sell at each load, for many rows and loads at once."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from fcr_core.times import HOUR_S
from scheduler.limits import ReserveLimits

ROUNDING_MW = 1e-5


def production_kg_per_h(site: Site, load_mw: Floats) -> Floats:
    """Nothing below the minimum load."""
    loads_mw, rates = np.transpose(site.electrolyzer.curve)
    return np.where(load_mw < loads_mw[0] - ROUNDING_MW, 0.0, np.interp(load_mw, loads_mw, rates))


def purchase_mw(site: Site, load_mw: Floats) -> Floats:
    return load_mw + production_kg_per_h(site, load_mw) * site.hydrogen.compressor_kwh_per_kg / 1000


def sized(most_mw: Floats, limits: ReserveLimits, product: int) -> Floats:
    """The most that can be bid, up to `most_mw`."""
    step_mw = limits.step_mw[product]
    mw = np.floor((most_mw + ROUNDING_MW) / step_mw) * step_mw if step_mw else most_mw
    return np.where(mw >= max(limits.min_mw[product] - ROUNDING_MW, ROUNDING_MW), mw, 0.0)


def best_reserves(
    up_room_mw: Floats, down_room_mw: Floats, eur_per_mw: Floats, most_mw: Floats, limits: ReserveLimits
) -> Floats:
    """The best-paid use of the room below and above a load. Products are the first axis of the result.

    The rooms are by row and load; prices and `most_mw` are by row and product.
    """
    price, most = eur_per_mw.T[:, :, None], np.where(eur_per_mw > 0, most_mw, 0.0).T[:, :, None]
    both_mw = np.minimum(np.minimum(up_room_mw, down_room_mw), most[0])
    # FCR-N takes room from both others, so its best quantity is at an end or where it starts to displace one.
    choices_mw = np.stack([0 * both_mw, up_room_mw - most[1], down_room_mw - most[2], both_mw])
    normal = sized(np.minimum(choices_mw, both_mw), limits, 0)
    up = sized(np.minimum(up_room_mw - normal, most[1]), limits, 1)
    down = sized(np.minimum(down_room_mw - normal, most[2]), limits, 2)
    best = (normal * price[0] + up * price[1] + down * price[2]).argmax(axis=0)
    return np.take_along_axis(np.stack([normal, up, down]), best[None, None], axis=1)[:, 0]


def further_reserves(
    limits: ReserveLimits,
    held_mw: Floats,
    up_room_mw: Floats,
    down_room_mw: Floats,
    eur_per_mw: Floats,
    most_mw: Floats | float = np.inf,
) -> Floats:
    """Like `best_reserves`, on top of those held in each row and within the limits for one unit."""
    normal, up, down = held_mw.T[:, :, None]
    up_room_mw = np.minimum(up_room_mw, limits.direction_mw - normal - up)
    down_room_mw = np.minimum(down_room_mw, limits.direction_mw - normal - down)
    most_mw = np.minimum(most_mw, limits.max_mw - held_mw)
    return best_reserves(up_room_mw, down_room_mw, eur_per_mw, most_mw, limits)


def by_hour(reduce: np.ufunc, values: Floats, starts_s: NDArray[np.int64]) -> Floats:
    """Each row's value replaced by the least, greatest or sum in its hour."""
    opens_hour = starts_s % HOUR_S == 0
    reduced: Floats = reduce.reduceat(values, np.flatnonzero(opens_hour))[opens_hour.cumsum() - 1]
    return reduced


def income_eur_per_h(reserves_mw: Floats, eur_per_mw: Floats) -> Floats:
    income: Floats = (reserves_mw * eur_per_mw.T[:, :, None]).sum(axis=0)
    return income


def envelope(amount: Floats, gain: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Walk each row's upper concave envelope of gain over amount, from its least amount.

    Each step gives the amount added and the gain for each unit of it, which falls from step to step.
    The first is the least amount, at an infinite gain. A gain of minus infinity rules a point out.
    """
    rows = np.arange(len(amount))
    allowed = np.isfinite(gain)
    least = np.where(allowed, amount, np.inf).min(axis=1)
    at: NDArray[np.intp] = np.where(amount <= least[:, None], gain, -np.inf).argmax(axis=1)
    yield least, np.full(len(amount), np.inf)
    while True:
        more = amount - amount[rows, at][:, None]
        ahead = allowed & (more > ROUNDING_MW)
        moving = ahead.any(axis=1)
        if not moving.any():
            return
        slope = np.where(ahead, (gain - gain[rows, at][:, None]) / np.where(ahead, more, 1.0), -np.inf)
        # Of points on one line, the farthest.
        at = np.where(moving, (slope + 1e-7 * more).argmax(axis=1), at)
        yield more[rows, at], slope[rows, at]
