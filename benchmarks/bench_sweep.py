"""A sweep on two workers, beside the same sweep on one."""

import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.figure import Figure
from fcr_core.site import load_site
from h2fcr.cli.workers import open_executor
from scheduler.sweep.cases import make_cases
from scheduler.sweep.run import run_sweep
from scheduler.synthetic import synthetic_prices

_GRID = {"hydrogen.price_eur_per_kg": [1, 2, 3, 4], "hydrogen.weekly_min_kg": [0, 3024, 6048, 9072]}


def measure() -> Iterator[Figure]:
    one_s, two_s = _sweep_s(1), _sweep_s(2)
    yield Figure(
        "Sweep of 16 synthetic years on two workers",
        f"{two_s:.1f} s",
        f"{one_s:.1f} s on one",
        f"{one_s / two_s:.2f} times faster",
        "",
        None,
    )


def _sweep_s(workers: int) -> float:
    prices = synthetic_prices(datetime(2025, 1, 1, tzinfo=UTC), 8760)
    cases = make_cases(load_site("paper"), _GRID)
    started_s = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, open_executor(workers, None) as executor:
        if failed := [
            case for case in run_sweep(cases, lambda _: prices, executor, Path(folder)) if case.error
        ]:
            raise RuntimeError(failed[0].error)
    return time.perf_counter() - started_s
