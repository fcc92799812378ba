import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from fcr_core.errors import InputError
from fcr_core.site import Investment, load_site
from h2fcr.cli.workers import open_executor
from scheduler.sweep.cases import appraise, combinations, make_cases, parse_grid, plan_totals
from scheduler.sweep.run import run_sweep
from scheduler.synthetic import synthetic_prices

PRICE = "hydrogen.price_eur_per_kg"
PRICES = synthetic_prices(datetime(2025, 1, 6, tzinfo=UTC), 24)
SITE = load_site("paper")


class CountingExecutor(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def sweep(grid, folder, prices=PRICES, site=SITE, **more):
    with CountingExecutor() as executor:
        cases = run_sweep(make_cases(site, grid), lambda _: prices, executor, folder, **more)
    return cases, executor.submitted


def test_values_split_only_at_commas_outside_brackets_and_quotes():
    grid = parse_grid(['market.products=[],["fcr_n", "fcr_d_up"]', 'a=x, "y,z",1.5,1.5,-2'])
    assert grid == {"market.products": [[], ["fcr_n", "fcr_d_up"]], "a": ["x", "y,z", 1.5, -2]}
    assert len(combinations(grid)) == 8


@pytest.mark.parametrize(
    ("assignments", "cause"),
    [
        (["a"], "write KEY=V1,V2"),
        (["a=1,,2"], "write KEY=V1,V2"),
        (["a=1", "a=2"], "twice"),
        ([f"{key}=1,2,3,4,5,6,7" for key in "abcde"], "16,807 cases"),
        (["hydrogen.prise=1,2"], "hydrogen.prise is not a known key"),
    ],
)
def test_a_bad_grid_is_refused(assignments, cause):
    with pytest.raises(InputError, match=cause):
        make_cases(SITE, parse_grid(assignments))


def test_a_dear_kilogram_is_worth_full_load_all_day(tmp_path):
    free_power = PRICES * 0
    cases, _ = sweep({PRICE: [10, 20], "tariffs.tso_eur_per_mwh": [-5.36]}, tmp_path, free_power)
    assert [case.figures()["profit_eur"] for case in cases] == pytest.approx(
        [24 * 175.47 * 10, 24 * 175.47 * 20], rel=1e-4
    )


def test_the_owners_figures_follow_the_annuity_formula():
    investment = Investment(capital_eur=10e6, running_eur_per_year=2e5, lifetime_years=20, interest_percent=7)
    half_year = appraise(investment, hours=4380, profit_eur=1.1e6, hydrogen_eur=5e5, sold_kg=2.5e5)
    annuity = (1 - 1.07**-20) / 0.07
    assert half_year.npv_eur == pytest.approx(2e6 * annuity - 10e6)
    assert half_year.payback_years == pytest.approx(5)
    # A year has 500 t, and 1.2 M EUR of profit other than from hydrogen.
    assert half_year.cost_eur_per_kg == pytest.approx((10e6 / annuity + 2e5 - 1.2e6) / 5e5)


@pytest.mark.parametrize("profit_eur", [-1, 0, 99])
def test_a_plant_that_earns_too_little_never_pays_back(profit_eur):
    investment = Investment(capital_eur=1000, running_eur_per_year=0, lifetime_years=10, interest_percent=0)
    assert appraise(investment, 8760, profit_eur, 0, 0) == (10 * profit_eur - 1000, None, None)


def test_an_interrupted_sweep_resumes_where_it_stopped(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    grid = {PRICE: [1, 2, 3, 4, 5]}
    with pytest.raises(KeyboardInterrupt):
        sweep(grid, tmp_path / "cut", progress=interrupt)
    resumed, planned = sweep(grid, tmp_path / "cut")
    assert planned == 3
    assert resumed == sweep(grid, tmp_path / "whole")[0]


def test_saved_totals_are_not_used_for_other_inputs_or_when_damaged(tmp_path):
    grid = {PRICE: [2]}
    sweep(grid, tmp_path)
    assert sweep(grid, tmp_path)[1] == 0
    next(tmp_path.iterdir()).write_text('{"revenue')
    assert sweep(grid, tmp_path)[1] == 1
    assert sweep(grid, tmp_path, prices=PRICES + 0.01)[1] == 1
    assert sweep(grid, tmp_path, site=load_site("paper", {"tariffs.dso_eur_per_mwh": 1}))[1] == 1


def test_cases_that_differ_only_in_the_investment_share_one_plan(tmp_path):
    keys = {"capital_eur": 0, "running_eur_per_year": 0, "lifetime_years": 10, "interest_percent": 5}
    site = load_site("paper", {"investment": keys})
    (cheap, dear), planned = sweep({"investment.capital_eur": [1e6, 3e6]}, tmp_path, site=site)
    assert planned == 1
    assert cheap.figures()["npv_eur"] - dear.figures()["npv_eur"] == pytest.approx(2e6)


class Bomb:
    """Prices that end the worker which unpacks them."""

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


@pytest.mark.slow
def test_a_case_that_is_invalid_raises_or_kills_its_worker_loses_no_other(tmp_path):
    def prices_of(site):
        prices = PRICES.copy()
        if site.hydrogen.price_eur_per_kg == 1:
            prices.attrs["bomb"] = Bomb()
        return prices.iloc[:, 1:] if site.hydrogen.price_eur_per_kg == 3 else prices

    with open_executor(1, None) as pool:
        cases = run_sweep(make_cases(SITE, {PRICE: [-1, 1, 3, 2]}), prices_of, pool, tmp_path)
    invalid, killed, raised, sound = cases
    assert "greater than or equal to 0" in invalid.error
    assert "was killed" in killed.error
    assert "spot_eur_per_mwh" in raised.error
    assert sound.totals == plan_totals(SITE, PRICES, None)
