"""Frequency of any length, of which memory holds a day at a time.

All of it is read and checked first, so a mistake anywhere is found before the first day is acted on.
"""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.frequency.daily_spool import DailySpool
from fcr_core.inputs.frequency.samples import COARSEST_STEP_S, usual_step_s
from fcr_core.inputs.limits import TRACE_SAMPLES
from fcr_core.inputs.trace import Trace
from fcr_core.site import Site
from fcr_core.times import DAY_S, from_epoch, iso

log = logging.getLogger(__name__)

_GAP_S = 1.001
_GAP_STEPS = 1.75
"""A gap is a step of more than a second, that is also this many times the usual step."""


@dataclass(slots=True)
class Tally:
    """What a recording lacks, counted as it is read."""

    samples: int = 0
    dropouts: int = 0
    """Samples that are 0 Hz, blank or impossible."""
    gaps: int = 0
    gap_s: float = 0.0
    repeats: int = 0
    """Samples left out because their stamp had come before."""
    first_missing_s: float | None = None

    def summary(self) -> str:
        first = (
            "" if self.first_missing_s is None else f", the first at {iso(from_epoch(self.first_missing_s))}"
        )
        return (
            f"{self.samples:,} samples. Drop-outs: {self.dropouts:,}. Gaps: {self.gaps:,} "
            f"({self.gap_s:,.1f} s). These stay missing{first}. Repeated stamps left out: {self.repeats:,}."
        )


class FrequencyRecording:
    """A drop-out is NaN, and a gap opens with a NaN sample."""

    def __init__(self, spool: DailySpool) -> None:
        self._spool = spool
        self._days = sorted(spool.first_s)
        self._next_s = {day: spool.first_s[following] for day, following in pairwise(self._days)}
        self.tally = Tally()
        self.start_s = self.end_s = spool.first_s[self._days[0]]
        """The times of the first and the last sample."""
        for day in self._days:
            self.end_s = float(self._day(day, self.tally).time_s[-1])

    def days(self) -> Iterator[Trace]:
        """A trace for each UTC day that has samples."""
        return (self._day(day, Tally()) for day in self._days)

    def between(self, start_s: float, end_s: float) -> Trace:
        """The samples from one time to another, both included. There may be none."""
        # The sample that opens a gap may fall just past its day's end.
        days = [day for day in self._days if start_s - DAY_S - 2 < day * DAY_S <= end_s]
        parts = [Trace(np.empty(0), np.empty(0))]
        parts += [self._day(day, Tally()).between(start_s, end_s) for day in days]
        time_s = np.concatenate([part.time_s for part in parts])
        return Trace(time_s, np.concatenate([part.frequency_hz for part in parts]))

    def _day(self, day: int, tally: Tally) -> Trace:
        samples = _without_repeats(self._spool.take(day), tally)
        return _with_gaps_marked(samples, self._next_s.get(day), self._spool.step_s or COARSEST_STEP_S, tally)


@contextmanager
def open_recording(
    paths: Sequence[Path], site: Site, most_samples: float = np.inf
) -> Iterator[FrequencyRecording]:
    """From tables, 7z and zip archives, and folders of these."""
    names = ", ".join(map(str, paths[:3]))
    with tempfile.TemporaryDirectory(prefix="h2fcr-") as scratch:
        spool = DailySpool(Path(scratch), site, most_samples)
        for path in paths:
            spool.add_path(path)
        if not spool.step_s:
            raise InputError(f"{names}: a frequency trace needs at least two samples, at different times.")
        if not spool.has_frequency:
            raise InputError(f"{names}: no frequency: every sample is 0 Hz or blank.")
        recording = FrequencyRecording(spool)
        if recording.tally.dropouts or recording.tally.gaps or recording.tally.repeats:
            log.warning("%s: %s", names, recording.tally.summary())
        yield recording


def read_frequency(path: Path, site: Site) -> Trace:
    """The whole recording at once."""
    with open_recording([path], site, TRACE_SAMPLES) as recording:
        return recording.between(recording.start_s, recording.end_s)


def read_frequency_days(paths: Sequence[Path], site: Site) -> Iterator[Trace]:
    with open_recording(paths, site) as recording:
        yield from recording.days()


def _without_repeats(day: Trace, tally: Tally) -> Trace:
    """In order of time. Of samples with one stamp, the first that is no drop-out stands."""
    time_s, frequency_hz = day.time_s, day.frequency_hz
    if not (np.diff(time_s) > 0).all():
        order = np.lexsort((np.isnan(frequency_hz), time_s))
        order = order[np.append(True, np.diff(time_s[order]) > 0)]
        tally.repeats += len(time_s) - len(order)
        time_s, frequency_hz = time_s[order], frequency_hz[order]
    tally.samples += len(time_s)
    tally.dropouts += int(np.isnan(frequency_hz).sum())
    return Trace(time_s, frequency_hz)


def _with_gaps_marked(day: Trace, next_s: float | None, first_step_s: float, tally: Tally) -> Trace:
    step_s = usual_step_s(day.time_s)
    if step_s is None or step_s > COARSEST_STEP_S:
        step_s = min(first_step_s, COARSEST_STEP_S)
    steps_s = np.diff(day.time_s, append=day.time_s[-1] if next_s is None else next_s)
    before = np.flatnonzero(steps_s > max(_GAP_S, _GAP_STEPS * step_s))
    tally.gaps += len(before)
    tally.gap_s += float((steps_s[before] - step_s).sum())
    time_s = np.insert(day.time_s, before + 1, day.time_s[before] + step_s)
    frequency_hz = np.insert(day.frequency_hz, before + 1, np.nan)
    if tally.first_missing_s is None and (missing := np.isnan(frequency_hz)).any():
        tally.first_missing_s = float(time_s[missing.argmax()])
    return Trace(time_s, frequency_hz)
