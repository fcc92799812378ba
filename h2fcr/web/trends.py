"""The last day's records in short bins, kept so that an hour that is over is read only once."""

import threading
from pathlib import Path

import pandas as pd

from fcr_core.storage.journal.reader import read_records
from fcr_core.times import HOUR_S

BIN_S = 10
_SETTLED_S = 60.0
_MEANS = ("power_mw", "setpoint_mw", "baseline_mw")


def binned(records: pd.DataFrame, bin_s: int) -> pd.DataFrame:
    """Means, and the frequency that was furthest from normal, since a mean would hide a disturbance."""
    bins = records["time_s"] // bin_s * bin_s
    frequency = records["frequency_hz"].groupby(bins)
    lowest, highest = frequency.min(), frequency.max()
    means = records[list(_MEANS)].groupby(bins).mean()
    return means.assign(frequency_hz=lowest.where(lowest + highest < 100, highest)).reset_index()


class Trends:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._over: dict[int, pd.DataFrame] = {}

    def last_day(self, now_s: float) -> pd.DataFrame:
        hours = range(int(now_s // HOUR_S) - 24, int(now_s // HOUR_S) + 1)
        with self._lock:
            parts = {hour: self._over[hour] if hour in self._over else self._read(hour) for hour in hours}
            self._over = {
                hour: part for hour, part in parts.items() if (hour + 1) * HOUR_S + _SETTLED_S < now_s
            }
        return pd.concat(parts.values(), ignore_index=True)

    def _read(self, hour: int) -> pd.DataFrame:
        return binned(read_records(self._folder, hour * HOUR_S, (hour + 1) * HOUR_S), BIN_S)
