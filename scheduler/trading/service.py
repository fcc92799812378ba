"""The trading service. Each round does what store and clock say is due, and so catches up by itself."""

import logging
import math
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from fcr_core.clock import Clock, WallClock
from fcr_core.errors import H2fcrError, InputError, RunError
from fcr_core.fetch.prices import fetch_prices
from fcr_core.files import replacing
from fcr_core.lock import sole_use
from fcr_core.prices import read_known_prices
from fcr_core.site.model import Site
from fcr_core.store import PLAN_FILE
from fcr_core.terms import market_day, terms_on
from fcr_core.times import HOUR_S, from_epoch
from fcr_core.watchdog import Watchdog
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm
from scheduler.trading.awards import Auction, last_result
from scheduler.trading.child import Child, Run
from scheduler.trading.fingrid.bid_document import participant
from scheduler.trading.inbox import Inbox
from scheduler.trading.ledger import claim_zone, mark, open_ledger, view_ledger
from scheduler.trading.offering import offer
from scheduler.trading.plans import last_plan, row_at
from scheduler.trading.price_book import remember_prices
from scheduler.trading.replanning import present_start, redo_plan
from scheduler.trading.result import HOUR, hour_of
from scheduler.trading.submissions import gates_between, in_outbox, mark_written, unwritten
from scheduler.trading.watch import local, watch
from scheduler.trading.webhook import post_alarms

ROUND_S = 2.0
REPLAN_LEAD = timedelta(minutes=10)
"""How long before each hour the plan is redone."""

_RETRY_S = 60.0
_FETCH_S = HOUR_S / 2
_FETCH_HISTORY = timedelta(days=35)
_FETCH_FOLDER = "fetched"
_SIGN_OF_LIFE_S = 10.0
_PATIENT_ROUNDS = 3

log = logging.getLogger(__name__)


