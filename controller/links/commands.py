"""Writes a `Command` to the PLC's points.

As a rule all points go out together. If the PLC refuses that, they go one by one, so that no point can block
another: above all, no setpoint can keep a stop from arriving. The heartbeat then moves only if every setpoint
and the state were taken, and otherwise the PLC's watchdog acts.
"""

import math
from collections.abc import Mapping

from controller.links.driver import HEARTBEAT, Driver, RefusedError
from controller.links.link import LinkError
from fcr_core.fieldbus.wiring import Device, Tag
from fcr_core.points import Command, PlantState, Reading, by_point, split_point

_SETTLED = (PlantState.OFF, PlantState.STANDBY, PlantState.ON)
_REPEAT_S = 30.0


class CommandWriter:
    def __init__(self, plc: Device, driver: Driver, cycle_s: float) -> None:
        self._driver, self._cycle_s = driver, cycle_s
        self._tags = [tag for tag in plc.tags if tag.written]
        self._places: dict[object, list[Tag]] = {}
        for tag in sorted(self._tags, key=lambda tag: tag.kind == "state_command"):
            self._places.setdefault(tag.place, []).append(tag)
        self._is_plain = all(tag.role == tag.name and tag.fixed is None for tag in self._tags)
        self._on_change = [tags for tags in self._places.values() if all(tag.on_change for tag in tags)]
        self._held: dict[str, float | None] = {}
        """The numbers that the PLC is known to hold in the points that are written on change."""
        self._heartbeat = self._disobeyed_s = 0.0
        self._shown: list[object] = []
        self._command: Command | None = None
        self.refused: dict[str, str] = {}
        """By point, what the PLC would not take of the last command, and control can do without."""

    def forget(self) -> None:
        """Write every point next time, since the PLC may have restarted."""
        self._held.clear()

    def observe(self, reading: Reading) -> None:
        """Have the points that are written on change written again, if the PLC may no longer hold them.

        That is after a change of state or mode, and every half minute while a state command is not obeyed.
        """
        if not self._on_change:
            return
        states, command = [reading.state, *(each.state for each in reading.stacks)], self._command
        told = [command.state_command, *(each.state_command for each in command.stacks)] if command else []
        disobeyed = reading.remote is not False and any(
            state in _SETTLED and (state is PlantState.ON) != (asked is PlantState.ON)
            for state, asked in zip(states, told, strict=False)
        )
        self._disobeyed_s = self._disobeyed_s + self._cycle_s if disobeyed else 0.0
        if (shown := [reading.remote, *states]) != self._shown or self._disobeyed_s > _REPEAT_S:
            self._shown, self._disobeyed_s = list(shown), 0.0
            self.forget()

    async def write(self, command: Command, timeout_s: float) -> None:
        points, self._command = by_point(command), command
        values, self.refused = self._values(points), {}
        if not math.isfinite(sum(values.values())):
            raise LinkError(f"a command that is not a number was held back: {command}")
        numbers = self._leave_out_unchanged(values) if self._on_change else None
        try:
            try:
                await self._driver.write(values, timeout_s)
            except RefusedError:
                await self._write_one_by_one(values, points, timeout_s)
        except LinkError:
            self.forget()
            raise
        self._heartbeat = command.controller_heartbeat
        if numbers is not None:
            self._held = {name: number for name, number in numbers.items() if name not in self.refused}

    def _values(self, points: Mapping[str, float]) -> dict[str, float]:
        if self._is_plain:
            return {tag.name: points[tag.name] for tag in self._tags}
        values = {}
        for tag in self._tags:
            resting = points[split_point(tag.name)[0] + "state_command"] != PlantState.ON
            value = tag.fixed if tag.role is None or (resting and tag.fixed is not None) else points[tag.role]
            if value is not None and (tag.scaling.codes is None or value in tag.scaling.codes):
                values[tag.name] = value
        return values

    def _leave_out_unchanged(self, values: dict[str, float]) -> dict[str, float | None]:
        """Drop from `values` what the PLC holds already, and give what it will hold after this write."""
        numbers: dict[str, float | None] = {}
        for tags in self._on_change:
            own = {
                tag.name: tag.scaling.number(values[tag.name], tag.type) for tag in tags if tag.name in values
            }
            numbers |= own
            if all(own.get(tag.name) == self._held.get(tag.name) for tag in tags):
                for name in own:
                    del values[name]
        return numbers

    async def _write_one_by_one(
        self, values: Mapping[str, float], points: Mapping[str, float], timeout_s: float
    ) -> None:
        errors, beating = [], {}
        for tags in self._places.values():
            own = {tag.name: values[tag.name] for tag in tags if tag.name in values}
            if HEARTBEAT in own:
                # Its word may hold command bits too, which go out beside the old heartbeat.
                beating, own = own, (own | {HEARTBEAT: self._heartbeat} if len(own) > 1 else {})
            try:
                if own:
                    await self._driver.write(own, timeout_s)
            except RefusedError as error:
                name, (prefix, _) = tags[0].name, split_point(tags[0].name)
                # Control can do without the off-take, and without a stack that is not to run.
                if name == "delivery_kg_per_h" or (
                    prefix and points[f"{prefix}state_command"] != PlantState.ON
                ):
                    self.refused[name] = f"{name} is refused ({error.reason})"
                else:
                    errors.append(RefusedError(error.url, " and ".join(own), error.reason))
        if errors:
            raise errors[0]
        if beating:
            await self._driver.write(beating, timeout_s)
