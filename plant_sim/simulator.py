"""The simulated plant on its grid, as the servers and the bench hold it."""

from collections.abc import Callable

from fcr_core.clock import Clock
from fcr_core.points import HEARTBEAT_WRAP, Command, PlantState, Reading
from fcr_core.site.model import Site
from plant_sim.dynamics import steady
from plant_sim.grid import Grid
from plant_sim.plant import Plant, step

_SCAN_S = 0.02
_COMMANDS = {float(state): state for state in (PlantState.OFF, PlantState.STANDBY, PlantState.ON)}


class Simulator:
    def __init__(self, site: Site, grid: Grid, running_at_mw: float | None = None) -> None:
        """The plant begins in standby, or settled at the given load."""
        state = PlantState.STANDBY if running_at_mw is None else PlantState.ON
        power_mw = site.electrolyzer.standby_mw if running_at_mw is None else running_at_mw
        self.site, self.grid = site, grid
        self.plant = Plant(state, steady(power_mw))
        self.command = Command(power_mw, power_mw, state, 0, 0.0)
        self.elapsed_s = 0.0
        self._scans = 0

    def advance_to(self, elapsed_s: float) -> None:
        self.plant = step(self.plant, self.command, self.site, elapsed_s - self.elapsed_s)
        self.elapsed_s = elapsed_s
        self._scans += 1

    def reading(self) -> Reading:
        plant = self.plant
        return Reading(
            self.grid(self.elapsed_s),
            plant.drive.power_mw,
            plant.hydrogen_kg_per_h,
            plant.storage_kg,
            self.site.electrolyzer.max_mw,
            plant.delivered_kg,
            plant.state,
            self._scans % HEARTBEAT_WRAP,
            True,
        )

    def points(self) -> dict[str, float]:
        """Every point by name, as a client would read it."""
        return self.reading()._asdict() | self.command._asdict()

    def write(self, point: str, value: float) -> None:
        """Take one point from a client. A state code that is no command is ignored."""
        if point == "state_command":
            value = _COMMANDS.get(value, self.command.state_command)
        self.command = Command._make((self.command._asdict() | {point: value}).values())

    async def run(self, clock: Clock, finished: Callable[[], bool]) -> None:
        """Keep pace with a clock."""
        started_s = clock.monotonic_s() - self.elapsed_s
        while not finished():
            await clock.sleep_until(clock.monotonic_s() + _SCAN_S)
            self.advance_to(clock.monotonic_s() - started_s)
