"""Samples from any files, in any order, sorted into a compressed scratch file for each UTC day."""

from collections import Counter
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path

import numpy as np
import pyarrow as pa

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.frequency.archives import is_archive, is_table_name, unpack_each
from fcr_core.inputs.frequency.samples import refuse_if_coarse, refuse_if_repeating, samples_in, usual_step_s
from fcr_core.inputs.limits import DAY_SAMPLES, FREQUENCY_BYTES, TRACE_SAMPLES
from fcr_core.inputs.tables.read import tables_in
from fcr_core.inputs.tables.table import TableSource
from fcr_core.inputs.trace import Trace
from fcr_core.site import Site
from fcr_core.storage.files import opened
from fcr_core.times import DAY_S, from_epoch


@dataclass(slots=True)
class DailySpool:
    folder: Path
    site: Site
    samples_left: float
    """How many more samples are taken."""
    first_s: dict[int, float] = field(default_factory=dict)
    """The earliest sample of each day, by days since 1970."""
    counts: Counter[int] = field(default_factory=Counter)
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

        def add_member(member: str, content: BufferedReader) -> None:
            self._add_table(content, f"{path}: {member}")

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
        source = TableSource(name, self.site, told=self.told)
        for number, samples in enumerate(samples_in(tables_in(stream, source), source)):
            refuse_if_repeating(name, samples)
            if number == 0:
                refuse_if_coarse(name, samples)
            self.samples_left -= len(samples.time_s)
            if self.samples_left < 0:
                raise InputError(
                    f"{name}: too long to hold at once: the limit is {TRACE_SAMPLES:,} samples. Split it."
                )
            self.step_s = self.step_s or usual_step_s(samples.time_s)
            self.has_frequency = self.has_frequency or not np.isnan(samples.frequency_hz).all()
            self._put(samples, name)

    def _put(self, samples: Trace, name: str) -> None:
        days = np.floor(samples.time_s / DAY_S)
        pairs = np.column_stack((samples.time_s, samples.frequency_hz))
        for day in np.unique(days).astype(int).tolist():
            of_day = pairs[days == day]
            self.counts[day] += len(of_day)
            if self.counts[day] > DAY_SAMPLES:
                raise InputError(
                    f"{name}: too many samples for {from_epoch(day * DAY_S):%Y-%m-%d}: the limit is "
                    f"{DAY_SAMPLES:,} a day. Give each sample once, at 50 Hz or less."
                )
            self.first_s[day] = min(self.first_s.get(day, np.inf), of_day[:, 0].min())
            try:
                with (self.folder / str(day)).open("ab") as stream:
                    stream.write(pa.compress(of_day.tobytes(), "zstd"))
            except OSError as error:
                raise RunError(f"{self.folder}: cannot be written: {error.strerror}.") from None
