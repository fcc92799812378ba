"""The set-up of every drill: a plant in mid-activation, a fault, and a record of what followed."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from compliance.prequalification.recording import asked_mw
from fcr_core.fieldbus.endpoint import FieldProtocol
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.points import Command
from fcr_core.products import DEFAULT_PRODUCTS, Reserves
from fcr_core.site import Site, with_keys
from fcr_core.storage.journal.records import Flag, Note, NoteKind, Record
from hil_tests.direct import run_direct
from hil_tests.lockstep import run_lockstep
from plant_sim.scenario import Fault, SignalFault
from plant_sim.simulator import Simulator

DrillProtocol = Literal["direct"] | FieldProtocol

_START = datetime(2025, 1, 1, tzinfo=UTC)
_ROUNDING_S = 1e-6
_RANGE_SHARES = {(-1, 1): 0.1, (-1,): 0.4, (1,): 0.2}
"""What a drill sells of the plant's range, by the directions in which a product acts."""
_RIPPLE_HZ = 0.003
"""Enough to move a register of 5 mHz, and too little to count in a setpoint."""


class Moment(NamedTuple):
    """One cycle: the controller's record, and the plant's true state."""

    at_s: float
    record: Record
    command: Command
    """What the PLC holds."""
    power_mw: float


@dataclass
class Exercise:
    """The site's range, shared out so that each reserve has headroom and none is at its limit."""

    site: Site
    protocol: DrillProtocol
    spares: int = 0
    """The stacks that stay off. The range is that of the others."""
    moments: list[Moment] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problem: str | None = None

    def __post_init__(self) -> None:
        plant = self.site.electrolyzer
        self.min_mw, max_mw = plant.load_range_mw(plant.stacks - self.spares, 0)
        self.range_mw = max_mw - self.min_mw
        self.baseline_mw = self.min_mw + 0.6 * self.range_mw
        shares = {product.value: _RANGE_SHARES[product.droop.directions] for product in DEFAULT_PRODUCTS}
        self.sold = Reserves(**{name: share * self.range_mw for name, share in shares.items()})
        slowest_mw_per_s = min(
            plant.ramp_mw_per_s, self.site.simulator.ramp_down_mw_per_s or plant.down_mw_per_s
        )
        ramp_s = (plant.max_mw - plant.min_mw) / (slowest_mw_per_s * self.site.control.baseline_ramp_share)
        self.settle_s = math.ceil(plant.wake_s + ramp_s + plant.dead_time_s + 8 * plant.lag_s)
        """Time enough for the plant to reach any load."""

    def owed_mw(self, frequency_hz: float) -> float:
        """The load that is due, worked out apart from the controller."""
        return self.baseline_mw + float(asked_mw(self.sold, frequency_hz))

    def run(
        self,
        duration_s: float,
        faults: Sequence[Fault] = (),
        grid: Callable[[float], float] = lambda _: 49.7,
        planned_s: float = math.inf,
    ) -> None:
        end = _START + timedelta(seconds=min(planned_s, duration_s + 1))
        delivery_kg_per_h = min(self.site.electrolyzer.curve[0][1], self.site.hydrogen.delivery_max_kg_per_h)
        on = self.site.electrolyzer.stacks - self.spares
        plan = Plan(
            [Interval(_START, end, PlannedState.ON, self.baseline_mw, self.sold, delivery_kg_per_h, on)]
        )
        # A drill's frequency holds its levels, which only a drill of a frozen meter may take amiss.
        freezes = any(fault.kind is SignalFault.FROZEN for fault in faults)
        site = self.site if freezes else with_keys(self.site, {"control.frozen_s": 0})
        ripple_hz, cycle_s = _RIPPLE_HZ if freezes else 0.0, site.control.cycle_s
        self._simulator = simulator = Simulator(
            site,
            lambda at_s: grid(at_s) + ripple_hz * (-1) ** round(at_s / cycle_s),
            self.baseline_mw,
            faults,
            stacks=(on, 0),
        )
        if self.protocol == "direct":
            run_direct(simulator, plan, _START.timestamp(), duration_s, self)
        else:
            asyncio.run(run_lockstep(simulator, plan, _START.timestamp(), duration_s, self.protocol, self))

    def record(self, record: Record) -> None:
        simulator = self._simulator
        self.moments.append(Moment(simulator.elapsed_s, record, simulator.command, simulator.plant.power_mw))

    def note(self, note: Note) -> None:
        self.notes.append(note)

    def between(self, from_s: float, until_s: float = math.inf) -> list[Moment]:
        return [each for each in self.moments if from_s <= each.at_s + _ROUNDING_S < until_s]

    def before(self, time_s: float) -> Moment:
        return self.between(0, time_s)[-1]

    def is_at(self, load_mw: float, expected_mw: float) -> bool:
        """Near enough for a PLC whose registers hold whole percent."""
        return abs(load_mw - expected_mw) <= 0.006 * self.site.electrolyzer.max_mw

    def holds_setpoint(self, expected_mw: float, from_s: float, until_s: float = math.inf) -> bool:
        moments = self.between(from_s, until_s)
        return bool(moments) and all(self.is_at(each.command.setpoint_mw, expected_mw) for each in moments)

    def maintains(self, expected: Reserves, time_s: float, cause: Flag | None = None) -> bool:
        moment = self.before(time_s)
        named = cause is None or bool(moment.record.flags & cause)
        return named and all(map(self.is_at, moment.record.maintained, expected))

    def alarms(self, name: str) -> list[NoteKind]:
        return [note.kind for note in self.notes if note.name == name and note.kind.startswith("alarm")]

    def alarm_came_and_went(self, name: str) -> bool:
        return self.alarms(name) == [NoteKind.ALARM, NoteKind.ALARM_CLEARED]

    def is_back_in_control(self, frequency_hz: float = 49.7) -> bool:
        at_load = self.is_at(self.moments[-1].power_mw, self.owed_mw(frequency_hz))
        return at_load and self.maintains(self.sold, math.inf)


Outcomes = dict[str, bool]
"""Each expected outcome in words, and whether it came about."""
