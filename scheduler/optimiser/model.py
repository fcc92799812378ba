"""The plant as a mixed-integer linear program, after Saretta, Raheli and Kazempour (2023), section III.

Each function adds one family of constraints, and has its equations in the docstring. `i` is a market
interval of 60 or 15 minutes, `p` a product, and `k` a corner of the production curve. A day is one of
`problem.days`: 24 hours counted from the start of the plan or of a contract period, not a calendar day.

The plant has N identical stacks, and as a rule N is 1. `on`, `standby` and `startup` count stacks. The loads,
production, ramps and start-up cost in the equations are one stack's: the plant's over N.

Three families cost much time and seldom bind, so `build_model` leaves them empty: `balance_each_interval`,
`stay_on_one_segment` and `respect_minimum_bid`. The search adds each for the days on which a solution
breaks it, until none does.

A commitment that may prove impossible has a slack variable with a penalty. The slacks start at or near zero,
and the search releases them one kind at a time, only if no plan exists without.
"""

from bisect import bisect_left
from functools import partial
from typing import Any

import pyomo.core as pyo

from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, PRODUCTS, Product, Reserves
from fcr_core.terms import SPOT_LOT_MW
from scheduler.limits import activation_margin_kg_per_mwh, ramp_overlaps, tank_headroom_kg_per_mw
from scheduler.optimiser.problem import Problem

Model = Any
Term = Any
"""A number, a variable or a linear expression."""
Relation = Any

PURCHASE_ROUNDING_MW = SPOT_LOT_MW - 0.001
"""Power is traded in lots. A departure of less than one cannot be traded, and counts as none."""

# Each is far above any price, and they rank the commitments: an award is the last to give way.
_DEPARTURE_EUR_PER_MWH = 5000
_HOLD_SHORT_EUR_PER_MWH = 1e4
_RAMP_SHORT_EUR_PER_MW = 1e5
_TANK_SHORT_EUR_PER_KG = 500
_CONTRACT_SHORT_EUR_PER_KG = 2000
_AWARD_SHORT_EUR_PER_MW = 1e6


def build_model(problem: Problem) -> Model:
    """Without its objective, so that `model.profit_eur` can still be added to."""
    model = pyo.ConcreteModel()
    declare_variables(model, problem)
    commit_unit(model, problem)
    follow_curve(model, problem)
    buy_power(model, problem)
    hold_load(model, problem)
    keep_headroom(model, problem)
    keep_ramp_headroom(model, problem)
    sell_reserves(model, problem)
    fit_whole_megawatts(model, problem)
    respect_ramps(model, problem)
    balance_tank(model, problem)
    meet_contract(model, problem)
    allow_for_activation(model, problem)
    count_profit(model, problem)
    return model


def declare_variables(model: Model, problem: Problem) -> None:
    def amount(*index: Any, **options: Any) -> Any:
        return pyo.Var(*index, within=pyo.NonNegativeReals, **options)

    model.intervals = pyo.Set(initialize=range(len(problem.starts)))
    model.products = pyo.Set(initialize=problem.products)
    model.corners = pyo.Set(initialize=range(len(problem.site.electrolyzer.curve)))
    model.start = pyo.Param(model.intervals, initialize=dict(enumerate(problem.starts)), within=pyo.Any)

    # The constraints imply these upper bounds, but the solver is several times faster with them.
    plant = problem.site.electrolyzer
    model.on = pyo.Var(model.intervals, within=pyo.NonNegativeIntegers, bounds=(0, plant.stacks))
    model.standby = pyo.Var(model.intervals, within=pyo.NonNegativeIntegers, bounds=(0, plant.stacks))
    model.startup = amount(model.intervals, bounds=(0, plant.stacks))
    model.weight = amount(model.intervals, model.corners, bounds=(0, plant.stacks))
    model.baseline_mw = amount(model.intervals)
    model.purchase_mw = amount(model.intervals)
    model.hydrogen_kg = amount(model.intervals)
    model.reserve_mw = amount(model.intervals, model.products, bounds=(0, plant.max_mw - plant.min_mw))

    # These exist only for the indices that a constraint uses.
    tank_kg = problem.site.hydrogen.storage_max_kg
    model.storage_kg = amount(model.intervals, bounds=(0, tank_kg), dense=False)
    # What leaves the tank from one interval through another: [i, i] is one interval's.
    model.delivered_kg = amount(model.intervals, model.intervals, dense=False)
    model.bid_steps = pyo.Var(model.intervals, model.products, within=pyo.NonNegativeIntegers, dense=False)
    model.has_bid = pyo.Var(model.intervals, model.products, within=pyo.Binary, dense=False)
    model.past_corner = pyo.Var(model.intervals, model.corners, within=pyo.Binary, dense=False)

    model.above_purchase_mw = amount(model.intervals, bounds=(0, PURCHASE_ROUNDING_MW), dense=False)
    model.below_purchase_mw = amount(model.intervals, bounds=(0, PURCHASE_ROUNDING_MW), dense=False)
    model.hold_short_mw = amount(model.intervals, bounds=(0, 0), dense=False)
    model.contract_short_kg = amount(model.intervals, bounds=(0, 0), dense=False)
    model.tank_headroom_short_kg = amount(model.intervals, bounds=(0, 0), dense=False)
    model.ramp_short_mw = amount(model.intervals, model.products, bounds=(0, 0), dense=False)
    model.storage_short_kg = amount(bounds=(0, 0))
    model.award_short_mw = amount(model.intervals, model.products, bounds=(0, 0), dense=False)

    model.one_segment = pyo.Constraint(model.intervals, model.corners, ("from", "to"))
    model.tank_headroom = pyo.Constraint(model.intervals, ("start", "end"))
    model.minimum_bid = pyo.Constraint(model.intervals, model.products, ("least", "most", "award", "tank"))


