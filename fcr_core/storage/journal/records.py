"""What the journal holds."""

import math
from collections.abc import Mapping
from enum import IntFlag, StrEnum
from typing import Any, NamedTuple, Protocol

from fcr_core.products import Product, Reserves


class Flag(IntFlag):
    """Data quality, handover, and why capacity was lost. The values are stored, so they never change."""

    NO_LINK = 1
    """The PLC did not answer, or did not take the setpoint."""
    BAD_FREQUENCY = 2
    """No source has a frequency that can be trusted, and the reserves are lost."""
    NO_PLAN = 4
    BASELINE_HANDOVER = 8
    """The baseline is on its way to the plan's."""
    RESERVE_HANDOVER = 16
    """FCR-D goes on past its hour, around that hour's baseline. It is maintained, though no longer sold."""
    FREQUENCY_HELD = 32
    """A spike or a brief drop-out: the last good frequency was acted on."""
    STANDBY_FREQUENCY = 64
    """The frequency is the stand-by source's."""
    NOT_RUNNING = 128
    """The plan has the plant on, and it is off, warming up or in standby."""
    TRIPPED = 256
    LOCAL_MODE = 512
    DERATED = 1024
    """The load that the PLC allows is too low for the plan."""
    TANK_FULL = 2048
    """The load that a full tank allows is too low for the plan."""
    NOT_FOLLOWING = 4096
    """The measured power has not followed the setpoint for some time."""
    DRY_RUN = 8192
    """Nothing was written to the PLC, so this cycle is no evidence of delivery."""
    CORRECTION_AT_BOUND = 16384
    """The correction from measured power is not enough, and may grow no further."""
    WRONG_GAIN = 32768
    """Over the last hour or so, power has moved too little or too much for the moves of the setpoint."""
    NOT_STOPPING = 65536
    """The plant or a stack was told to stop, and goes on running."""
    STACK_LOST = 131072
    """A stack has tripped, or allows less than its minimum load."""
    MINIMUM_RAISED = 262144
    """The lowest load that the PLC allows is too high for the plan."""
    INSTRUCTED = 524288
    """An outage, a derating or a hold that the operator has declared is in force."""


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
    sold: Reserves
    maintained: Reserves
    """What could be delivered in this cycle."""
    activated: Reserves
    """Positive for more consumption."""
    storage_kg: float | None
    delivered_kg: float | None
    state: int | None
    """A `PlantState`."""
    flags: int
    """A sum of `Flag`."""
    correction_mw: float | None = None
    """The part of `setpoint_mw` that `control.feedback` has added."""
    stacks_on: int | None = None
    """How many stacks ran, where the controller commands each."""
    available_mw: float | None = None
    """The highest load that the PLC and the stacks allow, whatever the tank or the operator say."""

    def cells(self) -> tuple[float | None, ...]:
        """The values of `RECORD_COLUMNS`."""
        return self[:7] + self.sold + self.maintained + self.activated + self[10:]

    @classmethod
    def from_cells(cls, cells: Mapping[str, Any]) -> "Record":
        """From values by column name. A reserve that has no column is zero, and anything else is unknown."""
        return cls._make(
            Reserves(*(cells.get(f"{name}_{product}_mw", 0.0) for product in Product))
            if name in _BY_PRODUCT
            else cells.get(name)
            for name in cls._fields
        )


_BY_PRODUCT = ("sold", "maintained", "activated")
RESERVE_COLUMNS = tuple(f"{name}_{product}_mw" for name in _BY_PRODUCT for product in Product)
RECORD_COLUMNS = (*Record._fields[:7], *RESERVE_COLUMNS, *Record._fields[10:])
"""A record as it is stored: each of its reserves has a column for each product."""

VERSION_1_RESERVES = ("fcr_n", "fcr_d_up", "fcr_d_down")
"""The products whose megawatts format version 1 stored by position."""


class NoteKind(StrEnum):
    START = "start"
    STOP = "stop"
    PLAN = "plan"
    ALARM = "alarm"
    ALARM_CLEARED = "alarm_cleared"
    CLOCK_STEP = "clock_step"
    STACKS = "stacks"


class Note(NamedTuple):
    """Something that happened beside the cycles."""

    time_s: float
    kind: NoteKind
    name: str
    """Which alarm, for instance."""
    text: str


class Journal(Protocol):
    """Where the controller writes. Neither call may block."""

    @property
    def problem(self) -> str | None:
        """Why records are not reaching the disk, or not soon enough, for as long as that lasts."""

    def record(self, record: Record) -> None: ...

    def note(self, note: Note) -> None: ...


class Thinning:
    """Lets ten records a second through: all of a 10 Hz loop's, also when it jitters."""

    _PERIOD_S = 0.1

    def __init__(self) -> None:
        self._due_s = -math.inf

    def keeps(self, time_s: float) -> bool:
        early_s = self._due_s - time_s
        if 1e-3 < early_s <= 2 * self._PERIOD_S:
            return False
        on_schedule = -self._PERIOD_S < early_s <= 1e-3
        self._due_s = self._due_s + self._PERIOD_S if on_schedule else time_s + self._PERIOD_S / 2
        return True
