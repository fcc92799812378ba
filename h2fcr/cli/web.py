"""`h2fcr web`."""

import logging
import os
import socket
import time
from contextlib import suppress
from typing import Annotated

from typer import Option

from fcr_core.errors import H2fcrError, RunError
from h2fcr.cli import options
from h2fcr.cli.known_folder import refuse_emptied
from h2fcr.cli.output import stamp_log_lines

DEFAULT_PORT = 8050

log = logging.getLogger(__name__)


def web(
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Beyond loopback, H2FCR_WEB_TOKEN must hold a token.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = DEFAULT_PORT,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    remember: options.Remember = None,
) -> None:
    """Serve the status page, /healthz and /metrics until stopped.

    Example: h2fcr web --site site.toml --data data
    """
    import asyncio

    import uvicorn

    from fcr_core.storage.store import origin_of
    from h2fcr.cli.signals import stop_on_signal
    from h2fcr.web.access import TOKEN_VARIABLE, check_token
    from h2fcr.web.app import status_app
    from scheduler.trading.monitor import monitoring

    site_file, token = options.site_file_from(site_name, overrides), os.environ.get(TOKEN_VARIABLE)
    check_token(host, token)
    stamp_log_lines(site_file.site.timezone)
    try:
        refuse_emptied(data, remember)
    except RunError as error:
        # The other two do not start, so the alarm is this one's to post.
        log.warning("%s", error)
    with suppress(H2fcrError):
        if origin_of(data) is None:
            log.warning("No controller has recorded anything in %s yet. Is --data right?", data)
    app = status_app(data, site_file.look, token, time.time)
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, log_level="warning", timeout_graceful_shutdown=3)
    )

    async def serve(listener: socket.socket) -> None:
        # uvicorn passes the signal on once it has stopped. With this handler, that ends with status 0.
        stop_on_signal()
        shown = f"[{host}]" if ":" in host else host
        log.info("The status page is at http://%s:%d/", shown, listener.getsockname()[1])
        await server.serve([listener])

    with _listen(host, port) as listener, monitoring(data, site_file.look):
        asyncio.run(serve(listener))


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise RunError(
            f"cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or --host."
        ) from None