def commit_unit(model: Model, problem: Problem) -> None:
    """Each stack is on, in standby or off. To leave off is a start-up, and takes time.

    warm[i] = on[i] + standby[i] ≤ N, or 0 in an outage
    startup[i] ≥ warm[i] - warm[i-1]
    warm[i-1] + Σ startup[j] ≤ N, over the j that start less than the time from off to on after i
    startup[i] = 0 and on[i] = 0, until what was off or in standby at the start can be ready
    """
    plant, start_s, warm = problem.site.electrolyzer, problem.start_s, partial(_warm, model, problem)

    @model.Constraint(model.intervals)
    def one_state(model: Model, i: int) -> Relation:
        return warm(i) <= plant.stacks * (problem.available_mw[i] > 0)

    @model.Constraint(model.intervals)
    def start_up(model: Model, i: int) -> Relation:
        return model.startup[i] + warm(i - 1) - warm(i) >= 0

    @model.Constraint(model.intervals)
    def warm_up_time(model: Model, i: int) -> Relation:
        too_soon = range(i, bisect_left(start_s, start_s[i] + 60 * plant.cold_start_minutes))
        if len(too_soon) < 2:
            return pyo.Constraint.Skip
        return warm(i - 1) + sum(model.startup[j] for j in too_soon) <= plant.stacks

    @model.Constraint(range(bisect_left(start_s, problem.ready_s)))
    def still_cold(model: Model, i: int) -> Relation:
        return model.startup[i] == 0

    @model.Constraint(range(bisect_left(start_s, problem.awake_s)))
    def still_waking(model: Model, i: int) -> Relation:
        return model.on[i] == 0


def _warm(model: Model, problem: Problem, i: int) -> Term:
    return model.on[i] + model.standby[i] if i >= 0 else problem.start.warm_stacks(problem.site)


def count_only_real_startups(model: Model, problem: Problem) -> None:
    """For an extended model, in which a start-up that never happens might pay.

    startup[i] ≤ N · starting[i], and startup[i] ≤ warm[i] - warm[i-1] + N · (1 - starting[i])
    """
    stacks, warm = problem.site.electrolyzer.stacks, partial(_warm, model, problem)
    model.is_starting = pyo.Var(model.intervals, within=pyo.Binary, dense=False)

    @model.Constraint(model.intervals, ("none", "gained"))
    def real_start_up(model: Model, i: int, which: str) -> Relation:
        # A single stack starts only where it is warm, which spares a whole number.
        starting = model.is_starting[i] if stacks > 1 else warm(i)
        most = stacks * starting if which == "none" else warm(i) - warm(i - 1) + stacks * (1 - starting)
        return model.startup[i] <= most


