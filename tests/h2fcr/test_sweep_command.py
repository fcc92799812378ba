import csv
from datetime import UTC, datetime

import pytest

from scheduler.synthetic import synthetic_prices

PRICE = "hydrogen.price_eur_per_kg"


@pytest.fixture
def prices(tmp_path):
    synthetic_prices(datetime(2025, 1, 6, tzinfo=UTC), 168).to_csv(tmp_path / "prices.csv")
    return "prices.csv"


@pytest.mark.slow
def test_the_papers_week_is_one_case_of_the_grid(h2fcr, real_data):
    cases = h2fcr(
        *("sweep", real_data / "prices" / "dk2_2022_study.csv", "--site", "paper", "--hours", 168, "--json"),
        *("--vary", f"{PRICE}=2,3", "--vary", 'market.products=[],["fcr_n","fcr_d_up","fcr_d_down"]'),
    ).json["cases"]
    assert cases[1]["set"] == {PRICE: 2, "market.products": ["fcr_n", "fcr_d_up", "fcr_d_down"]}
    assert cases[1]["profit_eur"] == pytest.approx(20_964.99, rel=1e-4)
    assert cases[0]["profit_eur"] < cases[1]["profit_eur"] < cases[3]["profit_eur"]


@pytest.mark.slow
def test_failed_and_short_cases_are_shown_beside_the_rest_as_text(h2fcr, prices, tmp_path, page):
    hostile = "=<img src=x onerror=alert(1)>"
    owner = "capital_eur=1e7,running_eur_per_year=2e5,lifetime_years=20,interest_percent=7"
    done = h2fcr(
        *("sweep", prices, "--site", "paper", "--set", f"investment={{{owner}}}", "--workers", 1),
        *("--vary", f"hydrogen.week_starts=horizon,{hostile}", "--vary", "hydrogen.weekly_min_kg=0,40000"),
        status=1,
    )
    assert "1 of 4 cases fall short" in done.stderr
    assert "scale 168 hours" in done.stderr
    free, short, failed, _ = csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines())
    assert float(free["shortfall_kg"]) == 0
    assert float(free["npv_eur"]) != 0
    assert float(short["shortfall_kg"]) == pytest.approx(40_000 - 168 * 175.47, abs=1)
    assert (failed["hydrogen.week_starts"], failed["profit_eur"]) == (f"'{hostile}", "")

    page.goto((tmp_path / "out" / "sweep.html").as_uri())
    page.wait_for_selector(".heatmaplayer image")
    assert page.locator(".scatterlayer .point").count() == 2
    assert page.locator("td", has_text=hostile).count() == 2
    assert page.locator("img").count() == 0
