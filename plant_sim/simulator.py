"""The simulated plant on its grid, with its meters and faults, as the servers and the bench hold it."""

import math
from collections.abc import Callable, Iterable

from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.points import HEARTBEAT_WRAP, Command, DeviceName, PlantState, Reading
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from plant_sim.grid import Grid
from plant_sim.link_faults import LinkFault
from plant_sim.meter import SimulatedMeter
from plant_sim.plant import Disturbances, Plant
from plant_sim.scenario import Fault, PlantFault, SignalFault

_SCAN_S = 0.02
_ROUNDING_S = 1e-6
_COMMANDS = {float(state): state for state in (PlantState.OFF, PlantState.STANDBY, PlantState.ON)}
_MAIN, _STANDBY = "frequency_hz", "standby_frequency_hz"


class Simulator:
    def __init__(
        self,
        site: Site,
        grid: Grid,
        running_at_mw: float | None = None,
        faults: Iterable[Fault] = (),
        storage_kg: float = 0.0,
    ) -> None:
        """The plant begins in standby, or settled at the given load, where 0 is off and cold."""
        self.site, self.grid = site, grid
        self.plant = plant = Plant(site, running_at_mw, storage_kg)
        self.command = Command(plant.power_mw, plant.power_mw, plant.state, 0, 0.0)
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
        self.plant.step(self.command, elapsed_s - self.elapsed_s)
        self.elapsed_s = elapsed_s
        self._scans += 1
        if elapsed_s >= self._faults_change_s:
            self._apply_faults()

    def reading(self) -> Reading:
        """What the site's devices show."""
        plant, tank, time_s = self.plant, self.plant.tank, self.elapsed_s
        grid_hz = self.grid(time_s)
        reading = Reading(
            grid_hz if self._main_meter.ideal else self._main_meter.measure(time_s, grid_hz),
            plant.power_mw if self._power_meter.ideal else self._power_meter.measure(time_s, plant.power_mw),
            tank.made_kg_per_h,
            tank.storage_kg,
            plant.available_mw,
            tank.delivered_kg,
            plant.state,
            self._scans % HEARTBEAT_WRAP,
            not plant.conditions.local,
            self._standby_meter.measure(time_s, grid_hz) if self._has_standby else None,
        )
        if self._active:
            return self._halted_with or Reading._make((reading._asdict() | self._false_signals).values())
        return reading

    def points(self) -> dict[str, float | None]:
        """Every point by name, as a client would read it."""
        return self.reading()._asdict() | self.command._asdict()

    def write(self, point: str, value: float) -> None:
        """Take one point from a client. A state code that is no command is ignored."""
        if point == "state_command":
            value = _COMMANDS.get(value, self.command.state_command)
        if not self._halted_with:
            self.command = Command._make((self.command._asdict() | {point: value}).values())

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
        usual_s = self.site.control.cycle_s if fault.kind is SignalFault.SPIKE else math.inf
        return fault.at_s + (fault.for_s or usual_s)

    def _apply_faults(self) -> None:
        now_s, shown, before = self.elapsed_s + _ROUNDING_S, self.reading(), self._active
        edges_s = [edge_s for fault in self._faults for edge_s in (fault.at_s, self._end_s(fault))]
        self._faults_change_s = min((s for s in edges_s if s > now_s), default=math.inf) - _ROUNDING_S
        self._active = [fault for fault in self._faults if fault.at_s <= now_s < self._end_s(fault)]
        kinds = {fault.kind for fault in self._active}
        if any(fault.kind is PlantFault.TANK_FULL and fault not in before for fault in self._active):
            self.plant.tank.fill()
        self.plant.undergo(
            Disturbances(
                tripped=PlantFault.TRIP in kinds,
                local=PlantFault.LOCAL in kinds,
                stuck=PlantFault.STUCK in kinds,
                offtake_stopped=PlantFault.NO_OFFTAKE in kinds,
                limit_mw=min((fault.mw for fault in self._active if fault.mw is not None), default=math.inf),
            )
        )
        self._halted_with = shown if PlantFault.HALT in kinds else None
        self._false_signals = {
            point: _false_hz(fault, getattr(shown, point))
            for fault in self._active
            for point in [_STANDBY if fault.device == "standby_meter" else _MAIN]
            if isinstance(fault.kind, SignalFault)
        }


def _false_hz(fault: Fault, shown_hz: float | None) -> float | None:
    if fault.kind is SignalFault.FROZEN:
        return shown_hz
    return math.nan if fault.kind is SignalFault.NAN else fault.hz
