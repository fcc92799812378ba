"""How far the plant may run, and how much it may sell, at each time."""

import math
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.products import (
    FCR_PRODUCTS,
    FRR_PRODUCTS,
    RAMP_OVERLAPS,
    SHARES_DOWN,
    SHARES_UP,
    Product,
    Reserves,
)
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.site import Site
from fcr_core.terms import terms_on


class ReserveLimits(NamedTuple):
    min_mw: Reserves
    """The smallest bid."""
    step_mw: Reserves
    max_mw: Reserves
    """The prequalified capacity or the limit for one unit, and 0 for a product that is not sold."""
    ramp_mw: Reserves
    """What the ramps of all stacks together can deliver. It limits bids, and takes nothing from an award."""
    direction_mw: float
    """The most of all products together, each way."""
    share_up: Reserves
    share_down: Reserves


def reserve_limits(site: Site, day: date) -> ReserveLimits:
    terms, market = terms_on(site.market, day), site.market
    unit_mw = dict.fromkeys(FCR_PRODUCTS, terms.unit.product_mw)
    most_mw = (
        min(unit_mw.get(product, math.inf), market.qualified_mw.of(product))
        if product in market.products
        else 0.0
        for product in Product
    )
    return ReserveLimits(
        Reserves(*(terms.sizes[product].min_mw for product in Product)),
        Reserves(*(terms.sizes[product].step_mw for product in Product)),
        Reserves(*most_mw),
        ramp_capacity_mw(site),
        terms.unit.direction_mw,
        *headroom_shares(site),
    )


def headroom_shares(site: Site) -> tuple[Reserves, Reserves]:
    """The headroom below and above the baseline that 1 MW sold of each product takes."""
    return site.market.driven(Reserves(*SHARES_UP)), site.market.driven(Reserves(*SHARES_DOWN))


def in_any_size(limits: ReserveLimits) -> ReserveLimits:
    """With no smallest bid and no step for aFRR and mFRR."""
    fcr = slice(len(FCR_PRODUCTS))
    return limits._replace(min_mw=Reserves(*limits.min_mw[fcr]), step_mw=Reserves(*limits.step_mw[fcr]))


def ramp_overlaps(site: Site) -> Reserves:
    """The share of each product that its ramps take into the hours before and after."""
    return Reserves(*RAMP_OVERLAPS) if site.market.frr.ramp_headroom else Reserves()


def ramp_notices(site: Site) -> list[str]:
    """For each product that the stated ramps limit more than the load range does."""
    plant, market, (up, down) = site.electrolyzer, site.market, headroom_shares(site)
    return [
        f"The ramps limit {product.label} to {mw:.2f} MW. That is an estimate: "
        f"{'run h2fcr hil' if product in FCR_PRODUCTS else 'test the plant with the TSO'}, and set "
        f"market.qualified_mw.{product} to what passes."
        for product, mw in zip(Product, ramp_capacity_mw(site), strict=True)
        if product in market.products
        and math.isinf(market.qualified_mw.of(product))
        and mw * (up.of(product) + down.of(product)) < plant.max_mw - plant.min_mw
    ]


def available_mw(site: Site, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The highest load in each interval. It is 0 in an outage, and in the warm-up that must follow one."""
    plant = site.electrolyzer
    highest_mw = np.full(len(starts), plant.max_mw)
    for outage in plant.outages:
        start, end = map(pd.Timestamp, outage.span(site.timezone))
        cold = outage.max_mw == 0 or outage.max_mw < plant.standby_mw / plant.stacks
        if cold:
            end += pd.Timedelta(minutes=plant.cold_start_minutes)
        touched = (starts < end) & (ends > start)
        highest_mw[touched] = np.minimum(highest_mw[touched], 0.0 if cold else outage.max_mw)
    return highest_mw


def tank_headroom_kg_per_mw(site: Site) -> float:
    """The free space in the tank that each MW of reserve above the baseline needs."""
    return site.hydrogen.activation_room_hours * steepest_kg_per_mwh(site)


def activation_margin_kg_per_mwh(site: Site) -> Reserves:
    """The hydrogen to plan beyond the contract for each MW and hour sold of a product."""
    kg_per_mwh = site.market.frr.activation_share * steepest_kg_per_mwh(site)
    return Reserves(**{product: kg_per_mwh * product.row.share_up for product in FRR_PRODUCTS})


def steepest_kg_per_mwh(site: Site) -> float:
    """The most hydrogen that a megawatt-hour of activation can gain or lose, at any load."""
    slopes = ((kg2 - kg1) / (mw2 - mw1) for (mw1, kg1), (mw2, kg2) in pairwise(site.electrolyzer.curve))
    return max(0.0, *slopes)
