"""Reserve bids: their price, and their size."""

import math
from collections.abc import Iterator

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.terms import BidSize, BidStage, Payment
from fcr_core.times import HOUR, HOUR_S
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.draft import expected_margins
from scheduler.bidding.loads import load_options, scenario_profits_eur
from scheduler.bidding.operating import ROUNDING_MW, by_hour
from scheduler.bidding.orders import Bid

# The share of its expected income that a reserve held back for the second auction is credited with.
# That auction buys little, so waiting for it is a risk that prices alone do not show.
_SECOND_CHANCE = 0.8


def at_forecast(day: DeliveryDay, stage: BidStage, offered_mw: Floats) -> Floats:
    return day.draft.scenarios.reserve_eur[day.intervals]


def at_floor(day: DeliveryDay, stage: BidStage, offered_mw: Floats) -> Floats:
    """Takes every price. Paid as bid, it earns only the floor."""
    return np.full_like(offered_mw, day.terms.reserve_floor_eur_per_mw)


def by_payment(day: DeliveryDay, stage: BidStage, offered_mw: Floats) -> Floats:
    """Paid at the margin, the opportunity cost. Paid as bid, the forecast.

    The built-in forecast is a range of prices, of which this takes the one that earns most above
    the opportunity cost, given that a higher bid is accepted less often.
    """
    cost_eur = opportunity_cost_eur(day, stage, offered_mw)
    if day.terms.payment is Payment.MARGINAL:
        return cost_eur
    scenarios = day.draft.scenarios
    prices_eur = scenarios.reserve_eur[day.intervals, :, None] * scenarios.reserve_ratios[day.intervals]
    margins_eur = expected_margins(prices_eur, cost_eur[:, :, None])
    best_eur = np.take_along_axis(prices_eur, margins_eur.argmax(axis=-1)[:, :, None], axis=-1)[:, :, 0]
    certain = prices_eur[:, :, 0] == prices_eur[:, :, -1]
    return np.where(certain, prices_eur[:, :, 0], np.maximum(best_eur, cost_eur))


def opportunity_cost_eur(day: DeliveryDay, stage: BidStage, offered_mw: Floats) -> Floats:
    """What the plant expects to give up for each MW, by interval and product, if that bid alone is accepted.

    It gives up the freedom to follow the spot price, and before the day-ahead gate also what the same
    headroom could earn in the auctions still to come.
    Once power is bought, headroom that is not sold has no other use.
    """
    cost_eur = np.zeros_like(offered_mw)
    if stage is BidStage.LATE:
        return cost_eur
    chances = {
        BidStage.EARLY: [_SECOND_CHANCE if each in FCR_PRODUCTS else 1.0 for each in Product],
        BidStage.FRR: [_SECOND_CHANCE if each in FCR_PRODUCTS else 0.0 for each in Product],
    }
    later_eur = day.draft.earned_eur_per_mw[day.intervals] * chances.get(stage, 0.0)

    def expected_profit_eur(held_mw: Floats) -> Floats:
        profit_eur = (
            scenario_profits_eur(day, *load_options(day, held_mw, later_eur)).max(axis=-1).mean(axis=-1)
        )
        return by_hour(np.add, np.where(np.isfinite(profit_eur), profit_eur, 0.0) * day.hours, day.starts_s)

    free_eur = expected_profit_eur(day.awarded_mw)
    for product in np.flatnonzero(offered_mw.any(axis=0)):
        alone_mw = offered_mw * (np.arange(len(Product)) == product)
        lost_eur = free_eur - expected_profit_eur(day.awarded_mw + alone_mw)
        cost_eur[:, product] = lost_eur / np.maximum(offered_mw[:, product], ROUNDING_MW)
    return np.maximum(cost_eur, 0.0)


def reserve_bids(day: DeliveryDay, auction: BidStage, offered_mw: Floats, price_eur: Floats) -> Iterator[Bid]:
    gate = day.terms.gates[auction].closes
    limits_eur = day.terms.reserve_floor_eur_per_mw, day.terms.reserve_ceiling_eur_per_mw
    if auction is BidStage.FRR and day.terms.frr:
        limits_eur = 0.0, day.terms.frr.ceiling_eur_per_mw
    price_eur = np.clip(price_eur, *limits_eur)
    for interval in np.flatnonzero(day.starts_s % HOUR_S == 0).tolist():
        start = day.span(interval)[0]
        for product, mw, eur in zip(
            Product, offered_mw[interval].tolist(), price_eur[interval].tolist(), strict=True
        ):
            for part_mw in _parts_mw(mw, day.terms.sizes[product]):
                yield Bid(gate, product, start, start + HOUR, part_mw, round(eur, 2) + 0.0)


def _parts_mw(total_mw: float, size: BidSize) -> list[float]:
    """As few bids as the largest size allows, and as equal as the step allows.

    Any one of them may be accepted alone, so none is below the smallest size, unless the largest is too.
    """
    step_mw = size.step_mw or 1e-6
    steps = math.floor(total_mw / step_mw + 1e-3)
    most = steps if size.max_mw is None else math.floor(size.max_mw / step_mw + 1e-3)
    least = (size.min_mw - ROUNDING_MW) / step_mw
    if min(steps, most) <= 0 or steps < least:
        return []
    count = math.ceil(steps / most)
    if steps // count < least <= most:
        count, steps = count - 1, (count - 1) * most
    return [round((steps // count + (part < steps % count)) * step_mw, 6) for part in range(count)]
