"""Running tests on the plant at the site's `plc.url`, at the pace of the clock."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller.links.site_link import SiteLink, open_link
from controller.service import control
from fcr_core.errors import InputError, RunError
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.points import PlantState, Reading
from fcr_core.rules import Rules, Suite
from fcr_core.runtime.clock import Clock, WallClock
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.journal.simulated import MemoryJournal
from fcr_core.times import HOUR_S, from_epoch
from hil_tests.prequalification.injection import Injection, move_s, settling_s
from hil_tests.prequalification.programme import Trial
from hil_tests.prequalification.runs import TrialRun, for_test_signals

# Three of the slowest cycles that a controller may have.
_WATCH_S = 3.0
_LOOK_EVERY_S = 0.23

log = logging.getLogger(__name__)


class Interrupted(RunError):
    """The run ended before its last test. The tests that were finished stand."""


class SteadyClock(WallClock):
    """UTC counted on from the monotonic clock, so that a step of the wall clock cannot spoil a test."""

    def __init__(self) -> None:
        self._offset_s = super().utc_s() - self.monotonic_s()

    def utc_s(self) -> float:
        return self._offset_s + self.monotonic_s()


def expected_s(site: Site, trials: Sequence[Trial]) -> float:
    """How long the tests take on a warm plant, with the moves between them."""
    return sum(trial.signal.duration_s + settling_s(site) for trial in trials) + move_s(site)


def check_cycle(site: Site, rules: Rules, trials: Sequence[Trial]) -> None:
    """Refuse hours of tests whose logs would be too coarse to judge."""
    for trial in trials:
        if rules.prequalification and trial.suite not in (Suite.STEPS, Suite.TRACE):
            longest_s = 1 / rules.prequalification.of(trial.product).least_rate_hz
            if site.control.cycle_s > longest_s:
                raise InputError(
                    f"control.cycle_s is {site.control.cycle_s:g}, but the rules ask for a sample every "
                    f"{longest_s:g} s in tests of {trial.product.label}. Lower it."
                )


async def check_plant(site: Site, clock: Clock) -> None:
    """Refuse a plant that cannot be tested now. Nothing is written."""
    link = open_link(site)
    try:
        await _free_plant(site, link, clock)
    finally:
        await link.close()


async def _free_plant(site: Site, link: SiteLink, clock: Clock) -> tuple[Reading, dict[str, float]]:
    """What the plant shows, and what was last written to it."""
    written, until_s = await link.read_back(), clock.monotonic_s() + _WATCH_S
    watched = "controller_heartbeat" if "controller_heartbeat" in written else "setpoint_mw"
    while clock.monotonic_s() < until_s:
        await clock.sleep_until(clock.monotonic_s() + _LOOK_EVERY_S)
        if (await link.read_back()).get(watched) != written.get(watched):
            raise RunError(
                f"another controller is driving {site.plc.url}: its {watched} is moving. Stop it first."
            )
    if watched != "controller_heartbeat":
        log.warning(
            "The map has no controller_heartbeat, so make sure yourself that no controller is running."
        )
    reading = await link.read()
    if reading.power_mw is None:
        raise InputError(f"{site.plc.url}: no power_mw can be read, and the tests judge it. Try h2fcr check.")
    if reading.remote is False or reading.state is PlantState.TRIPPED:
        state = "in local mode" if reading.remote is False else "tripped"
        raise RunError(f"the plant at {site.plc.url} is {state}, and takes no setpoints.")
    return reading, written


@dataclass(frozen=True)
class RealTime:
    site: Site
    clock: Clock
    stopped: Callable[[], bool]
    progress: Progress = no_progress

    async def run(self, trials: Sequence[Trial], link: SiteLink, keep: Callable[[TrialRun], None]) -> None:
        """Hand each finished test to `keep`, and in the end leave the plant as it was found."""
        site = for_test_signals(self.site)
        try:
            found, written = await _free_plant(site, link, self.clock)
            # The off-take is not the tests' business, so it stays as it was.
            delivery_kg_per_h = written.get("delivery_kg_per_h", 0.0)
            for index, trial in enumerate(trials):
                log.info("Test %s, %d of %d.", trial.name, index + 1, len(trials))
                keep(await self._run_one(site, link, trials, index, delivery_kg_per_h))
            await self._hand_back(site, link, found, delivery_kg_per_h)
        finally:
            await link.close()

    async def _run_one(
        self, site: Site, link: SiteLink, trials: Sequence[Trial], index: int, delivery_kg_per_h: float
    ) -> TrialRun:
        trial, durations_s = trials[index], [each.signal.duration_s for each in trials]
        if self.stopped():
            raise Interrupted(f"interrupted before test {trial.name}.")
        injection = Injection(link, self.clock, site, trial)

        def after_cycle() -> None:
            injection.after_cycle()
            self.progress(sum(durations_s[:index]) + injection.elapsed_s, sum(durations_s))

        def finished() -> bool:
            return injection.complete or injection.problem is not None or self.stopped()

        plan = trial.plan(self.clock.utc_s(), delivery_kg_per_h, site.electrolyzer.stacks)
        await control(site, plan, injection, injection.journal, self.clock, finished, each_cycle=after_cycle)
        if injection.problem:
            raise Interrupted(f"test {trial.name} was broken off: {injection.problem}.")
        if not injection.complete:
            raise Interrupted(f"interrupted in test {trial.name}. The plant was sent back to its baseline.")
        return TrialRun(trial, injection.cycles())

    async def _hand_back(self, site: Site, link: SiteLink, found: Reading, delivery_kg_per_h: float) -> None:
        plant, now_s, power_mw = site.electrolyzer, self.clock.utc_s(), found.power_mw or 0.0
        if found.state is PlantState.ON or (found.state is None and power_mw >= plant.lowest_mw):
            state, load_mw = PlannedState.ON, min(max(power_mw, plant.lowest_mw), plant.max_mw)
        elif found.state is PlantState.OFF:
            state, load_mw = PlannedState.OFF, 0.0
        else:
            state, load_mw = PlannedState.STANDBY, plant.standby_mw
        log.info("Leaving the plant as it was found: %s, at %.2f MW.", state, load_mw)
        span = from_epoch(now_s - 1), from_epoch(now_s + HOUR_S + move_s(site))
        plan = Plan([Interval(*span, state, load_mw, delivery_kg_per_h=delivery_kg_per_h)])
        until_s = self.clock.monotonic_s() + move_s(site)

        def finished() -> bool:
            return self.clock.monotonic_s() >= until_s or self.stopped()

        await control(site, plan, link, MemoryJournal(), self.clock, finished)
