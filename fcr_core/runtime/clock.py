"""Time as the services see it, so that a bench can supply its own."""

import asyncio
import time
from typing import Protocol


class Clock(Protocol):
    def monotonic_s(self) -> float:
        """For intervals. It never steps."""

    def utc_s(self) -> float:
        """For stamps: seconds since 1970, UTC."""

    async def sleep_until(self, monotonic_s: float) -> None: ...


class WallClock:
    def monotonic_s(self) -> float:
        return time.monotonic()

    def utc_s(self) -> float:
        return time.time()

    async def sleep_until(self, monotonic_s: float) -> None:
        await asyncio.sleep(max(0.0, monotonic_s - time.monotonic()))
