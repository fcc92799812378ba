"""Detects another controller on the same PLC by its heartbeat.

One that is there first keeps this one from starting. Two may also start together, or one may come back from
a lost link, so the heartbeat is read back for as long as this one writes. That only raises an alarm: neither
can know that it is the wrong one, and if both gave up nothing would control the plant.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress

from controller.links.driver import HEARTBEAT, RefusedError
from controller.links.link import LinkError
from controller.links.site_link import SiteLink
from fcr_core.errors import RunError

# A little more than the slowest cycle, and then long enough for a heartbeat of one bit.
_FIRST_BEAT_S, _NEXT_BEAT_S = 1.2, 3.0
_LOOK_EVERY_S = 0.05
# Out of step with a heartbeat of one bit, so that the reads come to every part of its period.
_READ_BACK_S = 0.65
_SIGHTINGS, _WITHIN_S = 3, 60.0
_TWO_WRITING = (
    "Another controller is writing its heartbeat to the PLC, so the plant follows each in turn. "
    "Stop one of them now."
)


async def refuse_second_controller(link: SiteLink, url: str) -> None:
    """It takes two beats, since a PLC may clear the heartbeat itself. One that hides it cannot tell."""
    with suppress(RefusedError):
        last, beats, until_s = (await link.read_back()).get(HEARTBEAT), 0, time.monotonic() + _FIRST_BEAT_S
        while last is not None and time.monotonic() < until_s:
            await asyncio.sleep(_LOOK_EVERY_S)
            if (beat := (await link.read_back()).get(HEARTBEAT)) != last:
                last, beats, until_s = beat, beats + 1, time.monotonic() + _NEXT_BEAT_S
            if beats == 2:
                raise RunError(
                    f"another controller is writing its heartbeat to {url}, so this one has written nothing. "
                    "Stop that one first."
                )


class SecondControllerWatch:
    """Looks for beats that this controller did not write. A PLC may clear the point, or hide it."""

    def __init__(self, link: SiteLink) -> None:
        self._link, self._due_s, self._wait_s = link, 0.0, _READ_BACK_S
        self._sightings_s: deque[float] = deque(maxlen=_SIGHTINGS)
        self._foreign: float | None = None
        self.problem: str | None = None

    async def look(self, now_s: float) -> None:
        """Call it at the start of a cycle, when the other has had the longest time to write."""
        if now_s < self._due_s or not self._link.own_beats:
            return
        try:
            beat = await self._link.read_heartbeat()
        except LinkError:
            beat = None
        # A point that cannot be read must not go on costing the loop time.
        self._wait_s = 2 * self._wait_s if beat is None else _READ_BACK_S
        self._due_s = now_s + self._wait_s
        if beat is not None and beat not in self._link.own_beats and beat not in (0, self._foreign):
            self._sightings_s.append(now_s)
            self._foreign = beat
        elif beat == 0 and self._link.own_beats.maxlen == 1:
            # One bit has no other value by which to show that it moves.
            self._foreign = None
        recent = sum(now_s - each < _WITHIN_S for each in self._sightings_s)
        self.problem = _TWO_WRITING if recent >= (1 if self.problem else _SIGHTINGS) else None
