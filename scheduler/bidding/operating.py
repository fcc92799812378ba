"""What the plant makes, buys and can sell at each load, for many intervals and loads at once."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.times import HOUR_S
from scheduler.limits import ReserveLimits

ROUNDING_MW = 1e-5

Share = Floats | float


def production_kg_per_h(site: Site, load_mw: Floats, running: Share = 1.0, idle: Share = 0.0) -> Floats:
    """With these shares of the stacks running and in standby. Nothing below their minimum load."""
    loads_mw, rates = np.transpose(site.electrolyzer.curve)
    as_whole_mw = (load_mw - site.electrolyzer.standby_mw * idle) / running
    return np.where(
        as_whole_mw < loads_mw[0] - ROUNDING_MW, 0.0, running * np.interp(as_whole_mw, loads_mw, rates)
    )


def purchase_mw(site: Site, load_mw: Floats, running: Share = 1.0, idle: Share = 0.0) -> Floats:
    compressor_mwh_per_kg = site.hydrogen.compressor_kwh_per_kg / 1000
    return load_mw + production_kg_per_h(site, load_mw, running, idle) * compressor_mwh_per_kg


def sized(most_mw: Floats, min_mw: ArrayLike, step_mw: ArrayLike) -> Floats:
    """The most that can be bid, up to `most_mw`. A step of 0 allows any quantity."""
    step_mw = np.asarray(step_mw, float)
    mw = np.where(
        step_mw, np.floor((most_mw + ROUNDING_MW) / np.where(step_mw, step_mw, 1)) * step_mw, most_mw
    )
    return np.where(mw >= np.maximum(np.subtract(min_mw, ROUNDING_MW), ROUNDING_MW), mw, 0.0)


def best_reserves(
    below_mw: Floats, above_mw: Floats, eur_per_mw: Floats, most_mw: Floats, limits: ReserveLimits
) -> Floats:
    """The best-paid use of the headroom below and above a load. Products are the first axis of the result.

    The headroom is by interval and load; prices and `most_mw` are by interval and product. Products that act
    both ways are served first and then the others, the dearest first. The first take headroom from both
    sides, so their best quantity is none, all, or where they begin to displace another.
    """
    up, down = np.array(limits.share_up), np.array(limits.share_down)
    both_ways, intervals = (up > 0) & (down > 0), np.arange(len(eur_per_mw))
    order = np.lexsort((-eur_per_mw / (up + down), np.broadcast_to(~both_ways, eur_per_mw.shape))).T
    # Products without a price come last in every interval, and take no time if they are left out.
    order = order[: both_ways.sum() + ((eur_per_mw > 0) & ~both_ways).sum(axis=1).max(initial=0)]
    caps_mw = np.where(eur_per_mw > 0, most_mw, 0.0)[intervals, order]
    budgets_mw: list[Floats | float] = [0.0, np.inf]
    for headroom_mw, shares in ((below_mw, up * ~both_ways), (above_mw, down * ~both_ways)):
        taken_mw = np.cumsum(shares[order] * caps_mw, axis=0)[both_ways.sum() :]
        budgets_mw += [headroom_mw - each[:, None] for each in taken_mw]
    budget_mw, below_mw, above_mw, _ = (
        np.array(each)
        for each in zip(
            *(np.broadcast_arrays(each, below_mw, above_mw, eur_per_mw[:, :1]) for each in budgets_mw),
            strict=True,
        )
    )

    sold_mw = np.zeros((len(up), *budget_mw.shape))
    for products, cap_mw in zip(order, caps_mw, strict=True):
        share_up, share_down, shared = (each[products, None] for each in (up, down, both_ways))
        mw = np.minimum(cap_mw[:, None], np.where(shared, budget_mw, np.inf))
        for headroom_mw, share in ((below_mw, share_up), (above_mw, share_down)):
            mw = np.minimum(mw, np.divide(headroom_mw, share, out=np.full(mw.shape, np.inf), where=share > 0))
        mw = sized(mw, np.take(limits.min_mw, products)[:, None], np.take(limits.step_mw, products)[:, None])
        below_mw, above_mw, budget_mw = below_mw - share_up * mw, above_mw - share_down * mw, budget_mw - mw
        sold_mw[products, :, intervals] = mw.swapaxes(0, 1)
    best = (sold_mw * eur_per_mw.T[:, None, :, None]).sum(axis=0).argmax(axis=0)
    return np.take_along_axis(sold_mw, best[None, None], axis=1)[:, 0]


def further_reserves(
    limits: ReserveLimits,
    held_mw: Floats,
    below_mw: Floats,
    above_mw: Floats,
    eur_per_mw: Floats,
    most_mw: Floats | float = np.inf,
) -> Floats:
    """Like `best_reserves`, on top of those held in each interval and within the limits for one unit."""
    fcr_mw = held_mw * [product in FCR_PRODUCTS for product in Product]
    below_mw = np.minimum(below_mw, limits.direction_mw - (fcr_mw @ limits.share_up)[:, None])
    above_mw = np.minimum(above_mw, limits.direction_mw - (fcr_mw @ limits.share_down)[:, None])
    most_mw = np.minimum(most_mw, limits.max_mw - held_mw)
    return best_reserves(below_mw, above_mw, eur_per_mw, most_mw, limits)


def by_hour(reduce: np.ufunc, values: Floats, starts_s: NDArray[np.int64]) -> Floats:
    """Each interval's value replaced by the least, greatest or sum in its hour."""
    opens_hour = starts_s % HOUR_S == 0
    reduced: Floats = reduce.reduceat(values, np.flatnonzero(opens_hour))[opens_hour.cumsum() - 1]
    return reduced


def income_eur_per_h(reserves_mw: Floats, eur_per_mw: Floats) -> Floats:
    income: Floats = (reserves_mw * eur_per_mw.T[:, :, None]).sum(axis=0)
    return income


def envelope(amount: Floats, gain: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Walk each interval's upper concave envelope of gain over amount, from its least amount.

    Each step gives the amount added and the gain for each unit of it, which falls from step to step.
    The first is the least amount, at an infinite gain. A gain of minus infinity rules a point out.
    """
    intervals = np.arange(len(amount))
    allowed = np.isfinite(gain)
    least = np.where(allowed, amount, np.inf).min(axis=1)
    at: NDArray[np.intp] = np.where(amount <= least[:, None], gain, -np.inf).argmax(axis=1)
    yield least, np.full(len(amount), np.inf)
    while True:
        more = amount - amount[intervals, at][:, None]
        ahead = allowed & (more > ROUNDING_MW)
        moving = ahead.any(axis=1)
        if not moving.any():
            return
        slope = np.where(ahead, (gain - gain[intervals, at][:, None]) / np.where(ahead, more, 1.0), -np.inf)
        # Of points on one line, the farthest.
        at = np.where(moving, (slope + 1e-7 * more).argmax(axis=1), at)
        yield more[intervals, at], slope[intervals, at]
