"""Sealing closed days and pruning old ones. The writer runs this as a process of its own."""

import os
import sqlite3
import sys
from pathlib import Path

import numpy as np

from fcr_core.errors import H2fcrError
from fcr_core.journal.chain import add_day, extending
from fcr_core.journal.day_file import fetched
from fcr_core.journal.index import (
    LAST_SEALED_ID,
    RECORD_COLUMNS,
    SEALED_FOLDER,
    SealedDay,
    sealed_days,
)
from fcr_core.journal.records import NoteKind
from fcr_core.times import DAY_S

# The slowest cycle is a second. Anything much longer between two records is a stop or a clock step.
_LONGEST_CYCLE_S = 2.0


def seal_closed_days(folder: Path) -> None:
    """Seal all but the day that is being written, in the order in which they were recorded."""
    with extending(folder) as journal:
        while ids := _closed_ids(journal):
            rows = journal.execute(
                f"SELECT {RECORD_COLUMNS} FROM records WHERE id >= ? AND id < ? ORDER BY id", ids
            )
            columns = fetched(rows)
            recorded_s = float(np.clip(np.diff(columns["time_s"]), 0, _LONGEST_CYCLE_S).sum())
            add_day(folder, journal, columns, recorded_s / DAY_S, last_record_id=ids[1] - 1)


def _closed_ids(journal: sqlite3.Connection) -> tuple[int, int] | None:
    """The first open record, and the first after it of another day."""
    query = f"SELECT id, time_s FROM records WHERE id > {LAST_SEALED_ID} ORDER BY id LIMIT 1"
    if (first := journal.execute(query).fetchone()) is None:
        return None
    midnight_s = first[1] // DAY_S * DAY_S
    (other_id,) = journal.execute(
        "SELECT min(id) FROM records WHERE id > ? AND (time_s < ? OR time_s >= ?)",
        (first[0], midnight_s, midnight_s + DAY_S),
    ).fetchone()
    return None if other_id is None else (first[0], other_id)


def prune(folder: Path, retention_days: int, now_s: float) -> None:
    """Delete the days that are too old by the clock and also have enough recorded days after them.

    A jump of the clock records nothing, so it cannot make a day expire.
    """
    with extending(folder) as journal:
        days = sealed_days(journal)
        for day in days:
            if not day.pruned and _has_expired(day, days, retention_days, now_s):
                with journal:
                    journal.execute("UPDATE days SET pruned = 1 WHERE number = ?", (day.number,))
                    _prune_notes(journal, day)
        for day in sealed_days(journal):
            if day.pruned:
                (folder / SEALED_FOLDER / day.file_name).unlink(missing_ok=True)


def _has_expired(day: SealedDay, days: list[SealedDay], retention_days: int, now_s: float) -> bool:
    later = (
        each for each in days if each.number > day.number and each.first_s > day.last_s and not each.pruned
    )
    return (
        day.last_s < now_s - retention_days * DAY_S
        and sum(each.worth_days for each in later) >= retention_days
    )


def _prune_notes(journal: sqlite3.Connection, day: SealedDay) -> None:
    """Only notes that no kept day vouches for, and never the settings or plan that may still be in force."""
    kept = (each for each in sealed_days(journal) if not each.pruned and each.number < day.number)
    after_id = max((each.last_note_id for each in kept), default=0)
    old = "id > :after AND id <= :last AND time_s <= :until"
    journal.execute(
        f"DELETE FROM notes WHERE {old} AND id NOT IN "
        f"(SELECT max(id) FROM notes WHERE {old} AND kind IN (:start, :plan) GROUP BY kind)",
        {
            "after": after_id,
            "last": day.last_note_id,
            "until": day.last_s,
            "start": NoteKind.START,
            "plan": NoteKind.PLAN,
        },
    )


def _main(folder: str, retention_days: str, now_s: str) -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        # Pruning comes first, since it may make the room that sealing needs.
        if retention_days:
            prune(Path(folder), int(retention_days), float(now_s))
        seal_closed_days(Path(folder))
    except (H2fcrError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _main(*sys.argv[1:])
