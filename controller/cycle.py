"""One control cycle, free of I/O and clocks. Service, bench and replay all run this."""

import math
from typing import NamedTuple

from controller.law import activation, make_room, ramp_baseline
from fcr_core.journal.records import Flag, Record
from fcr_core.plan import Plan, PlannedState
from fcr_core.points import HEARTBEAT_WRAP, Command, PlantState, Reading
from fcr_core.products import NO_RESERVES
from fcr_core.site.model import Site

_PLAUSIBLE_HZ = (45.0, 55.0)
_COMMANDED = {
    PlannedState.OFF: PlantState.OFF,
    PlannedState.STANDBY: PlantState.STANDBY,
    PlannedState.ON: PlantState.ON,
}


class ControlState(NamedTuple):
    """What one cycle hands to the next."""

    baseline_mw: float | None = None
    heartbeat: int = 0


class Inputs(NamedTuple):
    site: Site
    plan: Plan
    time_s: float
    reading: Reading | None
    """None when the PLC did not answer."""


class Outcome(NamedTuple):
    state: ControlState
    command: Command | None
    """None when nothing is to be written."""
    record: Record


def step(state: ControlState, inputs: Inputs, dt_s: float) -> Outcome:
    site, plan, time_s, answer = inputs
    plant, interval, reading = site.electrolyzer, plan.at(time_s), answer or Reading()
    planned = interval.state if interval else PlannedState.STANDBY
    sold = interval.sold if interval else NO_RESERVES
    flags = (Flag.NO_LINK if answer is None else 0) | (Flag.NO_PLAN if interval is None else 0)

    frequency_hz = reading.frequency_hz
    if frequency_hz is None or not _PLAUSIBLE_HZ[0] <= frequency_hz <= _PLAUSIBLE_HZ[1]:
        frequency_hz, flags = None, flags | Flag.BAD_FREQUENCY
    controlling = (
        frequency_hz is not None and reading.state in (PlantState.ON, None) and reading.remote is not False
    )
    maintained = sold if controlling else NO_RESERVES
    activated = NO_RESERVES if frequency_hz is None else activation(maintained, frequency_hz)
    activated_mw = sum(activated)

    if interval and planned is PlannedState.ON:
        baseline_mw = state.baseline_mw
        if baseline_mw is None:
            # Taking over from the measured power causes no bump.
            measured = reading.power_mw is not None and math.isfinite(reading.power_mw)
            baseline_mw = (reading.power_mw or 0.0) - activated_mw if measured else interval.baseline_mw
        most_mw = site.control.baseline_ramp_share * plant.ramp_mw_per_s * dt_s
        baseline_mw = ramp_baseline(baseline_mw, interval.baseline_mw, most_mw)
        baseline_mw = make_room(baseline_mw, activated_mw, plant.min_mw, plant.max_mw)
        setpoint_mw = min(max(baseline_mw + activated_mw, plant.min_mw), plant.max_mw)
        if abs(baseline_mw - interval.baseline_mw) > 1e-6:
            flags |= Flag.BASELINE_HANDOVER
    else:
        baseline_mw = setpoint_mw = plant.standby_mw if planned is PlannedState.STANDBY else 0.0

    heartbeat = (state.heartbeat + 1) % HEARTBEAT_WRAP
    delivery_kg_per_h = interval.delivery_kg_per_h if interval else 0.0
    command = Command(setpoint_mw, baseline_mw, _COMMANDED[planned], heartbeat, delivery_kg_per_h)
    record = Record(
        time_s,
        frequency_hz,
        reading.power_mw,
        baseline_mw,
        setpoint_mw if answer else None,
        plant.min_mw,
        plant.max_mw,
        *sold,
        *maintained,
        *activated,
        reading.storage_kg,
        reading.delivered_kg,
        reading.state,
        int(flags),
    )
    if answer is None:
        return Outcome(state, None, record)
    return Outcome(ControlState(baseline_mw, heartbeat), command, record)
