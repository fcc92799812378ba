"""The bidding strategies, each a choice of parts."""

from collections.abc import Callable
from dataclasses import dataclass

from fcr_core.errors import InputError
from fcr_core.inputs.trace import Floats
from fcr_core.terms import BidStage
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.draft import Planning, TankValue
from scheduler.bidding.forecast import fitted_forecast, simple_forecast
from scheduler.bidding.frr_bids import all_headroom
from scheduler.bidding.horizon import as_far_as_needed, through_next_period, until_power_is_bought
from scheduler.bidding.reserve_bids import at_floor, at_forecast, by_payment
from scheduler.bidding.spot_bids import Purchases, fixed_quantities, price_curves


@dataclass(frozen=True)
class Strategy:
    planning: Planning
    reserve_prices: Callable[[DeliveryDay, BidStage, Floats], Floats]
    purchases: Callable[[DeliveryDay], Purchases]
    skipped_stages: tuple[BidStage, ...] = ()
    """The gates that it lets pass in a backtest. Bids made for them at an earlier stage stand."""
    frr_offers: Callable[[DeliveryDay], tuple[Floats, Floats]] | None = None
    """The megawatts and prices at the aFRR and mFRR gate. Without it, they are chosen as FCR's are."""


STRATEGIES = {
    "default": Strategy(
        Planning(fitted_forecast, as_far_as_needed, TankValue.PAST_PRICES),
        by_payment,
        price_curves,
        frr_offers=all_headroom,
    ),
    "simple": Strategy(
        Planning(simple_forecast, until_power_is_bought, TankValue.NEXT_PERIOD),
        at_floor,
        fixed_quantities,
        skipped_stages=(BidStage.EARLY, BidStage.LATE),
    ),
    "paper": Strategy(
        Planning(simple_forecast, through_next_period, TankValue.KEPT_LEVEL), at_forecast, fixed_quantities
    ),
}


def strategy_named(name: str) -> Strategy:
    if name not in STRATEGIES:
        raise InputError(f"'{name}' is not a strategy. Choose from {', '.join(STRATEGIES)}.")
    return STRATEGIES[name]
