"""Seals closed days into a hash chain, verifies the chain, and deletes days past their retention.

Each day's file names the SHA-256 of the file before it, and of the notes between the two. The live writer
runs this module as a process of its own.
"""

import hashlib
import itertools
import json
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fcr_core.errors import H2fcrError, RunError
from fcr_core.site import LEAST_RETENTION_DAYS
from fcr_core.storage.files import replacing
from fcr_core.storage.journal.day_file import Columns, fetched, label_of, to_parquet
from fcr_core.storage.journal.index import (
    LAST_SEALED_ID,
    RECORD_SQL,
    SEALED_FOLDER,
    SealedDay,
    sealed_days,
    writing,
)
from fcr_core.storage.journal.records import NoteKind
from fcr_core.storage.store import DAMAGED, Origin, origin_of, refuse_newer, sole_use
from fcr_core.times import DAY_S, from_epoch

_LOCK_WAIT_S = 600
_NO_DAY = SealedDay(0, "", "", 0.0, 0.0, 0.0, 0, 0)


class Damage(NamedTuple):
    file_name: str
    problem: str
    """`changed`, `removed`, `reordered`, `added`, `relabelled` or `notes changed`."""

    @property
    def day(self) -> str:
        return self.file_name.partition(".")[0]


class Chain(NamedTuple):
    head: str | None
    """The SHA-256 of the day sealed last."""
    days: int
    damage: list[Damage]


@contextmanager
def extending(folder: Path) -> Iterator[sqlite3.Connection]:
    """The journal, for one sealer at a time: that of a killed controller may still be at work."""
    with sole_use(folder, "sealer", _LOCK_WAIT_S), writing(folder) as journal:
        for draft in (folder / SEALED_FOLDER).glob(".*.part"):
            draft.unlink()
        if not sealed_days(journal):
            _list_again(folder, journal)
        yield journal


def _list_again(folder: Path, journal: sqlite3.Connection) -> None:
    """List the sealed days of a journal that was lost. Their notes went with it, as `verify` will say."""
    names = [name for name, _ in _strangers(folder, journal, [])]
    # A single file may be the first day, which a replay wrote and was cut off before it could list.
    for name in names if names[1:] or any(folder.glob(f"{DAMAGED}-journal-*")) else []:
        path = folder / SEALED_FOLDER / name
        match label_of(path):
            case {"number": int(number), "first_s": float(first_s), "last_s": float(last_s)}:
                sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
                day = SealedDay(number, name, sha256, first_s, last_s, (last_s - first_s) / DAY_S, 0, 0)
                with journal:
                    journal.execute(f"INSERT OR IGNORE INTO days VALUES ({', '.join('?' * len(day))})", day)


def add_day(
    folder: Path, journal: sqlite3.Connection, columns: Columns, worth_days: float, last_record_id: int = 0
) -> None:
    """Seal one UTC day's records. The file is whole and on disk before the chain lists it."""
    days = sealed_days(journal)
    before = days[-1] if days else _NO_DAY
    first_s, last_s = float(columns["time_s"].min()), float(columns["time_s"].max())
    (last_note_id,) = journal.execute("SELECT coalesce(max(id), 0) FROM notes").fetchone()
    last_note_id = max(last_note_id, before.last_note_id)
    name = _free_name(folder, days, first_s)
    label = {
        "origin": origin_of(folder),
        "file_name": name,
        "number": before.number + 1,
        "previous_file_name": before.file_name,
        "previous_sha256": before.sha256,
        "notes_sha256": _notes_sha256(journal, before.last_note_id, last_note_id),
        "first_s": first_s,
        "last_s": last_s,
    }
    content = to_parquet(columns, label)
    with replacing(folder / SEALED_FOLDER / name) as draft:
        draft.write_bytes(content)
    _sync_names(folder / SEALED_FOLDER)
    sha256 = hashlib.sha256(content).hexdigest()
    day = SealedDay(
        before.number + 1, name, sha256, first_s, last_s, worth_days, last_record_id, last_note_id
    )
    with journal:
        journal.execute(f"INSERT INTO days VALUES ({', '.join('?' * len(day))})", day)


