"""The plant and its PLC, one time step at a time, free of I/O and clocks.

Where the map has points for each stack, each is simulated by itself. Otherwise the PLC shares the load, and
the plant is one unit that runs from one stack's minimum load to the whole plant's maximum.
"""

import math
from collections.abc import Mapping, Set
from typing import NamedTuple

from fcr_core.points import Command, PlantState, StackCommand
from fcr_core.site import Site
from plant_sim.dynamics import Drive
from plant_sim.tank import Tank

_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_LIVELIEST_FIRST = (_ON, _STANDBY, _STARTING, _OFF, _TRIPPED)
_ROUNDING_S = 1e-6
_ROUNDING_MW = 1e-3


class Disturbances(NamedTuple):
    """The faults and limits that act on the plant from outside the controller."""

    tripped: Set[int | None] = frozenset()
    """The numbers of the stacks, with None for the whole plant."""
    local: bool = False
    """An operator holds the state and the load as they are."""
    stuck: bool = False
    """The load stays as it is, and the PLC does not say so."""
    ignores_stop: bool = False
    offtake_stopped: bool = False
    limits_mw: Mapping[int | None, float] = {}
    minimum_mw: float = 0.0


class Unit:
    """One stack, or the whole plant."""

    def __init__(self, site: Site, share: float, state: PlantState, setpoint_mw: float) -> None:
        plant, keys = site.electrolyzer, site.simulator
        self.min_mw, self.max_mw, self._standby_mw = (
            plant.lowest_mw,
            share * plant.max_mw,
            share * plant.standby_mw,
        )
        self._startup_s, self._wake_s = plant.startup_minutes * 60, plant.wake_s
        self._gain, self._offset_mw = keys.gain, share * keys.offset_mw
        self._margin_mw = share * site.control.setpoint_margin_mw
        self.state = self.commanded = state
        self.available_mw, self.asked_mw = self.max_mw, setpoint_mw
        self.power_mw = self._load_mw(self.max_mw)
        self._drive = Drive(site, self.power_mw, share)
        self._warmed_s = self._woken_s = 0.0

    def step(self, allowed_mw: float, dt_s: float) -> None:
        state, commanded = self.state, self.commanded
        if state is _TRIPPED:
            return
        if commanded is _OFF:
            self.state, self._warmed_s, self._woken_s = _OFF, 0.0, 0.0
        elif (state is _OFF or state is _STARTING) and self._warmed_s < self._startup_s - _ROUNDING_S:
            self.state = _STARTING
            self._warmed_s += dt_s
        elif commanded is _STANDBY or allowed_mw < self.min_mw - _ROUNDING_MW:
            self.state, self._woken_s = _STANDBY, 0.0
        elif state is not _ON:
            self.state = _ON if self._woken_s >= self._wake_s - _ROUNDING_S else _STANDBY
            self._woken_s += dt_s
        self.power_mw = self._drive.follow(self._load_mw(allowed_mw), dt_s)

    def set_tripped(self, tripped: bool) -> None:
        """A trip opens the breaker at once, and its reset leaves the unit off and cold."""
        if tripped:
            self.state, self.power_mw, self._warmed_s, self._woken_s = _TRIPPED, 0.0, 0.0, 0.0
            self._drive.settle_at(0.0)
        elif self.state is _TRIPPED:
            self.state = _OFF

    def _load_mw(self, allowed_mw: float) -> float:
        if self.state is not _ON:
            return 0.0 if self.state is _OFF else self._standby_mw
        setpoint_mw, margin_mw = self.asked_mw, self._margin_mw
        if not self.min_mw - margin_mw <= setpoint_mw <= allowed_mw + margin_mw:
            setpoint_mw = (
                allowed_mw + margin_mw if allowed_mw < setpoint_mw < math.inf else self.min_mw - margin_mw
            )
        return max(self._gain * setpoint_mw + self._offset_mw, 0.0)


class Plant:
    def __init__(self, site: Site, start: Command, storage_kg: float) -> None:
        """Settled on this command. It has a unit for each stack that the command has."""
        self._lowest_mw, self._max_mw = site.electrolyzer.lowest_mw, site.electrolyzer.max_mw
        self._watchdog_s = site.simulator.watchdog_s
        commands: tuple[Command | StackCommand, ...] = start.stacks or (start,)
        self.units = [
            Unit(site, 1 / len(commands), each.state_command, each.setpoint_mw) for each in commands
        ]
        self.available_mw, self.minimum_mw = self._max_mw, self._lowest_mw
        self.conditions = Disturbances()
        self.tank = Tank(site, storage_kg)
        self._silent_s, self._last_heartbeat, self._is_unlimited = 0.0, 0, True

    @property
    def power_mw(self) -> float:
        return sum([unit.power_mw for unit in self.units])

    @property
    def state(self) -> PlantState:
        units = self.units
        return (
            min((unit.state for unit in units), key=_LIVELIEST_FIRST.index) if units[1:] else units[0].state
        )

    def step(self, command: Command, dt_s: float) -> None:
        conditions, units, tank = self.conditions, self.units, self.tank
        heartbeat = command.controller_heartbeat
        self._silent_s = self._silent_s + dt_s if heartbeat == self._last_heartbeat else 0.0
        self._last_heartbeat = heartbeat
        if not conditions.local:
            commands: tuple[Command | StackCommand, ...] = command.stacks or (command,)
            for unit, own in zip(units, commands, strict=True):
                if not (conditions.ignores_stop and unit.state is _ON):
                    unit.commanded = own.state_command
                if not conditions.stuck:
                    unit.asked_mw = own.fallback_mw if self._silent_s >= self._watchdog_s else own.setpoint_mw
        made_kg_per_h, count = 0.0, len(units)
        # A limit on the whole plant falls equally on the stacks that are to run.
        each_mw = self.available_mw
        if count > 1:
            running = sum(unit.commanded is _ON and unit.state is not _TRIPPED for unit in units)
            each_mw = math.inf if self._is_unlimited else each_mw / max(running, 1)
        for unit in units:
            unit.step(min(each_mw, unit.available_mw), dt_s)
            if unit.state is _ON:
                made_kg_per_h += tank.production_kg_per_h(count * unit.power_mw) / count
        tank.step(made_kg_per_h, 0.0 if conditions.offtake_stopped else command.delivery_kg_per_h, dt_s)
        if tank.full or not self._is_unlimited:
            self._limit_load()

    def undergo(self, conditions: Disturbances) -> None:
        self.conditions, self.minimum_mw = conditions, max(conditions.minimum_mw, self._lowest_mw)
        for number, unit in enumerate(self.units, 1):
            unit.set_tripped(not conditions.tripped.isdisjoint((None, number)))
            unit.available_mw = min(unit.max_mw, conditions.limits_mw.get(number, math.inf))
        if len(self.units) == 1:
            self.units[0].min_mw = self.minimum_mw
        self._limit_load()

    def _limit_load(self) -> None:
        tank_mw = self.tank.balanced_mw() if self.tank.full else math.inf
        limit_mw = min(self.conditions.limits_mw.get(None, math.inf), tank_mw)
        self._is_unlimited = limit_mw == math.inf
        self.available_mw = min(limit_mw, self._max_mw)
