"""A journal that is kept in memory, for test runs."""

from dataclasses import dataclass, field

import pandas as pd

from fcr_core.journal.records import Note, Record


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
        return pd.DataFrame(self.records, columns=list(Record._fields), dtype=float)