def verify(folder: Path, journal: sqlite3.Connection, start_s: float, end_s: float) -> Chain:
    """Check the days that touch a span against the chain, and look for files that it does not list."""
    days, origin = sealed_days(journal), origin_of(folder)
    damage = dict([*_strangers(folder, journal, days), *_pruned_too_soon(days)])
    for before, day in itertools.pairwise([_NO_DAY, *days]):
        if not day.pruned and day.first_s < end_s and day.last_s >= start_s:
            if problem := _file_problem(folder, day, days):
                damage[day.file_name] = problem
            elif broken := _broken_link(folder, journal, before, day, origin):
                damage.setdefault(*broken)
    return Chain(
        days[-1].sha256 if days else None,
        sum(not day.pruned for day in days),
        [Damage(*each) for each in sorted(damage.items())],
    )


def _file_problem(folder: Path, day: SealedDay, days: list[SealedDay]) -> str | None:
    path = folder / SEALED_FOLDER / day.file_name
    try:
        with path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return "removed"
    except OSError as error:
        raise RunError(f"{path}: cannot be read: {error.strerror}.") from None
    if isinstance(version := label_of(path).get("format_version"), int):
        refuse_newer(path, version)
    if sha256 == day.sha256:
        return None
    return "reordered" if any(sha256 == other.sha256 for other in days) else "changed"


def _broken_link(
    folder: Path, journal: sqlite3.Connection, before: SealedDay, day: SealedDay, origin: Origin | None
) -> Damage | None:
    """What the file itself says must agree with the list, which is the easier of the two to edit."""
    label = label_of(folder / SEALED_FOLDER / day.file_name)
    if not label:
        return Damage(day.file_name, "changed")
    if (label.get("number"), label.get("file_name")) != (day.number, day.file_name):
        return Damage(day.file_name, "reordered")
    if label.get("previous_sha256") != before.sha256:
        name = str(label.get("previous_file_name") or day.file_name)
        return Damage(name, "changed" if name == before.file_name else "removed")
    if (label.get("first_s"), label.get("last_s"), label.get("origin")) != (day.first_s, day.last_s, origin):
        return Damage(day.file_name, "relabelled")
    if label.get("notes_sha256") != _notes_sha256(journal, before.last_note_id, day.last_note_id):
        return Damage(day.file_name, "notes changed")
    return None


def _strangers(folder: Path, journal: sqlite3.Connection, days: list[SealedDay]) -> Iterator[Damage]:
    listed = {day.file_name for day in days}
    for path in sorted((folder / SEALED_FOLDER).glob("*.parquet")):
        if path.name not in listed:
            query = f"SELECT 1 FROM records WHERE time_s = ? AND id > {LAST_SEALED_ID}"
            first_s = label_of(path).get("first_s")
            being_sealed = isinstance(first_s, float) and journal.execute(query, (first_s,)).fetchone()
            if not being_sealed:
                yield Damage(path.name, "added")


def _pruned_too_soon(days: list[SealedDay]) -> Iterator[Damage]:
    later_days = 0.0
    for day in reversed(days):
        if day.pruned and later_days < LEAST_RETENTION_DAYS - 1e-6:
            yield Damage(day.file_name, "removed")
        later_days += day.worth_days


def _is_next_link(path: Path, days: list[SealedDay]) -> bool:
    """A file that sealing wrote, and was cut off before it could list."""
    label = label_of(path)
    return label.get("previous_sha256") == (days[-1].sha256 if days else "")


def _free_name(folder: Path, days: list[SealedDay], first_s: float) -> str:
    date, listed = from_epoch(first_s).date(), {day.file_name for day in days}
    names = (f"{date}.parquet" if part == 1 else f"{date}.{part}.parquet" for part in itertools.count(1))
    for name in (name for name in names if name not in listed):
        path = folder / SEALED_FOLDER / name
        if not path.exists() or (_is_next_link(path, days) and label_of(path).get("first_s") == first_s):
            break
    return name


def _notes_sha256(journal: sqlite3.Connection, after_id: int, last_id: int) -> str:
    digest = hashlib.sha256()
    for note in journal.execute(
        "SELECT id, time_s, kind, name, text FROM notes WHERE id > ? AND id <= ? ORDER BY id",
        (after_id, last_id),
    ):
        digest.update(json.dumps(note, default=repr).encode())
    return digest.hexdigest()


def _sync_names(folder: Path) -> None:
    """The open records go once the chain lists the file, so its name too must outlast a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


# The slowest cycle is a second. Anything much longer between two records is a stop or a clock step.
_LONGEST_CYCLE_S = 2.0


def seal_closed_days(folder: Path) -> None:
    """Seal all but the day that is being written, in the order in which they were recorded."""
    with extending(folder) as journal:
        while ids := _closed_ids(journal):
            rows = journal.execute(
                f"SELECT {RECORD_SQL} FROM records WHERE id >= ? AND id < ? ORDER BY id", ids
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
