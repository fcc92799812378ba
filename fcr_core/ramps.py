"""What the plant's stated ramps allow: how much of each product, and how large a move of the baseline."""

import math
from collections.abc import Iterator
from functools import lru_cache

from fcr_core.products import FRR_PRODUCTS, Product, Reserves
from fcr_core.rules import Rules, load_rules
from fcr_core.site import Site

MOVING_SHARE = 2 / 3
"""The share of a handover's time in which the baseline must move.
In the rest it may give way to an activation."""
# Of the excess energy that requirement 4 allows, the test signal's own return takes the rest.
_EXCESS_FOR_THE_RAMP = 2 / 3
# At the shortest sine, plants on the simulator meet requirement 8 up to about 71 degrees of lag.
_STABLE_LAG_DEGREES = 68


@lru_cache(maxsize=8)
def _rules(name: str) -> Rules:
    return load_rules(name)


def handover_s(site: Site) -> float:
    """The time that the audit gives the baseline to reach a new interval's."""
    return _rules(site.market.rules).audit.handover_s


def baseline_step_mw(site: Site) -> tuple[float, float]:
    """The largest rise and the largest fall of the baseline from one interval to the next, on all stacks."""
    moving_s = MOVING_SHARE * handover_s(site) * site.control.baseline_ramp_share
    return site.electrolyzer.ramp_mw_per_s * moving_s, site.electrolyzer.down_mw_per_s * moving_s


def ramp_capacity_mw(site: Site) -> Reserves:
    """The most of each product that all stacks together can deliver in time.

    It is an estimate on the safe side, so a larger `market.qualified_mw`, which was tested, replaces it.
    """
    rules, qualified = _rules(site.market.rules), site.market.qualified_mw
    estimates = (min(_bounds_mw(site, rules, product), default=math.inf) for product in Product)
    return Reserves(
        *(
            mw if math.isinf(qualified.of(product)) else max(mw, qualified.of(product))
            for product, mw in zip(Product, estimates, strict=True)
        )
    )


def _bounds_mw(site: Site, rules: Rules, product: Product) -> Iterator[float]:
    """The capacity at which a ramp, begun after the plant's delays, just meets each requirement."""
    plant, numbered = site.electrolyzer, rules.numbered_for(product)
    delay_s = plant.dead_time_s + plant.lag_s + site.control.cycle_s
    ramps = {1: plant.ramp_mw_per_s, -1: plant.down_mw_per_s}
    if product in FRR_PRODUCTS:
        # The way back must be as quick as the way there.
        ramps = dict.fromkeys(ramps, min(ramps.values()))
    for way in product.directions:
        for limit in rules.limits_of(product):
            yield ramps[way] * max(limit.within_s - delay_s, 0) / limit.share
        if numbered and product.droop.for_disturbances:
            rise, fall = numbered.activation, numbered.deactivation
            # Requirement 3 is the triangle under the ramp, and 4 the triangle above the level to return to.
            yield ramps[way] * max(rise.after_s - delay_s, 0) ** 2 / (2 * rise.energy_s)
            yield ramps[-way] * 2 * _EXCESS_FOR_THE_RAMP * fall.energy_s / max(1 - fall.share, 0.5) ** 2
        elif numbered:
            # Requirement 8. A ramp that turns a sine into a triangle lags it by acos(ramp · period / 4 /
            # amplitude).
            period_s = min(sine.period_s for sine in numbered.sines)
            spare = max(_STABLE_LAG_DEGREES - 360 * delay_s / period_s, 0)
            yield ramps[way] * period_s / 4 / math.cos(math.radians(spare))
