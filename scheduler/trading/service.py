"""The trading service. Each round does what store and clock say is due, and so catches up by itself."""

import logging
import threading
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from fcr_core.errors import H2fcrError, InputError, RunError
from fcr_core.inputs.fetch.prices import fetch_prices
from fcr_core.inputs.prices import read_known_prices
from fcr_core.runtime.clock import Clock, WallClock
from fcr_core.runtime.watchdog import Watchdog
from fcr_core.site import ReadingSettings, Site
from fcr_core.storage.files import replacing
from fcr_core.storage.store import PLAN_FILE, sole_use
from fcr_core.terms import market_day, terms_on
from fcr_core.times import HOUR_S, from_epoch, local
from scheduler.trading.alarms import AlarmName
from scheduler.trading.awards import Auction, last_result
from scheduler.trading.child import Child, JobRunner
from scheduler.trading.fingrid.bid_document import participant
from scheduler.trading.inbox import Inbox
from scheduler.trading.jobs import Jobs
from scheduler.trading.ledger import Ledger, claim_zone, mark, open_ledger, view_ledger
from scheduler.trading.offering import offer
from scheduler.trading.plans import last_plan, row_at
from scheduler.trading.price_book import remember_prices
from scheduler.trading.replanning import present_start, redo_plan
from scheduler.trading.result import hour_of
from scheduler.trading.submissions import gates_between, in_outbox, mark_written, unwritten
from scheduler.trading.watch import watch
from scheduler.trading.webhook import post_alarms

_ROUND_S = 2.0
_REPLAN_LEAD = timedelta(minutes=10)
"""How long before each hour the plan is redone."""
_FETCH_S = HOUR_S / 2
_FETCH_HISTORY = timedelta(days=35)
_FETCH_FOLDER = "fetched"
_SIGN_OF_LIFE_S = 10.0
_MOST_ROUNDS_WAITED = 3

log = logging.getLogger(__name__)


