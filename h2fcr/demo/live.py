"""Simulator, controller, trading and status page together, each the process that it is on a site."""

import logging
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import tomlkit

from fcr_core.errors import RunError
from fcr_core.fieldbus.endpoint import FieldProtocol, loopback_url
from fcr_core.inputs.plan_file import read_plan
from fcr_core.plan import PlannedState
from fcr_core.site import Site, load_site
from fcr_core.storage.files import write_text
from fcr_core.storage.store import PLAN_FILE, Origin, claim_folder
from h2fcr.cli.web import DEFAULT_PORT
from h2fcr.demo.market import answer_bids, open_market

# The plant's own devices, folders and webhook must not be reached by a demo.
_KEPT_SECTIONS = {"market", "tariffs", "electrolyzer", "hydrogen", "control", "simulator"}
_TRIPS = [{"at_s": 25 + 300 * turn, "lost_mw": (1100, -900)[turn % 2]} for turn in range(288)]
_TIMEOUT_S = 120

Process = subprocess.Popen[bytes]

log = logging.getLogger(__name__)


def run_live(
    site: Site,
    protocol: FieldProtocol,
    data: Path | None,
    port: int | None,
    announce: Callable[[str, Path], None],
) -> None:
    """Until Ctrl-C or SIGTERM. `announce` is told the page's address and the data folder."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt_once)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="h2fcr-demo-")))
        claim_folder(folder, Origin.SIMULATED)
        plc_port, page_port = _free_port(0), port or _free_port(DEFAULT_PORT if port is None else 0)
        site_file = _write_site(site, loopback_url(protocol, plc_port), folder / "site.toml")
        site = load_site(site_file)
        log.info("Trading today and tomorrow on synthetic prices.")
        prices = open_market(site, folder, datetime.now(UTC))
        scenario = _write_scenario(site, folder)

        def start(command: str, *arguments: object) -> Process:
            return stack.enter_context(_service(command, "--site", site_file, *arguments))

        services = {
            "sim": start("sim", "--scenario", scenario),
            "web": start("web", "--data", folder, "--port", page_port),
        }
        _wait_for(plc_port, services)
        services |= {name: start(name, "--data", folder) for name in ("run", "trade")}
        _wait_for(page_port, services)
        announce(f"http://127.0.0.1:{page_port}/", folder)
        while True:
            time.sleep(2)
            _check(services)
            answer_bids(site, folder, prices, datetime.now(UTC))


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut short the stopping of the services."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _free_port(wanted: int) -> int:
    try:
        probe = socket.create_server(("127.0.0.1", wanted))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


def _write_site(site: Site, plc_url: str, path: Path) -> Path:
    keys = site.model_dump(mode="json", include=_KEPT_SECTIONS, exclude_none=True, exclude_defaults=True)
    trading = site.trading.model_dump(include={"participant_eic"}, exclude_none=True)
    write_text(path, tomlkit.dumps(keys | {"plc": {"url": plc_url}, "trading": trading}))
    return path


def _write_scenario(site: Site, folder: Path) -> Path:
    """The plant is already at its baseline. The grid loses a generator, then a load, and so on in turn."""
    interval = read_plan(folder / PLAN_FILE, site).at(time.time())
    running = {"load_mw": interval.baseline_mw} if interval and interval.state is PlannedState.ON else {}
    write_text(folder / "scenario.toml", tomlkit.dumps(running | {"grid_trips": _TRIPS}))
    return folder / "scenario.toml"


@contextmanager
def _service(*arguments: object) -> Iterator[Process]:
    # In a session of its own, Ctrl-C reaches it only through here: the controller ends before its plant.
    command = [sys.executable, "-m", "h2fcr", *map(str, arguments)]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr, start_new_session=True)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _check(services: dict[str, Process]) -> None:
    for name, process in services.items():
        if process.poll() is not None:
            raise RunError(f"h2fcr {name} ended with status {process.returncode}. Its message is above.")


def _wait_for(port: int, services: dict[str, Process]) -> None:
    deadline_s = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline_s:
        _check(services)
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            return
        time.sleep(0.1)
    raise RunError(f"nothing listens on port {port} after {_TIMEOUT_S} s.")