def follow_curve(model: Model, problem: Problem) -> None:
    """The running stacks are at a weighted mean of the curve's corners.

    Σ weight[i,k] = on[i]
    baseline[i] = Σ load[k] · weight[i,k] + standby load · standby[i]
    hydrogen[i] = Σ production[k] · weight[i,k] · hours[i]
    """
    plant = problem.site.electrolyzer
    corners = [
        (k, mw / plant.stacks, kg_per_h / plant.stacks) for k, (mw, kg_per_h) in enumerate(plant.curve)
    ]

    @model.Constraint(model.intervals)
    def weights(model: Model, i: int) -> Relation:
        return sum(model.weight[i, k] for k, _, _ in corners) - model.on[i] == 0

    @model.Constraint(model.intervals)
    def baseline(model: Model, i: int) -> Relation:
        running_mw = sum(mw * model.weight[i, k] for k, mw, _ in corners)
        return running_mw + plant.standby_mw / plant.stacks * model.standby[i] - model.baseline_mw[i] == 0

    @model.Constraint(model.intervals)
    def production(model: Model, i: int) -> Relation:
        made_kg = sum(kg_per_h * problem.length_h[i] * model.weight[i, k] for k, _, kg_per_h in corners)
        return made_kg - model.hydrogen_kg[i] == 0


def stay_on_one_segment(model: Model, problem: Problem, day: range) -> None:
    """Only two neighbouring corners have weight, so all running stacks share the load equally.

        Σ weight[i,j] over j > k  ≤  N · past_corner[i,k]
        Σ weight[i,j] over j < k  ≤  N · (1 - past_corner[i,k])

    An optimum does so by itself, unless the curve is not concave or it pays to waste power.
    """
    corners, stacks = list(model.corners), problem.site.electrolyzer.stacks
    for i in day:
        for k in corners[1:-1]:
            beyond, before = (
                sum(model.weight[i, j] for j in side) for side in (corners[k + 1 :], corners[:k])
            )
            model.one_segment[i, k, "from"] = beyond <= stacks * model.past_corner[i, k]
            model.one_segment[i, k, "to"] = before <= stacks * (1 - model.past_corner[i, k])


def buy_power(model: Model, problem: Problem) -> None:
    """Power is bought for the electrolyzer and the compressor. What is already bought is used.

    purchase[i] = baseline[i] + compressor energy · hydrogen[i] / hours[i]
    purchase[i] = bought[i], where the day-ahead result is in
    """
    compressor_mwh_per_kg = problem.site.hydrogen.compressor_kwh_per_kg / 1000

    @model.Constraint(model.intervals)
    def purchase(model: Model, i: int) -> Relation:
        compressor_mw = compressor_mwh_per_kg / problem.length_h[i] * model.hydrogen_kg[i]
        return model.baseline_mw[i] + compressor_mw - model.purchase_mw[i] == 0

    @model.Constraint(list(problem.bought_mw))
    def use_bought_power(model: Model, i: int) -> Relation:
        departure_mw = model.above_purchase_mw[i] - model.below_purchase_mw[i]
        return model.purchase_mw[i] - departure_mw == problem.bought_mw[i]


def hold_load(model: Model, problem: Problem) -> None:
    """The operator's hold. A derating to the same load bounds it from above.

    baseline[i] ≥ held[i]
    """

    @model.Constraint(list(problem.held_mw))
    def held_load(model: Model, i: int) -> Relation:
        return model.baseline_mw[i] + model.hold_short_mw[i] >= problem.held_mw[i]


def keep_headroom(model: Model, problem: Problem) -> None:
    """Every reserve sold must be deliverable at the same time, and only running stacks have headroom.

    baseline[i] - Σ share_up[p] · reserve[i,p]   ≥ minimum load · on[i] + standby load · standby[i]
    baseline[i] + Σ share_down[p] · reserve[i,p] ≤ maximum load · on[i] + standby load · standby[i]
    baseline[i] + Σ share_down[p] · reserve[i,p] ≤ available[i], in a derating

    The shares include the reduction factors.
    """
    plant = problem.site.electrolyzer

    @model.Constraint(model.intervals)
    def headroom_up(model: Model, i: int) -> Relation:
        return _lowest_mw(model, problem, i) + held_up_mw(model, problem, i) <= model.baseline_mw[i]

    @model.Constraint(model.intervals)
    def headroom_down(model: Model, i: int) -> Relation:
        return model.baseline_mw[i] + held_down_mw(model, problem, i) <= _highest_mw(model, problem, i)

    @model.Constraint([i for i in model.intervals if 0 < problem.available_mw[i] < plant.max_mw])
    def derating(model: Model, i: int) -> Relation:
        return model.baseline_mw[i] + held_down_mw(model, problem, i) <= problem.available_mw[i]


