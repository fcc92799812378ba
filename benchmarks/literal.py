"""The scheduling model of Saretta, Raheli and Kazempour (2023), section III, for hourly prices."""

from itertools import pairwise
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from fcr_core.prices import RESERVE_PRICE, SPOT
from fcr_core.products import Product
from fcr_core.site.electrolyzer import Electrolyzer
from fcr_core.site.hydrogen import Hydrogen
from fcr_core.site.model import Site

Model = Any
WEEK_HOURS = 168


def build_model(site: Site, prices: pd.DataFrame) -> Model:
    model = pyo.ConcreteModel()
    model.hours = pyo.RangeSet(0, len(prices) - 1)
    model.rules = pyo.ConstraintList()
    choose_state(model)
    follow_curve(model, site.electrolyzer)
    balance_tank(model, site.hydrogen)
    meet_contract(model, site, pd.DatetimeIndex(prices.index))
    size_bids(model, site)
    keep_headroom(model, site.electrolyzer)
    maximise_profit(model, site, prices)
    return model


def choose_state(model: Model) -> None:
    """On, standby or off. Leaving off is a start-up, and the plant begins warm."""
    model.on = pyo.Var(model.hours, within=pyo.Binary)
    model.standby = pyo.Var(model.hours, within=pyo.Binary)
    model.startup = pyo.Var(model.hours, within=pyo.Binary)
    was_warm = 1
    for hour in model.hours:
        warm = model.on[hour] + model.standby[hour]
        model.rules.add(warm <= 1)
        model.rules.add(model.startup[hour] >= warm - was_warm)
        was_warm = warm


def follow_curve(model: Model, plant: Electrolyzer) -> None:
    """A running plant is on exactly one segment of its production curve."""
    segments = list(pairwise(plant.curve))
    model.on_segment = pyo.Var(model.hours, range(len(segments)), within=pyo.Binary)
    model.segment_mw = pyo.Var(model.hours, range(len(segments)), within=pyo.NonNegativeReals)
    model.load_mw = pyo.Expression(model.hours)
    model.hydrogen_kg = pyo.Expression(model.hours)
    for hour in model.hours:
        hydrogen_kg = 0
        for index, ((low_mw, low_kg), (high_mw, high_kg)) in enumerate(segments):
            chosen, load_mw = model.on_segment[hour, index], model.segment_mw[hour, index]
            model.rules.add(load_mw >= low_mw * chosen)
            model.rules.add(load_mw <= high_mw * chosen)
            hydrogen_kg += low_kg * chosen + (high_kg - low_kg) / (high_mw - low_mw) * (
                load_mw - low_mw * chosen
            )
        model.rules.add(sum(model.on_segment[hour, :]) == model.on[hour])
        model.load_mw[hour] = sum(model.segment_mw[hour, :])
        model.hydrogen_kg[hour] = hydrogen_kg


def balance_tank(model: Model, hydrogen: Hydrogen) -> None:
    """What is produced and not delivered stays in the tank, which begins empty."""
    model.delivered_kg = pyo.Var(model.hours, bounds=(0, hydrogen.delivery_max_kg_per_h))
    model.storage_kg = pyo.Var(model.hours, bounds=(0, hydrogen.storage_max_kg))
    before_kg = 0
    for hour in model.hours:
        model.rules.add(
            model.storage_kg[hour] == before_kg + model.hydrogen_kg[hour] - model.delivered_kg[hour]
        )
        before_kg = model.storage_kg[hour]


def meet_contract(model: Model, site: Site, starts: pd.DatetimeIndex) -> None:
    """Each week's deliveries reach the contract. Part of a calendar week owes its share."""
    hours = pd.Series(range(len(starts)))
    calendar = site.hydrogen.week_starts == "monday"
    local = starts.tz_convert(site.timezone).tz_localize(None)
    for _, week in hours.groupby(local.to_period("W") if calendar else hours // WEEK_HOURS):
        share = min(len(week) / WEEK_HOURS, 1) if calendar else len(week) // WEEK_HOURS
        model.rules.add(sum(model.delivered_kg[hour] for hour in week) >= share * site.hydrogen.weekly_min_kg)


def size_bids(model: Model, site: Site) -> None:
    """A reserve is either not sold, or sold in whole steps from the minimum bid up."""
    market, range_mw = site.market, site.electrolyzer.max_mw - site.electrolyzer.min_mw
    model.reserve_mw = pyo.Var(model.hours, list(Product), within=pyo.NonNegativeReals)
    model.sells = pyo.Var(model.hours, list(Product), within=pyo.Binary)
    model.steps = pyo.Var(model.hours, list(Product), within=pyo.NonNegativeIntegers)
    for (hour, product), reserve_mw in model.reserve_mw.items():
        sells = model.sells[hour, product]
        model.rules.add(reserve_mw >= market.min_bid_mw * sells)
        model.rules.add(reserve_mw <= (range_mw if product in market.products else 0) * sells)
        if market.bid_step_mw:
            model.rules.add(reserve_mw == market.bid_step_mw * model.steps[hour, product])


def keep_headroom(model: Model, plant: Electrolyzer) -> None:
    """Every reserve sold must be deliverable at the same time."""
    for hour in model.hours:
        normal, up, down = (model.reserve_mw[hour, product] for product in Product)
        model.rules.add(model.load_mw[hour] - normal - up >= plant.min_mw * model.on[hour])
        model.rules.add(model.load_mw[hour] + normal + down <= plant.max_mw * model.on[hour])


def maximise_profit(model: Model, site: Site, prices: pd.DataFrame) -> None:
    tariff = site.tariffs.tso_eur_per_mwh + site.tariffs.dso_eur_per_mwh
    profit = 0
    for hour, price in enumerate(prices.to_dict("records")):
        purchase_mw = (
            model.load_mw[hour]
            + site.electrolyzer.standby_mw * model.standby[hour]
            + site.hydrogen.compressor_kwh_per_kg / 1000 * model.hydrogen_kg[hour]
        )
        profit += (
            site.hydrogen.price_eur_per_kg * model.delivered_kg[hour]
            + sum(price[RESERVE_PRICE[product]] * model.reserve_mw[hour, product] for product in Product)
            - (price[SPOT] + tariff) * purchase_mw
            - site.electrolyzer.startup_cost_eur * model.startup[hour]
        )
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
