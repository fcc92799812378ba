"""Journals for simulated time: one in memory for tests, and one that writes sealed days for replay."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from fcr_core.errors import InputError
from fcr_core.storage.journal.chain import add_day, extending
from fcr_core.storage.journal.day_file import Columns, columns_of_values, joined
from fcr_core.storage.journal.index import add_notes, reading, recorded_spans, sealed_days, set_latest
from fcr_core.storage.journal.records import RECORD_COLUMNS, Note, Record, Thinning
from fcr_core.storage.store import Origin, claim_folder
from fcr_core.times import DAY_S, from_epoch, iso


@dataclass
class MemoryJournal:
    records: list[Record] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problem: str | None = None

    def record(self, record: Record) -> None:
        self.records.append(record)

    def note(self, note: Note) -> None:
        self.notes.append(note)

    def table(self) -> pd.DataFrame:
        """Every cycle, unrounded, with the columns that `read_records` gives."""
        return pd.DataFrame(map(Record.cells, self.records), columns=list(RECORD_COLUMNS), dtype=float)


_VALUES_AT_ONCE = 200_000
# Stamps are kept to the millisecond, so one that is closer than this to midnight is of the next day.
_ROUNDING_S = 0.0005


class BulkJournal:
    """Takes the records of a span that the folder does not hold yet. It blocks, raises, and never prunes."""

    problem = None

    def __init__(self, folder: Path, start_s: float, end_s: float) -> None:
        claim_folder(folder, Origin.SIMULATED)
        with reading(folder) as journal:
            for first_s, last_s in recorded_spans(journal):
                if first_s < end_s and last_s >= start_s:
                    raise InputError(
                        f"{folder} already holds records from {iso(from_epoch(first_s))} to "
                        f"{iso(from_epoch(last_s))}, which these would overlap. Choose another --data."
                    )
        self._folder, self._thinning = folder, Thinning()
        self._values: list[float | None] = []
        self._parts: list[Columns] = []
        self._notes: list[Note] = []
        self._latest: Record | None = None
        self._day_start_s = self._day_end_s = -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.flush()

    def record(self, record: Record) -> None:
        time_s = record[0]
        if not self._thinning.keeps(time_s):
            return
        if not self._day_start_s <= time_s < self._day_end_s:
            if self._latest:
                self.flush()
            self._day_start_s = (time_s + _ROUNDING_S) // DAY_S * DAY_S - _ROUNDING_S
            self._day_end_s = self._day_start_s + DAY_S
        self._latest = record
        self._values += record.cells()
        if len(self._values) >= _VALUES_AT_ONCE:
            self._pack()

    def note(self, note: Note) -> None:
        self._notes.append(note)

    def flush(self) -> None:
        """Seal what has been recorded so far. More of the same day goes into a further file."""
        self._pack()
        columns, notes = joined(self._parts), self._notes
        self._parts, self._notes = [], []
        with extending(self._folder) as journal:
            with journal:
                add_notes(journal, notes)
            if self._latest and len(columns["time_s"]):
                dates = {day.first_s // DAY_S for day in sealed_days(journal)}
                add_day(
                    self._folder, journal, columns, float(np.min(columns["time_s"]) // DAY_S not in dates)
                )
                set_latest(journal, self._latest)

    def _pack(self) -> None:
        self._parts.append(columns_of_values(self._values))
        self._values = []
