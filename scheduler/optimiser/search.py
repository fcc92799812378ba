"""Finds the model's optimum, with a proof.

1. Solve without whole numbers. No plan is better, so this is the bound, and its duals value the hydrogen.
2. If the plant is then only partly on somewhere, solve with whole states, which lowers the bound. A long plan
   tries rounding first: its tolerance is wide, and branching on all of it takes much memory.
3. That solution is whole in nearly every hour. Hold those hours and solve for the rest, which gives a plan.
4. While plan and bound are too far apart, solve with all whole numbers free, and repeat step 3.

After every solve, a family of constraints that the model leaves out at first is added for each day on which
the solution breaks it.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.trace import Floats
from fcr_core.products import PRODUCTS
from fcr_core.runtime.progress import Progress
from scheduler.limits import tank_headroom_kg_per_mw
from scheduler.optimiser import model as equations
from scheduler.optimiser.extension import Extension, apply_extension
from scheduler.optimiser.highs import WHOLE, Held, Solved, Solver, Stop
from scheduler.optimiser.model import Model
from scheduler.optimiser.problem import Problem

GAP = 1e-4
"""The share of its profit by which a plan may miss the best."""

# How long the search for a first plan may go on past the time limit.
_OVERTIME_S = 300.0
# What step 3 may take even at the time limit, since its first solution is often poor.
_GRACE_S = 3.0
_NODES_FOR_A_PLAN = 200
_LONG_INTERVALS = 2000
_HAIR_KG, _HAIR_MW = 1e-4, 1e-6
# Too small to change a decision, and enough for the solver to deliver early rather than late.
_STORAGE_COST_EUR_PER_KG = 1e-5
# More than the storage cost of some weeks.
_ABOVE_PACE_COST_EUR_PER_KG = 0.02

Marks = NDArray[np.bool_]
_Family = Callable[[Model, Problem, range], None]


@dataclass(frozen=True)
class Effort:
    tolerance_eur: float
    deadline_s: float
    """On the monotonic clock."""
    progress: Progress


class Dispatch(NamedTuple):
    """A solution, by interval."""

    on: Floats
    standby: Floats
    baseline_mw: Floats
    purchase_mw: Floats
    hydrogen_kg: Floats
    reserves_mw: Floats
    """By interval and product."""
    delivered_kg: Floats
    storage_kg: Floats


class Optimum(NamedTuple):
    dispatch: Dispatch
    extension_eur: float
    """What an extension adds to the profit."""
    gap_eur: float
    proven: bool
    hydrogen_eur_per_kg: Floats


def optimise(problem: Problem, effort: Effort, extend: Extension | None = None) -> Optimum:
    search = _Search(problem, effort, extend)
    for released in ([], *filter(None, equations.slacks(search.model))):
        search.solver.release(released)
        if optimum := search.run():
            return optimum
    if extend:
        raise InputError(
            "no plan meets the constraints that extend adds, not even one that breaks the hydrogen contract. "
            "Check them against the plant's load range, tank and outages."
        )
    raise RunError("the solver found no plan. Look for a price or a site key of the wrong magnitude.")


class _Search:
    def __init__(self, problem: Problem, effort: Effort, extend: Extension | None) -> None:
        self._problem, self._effort, self._is_extended = problem, effort, extend is not None
        self.model = model = equations.build_model(problem)
        self._added: set[tuple[_Family, range]] = set()
        if extend:
            # An extension may use any interval's tank level and start-ups, so all of them must be exact.
            self._balance_each_interval()
            equations.count_only_real_startups(model, problem)
            apply_extension(model, extend)
        equations.set_objective(model, problem)
        self.solver = Solver(model, effort.deadline_s + _OVERTIME_S, self._report)
        self._bound_eur, self._best_eur, self._allowed_eur = math.inf, -math.inf, effort.tolerance_eur
        self._best: Held = ()

    def run(self) -> Optimum | None:
        """None if the model is infeasible."""
        model, solved = self.model, self.solver.solve_relaxed()
        while solved.objective is not None and self._tighten():
            solved = self.solver.solve_relaxed()
        self._note(solved, math.inf)
        if solved.objective is not None:
            eur_per_kg = self._hydrogen_eur_per_kg()
            if not all(_is_whole(each.value) for each in (*model.on.values(), *model.standby.values())):
                if len(model.intervals) >= _LONG_INTERVALS:
                    self._make_plan_by_rounding()
                    if self._best and self._is_proven():
                        return self._optimum(eur_per_kg)
                steps = model.bid_steps.values()
                solved = self.solver.solve(Stop(self._allowed_eur / 4, self._left_s()), relaxed=steps)
                self._note(solved, self._bound_eur)
        while solved.objective is not None:
            self._make_plan(solved)
            if self._best and (self._is_proven() or self._left_s() <= 0):
                break
            solved = self.solver.solve(self._stop(self._allowed_eur, self._left_s()))
            self._note(solved, self._bound_eur)
        if self._best:
            return self._optimum(eur_per_kg)
        if self._bound_eur > -math.inf:
            raise RunError("the solver found no plan within the time limit. Raise it, or plan fewer hours.")
        return None

    def _note(self, solved: Solved, bound_eur: float) -> None:
        self._bound_eur = min(bound_eur, solved.bound)
        if solved.objective is not None and not self._best:
            self._set_allowed_gap()

    def _set_allowed_gap(self) -> None:
        """Aim a little inside the promised gap, which must still hold when the plan is rounded."""
        profit_eur = pyo.value(self.model.profit_eur)
        self._allowed_eur = 0.98 * max(GAP * abs(profit_eur), self._effort.tolerance_eur)

    def _make_plan_by_rounding(self) -> None:
        """Round the states up, which keeps the contract within reach, and make a plan of that."""
        held = []
        for on, standby in zip(self.model.on.values(), self.model.standby.values(), strict=True):
            running, warm = (math.ceil(each - WHOLE) for each in (on.value, on.value + standby.value))
            held += [(on, running), (standby, warm - running)]
        if (solved := self.solver.solve_relaxed(held)).objective is not None:
            self._make_plan(solved)

    def _make_plan(self, solved: Solved) -> None:
        """Turn the model's present solution into a plan, by solving again for the hours where it is none."""
        model, hour = self.model, self._problem.hour
        decisions = [
            (hour[index[0] if isinstance(index, tuple) else index], variable, variable.value)
            for variables in (model.on, model.standby, model.bid_steps)
            for index, variable in variables.items()
        ]
        free = {hours for hours, _, value in decisions if not _is_whole(value)}
        while (broken := self._tighten()) or not solved.is_whole:
            free |= {hour[i] for i in broken}
            held = [(variable, round(value)) for hours, variable, value in decisions if hours not in free]
            stop = self._stop(self._allowed_eur / 4, max(self._left_s(), _GRACE_S))
            solved = self.solver.solve(stop._replace(nodes=_NODES_FOR_A_PLAN), held)
            if solved.objective is None:
                return
        if solved.objective is not None and solved.objective > self._best_eur:
            self._best_eur = solved.objective
            self._best = [(each, each.value) for each in model.component_data_objects(pyo.Var)]
            self._set_allowed_gap()
        self._report()

    def _tighten(self) -> set[int]:
        """Add each family for the days on which the solution breaks it, and return those intervals."""
        problem, dispatch, intervals = self._problem, self._dispatch(), set[int]()
        checks = {
            equations.balance_each_interval: _overfills_or_outruns(self.model, problem, dispatch),
            equations.stay_on_one_segment: _is_off_the_curve(problem, dispatch),
            equations.respect_minimum_bid: _is_no_valid_bid(self.model, problem, dispatch),
        }
        for family, broken in checks.items():
            for day in problem.days:
                if (family, day) not in self._added and broken[day.start : day.stop].any():
                    self._add(family, day)
                    intervals.update(i for i in day if broken[i])
        if intervals:
            self.solver.update()
        return intervals

    def _add(self, family: _Family, day: range) -> None:
        self._added.add((family, day))
        family(self.model, self._problem, day)

    def _balance_each_interval(self) -> None:
        for day in self._problem.days:
            if (equations.balance_each_interval, day) not in self._added:
                self._add(equations.balance_each_interval, day)

    def _hydrogen_eur_per_kg(self) -> Floats:
        """What one more kilogram in the tank is worth in each interval: the duals of its balances."""
        spans, balances = zip(*self.model.tank_balance.items(), strict=True)
        shifts_kg = [_HAIR_KG * (last + 1 - first) for first, last in spans]
        eur_per_kg = np.zeros(len(self._problem.starts))
        for (first, last), price in zip(spans, self.solver.shadow_prices(balances, shifts_kg), strict=True):
            eur_per_kg[first : last + 1] += price
        return eur_per_kg

    def _optimum(self, eur_per_kg: Floats) -> Optimum:
        """The best plan, with its hydrogen delivered as early as the model allows, or else steadily."""
        model, last, pacing = self.model, self.model.intervals.last(), []
        if self._problem.steady_delivery:
            self._balance_each_interval()
            equations.measure_delivery_above_pace(model, self._problem)
            self.solver.update()
            pacing = [(each, _ABOVE_PACE_COST_EUR_PER_KG) for each in model.above_pace_kg.values()]
        while True:
            levels = [each for i, each in model.storage_kg.items() if i != last]
            timing = {id(each) for each in (*levels, *model.delivered_kg.values())}
            held = [(variable, value) for variable, value in self._best if id(variable) not in timing]
            costs = pacing + [(each, _STORAGE_COST_EUR_PER_KG) for each in levels]
            # A plan on the very edge of a constraint that was added since may need its loads moved by a hair.
            whole = ((variable, value) for variable, value in held if variable.is_integer())
            if not (self.solver.break_ties(held, costs) or self.solver.break_ties(list(whole), costs)):
                raise RunError("the solver's plan does not meet its own constraints, and is withheld.")
            if not self._tighten():
                break
        extension_eur = pyo.value(model.profit_eur - model.plant_profit_eur) if self._is_extended else 0.0
        gap_eur = max(self._bound_eur - self._best_eur, 0.0)
        return Optimum(self._dispatch(), extension_eur, gap_eur, self._is_proven(), eur_per_kg)

    def _dispatch(self) -> Dispatch:
        model, problem = self.model, self._problem
        on, standby, baseline_mw, purchase_mw, hydrogen_kg, reserves_mw = (
            np.array([each.value for each in variables.values()], float)
            for variables in (
                model.on,
                model.standby,
                model.baseline_mw,
                model.purchase_mw,
                model.hydrogen_kg,
                model.reserve_mw,
            )
        )
        delivered_kg = np.zeros(len(on))
        for day in problem.days:
            if (equations.balance_each_interval, day) in self._added:
                delivered_kg[day] = [model.delivered_kg[i, i].value for i in day]
            else:
                delivered_kg[day] = _deliver_soonest(model, problem, day, hydrogen_kg[day])
        storage_kg = problem.start.storage_kg + np.cumsum(hydrogen_kg - delivered_kg)
        return Dispatch(
            on,
            standby,
            baseline_mw,
            purchase_mw,
            hydrogen_kg,
            reserves_mw.reshape(len(on), -1),
            delivered_kg,
            storage_kg,
        )

    def _stop(self, gap_eur: float, time_s: float) -> Stop:
        return Stop(gap_eur, time_s, self._best_eur, enough=self._bound_eur - 0.9 * self._allowed_eur)

    def _left_s(self) -> float:
        return self._effort.deadline_s - time.monotonic()

    def _is_proven(self) -> bool:
        return self._bound_eur <= self._best_eur + 1.001 * self._allowed_eur

    def _report(self) -> None:
        """Report progress as the share of the profit's digits that are proven."""
        digits, excess = -math.log10(GAP), max((self._bound_eur - self._best_eur) / self._allowed_eur, 1.0)
        self._effort.progress(max(digits - math.log10(excess), 0.0), digits)


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) <= WHOLE


