"""Frequency a day at a time, from files and archives of any length and in any order.

Samples are first sorted into a compressed scratch file for each day. So memory holds one day, and a
mistake anywhere in the input is found before the first day is acted on.
"""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path

import numpy as np
import pyarrow as pa

from fcr_core.errors import InputError, RunError
from fcr_core.files import opened
from fcr_core.frequency.archives import is_archive, is_table_name, unpack_each
from fcr_core.frequency.samples import COARSEST_STEP_S, refuse_if_coarse, samples_in, usual_step_s
from fcr_core.limits import FREQUENCY_BYTES, TRACE_SAMPLES
from fcr_core.site.model import Site
from fcr_core.tables.read import tables_in
from fcr_core.tables.table import Source
from fcr_core.times import DAY_S, from_epoch, iso
from fcr_core.trace import Trace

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


def read_frequency(path: Path, site: Site) -> Trace:
    """The whole recording at once."""
    days = list(read_frequency_days([path], site, most_samples=TRACE_SAMPLES))
    return Trace(
        np.concatenate([day.time_s for day in days]), np.concatenate([day.frequency_hz for day in days])
    )


def read_frequency_days(
    paths: Sequence[Path], site: Site, tally: Tally | None = None, most_samples: float = np.inf
) -> Iterator[Trace]:
    """A trace for each UTC day that has samples. A drop-out is NaN, and a gap opens with a NaN sample."""
    tally = Tally() if tally is None else tally
    names = ", ".join(map(str, paths[:3]))
    with tempfile.TemporaryDirectory(prefix="h2fcr-") as scratch:
        shelf = _Shelf(Path(scratch), site, most_samples)
        for path in paths:
            shelf.add_path(path)
        if not shelf.step_s:
            raise InputError(f"{names}: a frequency trace needs at least two samples, at different times.")
        if not shelf.has_frequency:
            raise InputError(f"{names}: no frequency: every sample is 0 Hz or blank.")
        days = sorted(shelf.first_s)
        for day, following in zip(days, [*days[1:], None], strict=True):
            next_s = None if following is None else shelf.first_s[following]
            yield _with_gaps_marked(_without_repeats(shelf.take(day), tally), next_s, shelf.step_s, tally)
    if tally.dropouts or tally.gaps or tally.repeats:
        log.warning("%s: %s", names, tally.summary())


@dataclass(slots=True)
class _Shelf:
    folder: Path
    site: Site
    room: float
    """How many more samples are taken."""
    first_s: dict[int, float] = field(default_factory=dict)
    """The earliest sample of each day, by days since 1970."""
    step_s: float | None = None
    has_frequency: bool = False
    told: set[str] = field(default_factory=set)

    def add_path(self, path: Path) -> None:
        if path.is_dir():
            for file in sorted(path.rglob("*")):
                if file.is_file() and (is_table_name(file.name) or file.suffix in (".7z", ".zip")):
                    self.add_path(file)
            return
        unpacked = self.folder / "unpacked"

        def add_member(member: str) -> None:
            with unpacked.open("rb") as stream:
                self._add_table(stream, f"{path}: {member}")

        with opened(path, FREQUENCY_BYTES) as stream:
            if is_archive(stream):
                unpack_each(stream, str(path), unpacked, add_member)
            else:
                self._add_table(stream, str(path))

    def take(self, day: int) -> Trace:
        with pa.input_stream(self.folder / str(day), compression="zstd") as stream:
            samples = np.frombuffer(stream.read()).reshape(-1, 2)
        return Trace(samples[:, 0], samples[:, 1])

    def _add_table(self, stream: BufferedReader, name: str) -> None:
        tables = filter(len, tables_in(stream, Source(name, self.site, told=self.told)))
        for number, samples in enumerate(map(samples_in, tables)):
            if number == 0:
                refuse_if_coarse(name, samples)
            self.room -= len(samples.time_s)
            if self.room < 0:
                raise InputError(
                    f"{name}: too long to hold at once: the limit is {TRACE_SAMPLES:,} samples. Split it."
                )
            self.step_s = self.step_s or usual_step_s(samples.time_s)
            self.has_frequency = self.has_frequency or not np.isnan(samples.frequency_hz).all()
            self._put(samples)

    def _put(self, samples: Trace) -> None:
        days = np.floor(samples.time_s / DAY_S)
        pairs = np.column_stack((samples.time_s, samples.frequency_hz))
        for day in np.unique(days).astype(int).tolist():
            of_day = pairs[days == day]
            self.first_s[day] = min(self.first_s.get(day, np.inf), of_day[:, 0].min())
            try:
                with (self.folder / str(day)).open("ab") as stream:
                    stream.write(pa.compress(of_day.tobytes(), "zstd"))
            except OSError as error:
                raise RunError(f"{self.folder}: cannot be written: {error.strerror}.") from None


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
