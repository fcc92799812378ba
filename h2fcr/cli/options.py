"""Options that several subcommands share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from fcr_core.times import parse_time

if TYPE_CHECKING:
    from fcr_core.runtime.site_file import SiteFile
    from fcr_core.site import Site

DEFAULT_SITE = "dk2"
DEFAULT_DATA = Path("data")
DEFAULT_OUT = Path("out")
DEFAULT_TIME_LIMIT_S = 300

SiteName = Annotated[
    str, Option("--site", metavar="NAME|FILE", help="dk2, fi, paper, slow-alkaline or a TOML file.")
]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a site key; repeatable.")
]
DataFolder = Annotated[Path, Option("--data", metavar="DIR", help="The site's store and journal.")]
Remember = Annotated[
    Path | None,
    Option(
        "--remember", metavar="DIR", help="Note there that --data is in use, and refuse it if it is emptied."
    ),
]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="Where result files go.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Start = Annotated[
    str | None, Option("--start", metavar="T", help="ISO 8601; local time unless it has an offset.")
]
End = Annotated[str | None, Option("--end", metavar="T", help="Like --start, and not included.")]
DryRun = Annotated[bool, Option("--dry-run", help="Say what it would do, and change nothing.")]
Yes = Annotated[bool, Option("--yes", help="Do not ask, even at a terminal.")]
Hours = Annotated[int | None, Option("--hours", min=1, metavar="N", help="Plan only so many hours.")]
TimeLimit = Annotated[
    float, Option("--time-limit", min=0, metavar="SECONDS", help="After so long, take the best plan found.")
]
FrequencyFile = Annotated[
    Path | None, Option("--frequency", metavar="FILE", help="A recorded frequency trace.")
]
Workers = Annotated[
    int | None,
    Option("--workers", min=1, metavar="N", help="Processes to use; by default, one for each core."),
]
Cluster = Annotated[
    str | None, Option("--cluster", metavar="ADDRESS", help="Work on this Dask scheduler's workers instead.")
]


def site_from(name: str, overrides: list[str] | None) -> "Site":
    from fcr_core.site import load_site, parse_overrides

    return load_site(name, parse_overrides(overrides or []))


def site_file_from(name: str, overrides: list[str] | None) -> "SiteFile":
    from fcr_core.runtime.site_file import SiteFile
    from fcr_core.site import parse_overrides

    return SiteFile(name, parse_overrides(overrides or []))


def time_from(text: str | None, site: "Site") -> datetime | None:
    return None if text is None else parse_time(text, site.timezone)
