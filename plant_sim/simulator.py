"""The simulated plant on its grid, with its meters and faults, as the servers and the bench hold it."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from fcr_core.fieldbus.wiring import commanded_stacks, mapped_points
from fcr_core.points import (
    HEARTBEAT_WRAP,
    Command,
    DeviceName,
    PlantState,
    Reading,
    StackCommand,
    StackReading,
    by_point,
    split_point,
)
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from plant_sim.grid import Grid
from plant_sim.link_faults import LinkFault
from plant_sim.meter import SimulatedMeter
from plant_sim.plant import Disturbances, Plant
from plant_sim.scenario import Fault, PlantFault, PointFault, SignalFault

_SCAN_S = 0.02
_ROUNDING_S = 1e-6
_ROUNDING_MW = 1e-3
_COMMANDS = {float(state): state for state in (PlantState.OFF, PlantState.STANDBY, PlantState.ON)}
_MAIN, _STANDBY = "frequency_hz", "standby_frequency_hz"
_Points = TypeVar("_Points", Reading, Command)


class Simulator:
    def __init__(
        self,
        site: Site,
        grid: Grid,
        running_at_mw: float | None = None,
        faults: Iterable[Fault] = (),
        storage_kg: float = 0.0,
        stacks: tuple[int, int] | None = None,
    ) -> None:
        """The plant begins in standby, or settled at the given setpoint, where 0 is off and cold.

        `stacks` is how many then run and how many are in standby. By default as many run as the load allows.
        """
        self.site, self.grid = site, grid
        self.command = self._taken = _settled_command(site, running_at_mw, stacks)
        self.plant = Plant(site, self.command, storage_kg)
        self._scan_s, self._next_scan_s = site.simulator.scan_s, 0.0
        self.elapsed_s = 0.0
        self._scans = 0
        keys = site.simulator
        self._power_meter, self._main_meter, self._standby_meter = (
            SimulatedMeter(noise, resolution, keys.meter_update_s, f"{keys.seed} {name}")
            for name, noise, resolution in (
                ("power", keys.power_noise_mw, keys.power_resolution_mw),
                (_MAIN, keys.frequency_noise_hz, keys.frequency_resolution_hz),
                (_STANDBY, keys.frequency_noise_hz, keys.frequency_resolution_hz),
            )
        )
        self._has_standby = _STANDBY in mapped_points(site)
        self._faults = list(faults)
        self._active: list[Fault] = []
        self._false_signals: dict[str, float | None] = {}
        self._halted_with: Reading | None = None
        self._apply_faults()

    def add_fault(self, fault: Fault) -> None:
        self._faults.append(fault)
        self._apply_faults()

    def advance_to(self, elapsed_s: float) -> None:
        if self.elapsed_s >= self._next_scan_s:
            self._taken = self.command
            if self._scan_s:
                self._next_scan_s = (
                    (self.elapsed_s + _ROUNDING_S) // self._scan_s + 1
                ) * self._scan_s - _ROUNDING_S
        self.plant.step(self._taken, elapsed_s - self.elapsed_s)
        self.elapsed_s = elapsed_s
        self._scans += 1
        if elapsed_s >= self._faults_change_s:
            self._apply_faults()

    def reading(self) -> Reading:
        """What the site's devices show."""
        plant, tank, time_s = self.plant, self.plant.tank, self.elapsed_s
        grid_hz, power_mw = self.grid(time_s), plant.power_mw
        reading = Reading(
            grid_hz if self._main_meter.ideal else self._main_meter.measure(time_s, grid_hz),
            power_mw if self._power_meter.ideal else self._power_meter.measure(time_s, power_mw),
            tank.made_kg_per_h,
            tank.storage_kg,
            plant.available_mw,
            tank.delivered_kg,
            plant.state,
            self._scans % HEARTBEAT_WRAP,
            not plant.conditions.local,
            self._standby_meter.measure(time_s, grid_hz) if self._has_standby else None,
            plant.minimum_mw,
            tuple(StackReading(each.power_mw, each.available_mw, each.state) for each in plant.units)
            if self.command.stacks
            else (),
        )
        if self._halted_with:
            return self._halted_with
        for point, value in self._false_signals.items():
            reading = _with_point(reading, point, value)
        return reading

    def points(self) -> dict[str, float | None]:
        """Every point by name, as a client would read it."""
        return by_point(self.reading()) | by_point(self.command)

    def write(self, point: str, value: float) -> None:
        """Take one point from a client. A state code that is no command is ignored."""
        if point.endswith("state_command"):
            if value not in _COMMANDS:
                return
            value = _COMMANDS[value]
        if not self._halted_with:
            self.command = _with_point(self.command, point, value)

    def refuses(self, point: str, written: float | None) -> bool:
        return any(
            fault.value is None or (written is not None and written < fault.value - _ROUNDING_MW)
            for fault in self._active
            if fault.kind is PointFault.REFUSED and fault.point == point
        )

    def set_bits(self, point: str) -> int:
        faults = (each for each in self._active if each.kind is PointFault.SET_BITS and each.point == point)
        return sum({int(fault.value or 0) for fault in faults})

    def link_fault(self, device: DeviceName) -> LinkFault | None:
        for fault in self._active:
            if isinstance(fault.kind, LinkFault) and fault.device == device:
                return fault.kind
        return None

    async def run(self, clock: Clock, finished: Callable[[], bool]) -> None:
        """Keep pace with a clock."""
        started_s = clock.monotonic_s() - self.elapsed_s
        while not finished():
            await clock.sleep_until(clock.monotonic_s() + _SCAN_S)
            self.advance_to(clock.monotonic_s() - started_s)

    def _end_s(self, fault: Fault) -> float:
        usual_s = (
            self.site.control.cycle_s if fault.kind in (SignalFault.SPIKE, PointFault.MISREAD) else math.inf
        )
        return fault.at_s + (fault.for_s or usual_s)

    def _apply_faults(self) -> None:
        now_s, shown, before = self.elapsed_s + _ROUNDING_S, self.reading(), self._active
        edges_s = [edge_s for fault in self._faults for edge_s in (fault.at_s, self._end_s(fault))]
        self._faults_change_s = min((s for s in edges_s if s > now_s), default=math.inf) - _ROUNDING_S
        self._active = [fault for fault in self._faults if fault.at_s <= now_s < self._end_s(fault)]
        kinds = {fault.kind for fault in self._active}
        if any(fault.kind is PlantFault.TANK_FULL and fault not in before for fault in self._active):
            self.plant.tank.fill()
        deratings = [fault for fault in self._active if fault.kind is PlantFault.DERATE]
        raised_mw = [fault.mw or 0 for fault in self._active if fault.kind is PlantFault.RAISED_MINIMUM]
        self.plant.undergo(
            Disturbances(
                tripped={fault.stack for fault in self._active if fault.kind is PlantFault.TRIP},
                local=PlantFault.LOCAL in kinds,
                stuck=PlantFault.STUCK in kinds,
                ignores_stop=PlantFault.IGNORES_STOP in kinds,
                offtake_stopped=PlantFault.NO_OFFTAKE in kinds,
                limits_mw={
                    fault.stack: min(each.mw or 0 for each in deratings if each.stack == fault.stack)
                    for fault in deratings
                },
                minimum_mw=max(raised_mw, default=0.0),
            )
        )
        self._halted_with = shown if PlantFault.HALT in kinds else None
        self._false_signals = {
            point: _false_hz(fault, getattr(shown, point))
            for fault in self._active
            for point in [_STANDBY if fault.device == "standby_meter" else _MAIN]
            if isinstance(fault.kind, SignalFault)
        }
        for fault in self._active:
            if fault.point and fault.kind in (PointFault.MISREAD, PointFault.NO_VALUE):
                self._false_signals[fault.point] = _as_read(fault.point, fault.value)