def _deliver_soonest(model: Model, problem: Problem, day: range, hydrogen_kg: Floats) -> Floats:
    """The day's delivery by interval, each kilogram as early as possible. No timing keeps the tank lower."""
    offtake_kg = np.cumsum(problem.offtake_kg[day.start : day.stop])
    made_kg = pyo.value(equations.level_kg(model, problem, day[0] - 1)) + np.cumsum(hydrogen_kg)
    possible_kg = offtake_kg + np.minimum(np.minimum.accumulate(made_kg - offtake_kg), 0)
    due_kg: float = model.delivered_kg[day[0], day[-1]].value
    return np.asarray(np.diff(np.minimum(possible_kg, due_kg), prepend=0))


def _overfills_or_outruns(model: Model, problem: Problem, dispatch: Dispatch) -> Marks:
    """Where the tank lacks headroom, or the off-take cannot keep up with the day's delivery."""
    broken = tank_spare_kg(problem, dispatch) < -_HAIR_KG
    for day in problem.days:
        broken[day] |= dispatch.delivered_kg[day].sum() < model.delivered_kg[day[0], day[-1]].value - _HAIR_KG
    return broken


def tank_spare_kg(problem: Problem, dispatch: Dispatch) -> Floats:
    """The free space in the tank in each interval, beyond what a full activation needs."""
    highest_kg = np.maximum(
        dispatch.storage_kg, np.append(problem.start.storage_kg, dispatch.storage_kg[:-1])
    )
    down_mw = dispatch.reserves_mw @ [
        problem.limits[0].share_down.of(product) for product in problem.products
    ]
    needed_kg = tank_headroom_kg_per_mw(problem.site) * down_mw
    return np.asarray(problem.site.hydrogen.storage_max_kg - highest_kg - needed_kg)


