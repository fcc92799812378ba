"""Frequency traces made from real recordings, imperfect meters, and the operational log that they give."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.trial.plants import (
    FCR_D_DOWN,
    FCR_D_UP,
    FCR_N,
    MAX_LOAD_MW,
    MIN_LOAD_MW,
    RATE_HZ,
    Plant,
    Signal,
    dead_time,
    droop_share,
    response_mw,
)

REAL_DATA = Path(__file__).parents[3] / "shared" / "data"
HOUR_S = 3600
_TRIP_ONSET_S = 64
_FADE_IN_S = 30
_SERVICES = {FCR_N: ("Fcrn", 0.1), FCR_D_UP: ("FcrdUp", 0.4), FCR_D_DOWN: ("FcrdDo", 0.4)}


class Traces(NamedTuple):
    """The real recordings, at 10 Hz."""

    hour_hz: Signal
    trip_hz: Signal


def read_traces(data: Path = REAL_DATA) -> Traces:
    hour_hz, trip_hz = (
        pd.read_csv(data / "frequency" / name)["Value"].to_numpy(float)
        for name in ("stockholm_1Hz_1h.csv", "fingrid_10Hz_trip_2026-06-01.csv")
    )
    time_s = np.arange(HOUR_S * RATE_HZ) / RATE_HZ
    return Traces(np.interp(time_s, np.arange(len(hour_hz)), hour_hz), trip_hz)


class Trace(NamedTuple):
    """How a log's frequency is made from the recordings."""

    trip_at_s: int | None = None
    """Where the trip's recording starts in the hour. None is the hour without it."""
    recovery_s: int = 120
    """The recording ends before the recovery, so it fades back into the hour over this time."""
    only_s: int | None = None
    """The log is only this long, and starts with the trip's recording."""
    depth: float = 1.0
    """Scales the trip's excursion below 49.9 Hz. From 1.6 it passes 49.5 Hz."""
    mirrored: bool = False

    @property
    def duration_s(self) -> int:
        return self.only_s or HOUR_S

    @property
    def onset_s(self) -> int | None:
        """When the disturbance starts, from the start of the log."""
        return None if self.trip_at_s is None else _TRIP_ONSET_S + (0 if self.only_s else self.trip_at_s)

    def __str__(self) -> str:
        text = "the hour"
        if self.trip_at_s is not None:
            text = (
                f"{self.only_s} s of trip" if self.only_s else f"the hour with the trip at {self.onset_s} s"
            )
        return text + (f", {self.depth:.1f} times as deep" * (self.depth != 1)) + ", mirrored" * self.mirrored


def grid_frequency_hz(trace: Trace, traces: Traces) -> Signal:
    frequency_hz = traces.hour_hz.copy()
    if trace.trip_at_s is not None:
        start = trace.trip_at_s * RATE_HZ
        trip_hz = traces.trip_hz - (trace.depth - 1) * np.maximum(49.9 - traces.trip_hz, 0)
        end = start + len(trip_hz)
        if not trace.only_s:
            fading_in = _fade(_FADE_IN_S)[::-1]
            before = slice(start - len(fading_in), start)
            frequency_hz[before] += fading_in * (trip_hz[0] - frequency_hz[start])
        recovering = _fade(trace.recovery_s)
        frequency_hz[end : end + len(recovering)] += recovering * (trip_hz[-1] - frequency_hz[end])
        frequency_hz[start:end] = trip_hz
        if trace.only_s:
            frequency_hz = frequency_hz[start : start + trace.only_s * RATE_HZ]
    return 100 - frequency_hz if trace.mirrored else frequency_hz


def _fade(duration_s: int) -> Signal:
    """Half a cosine, from 1 to 0."""
    return np.asarray((1 + np.cos(np.linspace(0, np.pi, duration_s * RATE_HZ))) / 2)


