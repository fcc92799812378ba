"""Reading a month of frequency at 10 Hz, and a year of prices."""

import multiprocessing
import resource
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import numpy as np
import py7zr

from benchmarks.figure import Figure
from fcr_core.inputs.limits import MB
from fcr_core.site import load_site
from fcr_core.times import DAY_S, FINLAND

_DAYS = 31
_RATE_HZ = 10
_MEMORY_LIMIT_MB = 500

Result = TypeVar("Result")


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "2025-10.7z"
        rows = _apart(_write_month, archive)
        plain_s = _apart(_unpack_and_parse, archive)
        samples, seconds, peak_mb = _apart(_read_month, archive)
        if samples != rows:
            raise RuntimeError(f"{samples:,} samples were read of {rows:,}")
        work = f"A month at 10 Hz from 7z, {rows:,} rows"
        limit = f"under {_MEMORY_LIMIT_MB} MB"
        yield Figure(f"{work}: memory", f"{peak_mb:.0f} MB", "", "", limit, peak_mb < _MEMORY_LIMIT_MB)
        baseline = f"{plain_s:.1f} s to unpack it and parse it with pyarrow"
        yield Figure(f"{work}: time", f"{seconds:.1f} s", baseline, f"{seconds / plain_s:.1f}", "", None)
        yield _year_of_prices(Path(scratch) / "prices.csv")


def _apart(work: Callable[[Path], Result], path: Path) -> Result:
    """In a new process, whose peak memory is that of this work alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, path).result()


def _write_month(path: Path) -> int:
    """October in Fingrid's layout, with its repeated hour."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    first_s = datetime(2025, 10, 1, tzinfo=FINLAND).timestamp()
    midnights_s = [first_s + day * DAY_S + 3600 * (day >= 26) for day in range(_DAYS + 1)]
    random = np.random.default_rng(1)
    with py7zr.SevenZipFile(path, "w", filters=[{"id": py7zr.FILTER_LZMA2, "preset": 0}]) as archive:
        for day in range(_DAYS):
            time_ms = np.arange(midnights_s[day] * 1000, midnights_s[day + 1] * 1000, 1000 / _RATE_HZ)
            stamps = pc.local_timestamp(pa.array(time_ms.astype(np.int64), pa.timestamp("ms", FINLAND.key)))
            hertz = (50 + 0.03 * np.sin(time_ms / 3e4) + random.normal(0, 2e-4, len(time_ms))).round(4)
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(pa.table({"Time": stamps, "Value": hertz}), text)
            archive.writestr(text.getvalue().to_pybytes(), f"2025-10/Taajuusdata2025-10-{day + 1:02}.csv")
    return int(midnights_s[-1] - first_s) * _RATE_HZ


def _unpack_and_parse(path: Path) -> float:
    import pyarrow.csv

    began_s = time.process_time()
    with py7zr.SevenZipFile(path) as archive:
        archive.extractall(path.parent)
    for day in (path.parent / "2025-10").iterdir():
        pyarrow.csv.read_csv(day, pyarrow.csv.ReadOptions(use_threads=False))
        day.unlink()
    return time.process_time() - began_s


def _read_month(path: Path) -> tuple[int, float, float]:
    """The samples, the seconds and the peak memory in MB."""
    from fcr_core.inputs.frequency import read_frequency_days

    site = load_site("fi", {"reading.timezone": FINLAND.key})
    began_s = time.process_time()
    samples = sum(len(day.time_s) for day in read_frequency_days([path], site))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return samples, time.process_time() - began_s, peak * (1 if sys.platform == "darwin" else 1024) / MB


def _year_of_prices(path: Path) -> Figure:
    import pandas as pd

    from fcr_core.inputs.prices import PRICE_COLUMNS, read_prices, write_prices

    starts = pd.date_range(datetime(2025, 1, 1, tzinfo=UTC), periods=8760, freq="h", name="start")
    eur = np.random.default_rng(1).uniform(0, 200, (len(starts), len(PRICE_COLUMNS))).round(6)
    write_prices(pd.DataFrame(eur, starts, list(PRICE_COLUMNS)), path)
    site = load_site()
    ours_s = min(timeit.repeat(lambda: read_prices([path], site), timer=time.process_time, number=1))
    plain_s = min(
        timeit.repeat(lambda: pd.read_csv(path, parse_dates=[0]), timer=time.process_time, number=1)
    )
    baseline = f"{plain_s * 1000:.0f} ms for pandas.read_csv"
    return Figure(
        "A year of hourly prices", f"{ours_s * 1000:.0f} ms", baseline, f"{ours_s / plain_s:.1f}", "", None
    )
