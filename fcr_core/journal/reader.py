"""Reading the journal, also while it is being written."""

import math
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.journal.records import Note, NoteKind, Record
from fcr_core.journal.writer import JOURNAL_FILE
from fcr_core.store import database


def read_records(folder: Path, start_s: float = -math.inf, end_s: float = math.inf) -> pd.DataFrame:
    """The records of a span in order of time, with `Record`'s columns and NaN for None."""
    rows = _rows(folder, "records", start_s, end_s)
    return pd.DataFrame(rows, columns=list(Record._fields), dtype=float)


def read_notes(folder: Path, start_s: float = -math.inf, end_s: float = math.inf) -> list[Note]:
    return [
        Note(time_s, NoteKind(kind), name, text)
        for time_s, kind, name, text in _rows(folder, "notes", start_s, end_s)
    ]


def _rows(folder: Path, table: str, start_s: float, end_s: float) -> list[tuple]:  # type: ignore[type-arg]
    if not (folder / JOURNAL_FILE).is_file():
        raise InputError(f"{folder} has no journal. Name the controller's data folder with --data.")
    with database(folder / JOURNAL_FILE) as journal:
        query = f"SELECT * FROM {table} WHERE time_s >= ? AND time_s < ? ORDER BY time_s"
        return journal.execute(query, (start_s, end_s)).fetchall()
