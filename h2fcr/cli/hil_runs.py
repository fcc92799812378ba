"""Where `h2fcr hil` gets its tests from: the simulator, the site's plant, or logs."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from compliance.prequalification.assessment import Assessment
from compliance.prequalification.capacity import qualify
from compliance.prequalification.files import log_files, read_recordings
from compliance.prequalification.judge import judge
from compliance.tso_files import parse_name
from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.rules import Rules, Suite
from fcr_core.site import Site
from fcr_core.storage.store import Origin, sole_use
from h2fcr.cli.output import confirm
from h2fcr.cli.progress import progress_bar
from h2fcr.cli.signals import stop_on_signal
from h2fcr.cli.workers import open_executor
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.programme import Trial
from hil_tests.prequalification.runs import TrialRun, drop_earlier_simulations, write_log
from hil_tests.prequalification.session import HilSession
from hil_tests.prequalification.simulated import Coupling

_SIMULATED_LOGS = "hil-logs"
_COUPLINGS = {"direct": "in one process", "modbus": "over Modbus TCP", "opcua": "over OPC UA"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tested:
    assessment: Assessment
    origin: Origin | None
    """None for logs that do not tell."""
    source: str
    """Which plant was tested, and how, as a sentence."""
    logs: Path | None = None
    """The folder that test logs were written to."""


def sort_targets(targets: Sequence[str]) -> tuple[list[Suite], list[Path]]:
    names = [suite.value for suite in Suite]
    logs = [Path(target) for target in targets if target not in names]
    for path in logs:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder, nor one of the suites: {', '.join(names)}.")
    return [suite for suite in Suite if suite in targets], logs


def from_logs(
    paths: Sequence[Path], site: Site, rules: Rules, internal: bool | None, only_read: bool
) -> Tested:
    files = log_files(paths)
    recordings = read_recordings(files, site)
    judged = [] if only_read else judge(recordings, rules, site.bench.meter_lag_s, internal)
    products = [product for product in Product if any(each.product is product for each in judged)]
    assessment = Assessment(
        recordings, judged, {each: qualify(judged, each, rules, site) for each in products}
    )
    simulated = sum(1 for name in map(parse_name, files) if name and name.origin is Origin.SIMULATED)
    source = f"Test logs read: {len(files)}." + (f" Of a simulated plant: {simulated}." if simulated else "")
    return Tested(assessment, Origin.SIMULATED if simulated else None, source)


def on_simulator(bench: Bench, coupling: Coupling, out: Path, workers: int | None, search: bool) -> Tested:
    folder, written = out / _SIMULATED_LOGS, list[Path]()

    def keep(run: TrialRun) -> None:
        if run.trial.suite is not Suite.TRACE:
            written.append(write_log(folder, run, bench.site, Origin.SIMULATED))

    log.info("Simulating %s: %s of tests.", ", ".join(bench.suites), _duration(_signals_s(bench.trials)))
    with open_executor(workers, None) as executor:
        with progress_bar("Testing") as progress:
            assessment = bench.simulate(coupling, executor, keep, progress)
        if written:
            drop_earlier_simulations(folder, written)
        if search and any(found.limited_by for found in assessment.qualified.values()):
            log.info("Searching for the largest capacity that passes.")
            assessment = bench.search(assessment, executor)
    source = f"A simulated plant, {_COUPLINGS[coupling]}, with an external test signal."
    return Tested(assessment, Origin.SIMULATED, source, folder if written else None)


def in_real_time(
    bench: Bench, protocol: str | None, out: Path, data: Path, yes: bool, resume: bool
) -> Tested:
    site = bench.site
    if Suite.DRILLS in bench.suites:
        raise InputError("the drills break links and trip the plant, so they run only on the simulator.")
    if protocol not in (None, site.plc.endpoint.protocol):
        raise InputError(
            f"--protocol {protocol}: a real-time run speaks to {site.plc.url}. Leave the option out."
        )
    origin = Origin.SIMULATED if site.plc.is_simulated else Origin.LIVE
    if resume:
        session = HilSession.latest(out, site, bench.trials)
        log.info(
            "Resuming %s, with %d of %d tests left.",
            session.folder,
            len(session.remaining),
            len(bench.trials),
        )
    else:
        session = HilSession.new(out, site, bench.trials, datetime.now(UTC))

    def keep_log(run: TrialRun) -> None:
        if run.trial.suite is not Suite.TRACE:
            write_log(session.folder, run, site, origin)

    if session.remaining:
        # This keeps the site's own controller from starting in mid-test.
        with sole_use(data, "controller") if data.is_dir() else nullcontext():
            _drive(session, bench.rules, keep_log, yes)
    source = f"The {origin} plant at {site.plc.url}, in real time, with an internal test signal."
    return Tested(bench.assess(session.runs(), internal=True), origin, source, session.folder)


def _drive(session: HilSession, rules: Rules, keep_log: Callable[[TrialRun], None], yes: bool) -> None:
    from controller.links.site_link import open_link
    from hil_tests.prequalification import real_time

    site, trials = session.site, session.remaining
    plant = site.electrolyzer
    real_time.check_cycle(site, rules, trials)
    log.warning(
        "This will move the plant at %s between %g and %g MW, starting it if need be.\n"
        "Tests: %d, taking about %s. Ctrl-C sends the plant back to its baseline.",
        *(
            site.plc.url,
            plant.min_mw,
            plant.max_mw,
            len(trials),
            _duration(real_time.expected_s(site, trials)),
        ),
    )
    asyncio.run(real_time.check_plant(site, real_time.SteadyClock()))
    if not yes:
        confirm()
    session.begin()

    def keep(run: TrialRun) -> None:
        keep_log(run)
        session.keep(run)

    async def drive() -> None:
        with progress_bar("Testing") as progress:
            bench = real_time.RealTime(site, real_time.SteadyClock(), stop_on_signal().is_set, progress)
            await bench.run(trials, open_link(site), keep)

    try:
        asyncio.run(drive())
    except real_time.Interrupted as reason:
        done = len(session.trials) - len(session.remaining)
        raise real_time.Interrupted(
            f"{reason} {done} of {len(session.trials)} tests are kept in {session.folder}. "
            "To go on, give the same command with --resume."
        ) from None


def _signals_s(trials: Sequence[Trial]) -> float:
    return sum(trial.signal.duration_s for trial in trials)


def _duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
