"""`h2fcr run`."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from h2fcr.cli import options
from h2fcr.cli.signals import stop_on_signal

log = logging.getLogger(__name__)


def run(
    plan_file: Annotated[
        Path | None, Option("--plan", metavar="FILE", help="By default, the data folder's plan.csv.")
    ] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
) -> None:
    """Control the plant at the site's plc.url until stopped.

    Example: h2fcr run --plan out/plan.csv --site site.toml
    """
    from controller.links.connect import open_link
    from controller.service import control
    from fcr_core.clock import WallClock
    from fcr_core.journal.writer import JournalWriter
    from fcr_core.plan_file import read_plan
    from fcr_core.store import PLAN_FILE, Origin

    site = options.site_from(site_name, overrides)
    plan = read_plan(plan_file or data / PLAN_FILE, site)
    origin = Origin.SIMULATED if site.plc.is_simulated else Origin.LIVE

    async def serve() -> None:
        link = open_link(site)
        with JournalWriter(data, origin) as journal:
            stop = stop_on_signal()
            log.info("Controlling %s, with %s records in %s.", site.plc.url, origin, data)
            await control(site, plan, link, journal, WallClock(), stop.is_set)

    asyncio.run(serve())
