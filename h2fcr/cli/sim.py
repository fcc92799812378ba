"""`h2fcr sim`."""

import asyncio
import logging

from h2fcr.cli import options
from h2fcr.cli.signals import stop_on_signal

log = logging.getLogger(__name__)


def sim(
    frequency: options.FrequencyFile = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
) -> None:
    """Serve a simulated plant at the site's plc.url until stopped. The trace repeats.

    Example: h2fcr sim --set plc.url=opc.tcp://127.0.0.1:4840
    """
    from fcr_core.clock import WallClock
    from fcr_core.frequency import read_frequency
    from fcr_core.times import HOUR_S
    from plant_sim.grid import play, synthetic_trace
    from plant_sim.server import serve
    from plant_sim.simulator import Simulator

    site = options.site_from(site_name, overrides)
    trace = read_frequency(frequency, site) if frequency else synthetic_trace(HOUR_S)
    simulator = Simulator(site, play(trace, repeat=True))

    async def serve_until_stopped() -> None:
        stop = stop_on_signal()
        async with serve(simulator, site.plc):
            log.info(
                "Serving a simulated plant at %s, on %s.", site.plc.url, frequency or "a synthetic frequency"
            )
            await simulator.run(WallClock(), stop.is_set)

    asyncio.run(serve_until_stopped())