def keep_ramp_headroom(model: Model, problem: Problem) -> None:
    """An mFRR order ramps around the turn of the hour, so a share of it falls on the other side.

        overlap[p] · (reserve[j,p] - reserve[i,p]) ≤ spare[i], where j adjoins i in another hour

    `spare` is what `keep_headroom` leaves on the product's side of the baseline, and none in a hold. Outside
    the plan the reserves are the awards. The hour before it has the starting state's spare headroom.
    """
    plant, market, count = problem.site.electrolyzer, problem.site.market, len(problem.starts)
    overlaps = market.driven(ramp_overlaps(problem.site))
    outside = {-1: problem.awarded_before, count: problem.awarded_after}
    ramped = [p for p in problem.products if overlaps.of(p)]
    turns = [i for i in model.intervals if i == problem.hour[i][0]]
    adjoining = [*((i, i - 1) for i in turns), *((i - 1, i) for i in (*turns[1:], count))] if ramped else []

    is_derated = [0 < mw < plant.max_mw for mw in problem.available_mw]

    @model.Constraint(adjoining, ramped, ("range", "derating") if any(is_derated) else ("range",))
    def ramp_headroom(model: Model, i: int, j: int, p: Product, limit: str) -> Relation:
        if limit == "derating":
            if p.row.share_up or not is_derated[i]:
                return pyo.Constraint.Skip
            spare_mw = problem.available_mw[i] - model.baseline_mw[i] - held_down_mw(model, problem, i)
        elif i in problem.held_mw:
            spare_mw = 0
        elif p.row.share_up:
            spare_mw = model.baseline_mw[i] - held_up_mw(model, problem, i) - _lowest_mw(model, problem, i)
        else:
            spare_mw = _highest_mw(model, problem, i) - model.baseline_mw[i] - held_down_mw(model, problem, i)
        beside_mw = outside[j].of(p) if j in outside else model.reserve_mw[j, p]
        return overlaps.of(p) * (beside_mw - model.reserve_mw[i, p]) <= spare_mw + model.ramp_short_mw[i, p]

    @model.Constraint(ramped)
    def first_ramp_headroom(model: Model, p: Product) -> Relation:
        most_mw = outside[-1].of(p) + problem.start.spare_mw[bool(p.row.share_down)] / overlaps.of(p)
        return model.reserve_mw[0, p] <= max(most_mw, problem.awarded[0].of(p))


def _highest_mw(model: Model, problem: Problem, i: int) -> Term:
    plant = problem.site.electrolyzer
    running_mw = min(plant.max_mw / plant.stacks, problem.available_mw[i]) * model.on[i]
    return running_mw + plant.standby_mw / plant.stacks * model.standby[i]


def _lowest_mw(model: Model, problem: Problem, i: int) -> Term:
    plant = problem.site.electrolyzer
    return plant.lowest_mw * model.on[i] + plant.standby_mw / plant.stacks * model.standby[i]


def held_up_mw(model: Model, problem: Problem, i: int) -> Term:
    return _weighted_mw(model, problem, i, problem.limits[i].share_up)


def held_down_mw(model: Model, problem: Problem, i: int) -> Term:
    return _weighted_mw(model, problem, i, problem.limits[i].share_down)


def _weighted_mw(model: Model, problem: Problem, i: int, shares: Reserves) -> Term:
    return sum(
        share * model.reserve_mw[i, p]
        for p, share in zip(PRODUCTS, shares, strict=True)
        if share and p in problem.reserve_eur_per_mw
    )


