"""Raises and clears the controller's alarms.

Each is noted in the journal once as it comes, and once as it goes. `AlarmLog` repeats those notes in the
operator's log, which is written from a thread of its own so that it cannot delay a setpoint.
"""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

from fcr_core.storage.journal.records import Flag, Journal, Note, NoteKind, Record

_LASTING_S = 2.0

_FLAGGED = {
    Flag.NO_PLAN: ("plan", "No plan covers this time, so the plant goes to its safe state."),
    Flag.BAD_FREQUENCY: ("frequency", "The frequency is missing, implausible or frozen. No reserve is held."),
    Flag.STANDBY_FREQUENCY: ("standby_frequency", "The main frequency has failed. The stand-by is in use."),
    Flag.NOT_RUNNING: ("not_running", "The plan has the plant on, but it is not running yet."),
    Flag.TRIPPED: ("tripped", "The plant has tripped. No reserve is held until it is reset and running."),
    Flag.LOCAL_MODE: ("local_mode", "The plant is in local mode. No reserve is held."),
    Flag.DERATED: ("derated", "The plant is derated below what the plan needs."),
    Flag.TANK_FULL: ("tank_full", "The tank is full, which holds the load below what the plan needs."),
    Flag.NOT_FOLLOWING: ("not_following", "The measured power does not follow the setpoint."),
    Flag.WRONG_GAIN: (
        "wrong_gain",
        "The measured power moves too little or too much for the setpoint's moves.",
    ),
    Flag.CORRECTION_AT_BOUND: (
        "correction",
        "The correction from measured power is at its bound or a load limit, or the power does not "
        "answer it. Check the meter and the scaling.",
    ),
    Flag.NOT_STOPPING: ("not_stopping", "The plant or a stack was told to stop, and is still running."),
    Flag.STACK_LOST: (
        "stack",
        "A stack has tripped or may not run. The others take over as far as they can.",
    ),
    Flag.MINIMUM_RAISED: ("minimum_load", "The plant's minimum load is above what the plan needs."),
}


class Alarms:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._active: set[str] = set()
        self._flags = 0
        self._lasted_s: dict[str, float] = {}

    def follow(self, record: Record) -> None:
        """Raise and clear the alarms that a cycle's flags stand for."""
        if record.flags != self._flags:
            self._flags = record.flags
            for flag, (name, text) in _FLAGGED.items():
                self.update(record.time_s, name, text if record.flags & flag.value else None)

    def update_if_lasting(self, time_s: float, name: str, problem: str | None, dt_s: float) -> None:
        """For a problem that is no cause for alarm if it passes at once."""
        self._lasted_s[name] = lasted_s = self._lasted_s.get(name, 0.0) + dt_s if problem else 0.0
        self.update(time_s, name, problem if lasted_s > _LASTING_S else None)

    def update(self, time_s: float, name: str, problem: str | None) -> None:
        if problem and name not in self._active:
            self._active.add(name)
            self._journal.note(Note(time_s, NoteKind.ALARM, name, problem))
        elif not problem and name in self._active:
            self._active.remove(name)
            self._journal.note(Note(time_s, NoteKind.ALARM_CLEARED, name, ""))


_MOST_WAITING = 1000
_CLOSING_S = 2.0

log = logging.getLogger(__name__)


class AlarmLog:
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
def logging_in_thread() -> Iterator[None]:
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
