"""`h2fcr awards`."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from h2fcr.cli import options, reading
from h2fcr.cli.output import NOT_A_PASS, console, print_json

log = logging.getLogger(__name__)


@reading.table_options
def awards(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Accepted rows of bids.csv, or Fingrid's documents.")
    ],
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Where to put a copy of the plan in force.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Record what the markets accepted, and redo the data folder's plan.csv.

    Example: h2fcr awards accepted.csv
    """
    from fcr_core.storage.files import read_text, write_text
    from fcr_core.storage.store import PLAN_FILE
    from h2fcr.reports.trading import awards_json, awards_summary
    from scheduler.trading.intake import take_results

    site = options.site_from(site_name, overrides)
    intake = take_results(site, data, files, datetime.now(UTC))
    if out and (data / PLAN_FILE).is_file():
        write_text(out / PLAN_FILE, read_text(data / PLAN_FILE))
    for note in intake.notes:
        log.warning("Warning: %s", note)
    if as_json:
        print_json(awards_json(intake, data / PLAN_FILE))
    else:
        console.print(awards_summary(site, intake, data / PLAN_FILE), end="")
    if intake.alarms:
        raise Exit(NOT_A_PASS)
