"""The plant and its PLC, one time step at a time, free of I/O and clocks."""

import math
from typing import NamedTuple

from fcr_core.points import Command, PlantState
from fcr_core.site import Site
from plant_sim.dynamics import Drive
from plant_sim.tank import Tank

_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_ROUNDING_S = 1e-6
_ROUNDING_MW = 1e-3


class Disturbances(NamedTuple):
    """The faults and limits that act on the plant from outside the controller."""

    tripped: bool = False
    local: bool = False
    """An operator holds the state and the load as they are."""
    stuck: bool = False
    """The load stays as it is, and the PLC does not say so."""
    offtake_stopped: bool = False
    limit_mw: float = math.inf


class Plant:
    def __init__(self, site: Site, load_mw: float | None, storage_kg: float) -> None:
        """Settled: off at a load of 0, running from the minimum load up, and else in standby."""
        plant = site.electrolyzer
        self._min_mw, self._max_mw, self._standby_mw = plant.min_mw, plant.max_mw, plant.standby_mw
        self._startup_s, self._watchdog_s = plant.startup_minutes * 60, site.simulator.watchdog_s
        running = load_mw is not None and load_mw >= plant.min_mw - _ROUNDING_MW
        self.state = _ON if running else _OFF if load_mw == 0 else _STANDBY
        self.power_mw = self._asked_mw = self._load_mw(load_mw or 0.0, plant.max_mw)
        self.available_mw = plant.max_mw
        self.conditions = Disturbances()
        self.tank = Tank(site, storage_kg)
        self._drive = Drive(site, self.power_mw)
        self._commanded = self.state
        self._warmed_s = self._silent_s = 0.0
        self._last_heartbeat = 0

    def step(self, command: Command, dt_s: float) -> None:
        setpoint_mw, fallback_mw, commanded, heartbeat, delivery_kg_per_h = command
        tripped, local, stuck, offtake_stopped, _ = self.conditions
        self._silent_s = self._silent_s + dt_s if heartbeat == self._last_heartbeat else 0.0
        self._last_heartbeat = heartbeat
        if not local:
            self._commanded = commanded
            if not stuck:
                self._asked_mw = fallback_mw if self._silent_s >= self._watchdog_s else setpoint_mw
        if not tripped:
            self._change_state(dt_s)
            self.power_mw = self._drive.follow(self._load_mw(self._asked_mw, self.available_mw), dt_s)
        producing_mw = self.power_mw if self.state is _ON else 0.0
        self.tank.step(producing_mw, 0.0 if offtake_stopped else delivery_kg_per_h, dt_s)
        if self.tank.full or self.available_mw < self._max_mw:
            self._limit_load()

    def undergo(self, conditions: Disturbances) -> None:
        """A trip opens the breaker at once, and its reset leaves the plant off and cold."""
        self.conditions = conditions
        if conditions.tripped:
            self.state, self.power_mw, self._warmed_s = _TRIPPED, 0.0, 0.0
            self._drive.settle_at(0.0)
        elif self.state is _TRIPPED:
            self.state = _OFF
        self._limit_load()

    def _limit_load(self) -> None:
        tank_mw = self.tank.balanced_mw() if self.tank.full else math.inf
        self.available_mw = min(self._max_mw, self.conditions.limit_mw, tank_mw)

    def _change_state(self, dt_s: float) -> None:
        state, commanded = self.state, self._commanded
        if commanded is _OFF:
            self.state, self._warmed_s = _OFF, 0.0
        elif (state is _OFF or state is _STARTING) and self._warmed_s < self._startup_s - _ROUNDING_S:
            self.state = _STARTING
            self._warmed_s += dt_s
        else:
            self.state = commanded if self.available_mw >= self._min_mw - _ROUNDING_MW else _STANDBY

    def _load_mw(self, asked_mw: float, available_mw: float) -> float:
        if self.state is not _ON:
            return 0.0 if self.state is _OFF else self._standby_mw
        if self._min_mw <= asked_mw <= available_mw:
            return asked_mw
        return available_mw if available_mw < asked_mw < math.inf else self._min_mw
