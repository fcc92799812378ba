"""The journal's quick questions, which need no tables. A folder with no journal yet gives empty answers."""

import json
import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from fcr_core.journal.index import reading, recorded_spans
from fcr_core.journal.records import Note, NoteKind, Record

_NOTES = f"SELECT {', '.join(Note._fields)} FROM notes"


def latest_record(folder: Path) -> Record | None:
    """The record written last. After a step of the clock, others may have later stamps."""
    with reading(folder) as journal:
        row = journal.execute("SELECT record FROM latest").fetchone()
    return Record(*json.loads(row[0], parse_constant=lambda _: None)) if row else None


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


def active_alarms(folder: Path) -> list[Note]:
    """Raised and not cleared since the controller last started or stopped, the oldest first."""
    since = "(SELECT coalesce(max(id), 0) FROM notes WHERE kind IN (?, ?))"
    last_words = f"(SELECT max(id) FROM notes WHERE id > {since} AND +kind IN (?, ?) GROUP BY name)"
    kinds = (NoteKind.START, NoteKind.STOP, NoteKind.ALARM, NoteKind.ALARM_CLEARED)
    notes = _notes(folder, f"id IN {last_words} ORDER BY id", *kinds)
    return [note for note in notes if note.kind is NoteKind.ALARM]


def _notes(folder: Path, condition: str, *values: object) -> list[Note]:
    with reading(folder) as journal:
        return list(_selected(journal, condition, *values))


def _selected(journal: sqlite3.Connection, condition: str, *values: object) -> Iterator[Note]:
    rows = journal.execute(f"{_NOTES} WHERE {condition}", values)
    return (Note(time_s, NoteKind(kind), name, text) for time_s, kind, name, text in rows)
