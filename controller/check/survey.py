"""Reading every point of a device once, and then its measurements for a while."""

import asyncio
import statistics
import time
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from controller.links.driver import Driver, Numbers, RefusedError
from controller.links.link import LinkError
from controller.links.modbus import ModbusDriver
from controller.links.site_link import UNHURRIED_S
from fcr_core.fieldbus.wiring import Device, Tag

_BETWEEN_READS_S = 0.01
_FEWEST_READS = 3
_PAUSES_S = (0.02, 0.05, 0.2)


class Sample(NamedTuple):
    time_s: float
    round_trip_s: float
    numbers: Numbers


class Survey(NamedTuple):
    device: Device
    numbers: Numbers
    """Every point that is in use, the written ones too."""
    samples: list[Sample]
    failures: list[str]

    @property
    def tags(self) -> list[Tag]:
        return [tag for tag in self.device.tags if tag.name in self.numbers]

    @property
    def round_trip_s(self) -> float | None:
        return statistics.median(sample.round_trip_s for sample in self.samples) if self.samples else None

    @property
    def longest_round_trip_s(self) -> float | None:
        return max((sample.round_trip_s for sample in self.samples), default=None)

    def series(self, name: str) -> list[tuple[float, float]]:
        """The times and values of one point, where it had one."""
        tags = [tag for tag in self.tags if tag.name == name]
        values = [(s.time_s, value_of(tag, s.numbers.get(name, ""))) for tag in tags for s in self.samples]
        return [(time_s, value) for time_s, value in values if value is not None]

    def moves(self, name: str) -> bool:
        return len({value for _, value in self.series(name)}) > 1

    @property
    def update_s(self) -> float | None:
        """The time from one frequency to the next. None if it changed too seldom to tell."""
        steps = list(pairwise(self.series("frequency_hz")))
        if not steps:
            return None
        polled_s = statistics.median(now[0] - before[0] for before, now in steps)
        # A change that was noticed after a hold-up has no certain time.
        changes = [
            (now[0], now[0] - before[0] < 2 * polled_s) for before, now in steps if now[1] != before[1]
        ]
        gaps_s = [later[0] - earlier[0] for earlier, later in pairwise(changes) if earlier[1] and later[1]]
        if not gaps_s:
            return None
        # A meter may form the same value twice, so the longer gaps span several updates.
        single_s = 1.5 * min(gaps_s) + polled_s
        return statistics.mean(gap_s for gap_s in gaps_s if gap_s < single_s)


def value_of(tag: Tag, number: float | str) -> float | None:
    return None if isinstance(number, str) else tag.scaling.value(number)


async def survey(device: Device, driver: Driver, duration_s: float) -> Survey:
    """Read one device's points. Raises LinkError if it cannot be reached."""
    timeout_s = max(device.settings.timeout_s, UNHURRIED_S)
    tags = tuple(tag for tag in device.tags if tag.role or device.name == "plc")
    numbers = await _read_what_it_has(driver, tags, timeout_s)
    readable = [tag for tag in tags if not isinstance(numbers[tag.name], str)]
    # What a cycle reads, so that the round trip is the controller's.
    cyclic = tuple(tag for tag in readable if not tag.written) or tuple(readable)
    result, end_s = Survey(device, numbers, [], []), time.monotonic() + duration_s
    while cyclic and (time.monotonic() < end_s or len(result.samples) + len(result.failures) < _FEWEST_READS):
        await asyncio.sleep(max(_BETWEEN_READS_S, device.modbus.pause_s))
        asked_s = time.monotonic()
        try:
            answer = await driver.read(cyclic, timeout_s)
        except LinkError as error:
            result.failures.append(str(error))
        else:
            result.samples.append(Sample(asked_s, time.monotonic() - asked_s, answer))
    return result


async def another_controller_beats(result: Survey, driver: Driver) -> bool:
    for tag in result.tags:
        if tag.name == "controller_heartbeat":
            with suppress(LinkError):
                now = await driver.read((tag,), result.device.settings.timeout_s)
                return now[tag.name] != result.numbers[tag.name]
    return False


async def _read_what_it_has(driver: Driver, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
    try:
        return await driver.read(tags, timeout_s)
    except RefusedError as error:
        return {tag.name: error.reason for tag in tags}


async def needed_pause_s(device: Device, driver: Driver) -> float | None:
    """The pause between requests that helps a Modbus device which drops those that come too close."""
    if not isinstance(driver, ModbusDriver):
        return None
    tag, given_s = next(tag for tag in device.tags if tag.role), driver.pause_s

    async def answers_twice() -> bool:
        await asyncio.sleep(max(_PAUSES_S))
        try:
            for _ in range(2):
                with suppress(RefusedError):
                    await driver.read((tag,), device.settings.timeout_s)
        except LinkError:
            return False
        return True

    # A single miss may be chance, or a slow device.
    if await answers_twice() or await answers_twice():
        return None
    for pause_s in (each for each in _PAUSES_S if each > given_s):
        driver.pause_s = pause_s
        if await answers_twice():
            return driver.pause_s
    driver.pause_s = given_s
    return None
