"""`h2fcr replay`."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from fcr_core.times import iso
from h2fcr.cli import options, reading
from h2fcr.cli.output import console, print_json
from h2fcr.cli.progress import progress_bar

log = logging.getLogger(__name__)


@reading.table_options
def replay(
    plan_file: Annotated[Path, Option("--plan", metavar="FILE", help="The plan to carry out.")],
    frequency: Annotated[Path, Option("--frequency", metavar="FILE", help="A recorded frequency trace.")],
    start: Annotated[
        str | None, Option("--start", metavar="T", help="Move the trace so that it begins at this time.")
    ] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Run the controller and the simulated plant over a trace, in simulated time, into the journal.

    Example: h2fcr replay --plan out/plan.csv --frequency frequency.csv --data replayed
    """
    from fcr_core.inputs.frequency import open_recording
    from fcr_core.inputs.plan_file import read_plan
    from hil_tests.replay import replay as run_replay

    site = options.site_from(site_name, overrides)
    moved_to = options.time_from(start, site)
    plan = read_plan(plan_file, site)
    with open_recording([frequency], site) as recording, progress_bar("Replaying") as report:
        result = run_replay(site, plan, recording, data, report, moved_to)
    if "frequency" in result.alarms:
        log.warning(
            "The trace has a gap, or a value that is implausible or frozen. "
            "For a test signal that holds its levels, add --set control.frozen_s=0."
        )
    if as_json:
        print_json(asdict(result) | {"data": data})
        return
    console.print(
        f"Replayed {result.cycles:,} cycles from {iso(result.start)} to {iso(result.end)} into {data}."
    )
    alarms = ", ".join(f"{name} ({count})" for name, count in result.alarms.items())
    console.print(f"Alarms: {alarms or 'none'}.\nJudge it with: h2fcr audit --data {data}")
