"""The plant's state machine: which state to command, from the one that is asked for and the one reported."""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from fcr_core.points import PlantState
from fcr_core.site import Electrolyzer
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
    RequestedState.ON:        (START, START,    START,   RUN,     HOLD),
    RequestedState.KEEP_WARM: (STOP,  IDLE,     IDLE,    TO_IDLE, HALT),
}
# fmt: on

_STOPPING_S = 15.0
_NOT_STOPPING = Flag.NOT_STOPPING.value
_OFF, _STANDBY, _TRIPPED = PlantState.OFF, PlantState.STANDBY, PlantState.TRIPPED


def prompt_states(plant: Electrolyzer) -> tuple[PlantState, ...]:
    """The states from which the plant runs as soon as it is told to."""
    return () if plant.wake_s else (_STANDBY,) if plant.startup_minutes else (_STANDBY, _OFF)


def decide(
    requested: RequestedState, state: PlantState, local: bool, prompt: Collection[PlantState]
) -> Action:
    """The state to command and where the setpoint comes from. In local mode, the plant's own."""
    if local and state is not _TRIPPED:
        return FOLLOW._replace(command=_STANDBY if state is PlantState.STARTING else state)
    action = _TABLE[requested][state]
    return WAKE if action is START and state in prompt else action


class StopMonitor:
    """Detects a plant or a stack that was told to stop and goes on running."""

    def __init__(self, plant: Electrolyzer) -> None:
        self._running_mw = plant.standby_mw + max(plant.lowest_mw - plant.standby_mw, plant.lowest_mw / 2) / 2
        self._allowed_s = (
            _STOPPING_S + plant.dead_time_s + 5 * plant.lag_s + plant.max_mw / plant.down_mw_per_s
        )
        self._running_s = 0.0

    @property
    def is_watching(self) -> bool:
        return self._running_s > 0

    def step(
        self, told: bool, state: PlantState, power_mw: float | None, stack_runs_on: bool, dt_s: float
    ) -> int:
        """The journal's flag. `told` is whether the whole plant is told to stop."""
        runs_on = told and (state is PlantState.ON if power_mw is None else power_mw > self._running_mw)
        self._running_s = self._running_s + dt_s if runs_on or stack_runs_on else 0.0
        return _NOT_STOPPING * (self._running_s > self._allowed_s)
