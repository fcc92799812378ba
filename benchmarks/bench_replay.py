"""`h2fcr replay` on a day at 10 Hz, from starting the command to the sealed journal, beside real time."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from benchmarks.busy_plan import write_busy_plan
from benchmarks.figure import Figure
from fcr_core.storage.journal.reader import read_records
from fcr_core.times import DAY_S
from plant_sim.nordic_grid import SAMPLE_S, generate_trace

_START = datetime(2025, 1, 6, tzinfo=UTC)
_TRIPS = ((7_195.0, 1200.0), (40_000.0, -900.0))
_TIMES_REAL = 3000


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        plan, frequency, data = (Path(scratch, name) for name in ("plan.csv", "frequency.csv", "data"))
        write_busy_plan(plan, _START, 24)
        samples = _write_day(frequency)
        arguments = ["replay", "--plan", plan, "--frequency", frequency, "--data", data]
        started_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "h2fcr", *map(str, arguments)], check=True, capture_output=True)
        took_s = time.perf_counter() - started_s
        if (kept := len(read_records(data))) != samples:
            raise RuntimeError(f"the journal holds {kept} of {samples} cycles")
    yield Figure(
        "Replay of a day at 10 Hz, from the CSV file to the sealed journal",
        f"{took_s:.1f} s",
        "24 h",
        f"{DAY_S / took_s:,.0f} times faster",
        f"at least {_TIMES_REAL:,}",
        DAY_S / took_s >= _TIMES_REAL,
    )


def _write_day(path: Path) -> int:
    """In Fingrid's layout, which is in Finnish time."""
    values_hz = generate_trace(DAY_S - SAMPLE_S, _TRIPS).frequency_hz
    times = pd.date_range(_START, periods=len(values_hz), freq="100ms").tz_convert("Europe/Helsinki")
    pd.DataFrame({"Time": times.tz_localize(None), "Value": values_hz}).to_csv(path, index=False)
    return len(values_hz)