def _is_off_the_curve(problem: Problem, dispatch: Dispatch) -> Marks:
    plant = problem.site.electrolyzer
    on, standby = dispatch.on / plant.stacks, dispatch.standby / plant.stacks
    load_mw = (dispatch.baseline_mw - plant.standby_mw * standby) / np.maximum(on, WHOLE / plant.stacks)
    curve_kg = on * np.interp(load_mw, *np.transpose(plant.curve)) * problem.length_h
    return np.asarray(abs(dispatch.hydrogen_kg - curve_kg) > _HAIR_KG)


def _is_no_valid_bid(model: Model, problem: Problem, dispatch: Dispatch) -> Marks:
    """The intervals with a bid below the minimum, or on top of an award that is short of anything."""
    columns = [PRODUCTS.index(product) for product in problem.products]
    bids_mw = dispatch.reserves_mw - np.array(problem.awarded)[:, columns]
    is_short = np.zeros(bids_mw.shape, bool)
    for (i, product), short_mw in model.award_short_mw.items():
        bids_mw[problem.hour[i], problem.products.index(product)] += short_mw.value
        is_short[i, problem.products.index(product)] = short_mw.value > _HAIR_MW
    for i, short_kg in model.tank_headroom_short_kg.items():
        is_short[i] |= [
            short_kg.value > _HAIR_KG and product.row.share_down > 0 for product in problem.products
        ]
    least_mw, step_mw = np.array([(each.min_mw, each.step_mw) for each in problem.limits]).swapaxes(0, 1)
    # Where one step is enough, whole steps see to the minimum.
    least_mw = np.where(least_mw > step_mw, least_mw, 0.0)[:, columns]
    is_invalid = (bids_mw > _HAIR_MW) & ((bids_mw < least_mw - _HAIR_MW) | is_short)
    return np.asarray(is_invalid.any(axis=1))
