"""The plant's state machine: which state to command, from the one that is asked for and the one reported."""

from enum import IntEnum
from typing import NamedTuple

from fcr_core.points import PlantState
from fcr_core.storage.journal.records import Flag


class RequestedState(IntEnum):
    OFF = 0
    STANDBY = 1
    """Planned standby, or warming up for an interval that is near."""
    ON = 2
    KEEP_WARM = 3
    """The safe state when it is standby. It never starts a cold plant."""


class SetpointSource(IntEnum):
    """Where the setpoint comes from."""

    REST = 0
    """What the plant draws without running."""
    CONTROL = 1
    """The baseline plus the activation."""
    WAKE = 2
    """As `CONTROL` for a moment, as the plant runs at once from standby. If it does not, as `WAIT`."""
    WAIT = 3
    """The minimum load, for when the plant is warm."""
    UNLOAD = 4
    """The baseline ramps to the minimum load, and only then is the state commanded."""
    TRACK = 5
    """The plant's own state and load, so that nothing jumps when the operator hands it back."""


class Action(NamedTuple):
    command: PlantState
    source: SetpointSource
    flags: int = 0


STOP = Action(PlantState.OFF, SetpointSource.REST)
IDLE = Action(PlantState.STANDBY, SetpointSource.REST)
START = Action(PlantState.ON, SetpointSource.WAIT, Flag.NOT_RUNNING.value)
WAKE = Action(PlantState.ON, SetpointSource.WAKE)
RUN = Action(PlantState.ON, SetpointSource.CONTROL)
TO_OFF = Action(PlantState.OFF, SetpointSource.UNLOAD)
TO_IDLE = Action(PlantState.STANDBY, SetpointSource.UNLOAD)
# A trip is reset at the plant. Until then no load is asked for.
HALT = Action(PlantState.OFF, SetpointSource.REST, Flag.TRIPPED.value)
HOLD = Action(PlantState.STANDBY, SetpointSource.REST, Flag.TRIPPED.value)
FOLLOW = Action(PlantState.STANDBY, SetpointSource.TRACK, Flag.LOCAL_MODE.value)

# fmt: off
_TABLE = {
    # The plant is:  off    starting  standby  on       tripped
    RequestedState.OFF:       (STOP,  STOP,     STOP,    TO_OFF,  HALT),
    RequestedState.STANDBY:   (IDLE,  IDLE,     IDLE,    TO_IDLE, HOLD),
    RequestedState.ON:        (START, START,    WAKE,    RUN,     HOLD),
    RequestedState.KEEP_WARM: (STOP,  IDLE,     IDLE,    TO_IDLE, HALT),
}
# fmt: on

_OFF, _STANDBY, _TRIPPED = PlantState.OFF, PlantState.STANDBY, PlantState.TRIPPED


def decide(requested: RequestedState, state: PlantState, local: bool, starts_at_once: bool) -> Action:
    """The state to command and where the setpoint comes from. In local mode, the plant's own."""
    if local and state is not _TRIPPED:
        return FOLLOW._replace(command=_STANDBY if state is PlantState.STARTING else state)
    action = _TABLE[requested][state]
    return WAKE if action is START and starts_at_once and state is _OFF else action
