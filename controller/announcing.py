"""Telling the operator's log what the journal is told, without ever waiting for that log."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

from fcr_core.storage.journal.records import Journal, Note, NoteKind, Record

_MOST_WAITING = 1000
_CLOSING_S = 2.0

log = logging.getLogger(__name__)


class Announcing:
    """A journal that also logs its alarms, plans and clock steps."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    @property
    def problem(self) -> str | None:
        return self._journal.problem

    def record(self, record: Record) -> None:
        self._journal.record(record)

    def note(self, note: Note) -> None:
        self._journal.note(note)
        match note.kind:
            case NoteKind.ALARM:
                log.warning("Alarm %s: %s", note.name, note.text)
            case NoteKind.ALARM_CLEARED:
                log.info("The %s alarm has cleared.", note.name)
            case NoteKind.CLOCK_STEP:
                log.warning("%s", note.text)
            case NoteKind.PLAN:
                log.info("Following the plan in %s.", note.name)


class _DroppingHandler(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


@contextmanager
def logging_aside() -> Iterator[None]:
    """Log from a thread of its own, as standard error may be a full pipe or a file on a slow disk."""
    root, waiting = logging.getLogger(), queue.Queue[logging.LogRecord | None](_MOST_WAITING)
    handlers = root.handlers

    def pass_on() -> None:
        while record := waiting.get():
            for handler in handlers:
                handler.handle(record)

    thread = threading.Thread(target=pass_on, name="log", daemon=True)
    thread.start()
    root.handlers = [_DroppingHandler(waiting)]
    try:
        yield
    finally:
        root.handlers = handlers
        with suppress(queue.Full):
            waiting.put_nowait(None)
        thread.join(_CLOSING_S)
