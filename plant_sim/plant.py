"""The plant and its PLC, one time step at a time, free of I/O and clocks."""

import math
from itertools import pairwise
from typing import NamedTuple

from fcr_core.points import Command, PlantState
from fcr_core.site.electrolyzer import Electrolyzer
from fcr_core.site.model import Site
from fcr_core.times import HOUR_S
from plant_sim.dynamics import Drive, follow


class Plant(NamedTuple):
    state: PlantState
    drive: Drive
    warmed_s: float = 0.0
    """The time spent in `STARTING` so far."""
    hydrogen_kg_per_h: float = 0.0
    storage_kg: float = 0.0
    delivered_kg: float = 0.0
    last_heartbeat: int = 0
    silent_s: float = 0.0
    """How long the controller's heartbeat has stood still."""


def step(plant: Plant, command: Command, site: Site, dt_s: float) -> Plant:
    electrolyzer, hydrogen = site.electrolyzer, site.hydrogen
    silent_s = plant.silent_s + dt_s if command.controller_heartbeat == plant.last_heartbeat else 0.0
    asked_mw = command.fallback_mw if silent_s >= site.simulator.watchdog_s else command.setpoint_mw
    state = _next_state(plant, command.state_command, electrolyzer)
    drive = follow(plant.drive, _load_mw(state, asked_mw, electrolyzer), electrolyzer, dt_s)

    hours = dt_s / HOUR_S
    made_kg_per_h = production_kg_per_h(electrolyzer, drive.power_mw) if state is PlantState.ON else 0.0
    held_kg = plant.storage_kg + made_kg_per_h * hours
    taken_kg = min(held_kg, max(0.0, min(command.delivery_kg_per_h, hydrogen.delivery_max_kg_per_h)) * hours)
    return Plant(
        state,
        drive,
        plant.warmed_s + dt_s if state is PlantState.STARTING else 0.0,
        made_kg_per_h,
        min(held_kg - taken_kg, hydrogen.storage_max_kg),
        plant.delivered_kg + taken_kg,
        command.controller_heartbeat,
        silent_s,
    )


def _next_state(plant: Plant, commanded: PlantState, electrolyzer: Electrolyzer) -> PlantState:
    cold = plant.state in (PlantState.OFF, PlantState.STARTING)
    if commanded is not PlantState.OFF and cold and plant.warmed_s < electrolyzer.startup_minutes * 60:
        return PlantState.STARTING
    return commanded


def _load_mw(state: PlantState, asked_mw: float, electrolyzer: Electrolyzer) -> float:
    if state is PlantState.ON:
        lowest_mw = electrolyzer.min_mw
        return min(max(asked_mw, lowest_mw), electrolyzer.max_mw) if math.isfinite(asked_mw) else lowest_mw
    return electrolyzer.standby_mw if state in (PlantState.STARTING, PlantState.STANDBY) else 0.0


def production_kg_per_h(electrolyzer: Electrolyzer, power_mw: float) -> float:
    """Below the minimum load, which the plant only passes through, production falls in proportion."""
    for (low_mw, low_kg), (high_mw, high_kg) in pairwise(((0.0, 0.0), *electrolyzer.curve)):
        if power_mw <= high_mw:
            return low_kg + (high_kg - low_kg) * (power_mw - low_mw) / (high_mw - low_mw)
    return electrolyzer.curve[-1][1]