def sell_reserves(model: Model, problem: Problem) -> None:
    """A reserve holds for a whole hour. It is what was awarded, and a further bid in whole steps.

    reserve[i,p] = reserve[first interval of the hour, p]
    bid[i,p] = reserve[i,p] - awarded[i,p] = step[p] · bid_steps[i,p] ≥ 0, and 0 once the gate has closed
    reserve[i,p] ≤ the qualified capacity, and for FCR the limit for one unit
    reserve[i,p] ≤ the site's share of the market, or the award if that is more, for aFRR and mFRR
    Σ share[p] · reserve[i,p] ≤ the limit for one unit in each direction, over FCR
    """
    plant = problem.site.electrolyzer
    range_mw, firsts = plant.max_mw - plant.min_mw, [i for i in model.intervals if i == problem.hour[i][0]]

    @model.Constraint([i for i in model.intervals if i != problem.hour[i][0]], model.products)
    def whole_hour(model: Model, i: int, p: Product) -> Relation:
        return model.reserve_mw[i, p] == model.reserve_mw[problem.hour[i][0], p]

    @model.Constraint(firsts, model.products)
    def bid_size(model: Model, i: int, p: Product) -> Relation:
        if not problem.is_open[i]:
            return bid_mw(model, problem, i, p) == 0
        if step_mw := problem.limits[i].step_mw.of(p):
            return bid_mw(model, problem, i, p) == step_mw * model.bid_steps[i, p]
        return bid_mw(model, problem, i, p) >= 0 if problem.awarded[i].of(p) else pyo.Constraint.Skip

    @model.Constraint(firsts, model.products)
    def capacity(model: Model, i: int, p: Product) -> Relation:
        # A product that is no longer bid keeps what it was awarded.
        is_bid, awarded_mw = p in problem.site.market.products, problem.awarded[i].of(p)
        most_mw = problem.limits[i].max_mw.of(p) if is_bid else awarded_mw
        if p in problem.market_mw:
            most_mw = min(most_mw, max(awarded_mw, min(problem.market_mw[p][j] for j in problem.hour[i])))
        return model.reserve_mw[i, p] <= most_mw if most_mw < range_mw else pyo.Constraint.Skip

    @model.Constraint([i for i in firsts if problem.limits[i].direction_mw < range_mw], ("up", "down"))
    def unit_limit(model: Model, i: int, way: str) -> Relation:
        shares = problem.limits[i].share_up if way == "up" else problem.limits[i].share_down
        of_fcr = Reserves(*shares[: len(FCR_PRODUCTS)])
        return _weighted_mw(model, problem, i, of_fcr) <= problem.limits[i].direction_mw


def fit_whole_megawatts(model: Model, problem: Problem) -> None:
    """Only so many of aFRR's and mFRR's large steps fit in the load range.

        Σ reserve[i,p] ≤ (Σ awarded[i,p] + the whole steps that fit beside them) · on[i]

    This takes away no plan, and makes the bound without whole numbers much tighter.
    """
    plant, frr = problem.site.electrolyzer, [p for p in problem.products if p in FRR_PRODUCTS]

    @model.Constraint(model.intervals if frr else ())
    def whole_megawatts(model: Model, i: int) -> Relation:
        step_mw, *others_mw = {problem.limits[i].step_mw.of(p) for p in frr}
        awarded_mw = sum(problem.awarded[i].of(p) for p in frr)
        if others_mw or not step_mw or awarded_mw > plant.max_mw - plant.min_mw:
            return pyo.Constraint.Skip
        most_mw = awarded_mw + (plant.max_mw - plant.min_mw - awarded_mw + 1e-9) // step_mw * step_mw
        return sum(model.reserve_mw[i, p] for p in frr) <= most_mw * model.on[i]


