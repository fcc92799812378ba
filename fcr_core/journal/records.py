"""What the journal holds."""

from enum import IntFlag, StrEnum
from typing import NamedTuple, Protocol


class Flag(IntFlag):
    """Data quality and handover. The values are stored, so they never change."""

    NO_LINK = 1
    BAD_FREQUENCY = 2
    NO_PLAN = 4
    BASELINE_HANDOVER = 8


class Record(NamedTuple):
    """One control cycle. Power is consumption, and what was not known is None."""

    time_s: float
    frequency_hz: float | None
    power_mw: float | None
    baseline_mw: float
    setpoint_mw: float | None
    min_mw: float
    max_mw: float
    """The highest load allowed in this cycle."""
    sold_fcr_n_mw: float
    sold_fcr_d_up_mw: float
    sold_fcr_d_down_mw: float
    maintained_fcr_n_mw: float
    maintained_fcr_d_up_mw: float
    maintained_fcr_d_down_mw: float
    activated_fcr_n_mw: float
    activated_fcr_d_up_mw: float
    activated_fcr_d_down_mw: float
    storage_kg: float | None
    delivered_kg: float | None
    state: int | None
    """A `PlantState`."""
    flags: int
    """A sum of `Flag`."""


class NoteKind(StrEnum):
    START = "start"
    STOP = "stop"
    PLAN = "plan"
    ALARM = "alarm"
    ALARM_CLEARED = "alarm_cleared"


class Note(NamedTuple):
    """Something that happened beside the cycles."""

    time_s: float
    kind: NoteKind
    name: str
    """Which alarm, for instance."""
    text: str


class Journal(Protocol):
    """Where the controller writes. Neither call may block."""

    def record(self, record: Record) -> None: ...

    def note(self, note: Note) -> None: ...
