"""A site's data folder, marked once as live or simulated."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path

from fcr_core.errors import InputError, RunError

STORE_FILE = "store.sqlite"
PLAN_FILE = "plan.csv"
"""The plan in force."""


class Origin(StrEnum):
    LIVE = "live"
    SIMULATED = "simulated"


@contextmanager
def database(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection in WAL mode, committed when the block ends without an error."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=10)) as connection, connection:
            connection.execute("PRAGMA journal_mode = WAL")
            yield connection
    except (OSError, sqlite3.Error) as error:
        raise RunError(f"{path}: {error}.") from None


def claim_folder(folder: Path, origin: Origin) -> None:
    """Mark a new data folder, or check that an old one holds the same kind of evidence."""
    with database(folder / STORE_FILE) as store:
        store.execute("CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, value TEXT NOT NULL)")
        store.execute("INSERT OR IGNORE INTO marks VALUES ('origin', ?)", (origin,))
    if (marked := origin_of(folder)) is not origin:
        raise InputError(f"{folder} holds {marked} records, and these are {origin}. Choose another --data.")


def origin_of(folder: Path) -> Origin:
    if not (folder / STORE_FILE).is_file():
        raise InputError(f"{folder} is not a data folder: nothing is recorded there. Name one with --data.")
    with database(folder / STORE_FILE) as store:
        return Origin(store.execute("SELECT value FROM marks WHERE name = 'origin'").fetchone()[0])
