"""Day-ahead bids, and the second-auction bids that hold whatever comes of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.plan import PlannedState
from fcr_core.ramps import baseline_step_mw
from fcr_core.terms import SPOT_LOT_MW, BidStage
from fcr_core.times import HOUR_S
from scheduler.bidding.day import DeliveryDay
from scheduler.bidding.loads import load_options, load_range_mw, scenario_profits_eur
from scheduler.bidding.operating import ROUNDING_MW, by_hour, envelope, further_reserves, sized
from scheduler.bidding.orders import SPOT_MARKET, Bid
from scheduler.bidding.tank_guard import keep_contract, keep_tank_headroom
from scheduler.bidding.unit_commitment import Flags, value_of_ending_warm_eur, warm_intervals
from scheduler.situation import stack_counts

_SMALLEST_STANDING_MW = 0.1
# The exchange takes 200 points in a curve. A block has two, and so have the curve's ends.
_MOST_BLOCKS = 99


@dataclass(frozen=True)
class Purchases:
    bids: list[Bid]
    standing_mw: Floats
    """Further reserves, by interval and product, that can be delivered at every day-ahead price."""


def fixed_quantities(day: DeliveryDay) -> Purchases:
    """Buy what the draft uses, at any price."""
    bought_mw = day.draft.schedule.table["purchase_mw"].to_numpy(float)[day.intervals]
    steps = [(bought_mw, np.full(len(bought_mw), np.inf))]
    return Purchases(list(_bids(day, steps, bought_mw, bought_mw)), day.unsold_mw)


def price_curves(day: DeliveryDay) -> Purchases:
    """Buy each further megawatt up to the price at which its hydrogen and reserves pay for it."""
    load_mw, gain_eur = load_options(
        day, day.awarded_mw, day.draft.earned_eur_per_mw[day.intervals], day.load_mw
    )
    profit_eur = scenario_profits_eur(day, load_mw, gain_eur)
    standing_mw = _standing_mw(day, np.take_along_axis(load_mw, profit_eur.argmax(axis=-1), axis=1))
    held_mw = day.awarded_mw + standing_mw
    lowest_mw, highest_mw = load_range_mw(day, held_mw)
    lowest_mw = np.where(held_mw.any(axis=1), lowest_mw, 0.0)
    least_mw, most_mw = _within_ramps(day)
    lowest_mw, highest_mw = np.maximum(lowest_mw, least_mw), np.minimum(highest_mw, most_mw)
    # The draft's own load stays where the plant is off, and where an award cannot be delivered.
    free = _kept_warm(day, profit_eur.max(axis=-1).mean(axis=-1)) & np.isfinite(gain_eur).any(axis=1)
    free &= ~np.isin(
        day.starts_s // HOUR_S * HOUR_S, [each.timestamp() for each in day.draft.position.held_mw]
    )
    free &= (lowest_mw - ROUNDING_MW <= day.load_mw) & (day.load_mw <= highest_mw + ROUNDING_MW)
    lowest_mw = keep_contract(day, np.where(free, lowest_mw, day.load_mw))
    highest_mw = keep_tank_headroom(day, np.where(free, highest_mw, day.load_mw), held_mw)
    highest_mw = np.maximum(highest_mw, np.where(free, day.standby_mw, 0.0))
    allowed = (load_mw >= lowest_mw[:, None] - ROUNDING_MW) & (load_mw <= highest_mw[:, None] + ROUNDING_MW)
    gain_eur = np.where(allowed & free[:, None], gain_eur, -np.inf)
    pinned = ~np.isfinite(gain_eur).any(axis=1)
    load_mw[pinned, 0], gain_eur[pinned, 0] = day.load_mw[pinned], 0.0
    lowest_mw, highest_mw = (np.where(pinned, day.load_mw, each) for each in (lowest_mw, highest_mw))
    bounds_mw = day.purchase_mw(np.maximum(lowest_mw, day.min_mw)), day.purchase_mw(highest_mw)
    steps = list(envelope(day.purchase_mw(load_mw), gain_eur))
    return Purchases(list(_bids(day, steps, *bounds_mw)), standing_mw)


def _within_ramps(day: DeliveryDay) -> tuple[Floats, Floats]:
    """The least and the most load of each interval, so that the baseline can reach any from any before it.

    Two neighbours each get half of the step that the draft leaves unused between them.
    """
    plant, table, start = day.site.electrolyzer, day.draft.schedule.table, day.draft.position.state
    step_mw = min(baseline_step_mw(day.site))
    if step_mw >= plant.max_mw - plant.min_mw:
        return np.zeros(len(day.load_mw)), np.full(len(day.load_mw), np.inf)
    on, standby = (each / plant.stacks for each in stack_counts(table))
    above_mw = table["baseline_mw"].to_numpy(float) - plant.min_mw * on - plant.standby_mw * standby
    before_mw = above_mw[0] if start.above_minimum_mw is None else start.above_minimum_mw
    moved_mw = np.abs(np.diff(above_mw, prepend=before_mw, append=above_mw[-1]))
    share = np.maximum(on, 1 / plant.stacks)
    unused_mw = step_mw * np.minimum(np.append(share[0], share), np.append(share, share[-1])) - moved_mw
    free_mw = np.maximum(np.minimum(unused_mw[:-1], unused_mw[1:]), 0)[day.intervals] / 2
    above_mw = above_mw[day.intervals]
    return np.where(above_mw > free_mw, day.min_mw + above_mw - free_mw, 0.0), day.min_mw + above_mw + free_mw


def _kept_warm(day: DeliveryDay, expected_eur_per_h: Floats) -> Flags:
    """The draft's warm intervals, and those that are worth keeping warm in case power turns out cheap.

    With several stacks, the draft alone settles which are warm.
    """
    state = day.draft.position.state
    states = [state.state, *day.draft.schedule.table["state"].tolist(), PlannedState.OFF]
    around: Flags = np.array(states[day.intervals.start : day.intervals.stop + 2]) != PlannedState.OFF
    if day.site.electrolyzer.stacks > 1:
        return around[1:-1]
    waiting_min = None if around[0] else day.site.electrolyzer.cold_start_minutes
    if day.intervals.start == 0:
        waiting_min = None if around[0] else state.minutes_until_ready(day.site)
    warm = warm_intervals(
        day, expected_eur_per_h, around[1:-1], waiting_min, bool(around[-1]), value_of_ending_warm_eur(day)
    )
    return around[1:-1] if warm is None else warm


def _standing_mw(day: DeliveryDay, likely_load_mw: Floats) -> Floats:
    """The draft's reserves that keep their headroom at every likely spot price.

    An hour that would otherwise offer nothing keeps one smallest bid.
    """
    lowest_mw, highest_mw = load_range_mw(day, day.awarded_mw)
    up_mw = by_hour(np.minimum, likely_load_mw.min(axis=1) - lowest_mw, day.starts_s)
    down_mw = by_hour(np.minimum, highest_mw - likely_load_mw.max(axis=1), day.starts_s)
    eur_per_mw = day.draft.earned_eur_per_mw[day.intervals]
    standing_mw = further_reserves(
        day.limits, day.awarded_mw, up_mw[:, None], down_mw[:, None], eur_per_mw, day.unsold_mw
    )
    standing_mw = standing_mw[:, :, 0].T * (up_mw > -ROUNDING_MW)[:, None]
    bare = np.flatnonzero(~(standing_mw + day.awarded_mw).any(axis=1))
    best = (day.unsold_mw * eur_per_mw).argmax(axis=1)
    for interval, product in zip(bare.tolist(), best[bare].tolist(), strict=True):
        step_mw = day.limits.step_mw[product]
        least_mw = max(day.limits.min_mw[product], _SMALLEST_STANDING_MW) + max(step_mw - 10 * ROUNDING_MW, 0)
        standing_mw[interval, product] = sized(
            np.minimum(least_mw, day.unsold_mw[interval, product]), day.limits.min_mw[product], step_mw
        )
    return standing_mw


def _bids(
    day: DeliveryDay, steps: list[tuple[Floats, Floats]], least_mw: Floats, most_mw: Floats
) -> Iterator[Bid]:
    """Blocks from the dearest down, in whole lots. An interval that buys nothing gets one of 0 MW.

    Whatever clears lies between the least and the most that the running plant can use. Where no whole lot
    does, it is the next lot up.
    """
    terms = day.terms
    ceiling_eur = terms.spot_ceiling_eur_per_mwh
    added_mw, worth_eur = (np.array(each) for each in zip(*steps, strict=True))
    totals_mw = added_mw.cumsum(axis=0)
    least = np.ceil((least_mw - ROUNDING_MW) / SPOT_LOT_MW)
    most = np.maximum(np.floor((most_mw + ROUNDING_MW) / SPOT_LOT_MW), least)
    running = np.clip(np.rint(totals_mw / SPOT_LOT_MW), least, most)
    resting = np.ceil((totals_mw - ROUNDING_MW) / SPOT_LOT_MW)
    totals = np.maximum.accumulate(np.where(totals_mw < least_mw - ROUNDING_MW, resting, running))
    added_lots, worths_eur = np.diff(totals, axis=0, prepend=0).T.tolist(), worth_eur.T.tolist()
    for interval in range(len(day.starts_s)):
        blocks: dict[float, float] = {}
        for lots, eur in zip(added_lots[interval], worths_eur[interval], strict=True):
            if lots > 0 and eur >= terms.spot_floor_eur_per_mwh:
                limit_eur = round(min(eur, ceiling_eur), 2) + 0.0
                if len(blocks) == _MOST_BLOCKS:
                    limit_eur = min(blocks)
                blocks[limit_eur] = blocks.get(limit_eur, 0.0) + lots
        start, end = day.span(interval)
        for limit_eur, lots in (blocks or {ceiling_eur: 0.0}).items():
            block_mw = round(lots * SPOT_LOT_MW, 6)
            yield Bid(terms.gates[BidStage.SPOT].closes, SPOT_MARKET, start, end, block_mw, limit_eur)
