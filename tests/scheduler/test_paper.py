"""Values that were computed apart from this project, on real prices."""

import pytest

from fcr_core.inputs.prices import read_prices
from fcr_core.site import load_site
from scheduler.planning import make_plan

STUDY = ["dk2_2022_study.csv"]
YEAR_2023 = ["eds_Elspotprices_DK2_2023.csv", "mimer_FCR_reformatted_2023.csv"]
YEAR_2024 = ["entsoe_dayahead_DK2_2024.csv", "mimer_FCR_reformatted_2024.csv"]
QUARTER_HOURS = ["eds_DayAheadPrices_15min_DK2_2025-10_2026-04.csv", "mimer_FCR_reformatted_2025.csv"]


def plan(real_data, files, site, hours=None, tolerance=0.3):
    schedule = make_plan(
        site,
        read_prices([real_data / "prices" / name for name in files], site).iloc[:hours],
        tolerance_eur_per_mw_and_day=tolerance,
    )
    days = (schedule.table["end"].iloc[-1] - schedule.table["start"].iloc[0]).total_seconds() / 86_400
    profit_eur = schedule.money.profit_eur
    # Optimal is within 0.01 %, or the tolerance in EUR for each MW and day.
    assert 0 <= schedule.bound_eur - profit_eur <= max(1e-4 * abs(profit_eur), tolerance * 10 * days)
    assert not schedule.shortfalls
    return schedule.money


@pytest.mark.parametrize(("hours", "profit_eur"), [(168, 20_964.99), (720, 58_502)])
def test_the_start_of_2022(real_data, hours, profit_eur):
    assert plan(real_data, STUDY, load_site("paper"), hours).profit_eur == pytest.approx(profit_eur, rel=1e-4)


def test_the_papers_year(real_data):
    money = plan(real_data, STUDY, load_site("paper"))
    revenue_eur = sum(money.revenue_eur.values())
    assert money.profit_eur == pytest.approx(718_019, rel=1e-4)
    assert revenue_eur == pytest.approx(3_427_500, rel=1e-3)
    shares = {name: round(100 * eur / revenue_eur, 1) for name, eur in money.revenue_eur.items()}
    assert shares == {"hydrogen": 27.7, "fcr_n": 2.4, "fcr_d_up": 29.7, "fcr_d_down": 40.2}
    assert money.startups == 42


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "keys", "profit_eur"),
    [
        (STUDY, {"market.products": []}, -1_457_700),
        (YEAR_2023, {}, 4_097_300),
        (YEAR_2023, {"market.products": []}, -427_900),
        (YEAR_2024, {}, 1_536_100),
        (YEAR_2024, {"market.products": []}, -315_300),
    ],
)
def test_other_years(real_data, files, keys, profit_eur):
    money = plan(real_data, files, load_site("paper", keys), tolerance=0)
    assert money.profit_eur == pytest.approx(profit_eur, abs=50 + 1e-4 * abs(profit_eur))


@pytest.mark.slow
@pytest.mark.parametrize("files", [STUDY, QUARTER_HOURS])
def test_todays_terms_earn_a_little_less_than_any_quantity_would(real_data, files):
    stepped, free = (
        plan(real_data, files, load_site("dk2", {"market.bid_step_mw": step})) for step in (0.1, 0)
    )
    assert -1e-4 <= (free.profit_eur - stepped.profit_eur) / abs(free.profit_eur) < 0.01
