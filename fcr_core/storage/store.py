"""A site's data folder: its SQLite files, its mark as live or simulated, and its locks.

A database is always opened with the schema that the caller expects, and may be older than that. For
writing, the tables and columns that it lacks are added. For reading, they are supplied as empty tables and
default values, and the file stays as it is. So a new column or product needs nothing but the new schema.
"""

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from enum import StrEnum
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from fcr_core.errors import BusyError, DamageError, InputError, RunError
from fcr_core.storage.files import write_text

FORMAT_VERSION = 2
"""Of the store, the journal and its sealed days. Version 1 held reserves by position in two JSON texts."""

STORE_FILE = "store.sqlite"
PLAN_FILE = "plan.csv"
"""The plan in force."""
DAMAGED = "damaged"
"""What the name of a database that was set aside begins with."""
BUSY_S = 10.0
"""How long to wait for another writer."""

_ORIGIN_FILE = "origin"
_HOLDERS = {"controller": "h2fcr run or replay", "trade": "h2fcr trade"}
_MARKS = "CREATE TABLE marks (name TEXT PRIMARY KEY, value TEXT NOT NULL)"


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
def database(path: Path, schema: str, wait_s: float = BUSY_S) -> Iterator[sqlite3.Connection]:
    """A connection in WAL mode, committed to the disk when the block ends without an error."""
    with _named_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=wait_s, check_same_thread=False)) as connection:
            version = _version(connection, path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            if version < FORMAT_VERSION or any(_lacking(connection, schema, path)):
                _migrate(connection, schema, path)
            with connection:
                yield connection


@contextmanager
def snapshot(path: Path, schema: str) -> Iterator[sqlite3.Connection]:
    """A database as it is now, for reading only. Writers go on meanwhile. One that is missing is empty."""
    with _named_errors(path), closing(_reader(path)) as connection:
        # A temporary table or view hides the stored one of the same name.
        for name, sql, columns in list(_lacking(connection, schema, path)):
            if columns:
                added = ", ".join(f"{column.default} AS {column.name}" for column in columns)
                connection.execute(f"CREATE TEMP VIEW {name} AS SELECT *, {added} FROM main.{name}")
            elif sql.startswith("CREATE TABLE"):
                connection.execute(sql.replace("CREATE", "CREATE TEMP", 1))
        connection.execute("PRAGMA query_only = ON")
        yield connection


def _reader(path: Path) -> sqlite3.Connection:
    """Within a transaction. A full or read-only disk has no room for the WAL's side files, nor a writer."""

    def connect(options: str) -> sqlite3.Connection:
        with ExitStack() as stack:
            uri = f"{path.resolve().as_uri()}?{options}" if path.is_file() else ":memory:"
            connection = stack.enter_context(closing(sqlite3.connect(uri, uri=True, timeout=BUSY_S)))
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("BEGIN")
            _version(connection, path)
            stack.pop_all()
            return connection

    try:
        return connect("mode=rw")
    except sqlite3.OperationalError as error:
        log = path.with_name(f"{path.name}-wal")
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY or (log.exists() and log.stat().st_size):
            raise
        return connect("immutable=1")


def set_aside(path: Path, now_s: float) -> Path:
    """Move a database and its side files into a folder of their own, from which they may be salvaged."""
    folder = path.with_name(f"{DAMAGED}-{path.stem}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(now_s))}")
    with _named_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for each in (path.with_name(path.name + suffix) for suffix in ("-wal", "-shm", "")):
            if each.exists():
                each.rename(folder / each.name)
    return folder


def is_damage(error: Exception) -> bool:
    codes = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
    return isinstance(error, DamageError) or getattr(error, "sqlite_errorcode", 0) % 256 in codes


class _Column(NamedTuple):
    name: str
    type: str
    default: str


def _migrate(connection: sqlite3.Connection, schema: str, path: Path) -> None:
    """Add what the database lacks of the schema, in one transaction. Nothing stored is changed."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for name, sql, columns in list(_lacking(connection, schema, path)):
            for column in columns:
                connection.execute(
                    f"ALTER TABLE {name} ADD {column.name} {column.type} DEFAULT {column.default}"
                )
            if not columns:
                connection.execute(sql)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _lacking(
    connection: sqlite3.Connection, schema: str, path: Path
) -> Iterator[tuple[str, str, list[_Column]]]:
    """The name and SQL of each table or index that is missing, and of each table that lacks these columns."""
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for name, sql, wanted in _parts(schema):
        if name not in present:
            yield name, sql, []
        elif wanted:
            stored = {column.name for column in _columns(connection, name)}
            unknown = stored - {column.name for column in wanted}
            refuse_unknown_reserves(path, unknown, partial(_holds_any, connection, name))
            if columns := [column for column in wanted if column.name not in stored]:
                yield name, sql, columns


@cache
def _parts(schema: str) -> list[tuple[str, str, list[_Column]]]:
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.executescript(schema)
        rows = empty.execute("SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'").fetchall()
        return [(name, sql, _columns(empty, name)) for name, sql in rows]


def _columns(connection: sqlite3.Connection, table: str) -> list[_Column]:
    query = "SELECT name, type, coalesce(dflt_value, 'NULL') FROM pragma_table_info(?)"
    return [_Column(*row) for row in connection.execute(query, (table,))]


def _holds_any(connection: sqlite3.Connection, table: str, column: str) -> bool:
    quoted = column.replace('"', '""')
    return bool(connection.execute(f'SELECT 1 FROM main.{table} WHERE "{quoted}" != 0').fetchone())


def refuse_unknown_reserves(place: object, unknown: Iterable[str], holds_any: Callable[[str], bool]) -> None:
    """Refuse the columns of an unknown product, unless they are all zero: reading on would drop its sales."""
    if names := sorted(name for name in unknown if name.endswith("_mw") and holds_any(name)):
        raise InputError(
            f"{place} has the column {names[-1]}, of a product that this installation does not know. "
            "Put that product's table back into config/products.toml."
        )


def claim_folder(folder: Path, origin: Origin) -> None:
    """Mark a new data folder, or check that an old one holds the same kind of evidence."""
    marked = None
    # A damaged store must not stop the recording.
    with suppress(DamageError):
        marked = origin_of(folder)
    if marked not in (None, origin):
        raise InputError(f"{folder} holds {marked} records, and these are {origin}. Choose another --data.")
    if marked is None or not (folder / _ORIGIN_FILE).is_file():
        write_text(folder / _ORIGIN_FILE, f"{origin}\n")


def origin_of(folder: Path) -> Origin | None:
    """None until a controller or a replay has used the folder. Format version 1 has the mark in the store."""
    origin = None
    with suppress(OSError, ValueError):
        origin = Origin((folder / _ORIGIN_FILE).read_text().strip())
    # The store is opened even so, since one of a newer format must be refused.
    with suppress(*[RunError] * bool(origin)), snapshot(folder / STORE_FILE, _MARKS) as store:
        if not origin and (mark := store.execute("SELECT value FROM marks WHERE name = 'origin'").fetchone()):
            origin = Origin(mark[0])
    return origin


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
        if is_damage(error):
            raise DamageError(f"{path} is damaged: {error}. Run h2fcr recover.") from None
        is_busy = getattr(error, "sqlite_errorcode", 0) % 256 == sqlite3.SQLITE_BUSY
        raise (BusyError if is_busy else RunError)(f"{path}: {error}.") from None


@contextmanager
def sole_use(folder: Path, service: str, wait_s: float = 0) -> Iterator[None]:
    """Hold the folder for this service. The system lets go when the process ends, however it ends."""
    path = folder / f"{service}.lock"
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # SQLite locks a file on every system, and this way writes nothing, so a full disk is no bar.
            lock = stack.enter_context(closing(sqlite3.connect(path, timeout=wait_s, isolation_level=None)))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except OSError as error:
            raise RunError(f"{folder}: cannot be used as a data folder: {error.strerror}.") from None
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise RunError(f"{path}: cannot be locked: {error}.") from None
            raise RunError(
                f"Another {_HOLDERS.get(service, 'h2fcr')} is already using {folder}. "
                "Stop that one, or choose another --data."
            ) from None
        yield
