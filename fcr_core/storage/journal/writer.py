"""Writes the live journal, so that the disk can never delay a setpoint.

The control loop only appends to a queue. A thread moves the queue to SQLite four times a second. When a UTC
day ends, a separate process seals it, since that work would stall the loop if a thread did it.
"""

import logging
import os
import sqlite3
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self, TypeVar

import fcr_core
from fcr_core.errors import DamageError, H2fcrError, RunError
from fcr_core.storage.files import version_of
from fcr_core.storage.journal.index import (
    JOURNAL_FILE,
    LAST_SEALED_ID,
    RECORD_SQL,
    SEALED_FOLDER,
    add_notes,
    latest_record,
    recorded_spans,
    set_latest,
    writing,
)
from fcr_core.storage.journal.records import RECORD_COLUMNS, Note, NoteKind, Record, Thinning
from fcr_core.storage.store import Origin, claim_folder, is_damage, set_aside
from fcr_core.times import DAY_S

_RETRY_S = 60.0


class Sealer:
    def __init__(self, folder: Path, retention_days: int | None) -> None:
        self._arguments = [str(folder.resolve()), str(retention_days or "")]
        self._process: subprocess.Popen[str] | None = None
        self._wanted = False
        self._not_before_s = 0.0
        self.problem: str | None = None

    def ask(self) -> None:
        self._wanted = True

    def tend(self, now_s: float) -> None:
        """Collect a finished process, and start one if one is wanted. `now_s` is UTC."""
        if self._process and self._process.poll() is not None:
            self._collect(self._process)
        if self._wanted and not self._process and time.monotonic() >= self._not_before_s:
            self._wanted = False
            self._start(now_s)

    def stop(self, wait_s: float) -> None:
        """Sealing can be cut off anywhere: the next start takes it up again."""
        if self._process:
            try:
                self._process.wait(wait_s)
            except subprocess.TimeoutExpired:
                self._process.kill()
            self._process.communicate()

    def _start(self, now_s: float) -> None:
        # The child must find this very package, and nothing in the working folder.
        paths = [str(Path(fcr_core.__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fcr_core.storage.journal.chain", *self._arguments, str(now_s)],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        except OSError as error:
            self._failed(str(error))
        else:
            _drop_precedence(self._process.pid)

    def _collect(self, process: "subprocess.Popen[str]") -> None:
        self._process, self.problem = None, None
        said = process.communicate()[1].strip().splitlines()
        if process.returncode:
            self._failed(said[-1] if said else f"it ended with status {process.returncode}.")

    def _failed(self, cause: str) -> None:
        self.problem = f"A closed day cannot be sealed: {cause}"
        self._wanted, self._not_before_s = True, time.monotonic() + _RETRY_S


def _drop_precedence(pid: int) -> None:
    """The child inherits the controller's raised priority, and would do its heavy imports at that."""
    if hasattr(os, "setpriority"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, max(os.getpriority(os.PRIO_PROCESS, pid), 0))


_FLUSH_S = 0.25
_CHECK_S = 2.0
_SLOW_S = 3.0
_CLOSING_S = 10.0
# An hour at 10 Hz, about 20 MB. Beyond that the oldest go.
_MOST_WAITING_RECORDS = 36_000
_MOST_WAITING_NOTES = 1000
_ROWS_AT_ONCE = 2000
_INSERT = f"INSERT INTO records ({RECORD_SQL}) VALUES ({', '.join('?' * len(RECORD_COLUMNS))})"
_CLEAR_SEALED = (
    "DELETE FROM records WHERE id IN "
    f"(SELECT id FROM records WHERE id <= {LAST_SEALED_ID} LIMIT {_ROWS_AT_ONCE})"
)

log = logging.getLogger(__name__)

_Item = TypeVar("_Item")


class JournalWriter:
    """The live loop's journal. It prunes only if it is given `retention_days`.

    A folder of the other origin or of a newer format is refused. A failing disk only sets `problem`,
    and a damaged journal is set aside for a new one.
    """

    def __init__(self, folder: Path, origin: Origin, retention_days: int | None = None) -> None:
        self._folder, self._origin = folder, origin
        self._thinning, self._sealer = Thinning(), Sealer(folder, retention_days)
        self._records: deque[Record] = deque(maxlen=_MOST_WAITING_RECORDS)
        self._notes: deque[Note] = deque(maxlen=_MOST_WAITING_NOTES)
        self._taken_records: list[Record] = []
        self._taken_notes: list[Note] = []
        self._lost = 0
        self._failure: str | None = None
        self._busy_since_s: float | None = None
        self._last_s: float | None = None
        self._open, self._flushing, self._closing = ExitStack(), threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="journal", daemon=True)
        self._journal: sqlite3.Connection | None = None
        self._path, self._inode, self._check_at_s = folder / JOURNAL_FILE, 0, 0.0
        self._in_force: dict[tuple[NoteKind, str], Note] = {}
        try:
            self._connect()
        except (RunError, sqlite3.Error) as error:
            self._fail(error)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_CLOSING_S)
        self._sealer.stop(_CLOSING_S)
        if unwritten := len(self._records) + len(self._taken_records):
            log.error("%d records never reached the journal. %s", unwritten, self.problem)

    @property
    def problem(self) -> str | None:
        busy_since_s = self._busy_since_s
        if self._failure:
            return self._failure + (f" {self._lost} records are lost." if self._lost else "")
        if busy_since_s is not None and time.monotonic() - busy_since_s > _SLOW_S:
            return f"The disk of {self._folder} is slow: a write has taken more than {_SLOW_S:g} s."
        return self._sealer.problem

    def record(self, record: Record) -> None:
        if self._thinning.keeps(record.time_s):
            self._lost += len(self._records) == _MOST_WAITING_RECORDS
            self._records.append(record)

    def note(self, note: Note) -> None:
        self._notes.append(note)

    def flush(self) -> None:
        """Write all that waits, or set `problem`. This blocks, so the control loop never calls it."""
        with self._flushing:
            try:
                self._check_file()
                while self._write_some():
                    pass
            except (H2fcrError, sqlite3.Error) as error:
                self._fail(error)
            else:
                self._recover()
            self._busy_since_s = None
            if self._last_s is not None:
                self._sealer.tend(self._last_s)

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            self.flush()
        self.flush()
        with suppress(RunError):
            self._open.close()

    def _connect(self) -> sqlite3.Connection:
        claim_folder(self._folder, self._origin)
        self._journal = self._open.enter_context(writing(self._folder))
        self._inode = _inode(self._path)
        if recorded_spans(self._journal) or (self._folder / SEALED_FOLDER).is_dir():
            self._sealer.ask()
        return self._journal

    def _check_file(self) -> None:
        """An open connection would go on writing to a file that is gone, or damaged behind its cache."""
        if self._journal and time.monotonic() >= self._check_at_s:
            self._check_at_s = time.monotonic() + _CHECK_S
            if _inode(self._path) != self._inode:
                raise DamageError(f"{self._path} was removed or replaced.")
            latest_record(self._folder)

    def _begin_anew(self) -> None:
        """Keep what is left of the old file.

        The new one begins with the settings, plan and alarms in force.
        """
        set_aside(self._path, self._last_s or time.time())
        self._taken_notes = [*self._in_force.values(), *self._taken_notes]
        self._in_force = {}

    def _write_some(self) -> bool:
        """One transaction, and whether more is waiting. What fails stays taken, to be tried again."""
        self._busy_since_s = time.monotonic()
        records = self._taken_records = self._taken_records or _take(self._records)
        notes = self._taken_notes = self._taken_notes or _take(self._notes)
        with self._journal or self._connect() as journal:
            journal.execute(_CLEAR_SEALED)
            add_notes(journal, notes)
            if records:
                # Rounded here, so that a record is of the same day before and after sealing.
                journal.executemany(_INSERT, ((round(each.time_s, 3), *each.cells()[1:]) for each in records))
                set_latest(journal, records[-1])
        self._taken_records, self._taken_notes = [], []
        for note in notes:
            kind = NoteKind.ALARM if note.kind is NoteKind.ALARM_CLEARED else note.kind
            self._in_force[kind, note.name] = note
        for record in records:
            time_s = round(record.time_s, 3)
            if self._last_s is not None and time_s // DAY_S != self._last_s // DAY_S:
                self._sealer.ask()
            self._last_s = time_s
        return bool(self._records or self._notes)

    def _fail(self, error: Exception) -> None:
        cause = f"{self._path}: {error}." if isinstance(error, sqlite3.Error) else error
        self._failure = f"The journal cannot be written: {cause}"
        # A new connection checkpoints the WAL, which may free the room, and finds a disk that is back.
        self._journal = None
        with suppress(RunError):
            self._open.close()
        if is_damage(error):
            with suppress(RunError):
                self._begin_anew()

    def _recover(self) -> None:
        self._failure = None
        if self._lost:
            log.error("%d records were lost while the journal could not be written.", self._lost)
            self._lost = 0


def _inode(path: Path) -> int:
    return (version_of(path) or (0,))[0]


def _take(waiting: deque[_Item]) -> list[_Item]:
    return [waiting.popleft() for _ in range(min(len(waiting), _ROWS_AT_ONCE))]
