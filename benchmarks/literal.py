"""The model of Saretta, Raheli and Kazempour (2023), section III, written out literally.

It is the baseline for speed and the oracle for tests, so it shares nothing with the scheduler's model.
It knows hourly prices, 168-hour weeks and the keys of the `paper` site.
"""

import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT, read_prices
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.site import Site, load_site

Model = Any
WEEK_HOURS = 168


def literal_profit_eur(site: Site, prices: pd.DataFrame, gap: float = 1e-4) -> float | None:
    """The optimum, or None if the contract cannot be met."""
    return solve(build_model(site, prices), gap)


def solve(model: Model, gap: float) -> float | None:
    result = SolverFactory("highs").solve(
        model, rel_gap=gap, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    objective: float | None = result.incumbent_objective
    return objective


def build_model(site: Site, prices: pd.DataFrame) -> Model:
    model = pyo.ConcreteModel()
    model.hours = pyo.RangeSet(0, len(prices) - 1)
    model.segments = pyo.RangeSet(0, len(site.electrolyzer.curve) - 2)
    model.rules = pyo.ConstraintList()
    for name in ("purchase_mw", "load_mw", "compressor_mw", "hydrogen_kg", "delivered_kg", "storage_kg"):
        model.add_component(name, pyo.Var(model.hours, within=pyo.NonNegativeReals))
    for name in ("on", "standby", "startup"):
        model.add_component(name, pyo.Var(model.hours, within=pyo.Binary))
    model.segment_mw = pyo.Var(model.hours, model.segments, within=pyo.NonNegativeReals)
    model.on_segment = pyo.Var(model.hours, model.segments, within=pyo.Binary)
    model.reserve_mw = pyo.Var(model.hours, list(Product), within=pyo.NonNegativeReals)
    model.sells = pyo.Var(model.hours, list(Product), within=pyo.Binary)
    for hour in model.hours:
        for family in (_states, _curve, _tank, _reserves):
            for rule in family(model, site, hour):
                model.rules.add(rule)
    for week in range(len(prices) // WEEK_HOURS):
        hours = range(week * WEEK_HOURS, (week + 1) * WEEK_HOURS)
        model.rules.add(sum(model.delivered_kg[hour] for hour in hours) >= site.hydrogen.weekly_min_kg)
    model.profit = pyo.Objective(expr=_profit(model, site, prices), sense=pyo.maximize)
    return model


def _states(model: Model, site: Site, hour: int) -> list[Any]:
    plant, on, standby = site.electrolyzer, model.on[hour], model.standby[hour]
    was_warm = model.on[hour - 1] + model.standby[hour - 1] if hour else 1
    return [
        model.purchase_mw[hour] == model.load_mw[hour] + model.compressor_mw[hour],
        on + standby <= 1,
        model.load_mw[hour] >= plant.min_mw * on + plant.standby_mw * standby,
        model.load_mw[hour] <= plant.max_mw * on + plant.standby_mw * standby,
        model.startup[hour] >= on + standby - was_warm,
    ]


def _curve(model: Model, site: Site, hour: int) -> list[Any]:
    rules, hydrogen_kg = [], 0
    for segment, ((low_mw, low_kg), (high_mw, high_kg)) in enumerate(pairwise(site.electrolyzer.curve)):
        chosen, load_mw = model.on_segment[hour, segment], model.segment_mw[hour, segment]
        slope = (high_kg - low_kg) / (high_mw - low_mw)
        hydrogen_kg += slope * load_mw + (low_kg - slope * low_mw) * chosen
        rules += [load_mw >= low_mw * chosen, load_mw <= high_mw * chosen]
    running_mw = sum(model.segment_mw[hour, segment] for segment in model.segments)
    return [
        *rules,
        model.hydrogen_kg[hour] == hydrogen_kg,
        sum(model.on_segment[hour, segment] for segment in model.segments) == model.on[hour],
        model.load_mw[hour] == site.electrolyzer.standby_mw * model.standby[hour] + running_mw,
    ]


def _tank(model: Model, site: Site, hour: int) -> list[Any]:
    hydrogen, before_kg = site.hydrogen, model.storage_kg[hour - 1] if hour else 0
    return [
        model.compressor_mw[hour] == hydrogen.compressor_kwh_per_kg / 1000 * model.hydrogen_kg[hour],
        model.delivered_kg[hour] <= hydrogen.delivery_max_kg_per_h,
        model.storage_kg[hour] == model.hydrogen_kg[hour] - model.delivered_kg[hour] + before_kg,
        model.storage_kg[hour] <= hydrogen.storage_max_kg,
    ]


def _reserves(model: Model, site: Site, hour: int) -> list[Any]:
    plant, on = site.electrolyzer, model.on[hour]
    normal, up, down = (model.reserve_mw[hour, product] for product in FCR_PRODUCTS)
    standby_mw = plant.standby_mw * model.standby[hour]
    rules = [
        model.load_mw[hour] - normal - up >= plant.min_mw * on + standby_mw,
        model.load_mw[hour] + normal + down <= plant.max_mw * on + standby_mw,
    ]
    for product in FCR_PRODUCTS:
        reserve_mw, sells = model.reserve_mw[hour, product], model.sells[hour, product]
        most_mw = (plant.max_mw - plant.min_mw) / (2 if product == "fcr_n" else 1)
        rules += [
            reserve_mw >= site.market.min_bid_mw * sells,
            reserve_mw <= (most_mw if product in site.market.products else 0) * sells,
        ]
    return rules


def _profit(model: Model, site: Site, prices: pd.DataFrame) -> Any:
    tariff = site.tariffs.tso_eur_per_mwh + site.tariffs.dso_eur_per_mwh
    return sum(
        site.hydrogen.price_eur_per_kg * model.delivered_kg[hour]
        + sum(price[RESERVE_PRICE[product]] * model.reserve_mw[hour, product] for product in FCR_PRODUCTS)
        - (price[SPOT] + tariff) * model.purchase_mw[hour]
        - site.electrolyzer.startup_cost_eur * model.startup[hour]
        for hour, price in enumerate(prices.to_dict("records"))
    )


if __name__ == "__main__":
    paper = load_site("paper")
    print(json.dumps({"profit_eur": literal_profit_eur(paper, read_prices([Path(sys.argv[1])], paper))}))
