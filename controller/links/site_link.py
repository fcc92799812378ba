"""One link to the whole plant: the PLC, with the meters' points joined in.

The meters are read beside the PLC, each by a task of its own, so that a dead one cannot hold up the cycle.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from controller.links.commands import CommandWriter
from controller.links.driver import HEARTBEAT, Driver, Numbers
from controller.links.link import LinkError
from controller.links.modbus import ModbusDriver
from controller.links.modbus_line import ModbusLine
from fcr_core.fieldbus.wiring import Device, Tag, lines_of, site_devices
from fcr_core.points import STATE_FLAGS, Command, DeviceName, PlantState, Reading, StackReading, split_point
from fcr_core.site import Site

# Each try at a dead meter keeps a shared serial line busy for a whole timeout.
_TIMEOUTS_OF_REST = 5


class MeterLink:
    def __init__(self, device: Device, driver: Driver, shares_line: bool) -> None:
        self.device, self._driver = device, driver
        self.tags = tuple(tag for tag in device.tags if tag.role)
        self.problem: str | None = None
        self.request: asyncio.Task[None] | None = None
        self.last_took_s = 0.0
        """Infinite after a failure."""
        self._numbers: Numbers = {}
        self._answered_s = self._rests_until_s = -math.inf
        self._rest_s = _TIMEOUTS_OF_REST * device.settings.timeout_s if shares_line else 0.0

    def ask(self, timeout_s: float) -> None:
        """Send a request, unless one is still on its way."""
        if self.request and self.request.done():
            self.request.result()
            self.request = None
        if self.request is None and time.monotonic() >= self._rests_until_s:
            self.request = asyncio.create_task(self._read(timeout_s))

    def numbers(self, oldest_s: float) -> Numbers:
        """The last answer, if it came no longer ago than this."""
        return self._numbers if time.monotonic() - self._answered_s <= oldest_s else {}

    async def close(self) -> None:
        if self.request:
            self.request.cancel()
            await asyncio.wait([self.request])
            self.request = None
        await self._driver.close()

    async def _read(self, timeout_s: float) -> None:
        asked_s = time.monotonic()
        try:
            self._numbers = await self._driver.read(self.tags, timeout_s)
        except LinkError as error:
            self._numbers, self.problem, self.last_took_s = {}, str(error), math.inf
            self._rests_until_s = time.monotonic() + self._rest_s
        else:
            self._answered_s = time.monotonic()
            self.problem, self.last_took_s = None, self._answered_s - asked_s


DeviceIsSound = Callable[[DeviceName], bool]
"""For a simulated clock: whether a device is sound, so that only a busy computer can delay its answer."""

UNHURRIED_S = 5.0
"""The least timeout outside the control loop, where there is time for a slow handshake."""
_SOUND_DEVICE_TIMEOUT_S = 60.0
_METERS_SHARE_OF_CYCLE = 0.5
_BEATS_KEPT = 30
"""A gateway may show what was written some cycles ago."""
# None must mean that the site has no such point, never that the plant may be tripped or in local mode.
_MUST_BE_KNOWN = ("state", "remote", *STATE_FLAGS)
_SHORT_OF_ALARM = ("frequency_hz", "standby_frequency_hz", "power_mw", "hydrogen_kg_per_h")
"""The first three have alarms of their own, and nothing depends on the last."""


class SiteLink:
    def __init__(
        self,
        plc: Device,
        driver: Driver,
        meters: Sequence[MeterLink],
        cycle_s: float,
        is_sound: DeviceIsSound | None,
    ) -> None:
        self._plc, self._driver, self._meters = plc, driver, meters
        self._cycle_s, self._is_sound = cycle_s, is_sound
        self._written = tuple(tag for tag in plc.tags if tag.written)
        # A PLC with nothing to tell is still asked, to learn that it is there before writing.
        self._read = tuple(tag for tag in plc.tags if not tag.written) or self._written
        self._shown = tuple(tag for tag in self._read if not tag.written and tag.role)
        self._prefixes = list(dict.fromkeys(filter(None, (split_point(tag.name)[0] for tag in plc.tags))))
        self._prefixes.sort(key=lambda prefix: (len(prefix), prefix))
        self._flagged = {split_point(tag.name)[0] for tag in plc.tags if tag.kind in STATE_FLAGS}
        self._writer = CommandWriter(plc, driver, cycle_s)
        self._unreadable: dict[str, str] = {}
        self._heartbeat = tuple(tag for tag in self._written if tag.role == HEARTBEAT)[:1]
        is_one_bit = any(tag.scaling.is_one_bit(tag.type) for tag in self._heartbeat)
        self.own_beats: deque[float | None] = deque(maxlen=1 if is_one_bit else _BEATS_KEPT)
        """The last heartbeats written, as they would be read back. None are known after a failed write."""

    @property
    def point_problems(self) -> dict[str, str]:
        """What is wrong with each point that failed in the last cycle, although the PLC answered."""
        return self._unreadable | self._writer.refused

    @property
    def meter_problems(self) -> dict[DeviceName, str]:
        """Why each meter that is not answering is not."""
        return {meter.device.name: meter.problem for meter in self._meters if meter.problem}

    async def read(self) -> Reading:
        started_s = time.monotonic()
        for meter in self._meters:
            meter.ask(self._timeout_s(meter.device))
        try:
            numbers = await self._driver.read(self._read, self._timeout_s(self._plc))
        except LinkError:
            self._writer.forget()
            raise
        finally:
            if self._meters:
                await self._wait_for_meters(started_s)
        values = _values(self._shown, numbers)
        self._unreadable = self._missing(values, numbers) if len(values) < len(self._shown) else {}
        for meter in self._meters:
            oldest_s = math.inf if self._is_sound else max(meter.device.settings.timeout_s, self._cycle_s)
            values |= _values(meter.tags, meter.numbers(oldest_s))
        if "remote" in values:
            values["remote"] = values["remote"] == 1
        if "plant_heartbeat" in values:
            values["plant_heartbeat"] = int(values["plant_heartbeat"])
        for prefix in self._flagged:
            _merge_state_flags(values, prefix)
        if self._prefixes:
            values["stacks"] = tuple(
                StackReading._make(values.pop(prefix + name, None) for name in StackReading._fields)
                for prefix in self._prefixes
            )
        reading = Reading(**values)
        self._writer.observe(reading)
        return reading

    def _missing(self, values: dict[str, Any], numbers: Numbers) -> dict[str, str]:
        problems = {}
        for tag in [tag for tag in self._shown if tag.role not in values]:
            why = numbers[tag.name]
            if not isinstance(why, str):
                why = f"{why:g} is not in the map" if tag.scaling.states else f"it reads {why:g}"
            if tag.kind in _MUST_BE_KNOWN and (prefix := split_point(tag.name)[0]):
                # One stack must not take the others out of control, so it counts as tripped.
                values[f"{prefix}tripped"] = 1
                self._flagged.add(prefix)
            elif tag.kind in _MUST_BE_KNOWN:
                raise LinkError(f"{self._plc.endpoint.url} gives no usable {tag.name} ({why})")
            if tag.role not in _SHORT_OF_ALARM:
                problems[tag.name] = f"{tag.name} has no value ({why})"
        return problems

    async def read_back(self) -> dict[str, float]:
        """What the PLC holds in the points that a controller writes. Nothing is written."""
        timeout_s = self._timeout_s(self._plc)
        numbers = await self._driver.read(
            self._written, timeout_s if self._is_sound else max(timeout_s, UNHURRIED_S)
        )
        return _values(self._written, numbers)

    async def read_heartbeat(self) -> float | None:
        """The controller's heartbeat as the PLC holds it, within the control loop's timeout."""
        numbers = await self._driver.read(self._heartbeat, self._timeout_s(self._plc))
        return _values(self._heartbeat, numbers).get(HEARTBEAT)

    async def write(self, command: Command) -> None:
        try:
            await self._writer.write(command, self._timeout_s(self._plc))
        except LinkError:
            self.own_beats.clear()
            raise
        for tag in self._heartbeat:
            number = tag.scaling.number(command.controller_heartbeat, tag.type)
            self.own_beats.append(None if number is None else tag.scaling.value(number))

    async def close(self) -> None:
        await asyncio.gather(self._driver.close(), *(meter.close() for meter in self._meters))

    def _timeout_s(self, device: Device) -> float:
        return (
            _SOUND_DEVICE_TIMEOUT_S
            if self._is_sound and self._is_sound(device.name)
            else device.settings.timeout_s
        )

    async def _wait_for_meters(self, started_s: float) -> None:
        """A prompt meter is waited for briefly. A slower one's answer serves the next cycle."""
        grace_s = _METERS_SHARE_OF_CYCLE * self._cycle_s
        awaited = [
            meter.request
            for meter in self._meters
            if meter.request and not meter.request.done() and (self._is_sound or meter.last_took_s <= grace_s)
        ]
        if awaited:
            await asyncio.wait(
                awaited, timeout=None if self._is_sound else started_s + grace_s - time.monotonic()
            )


def _values(tags: Iterable[Tag], numbers: Numbers) -> dict[str, Any]:
    values = {}
    for tag in tags:
        number = numbers.get(tag.name, "")
        if tag.role and not isinstance(number, str) and (value := tag.scaling.value(number)) is not None:
            values[tag.role] = value
    return values


def _merge_state_flags(values: dict[str, Any], prefix: str) -> None:
    """Replace the points that are true or false by the state that they stand for."""
    flags = {state: values.pop(prefix + name, None) for name, state in STATE_FLAGS.items()}
    shown = [state for state, flag in flags.items() if flag == 1]
    if shown:
        values[prefix + "state"] = shown[0]
    elif flags[PlantState.ON] is not None:
        values.setdefault(prefix + "state", PlantState.OFF)


def open_link(site: Site, is_sound: DeviceIsSound | None = None) -> SiteLink:
    """Maps and certificates are checked now. The link connects on its first read."""
    devices = site_devices(site)
    drivers = open_drivers(devices, paused=is_sound is None)
    sharing = {
        device.name for line in lines_of(devices) for device in line if device.endpoint.rtu and line[1:]
    }
    meters = [MeterLink(device, drivers[device.name], device.name in sharing) for device in devices[1:]]
    return SiteLink(devices[0], drivers["plc"], meters, site.control.cycle_s, is_sound)


def open_drivers(devices: Sequence[Device], paused: bool = True) -> dict[str, Driver]:
    """Devices on one RTU line take turns. All others have a connection of their own."""
    drivers: dict[str, Driver] = {}
    for together in lines_of(devices):
        shared = ModbusLine(together[0].endpoint) if together[0].endpoint.rtu else None
        for device in together:
            if device.endpoint.protocol == "modbus":
                line = shared or ModbusLine(device.endpoint, device.modbus.echoes_transaction)
                drivers[device.name] = ModbusDriver(device, line, paused)
            else:
                # The library takes a second to import.
                from controller.links.opcua import OpcUaDriver

                drivers[device.name] = OpcUaDriver(device)
    return drivers
