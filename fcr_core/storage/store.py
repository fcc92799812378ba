"""A site's data folder: its SQLite files, its mark as live or simulated, and its locks."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import StrEnum
from pathlib import Path

from fcr_core.errors import InputError, RunError

FORMAT_VERSION = 1
"""Of the store, the journal and its sealed days."""

STORE_FILE = "store.sqlite"
PLAN_FILE = "plan.csv"
"""The plan in force."""

_BUSY_S = 10


class Origin(StrEnum):
    LIVE = "live"
    SIMULATED = "simulated"


def refuse_newer(place: object, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this h2fcr reads up to version {FORMAT_VERSION}. "
            "Upgrade h2fcr."
        )


@contextmanager
def database(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection in WAL mode, committed to the disk when the block ends without an error."""
    with _named_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=_BUSY_S, check_same_thread=False)) as connection:
            version = _version(connection, path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            if not version:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            with connection:
                yield connection


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """An existing database as it is now, for reading only. Writers go on meanwhile."""
    # An archive on a read-only medium has no room for the WAL's side files, and no writer either.
    archived = not os.access(path.parent, os.W_OK) and not path.with_name(f"{path.name}-wal").exists()
    uri = f"{path.resolve().as_uri()}?{'immutable=1' if archived else 'mode=rw'}"
    with _named_errors(path), closing(sqlite3.connect(uri, uri=True, timeout=_BUSY_S)) as connection:
        connection.execute("PRAGMA query_only = ON")
        connection.execute("BEGIN")
        _version(connection, path)
        yield connection


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    return connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone() is not None


def claim_folder(folder: Path, origin: Origin) -> None:
    """Mark a new data folder, or check that an old one holds the same kind of evidence."""
    if origin_of(folder) is None:
        with database(folder / STORE_FILE) as store:
            store.execute("CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, value TEXT NOT NULL)")
            store.execute("INSERT OR IGNORE INTO marks VALUES ('origin', ?)", (origin,))
    if (marked := origin_of(folder)) is not origin:
        raise InputError(f"{folder} holds {marked} records, and these are {origin}. Choose another --data.")


def origin_of(folder: Path) -> Origin | None:
    """None until a controller or a replay has used the folder."""
    if not (folder / STORE_FILE).is_file():
        return None
    with snapshot(folder / STORE_FILE) as store:
        if not has_table(store, "marks"):
            return None
        mark = store.execute("SELECT value FROM marks WHERE name = 'origin'").fetchone()
    return Origin(mark[0]) if mark else None


def _version(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    refuse_newer(path, version)
    return version


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{path}: {error.strerror or error}.") from None
    except sqlite3.Error as error:
        raise RunError(f"{path}: {error}.") from None


@contextmanager
def sole_use(folder: Path, service: str, patience_s: float = 0) -> Iterator[None]:
    """Hold the folder for this service. The system lets go when the process ends, however it ends."""
    path = folder / f"{service}.lock"
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # SQLite locks a file on every system, and this way writes nothing, so a full disk is no bar.
            lock = stack.enter_context(
                closing(sqlite3.connect(path, timeout=patience_s, isolation_level=None))
            )
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except OSError as error:
            raise RunError(f"{folder}: cannot be used as a data folder: {error.strerror}.") from None
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise RunError(f"{path}: cannot be locked: {error}.") from None
            raise RunError(
                f"{folder} is in use by another {service}. Stop that one, or choose another --data."
            ) from None
        yield
