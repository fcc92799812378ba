"""Detects another controller on the same PLC by its heartbeat, before this one writes anything."""

import asyncio
import time
from contextlib import suppress

from controller.links.driver import HEARTBEAT, RefusedError
from controller.links.site_link import SiteLink
from fcr_core.errors import RunError

# A little more than the slowest cycle, and then long enough for a heartbeat of one bit.
_FIRST_BEAT_S, _NEXT_BEAT_S = 1.2, 3.0
_LOOK_EVERY_S = 0.05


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
