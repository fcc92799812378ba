"""A year's `h2fcr plan` beside the literal model, which takes about ten minutes and 3 GB."""

import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.planning_runs import YEAR_NAME, Run, demand_same_optimum, run_module, run_plan, year_of_prices
from fcr_core.inputs.prices import write_prices


@cache
def literal_year(hours: int | None) -> Run:
    """Other topics share this baseline, so one run of the benchmarks solves it once."""
    with tempfile.TemporaryDirectory() as scratch:
        write_prices(year_of_prices().iloc[:hours], prices_file := Path(scratch) / "prices.csv")
        return run_module("benchmarks.literal", prices_file)


def measure(hours: int | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        write_prices(year_of_prices().iloc[:hours], prices_file := Path(scratch) / "prices.csv")
        ours = run_plan(prices_file)
    literal = literal_year(hours)
    demand_same_optimum(ours.result["profit_eur"], literal.result["profit_eur"])
    work, faster = f"The whole `h2fcr plan` for {YEAR_NAME}", literal.seconds / ours.seconds
    yield Figure(
        f"{work}: time",
        f"{ours.seconds:.1f} s",
        f"{literal.seconds:.0f} s for the literal model",
        f"{faster:.0f} times faster",
        "at least 40 times faster, aiming for 80",
        faster >= 40,
    )
    yield Figure(
        f"{work}: memory",
        f"{ours.peak_mb:.0f} MB",
        f"{literal.peak_mb:.0f} MB for the literal model",
        f"{ours.peak_mb / literal.peak_mb:.2f}",
        "under 1 GB",
        ours.peak_mb < 1000,
    )
