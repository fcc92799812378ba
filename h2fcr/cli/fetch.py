"""`h2fcr fetch`."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from fcr_core.errors import RunError
from fcr_core.storage.files import replacing
from fcr_core.times import parse_time
from h2fcr.cli import options, reading
from h2fcr.cli.output import console, print_json
from h2fcr.cli.prices import merge_and_report
from h2fcr.cli.progress import progress_bar

_CACHE = "fetched"

app = Typer(
    help="""Download prices or frequency from the public services.

    Example: h2fcr fetch prices --start 2025-01-01 --end 2025-02-01
    """,
    no_args_is_help=True,
)

Start = Annotated[str, Option(metavar="T", help="ISO 8601; local time unless it has an offset.")]
End = Annotated[str, Option(metavar="T", help="Like --start, and not included.")]


@app.command()
@reading.gap_option
def prices(
    start: Start,
    end: End,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Download the site's prices, and write prices.csv.

    Finland's reserves need FINGRID_API_KEY in the environment. Day-ahead prices need ENTSOE_API_KEY, except
    in DK2, SE3, SE4 and NO2.

    Example: h2fcr fetch prices --start 2025-01-01 --end 2025-02-01
    """
    from fcr_core.inputs.fetch.prices import fetch_prices

    site = options.site_from(site_name, overrides)
    first, last = parse_time(start, site.timezone), parse_time(end, site.timezone)
    with progress_bar("Fetching prices") as report:
        files = fetch_prices(site, first, last, data / _CACHE, report, balancing=True)
    if not files:
        raise RunError(
            f"the services have no prices for {site.market.zone} from {start} to {end}. "
            "They may not be published yet."
        )
    merge_and_report(files, site, out, as_json, asked=(first, last))


@app.command()
def frequency(
    start: Start,
    end: End,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Download Fingrid's 10 Hz archive of each month in the span. --frequency takes them as they are.

    Example: h2fcr fetch frequency --start 2025-01-01 --end 2025-02-01
    """
    from fcr_core.inputs.fetch.frequency import fetch_frequency

    site = options.site_from(site_name, overrides)
    first, last = parse_time(start, site.timezone), parse_time(end, site.timezone)
    with progress_bar("Fetching frequency") as report:
        archives = fetch_frequency(site, first, last, data / _CACHE, report)
    paths: list[Path] = [out / archive.name for archive in archives]
    for archive, path in zip(archives, paths, strict=True):
        with replacing(path) as draft:
            shutil.copyfile(archive, draft)
    if as_json:
        print_json({"files": paths})
    else:
        console.print(*(f"Wrote {path}" for path in paths), sep="\n")
