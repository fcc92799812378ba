"""Capacity bids for aFRR and mFRR.

Their prices are low on most days and very high on a few, which no forecast foresees. So the plant offers all
the headroom that it can in every hour, and not only what pays at the expected price. Each bid is priced at
what its acceptance would cost, and the market pays the clearing price.
"""

from dataclasses import replace

import numpy as np

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS, Product
from fcr_core.terms import BidStage
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.draft import TIME_LIMIT_S
from scheduler.bidding.loads import load_range_mw
from scheduler.bidding.operating import ROUNDING_MW, by_hour, sized
from scheduler.bidding.position import hours_between
from scheduler.bidding.publication import columns_of
from scheduler.bidding.reserve_bids import opportunity_cost_eur
from scheduler.bidding.unit_commitment import Flags
from scheduler.limits import ramp_overlaps
from scheduler.planning import make_plan
from scheduler.situation import stack_counts

# An assumption: how many hours in a row are accepted, and so share a start-up and the ramps at both ends.
_RUN_H = 4
# The share of its expected price that a product is credited with for peaks that recent weeks did not have.
_UNSEEN_PEAKS = 0.05
# Prices that make offering worth more than any power costs, and less than any of the model's penalties.
_LEAST_EUR_PER_MW, _MOST_EUR_PER_MW = 500, 3000
_TOLERANCE_EUR_PER_MW_AND_DAY = 200

_IS_FRR = np.array([product in FRR_PRODUCTS for product in Product])


def all_headroom(day: DeliveryDay) -> tuple[Floats, Floats]:
    """The megawatts to offer and their prices, by interval and product.

    The model is solved once more, with each product paid by what offering it is likely to gain. That plan
    holds all the bids, and so proves that any of them can be delivered.
    """
    draft = day.draft
    gain_eur = _likely_gain_eur(day)
    if not gain_eur.any():
        return gain_eur, gain_eur
    paid_eur = np.zeros_like(draft.earned_eur_per_mw)
    paid_eur[day.intervals] = (gain_eur > 0) * np.interp(
        gain_eur, [0, gain_eur.max()], [_LEAST_EUR_PER_MW, _MOST_EUR_PER_MW]
    )
    others = [
        *hours_between(draft.position.at, day.terms.start),
        *hours_between(day.terms.end, draft.horizon_end),
    ]
    table = make_plan(
        day.site,
        draft.prices.assign(**{SPOT: 0.0}, **dict(zip(RESERVE_PRICE.values(), paid_eur.T, strict=True))),
        draft.position.state,
        replace(draft.commitments, closed_hours=[*draft.commitments.closed_hours, *others]),
        storage_values=(),
        tolerance_eur_per_mw_and_day=_TOLERANCE_EUR_PER_MW_AND_DAY * 24 / draft.scenarios.hours.sum(),
        time_limit_s=TIME_LIMIT_S,
    ).table
    planned_mw = np.nan_to_num(columns_of(table, [f"{product}_mw" for product in Product], day.intervals))
    offered_mw = (gain_eur > 0) * sized(
        planned_mw - draft.awarded_mw[day.intervals], day.limits.min_mw, day.limits.step_mw
    )
    return offered_mw, _cost_eur(_with_stacks_for(day, offered_mw), offered_mw)


def _likely_gain_eur(day: DeliveryDay) -> Floats:
    """What each MW of a product is expected to earn above its cost, if it is given all the headroom."""
    scenarios, whole = day.draft.scenarios, _on_all_stacks(day, np.ones(len(day.hours), bool))
    lowest_mw, highest_mw = load_range_mw(whole, day.awarded_mw)
    widths = np.add(day.limits.share_up, day.limits.share_down)
    most_mw = np.minimum(
        by_hour(np.minimum, highest_mw - lowest_mw, day.starts_s)[:, None] / widths,
        np.minimum(day.limits.max_mw, day.limits.ramp_mw),
    )
    cost_eur = _cost_eur(whole, sized(most_mw * _IS_FRR, day.limits.min_mw, day.limits.step_mw))
    expected_eur = scenarios.reserve_eur[day.intervals]
    prices_eur = expected_eur[:, :, None] * scenarios.reserve_ratios[day.intervals]
    gain_eur = np.maximum(prices_eur - cost_eur[:, :, None], 0).mean(axis=-1) + _UNSEEN_PEAKS * expected_eur
    return np.asarray(by_hour(np.minimum, gain_eur * _IS_FRR, day.starts_s))


def _with_stacks_for(day: DeliveryDay, offered_mw: Floats) -> DeliveryDay:
    """The day with all stacks running wherever the draft's are too few for these bids."""
    lowest_mw, highest_mw = load_range_mw(day, day.awarded_mw + offered_mw)
    return _on_all_stacks(day, lowest_mw > highest_mw + ROUNDING_MW)


def _on_all_stacks(day: DeliveryDay, where: Flags) -> DeliveryDay:
    return replace(day, running=np.where(where, 1.0, day.running), idle=np.where(where, 0.0, day.idle))


def _cost_eur(day: DeliveryDay, offered_mw: Floats) -> Floats:
    """For each MW: the opportunity cost of its hour, and its share of the ramps and of any start-up."""
    plant = day.site.electrolyzer
    warm = np.add(*stack_counts(day.draft.schedule.table))[day.intervals] / plant.stacks
    started = by_hour(np.maximum, np.maximum(day.running + day.idle - warm, 0), day.starts_s)
    startup_eur = plant.startup_cost_eur * started[:, None] / np.maximum(offered_mw, ROUNDING_MW)
    hour_eur = opportunity_cost_eur(day, BidStage.FRR, offered_mw)
    ramps_eur = 2 * np.array(ramp_overlaps(day.site)) * hour_eur
    return np.asarray((hour_eur + (ramps_eur + startup_eur) / _RUN_H) * (offered_mw > 0))
