"""One service of a kind to a data folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from fcr_core.errors import RunError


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
