"""Auditing sealed days at 10 Hz, beside just reading the same Parquet files."""

import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from scipy.signal import lfilter

from benchmarks.figure import Figure
from compliance.audit import audit_journal
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import FCR_PRODUCTS, Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.chain import add_day
from fcr_core.storage.journal.day_file import DECIMALS, Columns
from fcr_core.storage.journal.index import SEALED_FOLDER, add_notes, writing
from fcr_core.storage.journal.notes import plan_note, start_note
from fcr_core.storage.journal.records import RECORD_COLUMNS
from fcr_core.storage.store import Origin, claim_folder
from fcr_core.times import DAY_S, HOUR_S, from_epoch
from fcr_core.verdict import Verdict
from h2fcr.reports.audit import audit_page
from plant_sim.nordic_grid import generate_trace

_START_S = 1_740_787_200.0
_DAYS = 30
_CYCLE_S = 0.1
_HOURS = [(6.0, Reserves(1.0, 3.4, 3.0)), (5.8, Reserves(4.2, 0, 0)), (7.0, Reserves(0, 5.4, 3.0))]


class _Run(NamedTuple):
    seconds: float
    peak_mb: float
    page_mb: float = 0.0


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_days(folder, _DAYS)
        largest_mb = max(path.stat().st_size for path in (folder / SEALED_FOLDER).iterdir()) / 1e6
        read, month, few = (
            _in_new_process(work, folder, days)
            for work, days in ((_read, _DAYS), (_audit, _DAYS), (_audit, _DAYS // 10))
        )
    yield Figure(
        "A sealed day at 10 Hz, with meter noise", f"{largest_mb:.1f} MB", "", "", "≤ 15 MB", largest_mb <= 15
    )
    ratio = month.seconds / read.seconds
    baseline = f"{read.seconds:.1f} s to read with pyarrow"
    yield Figure(
        "Audit 30 days at 10 Hz, in one process",
        f"{month.seconds:.1f} s",
        baseline,
        f"{ratio:.1f}",
        "≤ 40",
        ratio <= 40,
    )
    yield Figure("Its memory", f"{month.peak_mb:.0f} MB", "", "", "< 1,000 MB", month.peak_mb < 1000)
    ratio = month.seconds / few.seconds
    yield Figure(
        "Ten times the days: time",
        f"{month.seconds:.1f} s",
        f"{few.seconds:.1f} s",
        f"{ratio:.1f}",
        "≤ 12",
        ratio <= 12,
    )
    ratio = month.peak_mb / few.peak_mb
    memory = f"{month.peak_mb:.0f} MB", f"{few.peak_mb:.0f} MB"
    yield Figure("Ten times the days: memory", *memory, f"{ratio:.2f}", "≤ 1.1", ratio <= 1.1)
    pages = f"{month.page_mb:.1f} MB", f"{few.page_mb:.1f} MB for 3 days"
    yield Figure(
        "The month's report, Plotly included", *pages, f"{month.page_mb / few.page_mb:.2f}", "", None
    )


def write_days(folder: Path, days: int) -> None:
    """A sound plant whose sale changes each hour, with two disturbances a day and a new plan each day."""
    claim_folder(folder, Origin.SIMULATED)
    with writing(folder) as journal:
        add_notes(journal, [start_note(_START_S, load_site())])
        for day in range(days):
            start_s = _START_S + day * DAY_S
            edges = [from_epoch(start_s + hour * HOUR_S) for hour in range(49)]
            plan = Plan(
                Interval(edges[at], edges[at + 1], PlannedState.ON, *_HOURS[at % len(_HOURS)])
                for at in range(48)
            )
            add_notes(journal, [plan_note(start_s, plan)])
            add_day(folder, journal, _day(start_s, seed=day), worth_days=1)


def _day(start_s: float, seed: int) -> Columns:
    elapsed_s, chance = np.arange(round(DAY_S / _CYCLE_S)) * _CYCLE_S, np.random.default_rng(seed)
    trace = generate_trace(DAY_S, [(20_000, 1000), (60_000, -700)], seed)
    frequency_hz = np.interp(elapsed_s, trace.time_s - trace.start_s, trace.frequency_hz)
    hours = np.array([(baseline_mw, *sold) for baseline_mw, sold in _HOURS])
    baseline_mw, *sold_mw = hours[(elapsed_s // HOUR_S).astype(int) % len(hours)].T
    columns: Columns = {name: np.zeros(len(elapsed_s)) for name in RECORD_COLUMNS}
    setpoint_mw = baseline_mw.copy()
    for product, mw in zip(FCR_PRODUCTS, sold_mw, strict=True):
        droop = product.droop
        activated_mw = mw * np.clip(
            (frequency_hz - droop.zero_hz) / droop.span_hz, droop.lowest, droop.highest
        )
        columns |= {
            f"sold_{product}_mw": mw,
            f"maintained_{product}_mw": mw,
            f"activated_{product}_mw": activated_mw,
        }
        setpoint_mw += activated_mw
    lagged_mw = setpoint_mw[0] + lfilter([0.3], [1, -0.7], setpoint_mw - setpoint_mw[0])
    columns |= {
        "time_s": start_s + elapsed_s + chance.uniform(0, 0.004, len(elapsed_s)),
        "frequency_hz": frequency_hz,
        "power_mw": lagged_mw + chance.normal(0, 0.01, len(elapsed_s)),
        "baseline_mw": baseline_mw,
        "setpoint_mw": setpoint_mw,
        "min_mw": columns["min_mw"] + 1.6,
        "max_mw": columns["max_mw"] + 10,
        "storage_kg": np.cumsum(lagged_mw) * 18 * _CYCLE_S / HOUR_S,
        "delivered_kg": np.asarray(elapsed_s // 60, dtype=np.float64),
        "state": columns["state"] + 3,
    }
    return {name: column.round(DECIMALS[name]) for name, column in columns.items()}


def _in_new_process(work: Callable[[Path, int], _Run], folder: Path, days: int) -> _Run:
    """So that the peak of memory is this work's alone."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(work, folder, days).result()


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def _read(folder: Path, days: int) -> _Run:
    paths = sorted((folder / SEALED_FOLDER).iterdir())[:days]
    pq.read_table(paths[0])
    began_s = time.perf_counter()
    for path in paths:
        pq.read_table(path)
    return _Run(time.perf_counter() - began_s, _peak_mb())


def _audit(folder: Path, days: int) -> _Run:
    site = load_site()
    began_s = time.perf_counter()
    result = audit_journal(folder, site, _START_S, _START_S + days * DAY_S, whole_chain=False)
    seconds = time.perf_counter() - began_s
    if result.verdict is not Verdict.PASS:
        raise RuntimeError(f"the sound plant did not pass: {[*result.breaches, *result.gaps][:3]}")
    page_mb = len(audit_page(result, site).encode()) / 1e6
    return _Run(seconds, _peak_mb(), page_mb)
