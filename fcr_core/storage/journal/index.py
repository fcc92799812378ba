"""`journal.sqlite`: the open day's records, every note, and the list of sealed days.

Nothing here needs pandas or Arrow, so the controller can use it.
"""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from fcr_core.storage.journal.records import (
    RECORD_COLUMNS,
    RESERVE_COLUMNS,
    VERSION_1_RESERVES,
    Note,
    NoteKind,
    Record,
)
from fcr_core.storage.store import database, snapshot

JOURNAL_FILE = "journal.sqlite"
SEALED_FOLDER = "journal"

RECORD_SQL = ", ".join(RECORD_COLUMNS)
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


_DECLARED = ", ".join(name + " DEFAULT 0.0" * (name in RESERVE_COLUMNS) for name in RECORD_COLUMNS)
_SCHEMA = f"""
CREATE TABLE records (id INTEGER PRIMARY KEY AUTOINCREMENT, {_DECLARED});
CREATE INDEX records_by_time ON records (time_s);
CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, {", ".join(Note._fields)});
CREATE INDEX notes_by_time ON notes (time_s);
CREATE INDEX notes_by_kind ON notes (kind, time_s);
CREATE TABLE days (number INTEGER PRIMARY KEY, {", ".join(SealedDay._fields[1:])});
CREATE TABLE latest (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
"""


def writing(folder: Path) -> AbstractContextManager[sqlite3.Connection]:
    return database(folder / JOURNAL_FILE, _SCHEMA)


def reading(folder: Path) -> AbstractContextManager[sqlite3.Connection]:
    """A snapshot. A folder with no journal yet reads as an empty one."""
    return snapshot(folder / JOURNAL_FILE, _SCHEMA)


def sealed_days(journal: sqlite3.Connection) -> list[SealedDay]:
    """In the order of the chain, pruned ones included."""
    return [
        SealedDay(*row)
        for row in journal.execute(f"SELECT {', '.join(SealedDay._fields)} FROM days ORDER BY number")
    ]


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
    cells = dict(zip(RECORD_COLUMNS, record.cells(), strict=True))
    journal.execute("INSERT OR REPLACE INTO latest VALUES (1, ?)", (json.dumps(cells),))


_VERSION_1_COLUMNS = (
    *("time_s", "frequency_hz", "power_mw", "baseline_mw", "setpoint_mw", "min_mw", "max_mw"),
    *(f"{kind}_{name}_mw" for kind in ("sold", "maintained", "activated") for name in VERSION_1_RESERVES),
    *("storage_kg", "delivered_kg", "state", "flags"),
)
_ALARM_KINDS = (NoteKind.START, NoteKind.STOP, NoteKind.ALARM, NoteKind.ALARM_CLEARED)
_NOTES = f"SELECT {', '.join(Note._fields)} FROM notes"


def latest_record(folder: Path) -> Record | None:
    """The record written last. After a step of the clock, others may have later stamps."""
    with reading(folder) as journal:
        row = journal.execute("SELECT record FROM latest").fetchone()
    if row is None:
        return None
    cells = json.loads(row[0], parse_constant=lambda _: None)
    return Record.from_cells(
        cells if isinstance(cells, dict) else dict(zip(_VERSION_1_COLUMNS, cells, strict=True))
    )


def state_since_s(folder: Path, state: int, earliest_s: float) -> float | None:
    """When the open day last showed another state. None if it has not since `earliest_s`."""
    query = "SELECT time_s FROM records WHERE time_s >= ? AND state != ? ORDER BY time_s DESC LIMIT 1"
    with reading(folder) as journal:
        row = journal.execute(query, (earliest_s, state)).fetchone()
    return float(row[0]) if row else None


def recorded_span(folder: Path) -> tuple[float, float] | None:
    """The earliest and the latest stamp."""
    with reading(folder) as journal:
        spans = recorded_spans(journal)
    return (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None


def read_notes(folder: Path, start_s: float = -math.inf, end_s: float = math.inf) -> list[Note]:
    """In the order in which they were written."""
    return _notes(folder, "time_s >= ? AND time_s < ? ORDER BY +id", start_s, end_s)


def notes_in_force(
    journal: sqlite3.Connection, kind: NoteKind, start_s: float, end_s: float
) -> Iterator[Note]:
    """The notes of one kind in a span, with the last before it and the first after it, in order of time."""
    edge = "coalesce((SELECT {}(time_s) FROM notes WHERE kind = ?1 AND time_s {} ?{n}), ?{n})"
    within = f"time_s BETWEEN {edge.format('max', '<=', n=2)} AND {edge.format('min', '>=', n=3)}"
    return _selected(journal, f"kind = ?1 AND {within} ORDER BY time_s, id", kind, start_s, end_s)


def last_note(folder: Path, kind: NoteKind) -> Note | None:
    return next(iter(_notes(folder, "kind = ? ORDER BY time_s DESC, id DESC LIMIT 1", kind)), None)


def active_alarms(folder: Path) -> list[Note]:
    """Raised and not cleared since the controller last started or stopped, the oldest first."""
    since = "(SELECT coalesce(max(id), 0) FROM notes WHERE kind IN (?, ?))"
    last_words = f"(SELECT max(id) FROM notes WHERE id > {since} AND +kind IN (?, ?) GROUP BY name)"
    notes = _notes(folder, f"id IN {last_words} ORDER BY id", *_ALARM_KINDS)
    return [note for note in notes if note.kind is NoteKind.ALARM]


def alarm_notes(folder: Path, start_s: float) -> list[Note]:
    """Those that raise and clear alarms, with the starts and stops that end them all."""
    return _notes(folder, "kind IN (?, ?, ?, ?) AND time_s >= ? ORDER BY +id", *_ALARM_KINDS, start_s)


def notes_written(folder: Path) -> int:
    """A number that only grows, unless the journal is lost or replaced by an older one."""
    with reading(folder) as journal:
        return int(journal.execute("SELECT coalesce(max(id), 0) FROM notes").fetchone()[0])


def _notes(folder: Path, condition: str, *values: object) -> list[Note]:
    with reading(folder) as journal:
        return list(_selected(journal, condition, *values))


def _selected(journal: sqlite3.Connection, condition: str, *values: object) -> Iterator[Note]:
    rows = journal.execute(f"{_NOTES} WHERE {condition}", values)
    return (Note(time_s, NoteKind(kind), name, text) for time_s, kind, name, text in rows)
