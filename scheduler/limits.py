"""How far the plant may run, and how much it may sell, at each time."""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.products import Product, Reserves
from fcr_core.site import Site
from fcr_core.terms import terms_on


class ReserveLimits(NamedTuple):
    min_mw: Reserves
    """The smallest bid."""
    step_mw: Reserves
    max_mw: Reserves
    """The prequalified capacity or the limit for one unit, and 0 for a product that is not sold."""
    direction_mw: float
    """The most of all products together, each way."""


def reserve_limits(site: Site, day: date) -> ReserveLimits:
    terms, market = terms_on(site.market, day), site.market
    most_mw = (
        min(terms.unit.product_mw, market.qualified_mw.of(product)) if product in market.products else 0.0
        for product in Product
    )
    return ReserveLimits(
        Reserves(*(terms.sizes[product].min_mw for product in Product)),
        Reserves(*(terms.sizes[product].step_mw for product in Product)),
        Reserves(*most_mw),
        terms.unit.direction_mw,
    )


def available_mw(site: Site, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The highest load in each interval. It is 0 in an outage, and in the warm-up that must follow one."""
    plant = site.electrolyzer
    highest_mw = np.full(len(starts), plant.max_mw)
    for outage in plant.outages:
        start, end = map(pd.Timestamp, outage.span(site.timezone))
        cold = outage.max_mw == 0 or outage.max_mw < plant.standby_mw
        if cold:
            end += pd.Timedelta(minutes=plant.startup_minutes)
        touched = (starts < end) & (ends > start)
        highest_mw[touched] = np.minimum(highest_mw[touched], 0.0 if cold else outage.max_mw)
    return highest_mw


def tank_headroom_kg_per_mw(site: Site) -> float:
    """The free space in the tank that each MW of reserve above the baseline needs.

    It takes the steepest part of the curve, so that it is enough at every load.
    """
    slopes = ((kg2 - kg1) / (mw2 - mw1) for (mw1, kg1), (mw2, kg2) in pairwise(site.electrolyzer.curve))
    return site.hydrogen.activation_room_hours * max(0.0, *slopes)
