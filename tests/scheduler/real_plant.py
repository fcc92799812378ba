"""An oracle for what the paper leaves out: every rule of the manual, row by row, with no shortcut."""

from itertools import pairwise, product

import pandas as pd
import pyomo.environ as pyo

from benchmarks.literal import solve
from fcr_core.inputs.prices import RESERVE_PRICE, SPOT, interval_ends
from fcr_core.products import FCR_PRODUCTS, NO_RESERVES
from fcr_core.ramps import ramp_capacity_mw
from scheduler.contract import contract_periods
from scheduler.limits import available_mw, reserve_limits, tank_headroom_kg_per_mw
from scheduler.money import tariffs_eur_per_mwh

HOUR = pd.Timedelta(hours=1)
DEPARTURE_EUR_PER_MWH = 5000
"""On the kilowatt by which a purchase may be rounded."""


class Oracle:
    def __init__(self, site, prices, start, fixed):
        self.site, self.prices, self.start, self.fixed = site, prices, start, fixed
        self.ends = interval_ends(prices)
        self.model = pyo.ConcreteModel()
        self.model.rules = pyo.ConstraintList()
        self.model.reals = pyo.VarList(within=pyo.NonNegativeReals)
        self.model.flags = pyo.VarList(within=pyo.Binary)
        self.model.steps = pyo.VarList(within=pyo.NonNegativeIntegers)
        self.rule = self.model.rules.add

    def best_eur(self):
        """The profit less the cost of departures, or None if some promise cannot be kept."""
        site, starts, hydrogen = self.site, self.prices.index, self.site.hydrogen
        sold = {hour: self.sell(hour) for hour in starts.floor("h").unique()}
        power = self.prices[SPOT].to_numpy() + tariffs_eur_per_mwh(site, starts)
        highest = available_mw(site, starts, self.ends)
        plant, above_before, share_before = site.electrolyzer, 0, 0
        level, profit, warm, delivered = self.start.storage_kg, 0, [], {}
        for row, (begins, ends) in enumerate(zip(starts, self.ends, strict=True)):
            hours, reserves = (ends - begins) / HOUR, sold[begins.floor("h")]
            is_warm, purchase, rate, share, above = self.run(reserves, highest[row], begins.floor("h"))
            warm.append(is_warm)
            if row:
                # Two thirds of the handover's 300 s, at half of the running stacks' ramp.
                self.rule(above - above_before <= 100 * plant.ramp_mw_per_s * share)
                self.rule(above_before - above <= 100 * plant.down_mw_per_s * share_before)
            above_before, share_before = above, share
            profit -= plant.wear_eur_per_stack_hour * plant.stacks * share * hours
            delivered[begins], after = self.model.reals.add(), self.model.reals.add()
            self.rule(delivered[begins] <= hydrogen.delivery_max_kg_per_h * hours)
            self.rule(after == level + rate * hours - delivered[begins])
            for each in (level, after):
                self.rule(
                    each + tank_headroom_kg_per_mw(site) * sum(self.driven(reserves)[::2])
                    <= hydrogen.storage_max_kg
                )
            level = after
            rates = [self.prices[RESERVE_PRICE[each]].iloc[row] for each in FCR_PRODUCTS]
            profit += hydrogen.price_eur_per_kg * delivered[begins] + hours * (
                sum(eur * mw for eur, mw in zip(rates, reserves, strict=True))
                - power[row] * purchase
                - self.depart(begins, purchase)
            )
        for period in contract_periods(site, starts[0], self.ends[-1], self.start.delivered_kg):
            self.rule(
                sum(kg for at, kg in delivered.items() if period.start <= at < period.end) >= period.owed_kg
            )
        roomy = hydrogen.storage_max_kg - tank_headroom_kg_per_mw(site) * (plant.max_mw - plant.min_mw)
        self.rule(level >= min(self.start.storage_kg, hydrogen.keep_storage_kg, roomy))
        self.model.profit = pyo.Objective(
            expr=profit - sum(map(self.start_up, zip(*warm, strict=True))), sense=pyo.maximize
        )
        return solve(self.model, gap=1e-7)

    def sell(self, hour):
        limits = reserve_limits(self.site, hour.date())
        whole = hour >= self.prices.index[0] and hour + HOUR <= self.ends[-1]
        is_open = whole and hour not in self.fixed.closed_hours
        reserves = []
        for index, awarded in enumerate(self.fixed.reserves.get(hour, NO_RESERVES)[:3]):
            more, sells = self.model.reals.add(), self.model.flags.add()
            self.rule(more >= limits.min_mw[index] * sells)
            self.rule(more <= self.site.electrolyzer.max_mw * is_open * sells)
            if limits.step_mw[index]:
                self.rule(more == limits.step_mw[index] * self.model.steps.add())
            self.rule(awarded + more <= limits.max_mw[index])
            reserves.append(awarded + more)
        for disturbance in self.driven(reserves)[1:]:
            self.rule(self.driven(reserves)[0] + disturbance <= limits.direction_mw)
        return reserves

    def driven(self, reserves):
        return [
            mw / self.site.market.reduction_factor.of(each)
            for each, mw in zip(FCR_PRODUCTS, reserves, strict=True)
        ]

    def run(self, reserves, highest_mw, hour):
        """One choice for each number of running stacks and segment of the curve, and a flag for each warm
        stack.
        """
        plant, (normal, up, down) = self.site.electrolyzer, self.driven(reserves)
        on = share = load = rate = 0
        for count, ((low, low_kg), (high, high_kg)) in product(
            range(1, plant.stacks + 1), pairwise(plant.curve)
        ):
            chosen, along, part = self.model.flags.add(), self.model.reals.add(), count / plant.stacks
            self.rule(along <= chosen)
            on, share = on + chosen, share + part * chosen
            load += part * (low * chosen + (high - low) * along)
            rate += part * (low_kg * chosen + (high_kg - low_kg) * along)
        warm = [self.model.flags.add() for _ in range(plant.stacks)]
        idle = sum(warm) / plant.stacks - share
        self.rule(on <= 1)
        self.rule(idle >= 0)
        self.rule(sum(warm) <= plant.stacks * (highest_mw > 0))
        self.rule(load - normal - up >= plant.min_mw * share)
        self.rule(load + normal + down <= plant.max_mw * share)
        self.rule(load + normal + down + plant.standby_mw * idle <= highest_mw)
        awards = self.fixed.reserves.get(hour, NO_RESERVES)
        for mw, most_mw, awarded in zip(reserves, ramp_capacity_mw(self.site)[:3], awards[:3], strict=True):
            self.rule(mw <= max(most_mw, awarded) * share)
        compressor = self.site.hydrogen.compressor_kwh_per_kg / 1000 * rate
        return warm, load + plant.standby_mw * idle + compressor, rate, share, load - plant.min_mw * share

    def depart(self, begins, purchase):
        if begins not in self.fixed.purchases_mw:
            return 0
        over, under = self.model.reals.add(), self.model.reals.add()
        self.rule(purchase == self.fixed.purchases_mw[begins] + over - under)
        self.rule(over + under <= 1e-3)
        return DEPARTURE_EUR_PER_MWH * (over + under)

    def start_up(self, warm):
        plant, starts, cost = self.site.electrolyzer, self.prices.index, 0
        warmup = pd.Timedelta(minutes=plant.startup_minutes, seconds=plant.wake_s)
        was_warm = int(self.start.state != "off")
        for row, is_warm in enumerate(warm):
            startup = self.model.flags.add()
            self.rule(startup >= is_warm - (warm[row - 1] if row else was_warm))
            if starts[row] < starts[0] + warmup:
                self.rule(startup == 0)
            for before in range(row):
                if self.ends[before] + warmup > starts[row]:
                    self.rule(startup + warm[before] <= 1)
            cost += plant.startup_cost_eur / plant.stacks * startup
        return cost
