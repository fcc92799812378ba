"""Ending a service in good order."""

import asyncio
import signal


def stop_on_signal() -> asyncio.Event:
    """An event that Ctrl-C or SIGTERM sets. Call it inside the running loop."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop
