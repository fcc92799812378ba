"""One link to the whole plant: the PLC, with the meters' points joined in."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from controller.links.driver import Driver, Numbers
from controller.links.link import LinkError
from controller.links.meter import Meter
from fcr_core.fieldbus.wiring import Device, Tag
from fcr_core.points import Command, DeviceName, Reading

Patience = Callable[[DeviceName], bool]
"""For a simulated clock: whether a device is sound, so that only a busy computer can delay its answer."""

UNHURRIED_S = 5.0
"""The least timeout outside the control loop, where there is time for a slow handshake."""
_PATIENT_S = 60.0
_METERS_SHARE_OF_CYCLE = 0.5
# None must mean that the site has no such point, never that the plant may be tripped or in local mode.
_MUST_BE_KNOWN = ("state", "remote")


class SiteLink:
    def __init__(
        self, plc: Device, driver: Driver, meters: Sequence[Meter], cycle_s: float, patient: Patience | None
    ) -> None:
        self._plc, self._driver, self._meters = plc, driver, meters
        self._cycle_s, self._patient = cycle_s, patient
        self._written = tuple(tag for tag in plc.tags if tag.written)
        # A PLC with nothing to tell is still asked, to learn that it is there before writing.
        self._read = tuple(tag for tag in plc.tags if not tag.written) or self._written
        self._shown = tuple(tag for tag in self._read if not tag.written)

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
        finally:
            if self._meters:
                await self._wait_for_meters(started_s)
        values = _values(self._shown, numbers)
        for name in _MUST_BE_KNOWN:
            if name in numbers and name not in values:
                why = (
                    numbers[name]
                    if isinstance(numbers[name], str)
                    else f"{numbers[name]:g} is not in the map"
                )
                raise LinkError(f"{self._plc.endpoint.url} gives no usable {name} ({why})")
        for meter in self._meters:
            oldest_s = math.inf if self._patient else max(meter.device.settings.timeout_s, self._cycle_s)
            values |= _values(meter.tags, meter.numbers(oldest_s))
        if "remote" in values:
            values["remote"] = values["remote"] == 1
        if "plant_heartbeat" in values:
            values["plant_heartbeat"] = int(values["plant_heartbeat"])
        return Reading(**values)

    async def read_back(self) -> dict[str, float]:
        """What the PLC holds in the points that a controller writes. Nothing is written."""
        timeout_s = self._timeout_s(self._plc)
        numbers = await self._driver.read(
            self._written, timeout_s if self._patient else max(timeout_s, UNHURRIED_S)
        )
        return _values(self._written, numbers)

    async def write(self, command: Command) -> None:
        if not all(map(math.isfinite, command)):
            raise LinkError(f"a command that is not a number was held back: {command}")
        await self._driver.write(command._asdict(), self._timeout_s(self._plc))

    async def close(self) -> None:
        await asyncio.gather(self._driver.close(), *(meter.close() for meter in self._meters))

    def _timeout_s(self, device: Device) -> float:
        return _PATIENT_S if self._patient and self._patient(device.name) else device.settings.timeout_s

    async def _wait_for_meters(self, started_s: float) -> None:
        """A prompt meter is waited for briefly. A slower one's answer serves the next cycle."""
        grace_s = _METERS_SHARE_OF_CYCLE * self._cycle_s
        awaited = [
            meter.request
            for meter in self._meters
            if meter.request and not meter.request.done() and (self._patient or meter.last_took_s <= grace_s)
        ]
        if awaited:
            await asyncio.wait(
                awaited, timeout=None if self._patient else started_s + grace_s - time.monotonic()
            )


def _values(tags: Iterable[Tag], numbers: Numbers) -> dict[str, Any]:
    values = {}
    for tag in tags:
        number = numbers.get(tag.name, "")
        if tag.role and not isinstance(number, str) and (value := tag.scaling.value(number)) is not None:
            values[tag.role] = value
    return values