def respect_ramps(model: Model, problem: Problem) -> None:
    """The running stacks' ramps must deliver each reserve in time, and reach each baseline within a handover.

    reserve[i,p] ≤ ramp capacity[p] · on[i], or the award if that is more
    Σ reserve[i,p] / ramp capacity[p] ≤ on[i], over aFRR and mFRR, which may all move at once
    above[i] = baseline[i] - minimum load · on[i] - standby load · standby[i]
    above[i] - above[i-1] ≤ largest rise · on[i]
    above[i-1] - above[i] ≤ largest fall · on[i-1]

    A plant that is quick enough for its whole range has none of these.
    """
    plant, (rise_mw, fall_mw) = problem.site.electrolyzer, problem.step_mw
    range_mw, limits, start = plant.max_mw - plant.min_mw, problem.limits[0], problem.start
    slow = [
        p for p in problem.products if limits.ramp_mw.of(p) * (p.row.share_up + p.row.share_down) < range_mw
    ]

    @model.Constraint(model.intervals, slow)
    def ramp_capacity(model: Model, i: int, p: Product) -> Relation:
        awarded_mw, step_mw = problem.awarded[i].of(p), problem.limits[i].step_mw.of(p)
        most_mw = in_steps_mw = max(limits.ramp_mw.of(p), awarded_mw)
        if step_mw:
            # This takes away no plan, and makes the bound without whole numbers much tighter.
            in_steps_mw = awarded_mw + (most_mw - awarded_mw + 1e-9) // step_mw * step_mw
        return model.reserve_mw[i, p] <= min(most_mw / plant.stacks, in_steps_mw) * model.on[i]

    frr = {p: mw for p in problem.products if p in FRR_PRODUCTS and (mw := limits.ramp_mw.of(p))}

    @model.Constraint(model.intervals if len(frr) > 1 and min(frr.values()) < range_mw else ())
    def shared_ramp(model: Model, i: int) -> Relation:
        most = max(1.0, sum(problem.awarded[i].of(p) / mw for p, mw in frr.items()))
        return sum(model.reserve_mw[i, p] / mw for p, mw in frr.items()) <= most / plant.stacks * model.on[i]

    def above_mw(i: int) -> Term:
        if i >= 0:
            return model.baseline_mw[i] - _lowest_mw(model, problem, i)
        return start.above_minimum_mw

    ways = [way for way, step_mw in (("up", rise_mw), ("down", fall_mw)) if step_mw < range_mw]
    first = 0 if start.above_minimum_mw is not None else 1

    @model.Constraint(range(first, len(problem.starts)), ways)
    def baseline_step(model: Model, i: int, way: str) -> Relation:
        if way == "up":
            return above_mw(i) - above_mw(i - 1) <= rise_mw / plant.stacks * model.on[i]
        # A derating that comes too soon for the ramp must still be kept.
        if problem.available_mw[i] < _reachable_mw(problem, i):
            return pyo.Constraint.Skip
        running = model.on[i - 1] if i else _warm(model, problem, -1)
        return above_mw(i - 1) - above_mw(i) <= fall_mw / plant.stacks * running


def _reachable_mw(problem: Problem, i: int) -> float:
    """A load that the baseline can surely have fallen to by interval `i`, or 0 if it can have stopped."""
    plant = problem.site.electrolyzer
    left_mw = (problem.start.above_minimum_mw or 0.0) - (i + 1) * problem.step_mw[1] / plant.stacks
    return left_mw + plant.min_mw if left_mw > 0 else 0.0


def bid_mw(model: Model, problem: Problem, i: int, p: Product) -> Term:
    """What is sold beyond the award, in the hour that starts with interval `i`."""
    awarded_mw = problem.awarded[i].of(p)
    return model.reserve_mw[i, p] - (awarded_mw - model.award_short_mw[i, p] if awarded_mw else 0)


def respect_minimum_bid(model: Model, problem: Problem, day: range) -> None:
    """A bid is either absent or at least the minimum. There is none on top of an award that falls short.

    minimum bid[p] · has_bid[i,p] ≤ bid[i,p] ≤ load range · has_bid[i,p]
    has_bid[i,p] = 0 if the award is short, or if p raises the load and the tank lacks headroom
    """
    plant = problem.site.electrolyzer
    range_mw = plant.max_mw - plant.min_mw
    for i in (i for i in day if i == problem.hour[i][0] and problem.is_open[i]):
        awarded = problem.awarded[i]
        for p in problem.products:
            has_bid, size_mw = model.has_bid[i, p], bid_mw(model, problem, i, p)
            model.minimum_bid[i, p, "least"] = size_mw >= problem.limits[i].min_mw.of(p) * has_bid
            model.minimum_bid[i, p, "most"] = size_mw <= range_mw * has_bid
            if awarded.of(p):
                model.minimum_bid[i, p, "award"] = model.award_short_mw[i, p] <= awarded.of(p) * (1 - has_bid)
            needed_kg = tank_headroom_kg_per_mw(problem.site) * problem.site.market.driven(awarded).down_mw
            if p.row.share_down and needed_kg:
                model.minimum_bid[i, p, "tank"] = model.tank_headroom_short_kg[i] <= needed_kg * (1 - has_bid)


def balance_tank(model: Model, problem: Problem) -> None:
    """What is produced and not delivered stays in the tank. At first this is stated for each day.

    storage[last] = storage[first - 1] + Σ hydrogen[i] - delivered[first, last], within the tank's size
    delivered[first, last] ≤ Σ off-take[i], which is 0 outside the off-take windows
    """
    model.tank_balance = pyo.Constraint(model.intervals, model.intervals)
    for day in problem.days:
        _balance(model, problem, day)