class Trader:
    """One life of the service. All that it must remember is in the store."""

    def __init__(self, site: Site, folder: Path, clock: Clock, run: Run) -> None:
        if (folder / site.trading.inbox).resolve() in (
            folder.resolve(),
            (folder / site.trading.outbox).resolve(),
        ):
            raise InputError("trading.inbox must be a folder of its own, or bids would be read as awards.")
        if site.market.zone == "FI":
            participant(site)
        claim_zone(folder, site)
        self._site, self._folder, self._clock, self._run = site, folder, clock, run
        self._inbox = Inbox(site, folder)
        self._not_before_s: dict[str, float] = {}
        self._sound: set[str] = set()
        """The jobs whose alarm is known to be clear."""
        self._rounds_waited = 0

    def do_round(self) -> None:
        """A job that fails raises its alarm and is tried again, and the others go on."""
        self._attempt(AlarmName.INBOX_FAILED, "", self._read_inbox)
        # A file that has just come is read in the next round, and may be what the other jobs need.
        self._rounds_waited = 0 if self._inbox.is_empty else self._rounds_waited + 1
        if not 0 < self._rounds_waited < _PATIENT_ROUNDS:
            self._do_jobs()
        self.keep_in_touch()

    def keep_in_touch(self) -> None:
        """Show life and pass alarms on. It is also called while a solve is waited for."""
        try:
            if self._is_time("life", _SIGN_OF_LIFE_S):
                with open_ledger(self._folder) as ledger:
                    mark(ledger, "last_run_s", self._clock.utc_s())
            if self._is_time("webhook", ROUND_S) and not post_alarms(
                self._site, self._folder, self._clock.utc_s()
            ):
                self._not_before_s["webhook"] = self._clock.monotonic_s() + _RETRY_S
        except H2fcrError as error:
            log.error("%s", error)

    @property
    def _now(self) -> datetime:
        return from_epoch(self._clock.utc_s())

    def _do_jobs(self) -> None:
        if self._site.trading.fetch and self._is_time("fetch", _FETCH_S):
            self._attempt(AlarmName.FETCH_FAILED, "", self._fetch)
        self._attempt(AlarmName.REPLAN_FAILED, "", self._replan)
        lead = timedelta(minutes=self._site.trading.bid_lead_minutes)
        for auction, gate in gates_between(self._site, self._now, self._now + lead):
            self._attempt(
                AlarmName.BIDS_FAILED, str(auction), partial(self._bid, auction, gate.closes), gate.closes
            )
        if self._is_time("watch", _SIGN_OF_LIFE_S):
            self._attempt(AlarmName.WATCH_FAILED, "", self._watch)

    def _is_time(self, job: str, every_s: float) -> bool:
        if self._clock.monotonic_s() < self._not_before_s.get(job, -math.inf):
            return False
        self._not_before_s[job] = self._clock.monotonic_s() + every_s
        return True

    def _attempt(
        self, alarm: AlarmName, subject: str, job: Callable[[], None], expires: datetime | None = None
    ) -> None:
        name = f"{alarm} {subject}"
        if self._clock.monotonic_s() < self._not_before_s.get(name, -math.inf):
            return
        try:
            job()
            if name not in self._sound:
                with open_ledger(self._folder) as ledger:
                    clear_alarm(ledger, self._clock.utc_s(), alarm, subject)
                self._sound.add(name)
        except Exception as error:
            self._sound.discard(name)
            self._not_before_s[name] = self._clock.monotonic_s() + _RETRY_S
            cause = str(error) if isinstance(error, H2fcrError) else f"{type(error).__name__}: {error}"
            text = f"{_FAILURES[alarm].format(subject)}: {cause}"
            try:
                with open_ledger(self._folder) as ledger:
                    raise_alarm(
                        ledger,
                        self._clock.utc_s(),
                        alarm,
                        subject,
                        text,
                        expires.timestamp() if expires else None,
                    )
            except H2fcrError as store_error:
                log.error("%s The alarm cannot be stored: %s", text, store_error)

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
            plan, at = last_plan(ledger), present_start(ledger, self._site, now)
            due = hour_of(now + REPLAN_LEAD) - REPLAN_LEAD
            current = (
                plan
                and due.timestamp() <= plan.made_s <= (now + HOUR).timestamp()
                and plan.last_result == last_result(ledger)
            )
            if current and row_at(ledger, now) and (self._folder / PLAN_FILE).is_file():
                return
        made = redo_plan(self._site, self._folder, at, now, self._run)
        departure_eur = sum(row.departure_eur for row in made.rows)
        departures = (
            f" Departures from bought power cost {departure_eur:,.0f} EUR."
            if any(row.departure_mw for row in made.rows)
            else ""
        )
        log.info("Replanned from %s.%s", local(at, self._site), departures)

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
            path = self._folder / self._site.trading.outbox / f"{auction.day}-{auction.stage}{suffix}"
            with replacing(path) as draft:
                draft.write_bytes(content)
            log.info("Wrote %s, due at %s.", path, local(closes, self._site))
        with open_ledger(self._folder) as ledger:
            mark_written(ledger, submission)

    def _watch(self) -> None:
        with open_ledger(self._folder) as ledger:
            watch(ledger, self._folder, self._site, self._now)


_FAILURES = {
    AlarmName.INBOX_FAILED: "The inbox is not being read",
    AlarmName.FETCH_FAILED: "Prices could not be fetched",
    AlarmName.REPLAN_FAILED: "The plan could not be redone, and the last one stays in force",
    AlarmName.BIDS_FAILED: "The bids for {} could not be made",
    AlarmName.WATCH_FAILED: "Gates and results are not being watched",
}


def _fetched(site: Site, start: datetime, end: datetime, folder: Path) -> pd.DataFrame:
    if not (paths := fetch_prices(site, start, end, folder)):
        raise RunError(f"the service has none for {site.market.zone} since {start:%Y-%m-%d}.")
    # The reading options are for the user's own files.
    return read_known_prices(paths, site.model_copy(update={"reading": type(site.reading)()}))


class _Stopped(BaseException):
    """It passes through the jobs, which take any other exception for their own failure."""


def trade(site: Site, folder: Path, stop: threading.Event, clock: Clock | None = None) -> None:
    """Trade until `stop` is set, which also ends a solve."""
    with sole_use(folder, "trade"), Watchdog() as watchdog:

        def waiting() -> None:
            if stop.is_set():
                raise _Stopped
            watchdog.feed()
            trader.keep_in_touch()

        child = Child(site.trading.solve_timeout_s, waiting)
        trader = Trader(site, folder, clock or WallClock(), child.run)
        log.info(
            "Trading in %s, with the inbox %s and the outbox %s.",
            site.market.zone,
            folder / site.trading.inbox,
            folder / site.trading.outbox,
        )
        try:
            while not stop.is_set():
                trader.do_round()
                watchdog.feed()
                stop.wait(ROUND_S)
        except _Stopped:
            pass
        finally:
            child.end()
