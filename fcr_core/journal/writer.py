"""Writing the journal from a thread of its own, so that the disk cannot delay a setpoint."""

import logging
import threading
from collections import deque
from pathlib import Path
from typing import Self

from fcr_core.errors import RunError
from fcr_core.journal.records import Note, Record
from fcr_core.store import Origin, claim_folder, database

JOURNAL_FILE = "journal.sqlite"
_FLUSH_S = 0.5

log = logging.getLogger(__name__)


class JournalWriter:
    def __init__(self, folder: Path, origin: Origin) -> None:
        claim_folder(folder, origin)
        self._path = folder / JOURNAL_FILE
        self._records: deque[Record] = deque()
        self._notes: deque[Note] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="journal", daemon=True)
        self.problem: str | None = None
        """Why records are not reaching the disk, while they are not."""
        with database(self._path) as journal:
            journal.execute(f"CREATE TABLE IF NOT EXISTS records ({', '.join(Record._fields)})")
            journal.execute(f"CREATE TABLE IF NOT EXISTS notes ({', '.join(Note._fields)})")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._flush()

    def record(self, record: Record) -> None:
        self._records.append(record)

    def note(self, note: Note) -> None:
        self._notes.append(note)

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            try:
                self._flush()
                self.problem = None
            except RunError as error:
                if self.problem is None:
                    log.error("The journal cannot be written: %s", error)
                self.problem = str(error)

    def _flush(self) -> None:
        records, notes = self._records.copy(), self._notes.copy()
        with database(self._path) as journal:
            journal.executemany(
                f"INSERT INTO records VALUES ({','.join('?' * len(Record._fields))})", records
            )
            journal.executemany("INSERT INTO notes VALUES (?, ?, ?, ?)", notes)
        for _ in records:
            self._records.popleft()
        for _ in notes:
            self._notes.popleft()