def balance_each_interval(model: Model, problem: Problem, day: range) -> None:
    """The same balance for each interval, with headroom in the tank for a full activation downwards.

    storage[i-1] and storage[i] ≤ the tank's size - kg per MW · Σ share_down[p] · reserve[i,p]
    """
    size_kg, kg_per_mw = problem.site.hydrogen.storage_max_kg, tank_headroom_kg_per_mw(problem.site)
    for i in day:
        if len(day) > 1:
            _balance(model, problem, range(i, i + 1))
        if kg_per_mw:
            short_kg = model.tank_headroom_short_kg[problem.hour[i][0]] if problem.awarded[i].down_mw else 0
            needed_kg = kg_per_mw * held_down_mw(model, problem, i) - short_kg
            model.tank_headroom[i, "start"] = level_kg(model, problem, i - 1) + needed_kg <= size_kg
            model.tank_headroom[i, "end"] = level_kg(model, problem, i) + needed_kg <= size_kg


def _balance(model: Model, problem: Problem, span: range) -> None:
    first, last = span[0], span[-1]
    delivered_kg = model.delivered_kg[first, last]
    delivered_kg.setub(sum(problem.offtake_kg[i] for i in span))
    gained_kg = sum(model.hydrogen_kg[i] for i in span) - delivered_kg
    model.tank_balance[first, last] = (
        model.storage_kg[last] - level_kg(model, problem, first - 1) - gained_kg == 0
    )


def level_kg(model: Model, problem: Problem, i: int) -> Term:
    """The tank's level at the end of interval `i`, where -1 is the start of the plan."""
    return model.storage_kg[i] if i >= 0 else problem.start.storage_kg


def meet_contract(model: Model, problem: Problem) -> None:
    """Each contract period delivers what it owes, and the tank ends with what must be kept.

    Σ delivered[day] ≥ owed[period], over the period's days
    storage[last] ≥ the level to keep
    Σ valued[tier] ≤ storage[last], where hydrogen that is left has a value in tiers
    """
    periods = {period[0]: period for period in problem.periods}
    left_kg, tiers = model.storage_kg[model.intervals.last()], problem.storage_values

    @model.Constraint(list(periods))
    def contract(model: Model, first: int) -> Relation:
        period = periods[first]
        delivered_kg = sum(model.delivered_kg[day[0], day[-1]] for day in problem.days if day[0] in period)
        return delivered_kg + model.contract_short_kg[first] >= problem.periods[period].owed_kg

    model.keep_storage = pyo.Constraint(expr=left_kg + model.storage_short_kg >= problem.keep_kg)
    model.valued_kg = pyo.Var(range(len(tiers)), bounds=lambda _, tier: (0, tiers[tier].kg))
    model.value_storage = pyo.Constraint(expr=sum(model.valued_kg.values()) <= left_kg)


def allow_for_activation(model: Model, problem: Problem) -> None:
    """The contract is still met if aFRR and mFRR up are activated for a share of their time.

        secure[i] = storage before the period + Σ (hydrogen[j] - share · kg per MWh · reserve[j,p] · hours[j])
        secure[i] ≥ owed[period] - the off-take that the period has left after i

    The sum is over the period up to i. The margin is there to be used, so none is kept as far as the period's
    power is already bought.
    """
    kg_per_mwh = activation_margin_kg_per_mwh(problem.site)
    ups = [p for p in problem.products if kg_per_mwh.of(p)]
    model.secure_kg = pyo.Var(model.intervals, dense=False)
    model.secure_balance = pyo.Constraint(model.intervals)
    model.activation_margin = pyo.Constraint(model.intervals)
    for period, owing in problem.periods.items() if ups else ():
        secure_kg, is_bought = level_kg(model, problem, period[0] - 1), True
        later_kg = sum(problem.offtake_kg[i] for i in period)
        for i in period:
            lost_kg = sum(kg_per_mwh.of(p) * problem.length_h[i] * model.reserve_mw[i, p] for p in ups)
            secure_kg = secure_kg + model.hydrogen_kg[i] - lost_kg
            later_kg, is_bought = later_kg - problem.offtake_kg[i], is_bought and i in problem.bought_mw
            if problem.offtake_kg[i] and owing.owed_kg > later_kg + 1e-6 and not is_bought:
                model.secure_balance[i] = model.secure_kg[i] == secure_kg
                secure_kg = model.secure_kg[i]
                short_kg = model.contract_short_kg[period[0]]
                model.activation_margin[i] = secure_kg + short_kg >= owing.owed_kg - later_kg


