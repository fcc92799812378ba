"""A year's `h2fcr backtest` on one worker, beside the literal model's one plan for that year."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_year import literal_year
from benchmarks.figure import Figure
from benchmarks.planning_runs import YEAR_NAME, run_module, year_of_prices
from fcr_core.inputs.prices import write_prices


def measure(hours: int | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        write_prices(year_of_prices().iloc[:hours], prices_file := Path(scratch) / "prices.csv")
        ours = run_module("h2fcr", "backtest", prices_file, "--workers", "1", "--json", "--out", scratch)
    literal = literal_year(hours)
    yield Figure(
        f"The whole `h2fcr backtest` for {YEAR_NAME}, on one worker",
        f"{ours.seconds:.0f} s",
        f"{literal.seconds:.0f} s for the literal model's plan",
        f"{ours.seconds / literal.seconds:.2f}",
        "at most 1",
        ours.seconds <= literal.seconds,
    )
