"""`journal.sqlite`: the open day's records, every note, and the list of sealed days."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fcr_core.journal.records import Note, Record
from fcr_core.store import database, has_table, snapshot

JOURNAL_FILE = "journal.sqlite"
SEALED_FOLDER = "journal"

RECORD_COLUMNS = ", ".join(Record._fields)
LAST_SEALED_ID = "(SELECT coalesce(max(last_record_id), 0) FROM days)"
"""Records up to this one are in a sealed day. They linger here until the writer has cleared them."""


class SealedDay(NamedTuple):
    """One link of the chain. A day has several if the clock came back to it, or a replay added to it."""

    number: int
    file_name: str
    sha256: str
    first_s: float
    last_s: float
    worth_days: float
    """How much it counts towards retention."""
    last_record_id: int
    last_note_id: int
    """It vouches for the notes after the previous link's, up to this one."""
    pruned: bool = False


_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE records (id INTEGER PRIMARY KEY AUTOINCREMENT, {RECORD_COLUMNS});
CREATE INDEX records_by_time ON records (time_s);
CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, {", ".join(Note._fields)});
CREATE INDEX notes_by_time ON notes (time_s);
CREATE INDEX notes_by_kind ON notes (kind, time_s);
CREATE TABLE days (number INTEGER PRIMARY KEY, {", ".join(SealedDay._fields[1:])});
CREATE TABLE latest (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
COMMIT;
"""


@contextmanager
def writing(folder: Path) -> Iterator[sqlite3.Connection]:
    with database(folder / JOURNAL_FILE) as journal:
        if not has_table(journal, "records"):
            journal.executescript(_SCHEMA)
        yield journal


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """A snapshot. A folder with no journal yet reads as an empty one."""
    if (folder / JOURNAL_FILE).is_file():
        with snapshot(folder / JOURNAL_FILE) as journal:
            if has_table(journal, "records"):
                yield journal
                return
    empty = sqlite3.connect(":memory:")
    try:
        empty.executescript(_SCHEMA)
        yield empty
    finally:
        empty.close()


def sealed_days(journal: sqlite3.Connection) -> list[SealedDay]:
    """In the order of the chain, pruned ones included."""
    return [SealedDay(*row) for row in journal.execute("SELECT * FROM days ORDER BY number")]


def recorded_spans(journal: sqlite3.Connection) -> list[tuple[float, float]]:
    """The first and last stamp of each sealed day that is kept, and of the open records."""
    spans = [(day.first_s, day.last_s) for day in sealed_days(journal) if not day.pruned]
    edge = f"SELECT time_s FROM records WHERE +id > {LAST_SEALED_ID} ORDER BY time_s {{}} LIMIT 1"
    if first := journal.execute(edge.format("ASC")).fetchone():
        spans.append((first[0], journal.execute(edge.format("DESC")).fetchone()[0]))
    return spans


def add_notes(journal: sqlite3.Connection, notes: Sequence[Note]) -> None:
    # A file name that is not UTF-8 reaches a note as surrogates, which SQLite refuses.
    rows = [
        (note.time_s, note.kind, *(text.encode(errors="replace").decode() for text in (note.name, note.text)))
        for note in notes
    ]
    journal.executemany("INSERT INTO notes VALUES (NULL, ?, ?, ?, ?)", rows)


def set_latest(journal: sqlite3.Connection, record: Record) -> None:
    journal.execute("INSERT OR REPLACE INTO latest VALUES (1, ?)", (json.dumps(record),))
