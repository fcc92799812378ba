"""A meter, read beside the PLC so that it can never hold up the cycle."""

import asyncio
import math
import time

from controller.links.driver import Driver, Numbers
from controller.links.link import LinkError
from fcr_core.fieldbus.wiring import Device

# Each try at a dead meter keeps a shared serial line busy for a whole timeout.
_TIMEOUTS_OF_REST = 5


class Meter:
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
