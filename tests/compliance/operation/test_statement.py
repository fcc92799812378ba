import numpy as np
import pandas as pd
import pytest

from compliance.operation.awards import Awarded
from compliance.operation.statement import statement, totals
from fcr_core.inputs.prices import BALANCING_DOWN, BALANCING_UP, IMBALANCE, SPOT
from fcr_core.products import Product
from fcr_core.site import load_site
from tests.compliance.operation.plants import NOON, judged, log_of, steps

DK2, FI = (load_site(name).market for name in ("dk2", "fi"))


def prices(freq="h", periods=2, **more):
    index = pd.date_range("2025-01-06 12:00Z", periods=periods, freq=freq, name="start")
    reserves = {"fcr_n_eur_per_mw": 30.0, "fcr_d_up_eur_per_mw": 10.0, "fcr_d_down_eur_per_mw": 5.0}
    return pd.DataFrame({SPOT: 100.0, **reserves, **more}, index=index)


@pytest.fixture(scope="module")
def result():
    """2 MW of FCR-N, half up for half an hour and then a quarter down, beside 3 MW of FCR-D up."""
    log = log_of(7200, steps(0, 49.95, 1800, 50.025, 3600, 50.0), 7, n=2, up=3, hz=1)
    log.loc[5000:5035, "maintained_fcr_d_up_mw"] = 0.0
    return judged(log)


def test_capacity_energy_and_what_a_breach_puts_at_risk(result):
    table = statement(result, DK2, prices(**{BALANCING_UP: 150.0, BALANCING_DOWN: 40.0}))
    assert table["verdict"].tolist() == ["pass", "fail"]
    assert table["capacity_eur"].tolist() == [90, 90]
    assert table[["fcr_n_up_mwh", "fcr_n_down_mwh"]].to_numpy().tolist() == [[0.5, 0.25], [0, 0]]
    assert table["fcr_d_up_availability"].tolist() == [1, 0.99]
    assert totals(table) == {
        "capacity_eur": 180,
        "fcr_n_energy_eur": 0.5 * 150 - 0.25 * 40,
        "at_risk_eur": 30,
    }


def test_energy_by_the_quarter_hour_and_by_each_zones_terms(result):
    quarters = prices("15min", 8, **{IMBALANCE: [80, 200, 20, 120, 0, 0, 0, 0]})
    assert totals(statement(result, DK2, quarters))["fcr_n_energy_eur"] == 0.25 * 280 - 0.125 * 140
    assert totals(statement(result, FI, quarters))["fcr_n_energy_eur"] == 0.25 * 300 - 0.125 * 120


def test_a_missing_price_is_no_zero(result):
    table = statement(result, DK2, prices(periods=1))
    assert table["capacity_eur"].tolist() == pytest.approx([90, np.nan], nan_ok=True)
    assert set(totals(table).values()) == set(totals(statement(result, DK2)).values()) == {None}


def test_an_awards_own_price_comes_first(result):
    awards = [Awarded(Product.FCR_N, NOON, NOON + 3600, mw, eur) for mw, eur in ((1.5, 40), (0.5, 80))]
    assert statement(result, DK2, prices(), awards)["fcr_n_eur"].tolist() == [100, 60]


def test_part_of_an_hour_is_paid_in_part():
    table = statement(judged(log_of(900, 50.0, 10, up=8)), DK2, prices())
    assert table["capacity_eur"].tolist() == [pytest.approx(20, abs=0.01)]
