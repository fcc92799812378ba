import numpy as np
import pandas as pd
import pytest

import h2fcr

START = pd.Timestamp("2025-01-06T00:00Z")


@pytest.fixture(scope="module")
def site():
    return h2fcr.load_site("paper", {"hydrogen.price_eur_per_kg": 10, "market.products": ["fcr_d_up"]})


@pytest.fixture(scope="module")
def prices():
    hours = pd.date_range(START, periods=3, freq="h")
    return pd.DataFrame({"spot_eur_per_mwh": -20.96, "fcr_d_up_eur_per_mw": 30.0}, index=hours)


@pytest.fixture(scope="module")
def dip():
    """49.7 Hz from the 20th second to the 60th."""
    seconds = np.arange(1200) / 10
    hertz = np.interp(seconds, [20, 21, 60, 61], [50, 49.7, 49.7, 50]) + 0.002 * np.sin(seconds)
    return pd.Series(hertz, START + pd.to_timedelta(seconds, "s"))


def test_plan_replay_and_audit_join_up(site, prices, dip, tmp_path):
    # The spot price cancels the tariffs, so the plant runs flat out and sells all 8.4 MW.
    result = h2fcr.plan(prices, site, hours=2)
    assert result.profit_eur == pytest.approx(2 * (175.47 * 10 + 8.4 * 30), rel=1e-4)
    assert result.optimal
    assert result.table["start"].tolist() == list(prices.index[:2])

    records = h2fcr.replay(result, dip, site, tmp_path, start="2025-01-06T01:10")
    assert (len(records), records.index[0]) == (1200, START + pd.Timedelta(minutes=10))
    assert records["power_mw"].min() == pytest.approx(10 - 8.4 / 2, abs=0.05)

    verdict = h2fcr.audit(tmp_path, site, prices=prices)
    assert (verdict.verdict, verdict.origin, len(verdict.breaches)) == ("pass", "simulated", 0)
    assert verdict.events["product"].tolist() == ["fcr_d_up"]
    assert h2fcr.audit(tmp_path, site, start=START, end="2025-01-06T02:00").verdict == "unjudged"


def test_a_slow_plant_fails(prices, dip, site, tmp_path):
    slow = h2fcr.load_site("paper", {"electrolyzer.ramp_mw_per_s": 0.2})
    h2fcr.replay(h2fcr.plan(prices, site).table, dip, slow, tmp_path)
    verdict = h2fcr.audit(str(tmp_path), slow)
    assert verdict.verdict == "fail"
    assert "5s" in verdict.breaches["rule"].tolist()


def test_prices_load_from_one_file_or_several(site, prices, tmp_path):
    for column in prices:
        prices[[column]].to_csv(tmp_path / f"{column}.csv", index_label="start")
    loaded = h2fcr.load_prices(sorted(tmp_path.iterdir()), site)
    assert loaded.loc[START, "fcr_d_up_eur_per_mw"] == 30
    with pytest.raises(h2fcr.InputError, match=r"absent\.csv"):
        h2fcr.load_prices("absent.csv", site)


def test_a_hole_in_a_callers_table_is_refused(site, prices):
    holed = prices.copy()
    holed.iloc[1, 0] = np.nan
    with pytest.raises(h2fcr.InputError, match=r"the prices table.*2025-01-06 02:00"):
        h2fcr.plan(holed, site)


def test_every_offered_name_is_documented():
    assert all(getattr(h2fcr, name).__doc__ for name in h2fcr.__all__)
    assert not hasattr(h2fcr, "make_plan")
