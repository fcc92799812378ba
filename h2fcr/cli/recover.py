"""`h2fcr recover`."""

from datetime import UTC, datetime

from h2fcr.cli import options
from h2fcr.cli.output import console, print_json


def recover(
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Let trading go on after the store or the journal was lost, damaged or restored. It deletes nothing.

    Example: h2fcr recover --site site.toml --data data
    """
    from fcr_core.storage.instructions import current_user
    from scheduler.trading import recovery

    done = recovery.recover(options.site_from(site_name, overrides), data, datetime.now(UTC), current_user())
    if as_json:
        print_json({"recovered": bool(done), "notes": done})
    elif done:
        console.print(*done, "Trading goes on. Unless h2fcr trade is running, run h2fcr replan.", sep="\n")
    else:
        console.print(f"Nothing is wrong with {data}.")
