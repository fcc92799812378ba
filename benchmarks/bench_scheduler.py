"""A week's plan beside the literal model, and ten years beside one. See also `bench_year.py`."""

import statistics
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.figure import Figure
from benchmarks.literal import WEEK_HOURS, literal_profit_eur
from benchmarks.planning_runs import YEAR_NAME, demand_same_optimum, run_plan, year_of_prices
from fcr_core.inputs.prices import write_prices
from fcr_core.site import load_site
from scheduler.planning import make_plan

_WEEK_LIMIT_S = 20


def measure() -> Iterator[Figure]:
    year = year_of_prices()
    yield _week(year.iloc[:WEEK_HOURS])
    yield _every_week(year)
    yield from _ten_years(year)


def _seconds(work: Callable[[], object], repeat: int = 3) -> float:
    return statistics.median(timeit.repeat(work, "gc.enable()", number=1, repeat=repeat))


def _week(prices: pd.DataFrame) -> Figure:
    site = load_site("paper")
    demand_same_optimum(make_plan(site, prices).money.profit_eur, literal_profit_eur(site, prices))
    ours_s, literal_s = (_seconds(partial(each, site, prices)) for each in (make_plan, literal_profit_eur))
    return Figure(
        f"The first week of {YEAR_NAME}, building and solving",
        f"{1000 * ours_s:.0f} ms",
        f"{literal_s:.2f} s for the literal model",
        f"{literal_s / ours_s:.0f} times faster",
        "at least 10 times faster",
        literal_s >= 10 * ours_s,
    )


def _every_week(year: pd.DataFrame) -> Figure:
    weeks = [year.iloc[first : first + WEEK_HOURS] for first in range(0, 52 * WEEK_HOURS, WEEK_HOURS)]
    stepped_s, paper_s = (
        [_seconds(partial(make_plan, site, week, time_limit_s=_WEEK_LIMIT_S), repeat=1) for week in weeks]
        for site in map(load_site, ("dk2", "paper"))
    )
    return Figure(
        f"Each week of {YEAR_NAME} on `dk2`, with bid steps, stopped after {_WEEK_LIMIT_S} s",
        f"median {1000 * statistics.median(stepped_s):.0f} ms, longest {max(stepped_s):.1f} s",
        f"median {1000 * statistics.median(paper_s):.0f} ms on `paper`",
        f"{statistics.median(stepped_s) / statistics.median(paper_s):.1f}",
        "",
        None,
    )


def _ten_years(year: pd.DataFrame) -> Iterator[Figure]:
    decade = pd.concat([year] * 10).set_axis(
        pd.date_range(year.index[0], periods=10 * len(year), freq="h", name="start")
    )
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch) / "year.csv", Path(scratch) / "decade.csv"
        for prices, path in zip((year, decade), files, strict=True):
            write_prices(prices, path)
        one, ten = map(run_plan, files)
    one_s, ten_s = (_seconds(partial(make_plan, load_site("paper"), prices)) for prices in (year, decade))
    for what, single, tenfold, unit in (
        ("the whole command's time", one.seconds, ten.seconds, "s"),
        ("the whole command's memory", one.peak_mb, ten.peak_mb, "MB"),
        ("building and solving", one_s, ten_s, "s"),
    ):
        yield Figure(
            f"Ten years, each with the prices of {YEAR_NAME}: {what}",
            f"{tenfold:.1f} {unit}",
            f"{single:.1f} {unit} for one",
            f"{tenfold / single:.1f}",
            "at most 15 times",
            tenfold <= 15 * single,
        )
