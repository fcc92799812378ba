"""Each week's plan beside the literal model's, and ten years beside one. See also `bench_year.py`."""

import statistics
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.figure import Figure
from benchmarks.literal import WEEK_HOURS, literal_profit_eur
from benchmarks.planning_runs import FRR_YEAR, YEAR_NAME, demand_same_optimum, run_plan, year_of_prices
from fcr_core.inputs.prices import read_prices, write_prices
from fcr_core.products import Product
from fcr_core.site import load_site
from scheduler.planning import make_plan
from scheduler.schedule import SolveStatus
from scheduler.synthetic import synthetic_prices


def measure() -> Iterator[Figure]:
    year = year_of_prices()
    yield from _every_week(year)
    yield _stacks(year)
    yield from _seven_products(year)
    yield from _ten_years(year)


def _seconds(work: Callable[[], object], repeat: int = 3) -> float:
    return statistics.median(timeit.repeat(work, "gc.enable()", number=1, repeat=repeat))


def _every_week(year: pd.DataFrame) -> Iterator[Figure]:
    weeks = [year.iloc[first : first + WEEK_HOURS] for first in range(0, 52 * WEEK_HOURS, WEEK_HOURS)]
    paper, stepped = load_site("paper"), load_site("dk2")
    demand_same_optimum(make_plan(paper, weeks[0]).money.profit_eur, literal_profit_eur(paper, weeks[0]))
    literal_s = _seconds(partial(literal_profit_eur, paper, weeks[0]))
    seconds, proven = [], 0
    for week in weeks:
        began_s = time.perf_counter()
        proven += make_plan(stepped, week).outcome is SolveStatus.OPTIMAL
        seconds.append(time.perf_counter() - began_s)
    work = f"Each week of {YEAR_NAME} on `dk2`, with bid steps"
    yield Figure(f"{work}: proven", f"{proven} of {len(weeks)}", "", "", "all", proven == len(weeks))
    for which, week_s, most in (("median", statistics.median(seconds), 1), ("slowest", max(seconds), 8)):
        yield _beside_literal(f"{work}: the {which}", week_s, literal_s, most)


def _beside_literal(work: str, week_s: float, literal_s: float, most: int) -> Figure:
    return Figure(
        work,
        f"{week_s:.2f} s",
        f"{literal_s:.2f} s for the literal model's first week",
        f"{week_s / literal_s:.2f}",
        f"at most {most}",
        week_s <= most * literal_s,
    )


def _stacks(year: pd.DataFrame) -> Figure:
    weeks = [year.iloc[first : first + WEEK_HOURS] for first in range(0, 52 * WEEK_HOURS, WEEK_HOURS)]
    one_s, four_s = (
        statistics.mean(_seconds(partial(make_plan, site, week), repeat=1) for week in weeks)
        for site in (load_site("dk2", {"electrolyzer.stacks": stacks}) for stacks in (1, 4))
    )
    return Figure(
        f"Each week of {YEAR_NAME} on `dk2` with four stacks: the mean",
        f"{four_s:.2f} s",
        f"{one_s:.2f} s with one",
        f"{four_s / one_s:.1f}",
        "at most 3",
        four_s <= 3 * one_s,
    )


def _seven_products(year: pd.DataFrame) -> Iterator[Figure]:
    site = load_site("dk2", {"market.products": list(Product)})
    prices = (
        read_prices([FRR_YEAR], site) if FRR_YEAR.is_file() else synthetic_prices(year.index[0], len(year))
    )
    literal_s = _seconds(partial(literal_profit_eur, load_site("paper"), year.iloc[:WEEK_HOURS]))
    seconds, gaps = [], []
    for first in range(0, 52 * WEEK_HOURS, WEEK_HOURS):
        began_s = time.perf_counter()
        schedule = make_plan(site, prices.iloc[first : first + WEEK_HOURS], time_limit_s=10 * literal_s)
        seconds.append(time.perf_counter() - began_s)
        gaps.append(
            (schedule.bound_eur - schedule.money.profit_eur) / sum(schedule.money.revenue_eur.values())
        )
    work = "Each week of a year on `dk2` with all seven products"
    yield Figure(
        f"{work}: the largest gap",
        f"{100 * max(gaps):.3f} % of its revenue",
        "",
        "",
        "under 0.1 %",
        max(gaps) < 1e-3,
    )
    for which, week_s in (("median", statistics.median(seconds)), ("slowest", max(seconds))):
        yield _beside_literal(f"{work}: the {which}", week_s, literal_s, 10)


def _ten_years(year: pd.DataFrame) -> Iterator[Figure]:
    decade = pd.concat([year] * 10).set_axis(
        pd.date_range(year.index[0], periods=10 * len(year), freq="h", name="start")
    )
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch) / "year.csv", Path(scratch) / "decade.csv"
        for prices, path in zip((year, decade), files, strict=True):
            write_prices(prices, path)
        one, ten = map(run_plan, files)
    for what, single, tenfold, unit in (
        ("the whole command's time", one.seconds, ten.seconds, "s"),
        ("the whole command's memory", one.peak_mb, ten.peak_mb, "MB"),
    ):
        yield Figure(
            f"Ten years, each with the prices of {YEAR_NAME}: {what}",
            f"{tenfold:.1f} {unit}",
            f"{single:.1f} {unit} for one",
            f"{tenfold / single:.1f}",
            "at most 15 times",
            tenfold <= 15 * single,
        )
