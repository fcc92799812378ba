"""`h2fcr run`."""

import asyncio
import gc
import logging
import random
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from fcr_core.errors import H2fcrError
from h2fcr.cli import options, reading
from h2fcr.cli.known_folder import refuse_emptied
from h2fcr.cli.output import print_json, stamp_log_lines
from h2fcr.cli.signals import stop_on_signal

if TYPE_CHECKING:
    from controller.cycle import EarlierRun

# The longest that the journal's or the plan's thread may keep the loop waiting.
_THREAD_TURN_S = 0.0005
_RESTART_S = 10.0

log = logging.getLogger(__name__)


@reading.table_options
def run(
    plan_file: Annotated[
        Path | None, Option("--plan", metavar="FILE", help="By default, the data folder's plan.csv.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Do everything but write to the PLC.")] = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    remember: options.Remember = None,
    as_json: options.AsJson = False,
) -> None:
    """Control the plant at the site's plc.url until stopped. It heeds a changed plan, outages and holds.

    Example: h2fcr run --plan out/plan.csv --site site.toml
    """
    from controller.alarms import AlarmLog, logging_in_thread
    from controller.links.site_link import open_link
    from controller.plan_watch import InstructionWatch, PlanWatch
    from controller.second_controller import SecondControllerWatch, refuse_second_controller
    from controller.service import CycleCount, control
    from fcr_core.inputs.plan_file import read_plan, salvaged_plan
    from fcr_core.points import HEARTBEAT_WRAP
    from fcr_core.runtime.clock import WallClock
    from fcr_core.runtime.watchdog import Watchdog
    from fcr_core.storage.instructions import keep_room_for_instructions
    from fcr_core.storage.journal.records import Flag
    from fcr_core.storage.journal.writer import JournalWriter
    from fcr_core.storage.store import PLAN_FILE, Origin, sole_use

    site_file = options.site_file_from(site_name, overrides)
    site = site_file.site
    stamp_log_lines(site.timezone)
    refuse_emptied(data, remember)
    clock, read = WallClock(), partial(read_plan, site=site)
    salvage = None if plan_file else partial(salvaged_plan, site=site)
    plans = PlanWatch(plan_file or data / PLAN_FILE, read, clock, salvage, InstructionWatch(data, site_file))
    origin = Origin.SIMULATED if site.plc.is_simulated else Origin.LIVE

    async def serve() -> CycleCount:
        stop, link = stop_on_signal(), open_link(site)
        with ExitStack() as stack:
            stack.enter_context(sole_use(data, "controller"))
            stack.enter_context(logging_in_thread())
            journal = AlarmLog(stack.enter_context(JournalWriter(data, origin, site.journal.retention_days)))
            stack.enter_context(plans)
            keep_room_for_instructions(data)
            earlier = _earlier_run(data)._replace(heartbeat=random.randrange(HEARTBEAT_WRAP))
            feed = stack.enter_context(Watchdog()).feed
            # A full collection over all that is loaded by now would take longer than a cycle.
            gc.freeze()
            sys.setswitchinterval(_THREAD_TURN_S)
            # After a restart of its own, the plant must not wait.
            last = earlier.last_record
            is_back = (
                last
                and last.setpoint_mw is not None
                and not last.flags & Flag.DRY_RUN
                and 0 <= clock.utc_s() - last.time_s < _RESTART_S
            )
            listen = None if is_back or dry_run else partial(refuse_second_controller, link, site.plc.url)
            verb = "Watching" if dry_run else "Controlling"
            log.info("%s %s, with %s records in %s.", verb, site.plc.url, origin, data)
            return await control(
                site,
                plans,
                link,
                journal,
                clock,
                stop.is_set,
                dry_run=dry_run,
                each_cycle=feed,
                earlier=earlier,
                before_writing=listen,
                second_controller=SecondControllerWatch(link),
            )

    pace = asyncio.run(serve())
    log.info("Stopped after %d cycles, with %d missed.", *pace)
    if as_json:
        print_json(pace._asdict())


def _earlier_run(data: Path) -> "EarlierRun":
    """From the journal. A failing disk must not keep the controller from starting."""
    from controller.cycle import EarlierRun
    from fcr_core.storage.journal.index import last_note, latest_record
    from fcr_core.storage.journal.notes import stacks_in_note
    from fcr_core.storage.journal.records import NoteKind

    try:
        stacks = stacks_in_note(last_note(data, NoteKind.STACKS))
        return EarlierRun(latest_record(data), [each.running_h for each in stacks])
    except H2fcrError as error:
        log.warning("The correction and the stacks' running hours start from zero, since %s", error)
        return EarlierRun()
