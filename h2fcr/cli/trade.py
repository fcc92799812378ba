"""`h2fcr trade`."""

import asyncio
import threading

from h2fcr.cli import options, reading
from h2fcr.cli.known_folder import refuse_emptied
from h2fcr.cli.output import stamp_log_lines
from h2fcr.cli.signals import stop_on_signal


@reading.price_options
def trade(
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    remember: options.Remember = None,
) -> None:
    """Bid ahead of each gate, read results and replan each hour, until stopped.

    Bids go to the data folder's outbox. Results and price files are read from its inbox.

    Example: h2fcr trade --site site.toml --data /var/lib/h2fcr
    """
    site_file = options.site_file_from(site_name, overrides)
    stamp_log_lines(site_file.site.timezone)
    refuse_emptied(data, remember)
    stop = threading.Event()

    def work() -> None:
        from scheduler.trading.service import trade as serve

        serve(site_file, data, stop)

    async def until_signal() -> None:
        signalled = asyncio.ensure_future(stop_on_signal().wait())
        signalled.add_done_callback(lambda _: stop.set())
        await asyncio.to_thread(work)

    asyncio.run(until_signal())
