"""Whatever a user adds to the model reaches the solver, or is refused by name."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import h2fcr
from tests.scheduler.random_cases import flat_prices, rows_from

FULL_KG = 175.47
SITE = h2fcr.load_site("paper", {"hydrogen.price_eur_per_kg": 10, "hydrogen.weekly_min_kg": 0})
# The spot price cancels the tariffs, so the plant runs flat out and sells all 8.4 MW.
PRICES = flat_prices(rows_from(hours=30), spot=-20.96, up=30)
HOUR_EUR = 10 * FULL_KG + 8.4 * 30


def plan(extend, prices=PRICES, site=SITE):
    return h2fcr.plan(prices, site, extend=extend)


def test_an_extension_that_adds_nothing_changes_nothing():
    result = plan(lambda model: None)
    assert (result.optimal, result.profit_eur) == (True, pytest.approx(30 * HOUR_EUR))


def test_a_constraint_by_the_clock():
    def evening_limit(model):
        evening = [i for i in model.intervals if model.start[i].tz_convert("Europe/Copenhagen").hour == 18]
        model.evening = pyo.Constraint(evening, rule=lambda model, i: model.purchase_mw[i] <= 5)

    bought_mw = plan(evening_limit).table["purchase_mw"]
    assert (bought_mw[18], bought_mw.drop(18).min() > 10) == (pytest.approx(5), True)


def test_bounds_and_fixed_values_hold_though_they_lose_money():
    def bind(model):
        model.reserve_mw[0, "fcr_d_down"].setlb(2)
        model.reserve_mw[1, "fcr_d_up"].setub(3)
        model.baseline_mw[2].fix(4)
        model.hydrogen_kg[3].setub(0)

    table = plan(bind).table
    assert table.loc[0, ["baseline_mw", "fcr_d_down_mw"]].tolist() == pytest.approx([8, 2])
    assert table.loc[1:2, "fcr_d_up_mw"].tolist() == pytest.approx([3, 4 - 1.6])
    assert (table.loc[2, "baseline_mw"], table.loc[3, "state"] != "on") == (4, True)


def test_a_cap_on_hydrogen_is_met_on_the_curve():
    """Power that is paid for being used would otherwise be wasted between two corners."""
    table = plan(lambda model: model.hydrogen_kg[0].setub(100), flat_prices(rows_from(hours=1), -500)).table
    loads_mw, rates_kg = zip(*SITE.electrolyzer.curve, strict=True)
    expected_mw = pd.Series(loads_mw, rates_kg).reindex([*rates_kg, 100]).sort_index().interpolate("index")
    assert table.loc[0, ["hydrogen_kg", "baseline_mw"]].tolist() == pytest.approx([100, expected_mw[100]])


@pytest.mark.parametrize(("fee_eur", "is_paid"), [(1000, True), (1e6, False)])
def test_a_binary_variable_with_a_cost(fee_eur, is_paid):
    def fee_above_6_mw(model):
        model.pays = pyo.Var(within=pyo.Binary)
        model.fee = pyo.Constraint(
            model.intervals, rule=lambda model, i: model.baseline_mw[i] <= 6 + 4 * model.pays
        )
        model.profit_eur += -fee_eur * model.pays

    result = plan(fee_above_6_mw)
    assert set(result.table["baseline_mw"]) == {10 if is_paid else 6}
    assert result.cost_eur.get("extension") == (pytest.approx(fee_eur) if is_paid else None)
    assert not is_paid or result.profit_eur == pytest.approx(30 * HOUR_EUR - fee_eur)


def test_revenue_from_heat():
    def sell_heat(model):
        model.profit_eur += sum(5 * model.baseline_mw[i] for i in model.intervals)

    result = plan(sell_heat)
    assert result.revenue_eur["extension"] == pytest.approx(30 * 10 * 5)
    assert (result.profit_eur, result.bound_eur) == pytest.approx([30 * (HOUR_EUR + 50)] * 2, rel=1e-4)


def test_a_constraint_that_breaks_the_contract_is_kept_and_the_shortfall_named():
    def idle(model):
        model.idle = pyo.Constraint(model.intervals, rule=lambda model, i: model.hydrogen_kg[i] == 0)

    result = plan(idle, flat_prices(rows_from(hours=168)), h2fcr.load_site("paper"))
    assert result.shortfall_kg == pytest.approx(h2fcr.load_site("paper").hydrogen.weekly_min_kg)
    assert result.warnings


def add(name, component):
    return lambda model: model.add_component(name, component(model))


def put(name, component):
    return lambda model: setattr(model, name, component(model))


def test_the_profit_may_be_added_to_in_any_spelling():
    def charge(model):
        model.profit_eur = model.profit_eur - 1 * model.baseline_mw[0]
        model.profit_eur -= 2 * model.baseline_mw[0]
        model.profit_eur.expr -= 4 * model.baseline_mw[0]
        model.profit_eur = model.profit_eur - 8 * model.baseline_mw[0]

    assert plan(charge).cost_eur["extension"] == pytest.approx(15 * 10)


def test_a_start_up_that_never_happens_cannot_excuse_a_step():
    def ramp(model):
        model.baseline_mw[0].fix(2)
        model.ramp = pyo.Constraint(
            range(1, 30),
            rule=lambda m, i: m.baseline_mw[i] - m.baseline_mw[i - 1] <= 1 + 10 * m.startup[i],
        )

    site = h2fcr.load_site("paper", {"hydrogen.price_eur_per_kg": 10, "electrolyzer.startup_cost_eur": 50})
    table = plan(ramp, site=site).table
    running = table["state"].shift() == "on"
    assert table["baseline_mw"].diff()[running].max() <= 1 + 1e-6


def unbounded(model):
    model.free_eur = pyo.Var()
    model.profit_eur += model.free_eur


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (add("c", lambda m: pyo.Constraint(expr=m.baseline_mw[0] >= 11)), "no plan meets the constraints"),
        (lambda m: m.baseline_mw[0].fix(1), "no plan meets the constraints"),
        (lambda m: m.reserve_mw[0, "fcr_n"].setlb(5), "no plan meets the constraints"),
        (add("square", lambda m: pyo.Constraint(expr=m.baseline_mw[0] ** 2 <= 9)), "square is not linear"),
        (add("mine", lambda m: pyo.Objective(expr=m.baseline_mw[0])), "mine is a Objective"),
        (add("sos", lambda m: pyo.SOSConstraint(var=m.baseline_mw, sos=1)), "sos is a SOSConstraint"),
        (unbounded, "the profit has no limit"),
        (put("contract", lambda m: pyo.Constraint(expr=m.purchase_mw[0] <= 20)), "replaces model.contract"),
        (put("objective", lambda m: pyo.Objective(expr=m.baseline_mw[0])), "replaces model.objective"),
        (put("profit_eur", lambda m: -m.baseline_mw[0]), "replaces model.profit_eur"),
        (put("c", lambda m: pyo.Constraint(expr=m.delivered_kg[0, 11] >= 1)), r"delivered_kg\[0, 11\]"),
        (put("c", lambda m: pyo.Constraint(expr=m.has_bid[0, "fcr_n"] == 0)), "no equation ties"),
        (put("profit_eur", lambda m: m.profit_eur + math.nan * m.baseline_mw[3]), "NaN"),
        (put("c", lambda m: pyo.Constraint(expr=math.nan * m.baseline_mw[1] <= 3)), "NaN"),
        (put("c", lambda m: pyo.Constraint(expr=m.baseline_mw[1] <= math.nan)), "nan"),
        (lambda m: m.baseline_mw[1].setub(math.nan), "nan"),
        (lambda m: pyo.Constraint(expr=m.baseline_mw[0] <= 3), "is not used"),
        (lambda m: m.baseline_mw[0] <= 3, "is not used"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(extend, message):
    with pytest.raises(h2fcr.InputError, match=message):
        plan(extend)
