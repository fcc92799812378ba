"""What each reserve market adds to a plan's profit."""

from dataclasses import replace
from itertools import pairwise

import pandas as pd

from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, Product
from fcr_core.site import Site, with_keys
from scheduler.planning import make_plan
from scheduler.schedule import Schedule, SolveStatus
from scheduler.situation import WARM_AND_EMPTY, StartingState

WITHOUT_RESERVES = "none"

# FCR first, then mFRR, and last aFRR, whose markets are the smallest.
_MARKETS: dict[str, list[Product]] = {"FCR": list(FCR_PRODUCTS)}
for _product in reversed(FRR_PRODUCTS):
    _MARKETS.setdefault(_product.frr.market, []).append(_product)

MARKET_LABELS = {WITHOUT_RESERVES: "No reserves"} | {name.lower(): f"{name} adds" for name in _MARKETS}


def with_contributions(
    site: Site,
    prices: pd.DataFrame,
    schedule: Schedule,
    start: StartingState = WARM_AND_EMPTY,
    time_limit_s: float | None = None,
) -> Schedule:
    """The schedule with `added_eur`: the profit with no reserves, and what each market adds to those before.

    The markets compete for the same megawatts, so what one adds is not its revenue. Each step is a
    plan of its own, and they sum to the schedule's profit. A site that sells FCR alone gets no steps.
    """
    if not site.market.sells_frr:
        return schedule
    steps: dict[str, list[Product]] = {WITHOUT_RESERVES: []}
    for name, products in _MARKETS.items():
        if sold := [each for each in products if each in site.market.products]:
            steps[name.lower()] = [*list(steps.values())[-1], *sold]
    plans = [
        make_plan(with_keys(site, {"market.products": products}), prices, start, time_limit_s=time_limit_s)
        for products in list(steps.values())[:-1]
    ]
    profits_eur = [0.0, *(each.money.profit_eur for each in (*plans, schedule))]
    added_eur = {
        name: after - before for name, (before, after) in zip(steps, pairwise(profits_eur), strict=True)
    }
    warnings = schedule.warnings
    if gap_eur := sum(
        each.bound_eur - each.money.profit_eur for each in plans if each.outcome is not SolveStatus.OPTIMAL
    ):
        warnings += (f"The time limit leaves what each market adds uncertain by {gap_eur:,.0f} EUR.",)
    return replace(schedule, added_eur=added_eur, warnings=warnings)