def measure_delivery_above_pace(model: Model, problem: Problem) -> None:
    """For breaking ties. When in a period the contract is delivered is all one to the profit.

    above_pace[i] ≥ delivered[i] - the contract's even rate · hours[i]
    """
    pace_kg_per_h = {i: period.pace_kg_per_h for span, period in problem.periods.items() for i in span}
    model.above_pace_kg = pyo.Var(model.intervals, within=pyo.NonNegativeReals)

    @model.Constraint(model.intervals)
    def delivery_pace(model: Model, i: int) -> Relation:
        return model.delivered_kg[i, i] - model.above_pace_kg[i] <= pace_kg_per_h[i] * problem.length_h[i]


def count_profit(model: Model, problem: Problem) -> None:
    """Activation energy is left out, as in the paper.

    profit = hydrogen price · Σ delivered + Σ reserve price[i,p] · reserve[i,p] · hours[i]
             - Σ (spot price[i] + tariffs[i]) · purchase[i] · hours[i] - start-up cost · Σ startup[i]
             - wear · Σ on[i] · hours[i]
    """
    site, plant, hours = problem.site, problem.site.electrolyzer, problem.length_h
    terms = [site.hydrogen.price_eur_per_kg * model.delivered_kg[day[0], day[-1]] for day in problem.days]
    for i in model.intervals:
        terms += [eur[i] * hours[i] * model.reserve_mw[i, p] for p, eur in problem.reserve_eur_per_mw.items()]
        terms.append(-problem.power_eur_per_mwh[i] * hours[i] * model.purchase_mw[i])
        terms.append(-plant.startup_cost_eur / plant.stacks * model.startup[i])
        if plant.wear_eur_per_stack_hour:
            terms.append(-plant.wear_eur_per_stack_hour * hours[i] * model.on[i])
    model.plant_profit_eur = pyo.Expression(expr=pyo.quicksum(terms))
    model.profit_eur = pyo.Expression(expr=model.plant_profit_eur)


def set_objective(model: Model, problem: Problem) -> None:
    """Maximise the profit, plus the value of the state that the plan ends in, less the slacks' penalties."""
    hours, last = problem.length_h, model.intervals.last()
    left_eur = sum(tier.eur_per_kg * model.valued_kg[at] for at, tier in enumerate(problem.storage_values))
    left_eur += problem.warm_value_eur / problem.site.electrolyzer.stacks * _warm(model, problem, last)
    departure_mwh = sum(
        hours[i] * (model.above_purchase_mw[i] + model.below_purchase_mw[i]) for i in problem.bought_mw
    )
    awarded_hours = {
        hour[0] for hour, awarded in zip(problem.hour, problem.awarded, strict=True) if any(awarded)
    }
    tank_short_kg = model.storage_short_kg + sum(
        model.tank_headroom_short_kg[i] for i in sorted(awarded_hours)
    )
    penalties_eur = (
        _DEPARTURE_EUR_PER_MWH * departure_mwh
        + _HOLD_SHORT_EUR_PER_MWH * sum(hours[i] * model.hold_short_mw[i] for i in problem.held_mw)
        + _RAMP_SHORT_EUR_PER_MW * sum(model.ramp_short_mw.values())
        + _TANK_SHORT_EUR_PER_KG * tank_short_kg
        + _CONTRACT_SHORT_EUR_PER_KG * sum(model.contract_short_kg.values())
        + _AWARD_SHORT_EUR_PER_MW * sum(model.award_short_mw.values())
    )
    model.objective = pyo.Objective(expr=model.profit_eur + left_eur - penalties_eur, sense=pyo.maximize)


def slacks(model: Model) -> list[list[Term]]:
    """By kind, in the order in which they give way: bought power; holds, ramps and hydrogen; awards."""
    return [
        [*model.above_purchase_mw.values(), *model.below_purchase_mw.values()],
        [
            *model.hold_short_mw.values(),
            *model.ramp_short_mw.values(),
            *model.contract_short_kg.values(),
            *model.tank_headroom_short_kg.values(),
            model.storage_short_kg,
        ],
        [*model.award_short_mw.values()],
    ]