def _settled_command(site: Site, load_mw: float | None, stacks: tuple[int, int] | None) -> Command:
    plant = site.electrolyzer
    if load_mw is not None and (load_mw >= plant.lowest_mw - _ROUNDING_MW or (stacks and stacks[0])):
        on, standby = stacks or (min(int((load_mw + _ROUNDING_MW) / plant.lowest_mw), plant.stacks), 0)
        state = PlantState.ON
    elif load_mw == 0:
        on, standby, state = 0, 0, PlantState.OFF
    else:
        on, standby = stacks or (0, plant.stacks)
        state, load_mw = PlantState.STANDBY, plant.standby_mw
    idle_mw = plant.standby_mw / plant.stacks
    each_mw = (load_mw - standby * idle_mw) / max(on, 1)
    own = [
        *[StackCommand(each_mw, each_mw, PlantState.ON)] * on,
        *[StackCommand(idle_mw, idle_mw, PlantState.STANDBY)] * standby,
        *[StackCommand(0.0, 0.0, PlantState.OFF)] * plant.stacks,
    ]
    return Command(load_mw, load_mw, state, 0, 0.0, on, on + standby, tuple(own[: commanded_stacks(site)]))


def _with_point(points: _Points, point: str, value: Any) -> _Points:
    prefix, name = split_point(point)
    change: dict[str, Any] = {name: value}
    if prefix:
        stacks: list[Any] = list(points.stacks)
        at = int(prefix.removeprefix("stack").rstrip("_")) - 1
        stacks[at] = stacks[at]._replace(**change)
        change = {"stacks": tuple(stacks)}
    return points._replace(**change)


def _as_read(point: str, value: float | None) -> float | None:
    if value is not None and point.endswith("state"):
        return PlantState(int(value))
    return bool(value) if value is not None and point == "remote" else value


def _false_hz(fault: Fault, shown_hz: float | None) -> float | None:
    if fault.kind is SignalFault.FROZEN:
        return shown_hz
    return math.nan if fault.kind is SignalFault.NAN else fault.hz
