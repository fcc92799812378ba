"""Putting the test signal between a real plant's meter and the controller."""

import math
from statistics import fmean

import pandas as pd

from controller.feedback import SETTLING_S
from controller.links.link import Link
from fcr_core.points import Command, Reading
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag, Record
from fcr_core.storage.journal.simulated import MemoryJournal
from hil_tests.prequalification.programme import Trial

_LAGS_TO_SETTLE = 5
_LEAST_SETTLING_S = 2.0
_SETTLED_SHARE = 0.01
_TIMEOUT_S = 120.0
_LOST_LINK_S = 10.0
_HINDRANCES = {
    Flag.NO_LINK: "the PLC does not answer",
    Flag.TRIPPED: "the plant has tripped",
    Flag.LOCAL_MODE: "the plant is in local mode",
    Flag.NOT_RUNNING: "the plant is not running",
    Flag.TANK_FULL: "the tank is too full for this load",
    Flag.DERATED: "the plant is derated below this test's range",
    Flag.STACK_LOST: "a stack has tripped or may not run",
    Flag.MINIMUM_RAISED: "the minimum load is above this test's range",
    Flag.BASELINE_HANDOVER: "the baseline is still on its way",
}
# A derating or a full tank in mid-test is the plant's own failure, and is left to the judge.
_ENDS_A_TEST = Flag.TRIPPED | Flag.LOCAL_MODE | Flag.NOT_RUNNING


def settling_s(site: Site) -> float:
    """How long the plant should need to cross its whole range and come to rest."""
    plant = site.electrolyzer
    crossing_s = (plant.max_mw - plant.min_mw) / min(plant.ramp_mw_per_s, plant.down_mw_per_s)
    resting_s = plant.dead_time_s + crossing_s + _LAGS_TO_SETTLE * plant.lag_s
    return max(_LEAST_SETTLING_S, resting_s) + SETTLING_S * site.control.feedback


def move_s(site: Site) -> float:
    """The longest that a move from one baseline to another takes."""
    return settling_s(site) / site.control.baseline_ramp_share


class Injection:
    """A link that shows the controller the test's frequency, and follows the test from its records.

    The signal stays at its first value until the plant runs at the test's load and has come to rest.
    """

    def __init__(self, link: Link, clock: Clock, site: Site, trial: Trial) -> None:
        self._link, self._clock, self._trial = link, clock, trial
        self._settling_s = settling_s(site)
        self._give_up_s = clock.monotonic_s() + move_s(site) + self._settling_s + _TIMEOUT_S
        self._warm_up_s = site.electrolyzer.cold_start_minutes * 60
        self._ready: list[Record] = []
        self._started_s: float | None = None
        self._answered_s = clock.monotonic_s()
        self._signals_hz: list[tuple[float, float | None]] = []
        self._latest_hz: tuple[float, float | None] = (math.nan, None)
        self.journal = MemoryJournal()
        self.problem: str | None = None
        """Why the test cannot go on."""

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self._started_s is None else self._clock.monotonic_s() - self._started_s

    @property
    def complete(self) -> bool:
        return self.elapsed_s >= self._trial.signal.duration_s

    async def read(self) -> Reading:
        self._latest_hz = (math.nan, None)
        reading = await self._link.read()
        applied_hz = self._trial.signal(self.elapsed_s)
        self._latest_hz = (applied_hz, reading.frequency_hz)
        shown_hz = applied_hz if math.isfinite(applied_hz) else None
        return reading._replace(frequency_hz=shown_hz, standby_frequency_hz=shown_hz)

    async def write(self, command: Command) -> None:
        await self._link.write(command)

    async def close(self) -> None:
        """The connection is kept for the next test."""

    def after_cycle(self) -> None:
        record, now_s = self.journal.records[-1], self._clock.monotonic_s()
        if not record.flags & Flag.NO_LINK:
            self._answered_s = now_s
        if now_s - self._answered_s > _LOST_LINK_S or record.flags & (Flag.TRIPPED | Flag.LOCAL_MODE):
            self.problem = _hindrance(record)
        elif self._started_s is None:
            self._await_rest(self.journal.records.pop(), now_s)
        elif record.flags & _ENDS_A_TEST:
            self.problem = _hindrance(record)
        else:
            self._signals_hz.append(self._latest_hz)

    def cycles(self) -> pd.DataFrame:
        signals = pd.DataFrame(self._signals_hz, columns=["applied_hz", "measured_hz"], dtype=float)
        return self.journal.table().join(signals)

    def _await_rest(self, record: Record, now_s: float) -> None:
        if record.flags & Flag.NOT_RUNNING:
            self._give_up_s, self._warm_up_s = self._give_up_s + self._warm_up_s, 0.0
        if not (hindrance := _hindrance(record)):
            self._ready.append(record)
        elif not record.flags & Flag.NO_LINK:
            self._ready.clear()
        if not hindrance and record.time_s - self._ready[0].time_s >= self._settling_s and self._at_rest():
            self._started_s = now_s
        elif now_s > self._give_up_s:
            self.problem = hindrance or "the power does not come to rest"

    def _at_rest(self) -> bool:
        """Whether the last two seconds have the same mean power."""
        now_s = self._ready[-1].time_s
        last, before = (
            [each.power_mw or 0.0 for each in self._ready if ago_s <= now_s - each.time_s < ago_s + 1]
            for ago_s in (0, 1)
        )
        allowed_mw = _SETTLED_SHARE * self._trial.capacity.of(self._trial.product)
        return bool(before) and abs(fmean(last) - fmean(before)) <= allowed_mw


def _hindrance(record: Record) -> str | None:
    flagged = (text for flag, text in _HINDRANCES.items() if record.flags & flag)
    return next(flagged, "the power cannot be read" if record.power_mw is None else None)