class Logger(NamedTuple):
    """The meters behind a log. The controller acts on the true frequency, not on the logged one."""

    rate_hz: int
    noise_mw: float = 0.0
    resolution_mw: float = 0.001
    error_mw: float = 0.0
    wander_mw: float = 0.0
    offset_hz: float = 0.0
    noise_hz: float = 0.0
    resolution_hz: float = 0.0001
    power_lead_s: float = 0.0
    baseline_every_s: int = 0

    def __str__(self) -> str:
        changed = [(name, v) for name, v in self._asdict().items() if v != self._field_defaults.get(name)]
        return " ".join(f"{name}={value:.2g}" for name, value in changed)


def operational_log(
    plant: Plant, frequency_hz: Signal, logger: Logger, random: np.random.Generator
) -> pd.DataFrame:
    """The TSOs' columns, with power as injection. Status and activation always claim delivery."""
    every = RATE_HZ // logger.rate_hz
    rows = len(frequency_hz) // every
    extended_hz = np.pad(frequency_hz, (0, 3 * RATE_HZ), mode="edge")
    load_mw = plant.baseline_mw + dead_time(response_mw(plant, extended_hz), -logger.power_lead_s)
    metered_mw = load_mw[::every][:rows] + logger.error_mw + random.normal(0, logger.noise_mw, rows)
    metered_mw += logger.wander_mw * _wander(np.arange(rows) / logger.rate_hz, random)
    metered_hz = frequency_hz[::every] + logger.offset_hz + random.normal(0, logger.noise_hz, rows)
    baseline_logged = np.arange(rows) % max(1, logger.baseline_every_s * logger.rate_hz) == 0
    columns: dict[str, object] = {
        "DateTime": _stamps()[::every][:rows],
        "InsAcPow": -np.round(metered_mw / logger.resolution_mw) * logger.resolution_mw,
        "GridFreq": np.round(metered_hz / logger.resolution_hz) * logger.resolution_hz,
        "CalcBaseline": np.where(baseline_logged, -plant.baseline_mw, np.nan),
        "Pmin": -MAX_LOAD_MW,
        "Pmax": -MIN_LOAD_MW,
    }
    for product, (service, span_hz) in _SERVICES.items():
        capacity_mw = dict(plant.sales_mw).get(product, 0.0)
        asked_mw = capacity_mw * droop_share(product, frequency_hz[::every], plant.beyond_full)
        columns[f"Cap_{service}"] = capacity_mw
        columns[f"ContStatus_{service}"] = int(capacity_mw > 0)
        columns[f"RegStr_{service}"] = capacity_mw / span_hz
        columns[f"Activated_{service}"] = 0.0 - np.round(asked_mw, 3)
    return pd.DataFrame(columns)


def _wander(time_s: Signal, random: np.random.Generator) -> Signal:
    """A slow drift within ±1: two sines with periods from 5 to 60 minutes."""
    periods_s, phases = random.uniform(300, HOUR_S, (2, 1)), random.uniform(0, 2 * np.pi, (2, 1))
    return np.asarray(np.sin(2 * np.pi * time_s / periods_s + phases).mean(axis=0))


@cache
def _stamps() -> list[str]:
    seconds = (f"20250303T10{second // 60:02}{second % 60:02}" for second in range(HOUR_S))
    return [f"{second}.{tenth}00" for second in seconds for tenth in range(RATE_HZ)]


def write_log(log: pd.DataFrame, folder: Path) -> Path:
    """Write the log as a CSV file in the TSOs' format, under a name of their pattern."""
    first, second, last = (log["DateTime"].iloc[row] for row in (0, 1, -1))
    rate = "100ms" if first[:15] == second[:15] else "1000ms"
    path = folder / f"Trial_Fcrn_Operation_DK2_UTC_{first[:13]}-{last[:13]}_{rate}.csv"
    lines = map(",".join, zip(*(_cells(log[name]) for name in log), strict=True))
    path.write_text("\r\n".join([",".join(log.columns), *lines, ""]), encoding="ascii", newline="")
    return path


def _cells(column: "pd.Series[float]") -> list[str]:
    if column.dtype.kind != "f":
        return list(map(str, column.tolist()))
    # Formatting each distinct value once is several times faster than DataFrame.to_csv.
    codes, values = pd.factorize(column, use_na_sentinel=False)
    texts = ["" if np.isnan(value) else f"{value:.4f}" for value in values]
    return [texts[code] for code in codes.tolist()]