class Trader:
    """One run of the service. All that it must remember across a restart is in the store."""

    def __init__(self, site: Site, folder: Path, clock: Clock, run: JobRunner) -> None:
        self._site, self._folder, self._clock, self._run = site, folder, clock, run
        self._inbox, self._outbox = Inbox(site, folder), folder / site.trading.outbox
        self._jobs, self._rounds_waited = Jobs(folder, clock), 0
        if self._inbox.path.resolve() in (folder.resolve(), self._outbox.resolve()):
            raise InputError("trading.inbox must be a folder of its own, or bids would be read as awards.")
        if site.market.zone == "FI":
            participant(site)
        claim_zone(folder, site)
        log.info(
            "Trading in %s, with the inbox %s and the outbox %s.",
            site.market.zone,
            self._inbox.path,
            self._outbox,
        )

    def do_round(self) -> None:
        self._jobs.attempt(AlarmName.INBOX_FAILED, self._read_inbox)
        # A file that has just come is read in the next round, and may be what the other jobs need.
        self._rounds_waited = 0 if self._inbox.is_empty else self._rounds_waited + 1
        if not 0 < self._rounds_waited < _MOST_ROUNDS_WAITED:
            self._do_jobs()
        self.keep_in_touch()

    def keep_in_touch(self) -> None:
        """Feed the watchdog, write the heartbeat and post alarms. It is also called during a solve."""
        jobs, now_s = self._jobs, self._clock.utc_s()
        try:
            if jobs.is_time("life", _SIGN_OF_LIFE_S):
                with open_ledger(self._folder) as ledger:
                    mark(ledger, "last_run_s", now_s)
        except H2fcrError as error:
            log.error("%s", error)
        try:
            if jobs.is_time("webhook", _ROUND_S) and not post_alarms(self._site, self._folder, now_s):
                jobs.put_off("webhook")
        except H2fcrError as error:
            log.error("%s", error)
            jobs.put_off("webhook")

    @property
    def _now(self) -> datetime:
        return from_epoch(self._clock.utc_s())

    def _do_jobs(self) -> None:
        jobs, lead = self._jobs, timedelta(minutes=self._site.trading.bid_lead_minutes)
        if self._site.trading.fetch and jobs.is_time("fetch", _FETCH_S):
            jobs.attempt(AlarmName.FETCH_FAILED, self._fetch)
        jobs.attempt(AlarmName.REPLAN_FAILED, self._replan)
        for auction, gate in gates_between(self._site, self._now, self._now + lead):
            job = partial(self._bid, auction, gate.closes)
            jobs.attempt(AlarmName.BIDS_FAILED, job, str(auction), gate.closes.timestamp())
        if jobs.is_time("watch", _SIGN_OF_LIFE_S):
            jobs.attempt(AlarmName.WATCH_FAILED, self._watch)

    def _read_inbox(self) -> None:
        for path in self._inbox.settled_files():
            self._inbox.take(path, self._now)

    def _fetch(self) -> None:
        today = market_day(self._site.market, self._now)
        start = terms_on(self._site.market, today - _FETCH_HISTORY).start
        end = terms_on(self._site.market, today + timedelta(days=1)).end
        prices = self._run(partial(_fetched, self._site, start, end, self._folder / _FETCH_FOLDER))
        with open_ledger(self._folder) as ledger:
            remember_prices(ledger, "known", prices)

    def _replan(self) -> None:
        now = self._now
        with view_ledger(self._folder) as ledger:
            if _plan_is_current(ledger, now) and (self._folder / PLAN_FILE).is_file():
                return
            at = present_start(ledger, self._site, now)
        plan = redo_plan(self._site, self._folder, at, now, self._run)
        log.info("Replanned from %s.", local(at.timestamp(), self._site.timezone))
        for note in plan.notes:
            log.warning("%s", note)
        if departures_eur := [row.departure_eur for row in plan.rows if row.departure_mw]:
            log.info("Departures from bought power cost %.0f EUR.", sum(departures_eur))

    def _bid(self, auction: Auction, closes: datetime) -> None:
        with view_ledger(self._folder) as ledger:
            if in_outbox(ledger, auction):
                return
            submission = unwritten(ledger, auction)
        if submission is None:
            made = offer(self._site, self._folder, auction, self._now, self._run, unattended=True)
            submission = made.submission
            for note in made.bidding.notes:
                log.warning("%s", note)
        if self._now >= closes:
            return
        for suffix, content in submission.files.items():
            path = self._outbox / f"{auction.day}-{auction.stage}{suffix}"
            with replacing(path) as draft:
                draft.write_bytes(content)
            log.info("Wrote %s, due at %s.", path, local(closes.timestamp(), self._site.timezone))
        with open_ledger(self._folder) as ledger:
            mark_written(ledger, submission)

    def _watch(self) -> None:
        with open_ledger(self._folder) as ledger:
            watch(ledger, self._folder, self._site, self._now)


def _plan_is_current(ledger: Ledger, now: datetime) -> bool:
    """Whether the plan needs no redoing. One dated in the future does: the clock was set back since."""
    plan, due = last_plan(ledger), hour_of(now + _REPLAN_LEAD) - _REPLAN_LEAD
    if plan is None or plan.last_result != last_result(ledger) or row_at(ledger, now) is None:
        return False
    return due <= from_epoch(plan.made_s) <= now + _REPLAN_LEAD


def _fetched(site: Site, start: datetime, end: datetime, folder: Path) -> pd.DataFrame:
    if not (paths := fetch_prices(site, start, end, folder)):
        raise RunError(f"the service has none for {site.market.zone} since {start:%Y-%m-%d}.")
    # The reading options are for the user's own files.
    return read_known_prices(paths, site.model_copy(update={"reading": ReadingSettings()}))


class _Stopped(BaseException):
    """Raised on a stop. It is no `Exception`, which the jobs would take for their own failure."""


def trade(site: Site, folder: Path, stop: threading.Event) -> None:
    """Trade until `stop` is set, which also ends a solve."""
    with sole_use(folder, "trade"), Watchdog() as watchdog:

        def waiting() -> None:
            if stop.is_set():
                raise _Stopped
            watchdog.feed()
            trader.keep_in_touch()

        child = Child(site.trading.solve_timeout_s, waiting)
        trader = Trader(site, folder, WallClock(), child.run)
        try:
            while not stop.is_set():
                trader.do_round()
                watchdog.feed()
                stop.wait(_ROUND_S)
        except _Stopped:
            pass
        finally:
            child.end()
