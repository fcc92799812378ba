"""`h2fcr sim`."""

import asyncio
import gc
import logging
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from fcr_core.errors import InputError
from h2fcr.cli import options, reading
from h2fcr.cli.output import print_json, stamp_log_lines
from h2fcr.cli.signals import stop_on_signal

log = logging.getLogger(__name__)


@reading.table_options
def sim(
    frequency: options.FrequencyFile = None,
    scenario_file: Annotated[
        Path | None, Option("--scenario", metavar="FILE", help="The starting state, faults and grid trips.")
    ] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Serve a simulated plant at the site's plc.url until stopped. The trace repeats.

    Example: h2fcr sim --set plc.url=opc.tcp://127.0.0.1:4840
    """
    from fcr_core.inputs.frequency import open_recording
    from fcr_core.runtime.clock import WallClock
    from fcr_core.times import DAY_S
    from plant_sim.grid import play
    from plant_sim.nordic_grid import generate_trace
    from plant_sim.scenario import Scenario, read_scenario
    from plant_sim.server import serve_site
    from plant_sim.simulator import Simulator

    site = options.site_from(site_name, overrides)
    stamp_log_lines(site.timezone)
    scenario = read_scenario(scenario_file, site) if scenario_file else Scenario()
    trips = [(trip.at_s, trip.lost_mw) for trip in scenario.grid_trips]
    if frequency and trips:
        raise InputError(f"{scenario_file}: grid_trips need the generated frequency. Leave out --frequency.")

    async def serve_until_stopped(simulator: Simulator) -> None:
        stop = stop_on_signal()
        async with serve_site(simulator, site) as served:
            log.info(
                "Serving a simulated plant at %s, on %s.",
                served.plc.url,
                frequency or "a generated frequency",
            )
            if as_json:
                print_json({"url": served.plc.url})
                sys.stdout.flush()
            # A full collection over an OPC UA server's nodes would hold a reply up for many cycles.
            gc.freeze()
            await simulator.run(WallClock(), stop.is_set)

    with ExitStack() as stack:
        samples = (
            stack.enter_context(open_recording([frequency], site))
            if frequency
            else generate_trace(DAY_S, trips, site.simulator.seed)
        )
        grid = play(samples, repeat=True)
        simulator = Simulator(site, grid, scenario.load_mw, scenario.faults, scenario.storage_kg)
        asyncio.run(serve_until_stopped(simulator))
