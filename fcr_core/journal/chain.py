"""The chain of sealed days: each file names the SHA-256 of the file before it, and of the notes between."""

import hashlib
import itertools
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fcr_core.errors import RunError
from fcr_core.files import replacing
from fcr_core.journal.day_file import Columns, label_of, to_parquet
from fcr_core.journal.index import LAST_SEALED_ID, SEALED_FOLDER, SealedDay, sealed_days, writing
from fcr_core.lock import sole_use
from fcr_core.site.journal import LEAST_RETENTION_DAYS
from fcr_core.store import Origin, origin_of, refuse_newer
from fcr_core.times import from_epoch

_PATIENCE_S = 600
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
    with sole_use(folder, "sealer", _PATIENCE_S), writing(folder) as journal:
        for draft in (folder / SEALED_FOLDER).glob(".*.part"):
            draft.unlink()
        yield journal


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
        "SELECT * FROM notes WHERE id > ? AND id <= ? ORDER BY id", (after_id, last_id)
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
