"""The trading service. Each round does what store and clock say is due, and so catches up by itself."""

import logging
import shutil
import threading
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.fetch.prices import fetch_prices
from fcr_core.inputs.prices import read_known_prices
from fcr_core.runtime.clock import Clock, WallClock
from fcr_core.runtime.site_file import SiteFile
from fcr_core.runtime.watchdog import Watchdog
from fcr_core.site import ReadingSettings, Site
from fcr_core.storage.files import write_bytes
from fcr_core.storage.instructions import keep_room_for_instructions
from fcr_core.storage.store import PLAN_FILE, sole_use
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR_S, from_epoch, local
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm, set_alarm
from scheduler.trading.awards import Auction, last_result
from scheduler.trading.capacity import NOT_CARRIED_OUT
from scheduler.trading.child import Child, JobRunner
from scheduler.trading.conditions import read_conditions
from scheduler.trading.fingrid.bid_document import participant
from scheduler.trading.inbox import Inbox
from scheduler.trading.jobs import Jobs
from scheduler.trading.ledger import Ledger, claim_zone, mark, open_ledger, view_ledger
from scheduler.trading.monitor import monitoring
from scheduler.trading.offering import is_overtaken, offer
from scheduler.trading.plans import last_plan, plan_file_is_whole, row_at, write_plan_file
from scheduler.trading.price_book import remember_prices
from scheduler.trading.replanning import present_start, redo_plan
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import copied_up_to, folder_fault, keep_safe, note_loss
from scheduler.trading.sent_documents import capacity_documents
from scheduler.trading.submissions import Submission, gates_between, last_unattended, mark_written
from scheduler.trading.watch import watch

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
        self._folder, self._clock, self._run = folder, clock, run
        self._jobs, self._rounds_waited = Jobs(folder, clock), 0
        self._site_problem: str | None = None
        self._copied = copied_up_to(folder)
        self._take(site)

    def _take(self, site: Site) -> None:
        inbox, outbox = Inbox(site, self._folder), self._folder / site.trading.outbox
        if inbox.path.resolve() in (self._folder.resolve(), outbox.resolve()):
            raise InputError("trading.inbox must be a folder of its own, or bids would be read as awards.")
        if site.market.zone == "FI":
            participant(site)
        # On a bad day the service must still start, so that it can raise the alarm.
        with suppress(RunError):
            if not folder_fault(self._folder):
                claim_zone(self._folder, site)
        self.site, self._inbox, self._outbox = site, inbox, outbox
        log.info("Trading in %s, with the inbox %s and the outbox %s.", site.market.zone, inbox.path, outbox)
        if site.market.sells_frr:
            log.warning("%s", NOT_CARRIED_OUT)

    def follow(self, site_file: SiteFile) -> None:
        """Take up an edited site file. The plan and the open bids are then redone."""
        site, self._site_problem = site_file.look(), site_file.problem
        try:
            if site is not self.site:
                self._take(site)
        except InputError as error:
            self._site_problem = (
                f"The edited site file is refused, and the last good one stays in use: {error}"
            )

    def do_round(self) -> None:
        """While the folder has a fault nothing is read or planned, and the monitor tells why."""
        self._check_folder()
        if not folder_fault(self._folder):
            self._jobs.attempt(AlarmName.INBOX_FAILED, self._read_inbox)
            # A file that has just come is read in the next round, and may be what the other jobs need.
            self._rounds_waited = 0 if self._inbox.is_empty else self._rounds_waited + 1
            if not 0 < self._rounds_waited < _MOST_ROUNDS_WAITED:
                self._do_jobs()
        self.show_life()

    def show_life(self) -> None:
        """It is also called during a solve. If the store cannot be written, the monitor tells of that."""
        self._check_folder()
        if self._jobs.is_time("life", _SIGN_OF_LIFE_S) and not folder_fault(self._folder):
            with suppress(RunError), open_ledger(self._folder) as ledger:
                mark(ledger, "last_run_s", self._clock.utc_s())

    def _check_folder(self) -> None:
        note_loss(self._folder, self._copied)
        self._copied = max(self._copied, copied_up_to(self._folder))

    @property
    def _now(self) -> datetime:
        return from_epoch(self._clock.utc_s())

    def _do_jobs(self) -> None:
        jobs, lead = self._jobs, timedelta(minutes=self.site.trading.bid_lead_minutes)
        if self.site.trading.fetch and jobs.is_time("fetch", _FETCH_S):
            jobs.attempt(AlarmName.FETCH_FAILED, self._fetch)
        if jobs.is_time("watch", _SIGN_OF_LIFE_S):
            jobs.attempt(AlarmName.WATCH_FAILED, self._watch)
        jobs.attempt(AlarmName.REPLAN_FAILED, self._replan)
        for auction, gate in gates_between(self.site, self._now, self._now + lead):
            job = partial(self._bid, auction, gate.closes)
            jobs.attempt(AlarmName.BIDS_FAILED, job, auction, gate.closes.timestamp())

    def _read_inbox(self) -> None:
        for path in self._inbox.settled_files():
            self._inbox.take(path, self._now)

    def _fetch(self) -> None:
        today = market_day(self.site.market, self._now)
        start = terms_on(self.site.market, today - _FETCH_HISTORY).start
        end = terms_on(self.site.market, today + timedelta(days=1)).end
        prices = self._run(partial(_fetched, self.site, start, end, self._folder / _FETCH_FOLDER))
        with open_ledger(self._folder) as ledger:
            remember_prices(ledger, "known", prices)

    def _replan(self) -> None:
        now, site, folder = self._now, self.site, self._folder
        basis = read_conditions(folder, site, now).for_replanning(site).fingerprint(site)
        with view_ledger(folder) as ledger:
            at = None if _plan_is_current(ledger, basis, now) else present_start(ledger, folder, site, now)
            is_whole = plan_file_is_whole(ledger, folder) or not last_plan(ledger)
        if not is_whole:
            self._rewrite_plan_file()
        if at is None:
            return
        plan = redo_plan(site, folder, at, now, self._run)
        log.info("Replanned from %s.", local(at.timestamp(), site.timezone))
        for note in plan.notes:
            log.warning("%s", note)
        if departures_eur := [row.departure_eur for row in plan.rows if row.departure_mw]:
            log.info("Departures from bought power cost %.0f EUR.", sum(departures_eur))

    def _rewrite_plan_file(self) -> None:
        path, now_s = self._folder / PLAN_FILE, self._clock.utc_s()
        with open_ledger(self._folder) as ledger:
            # Under the store's lock, since another process writes the file just before it commits.
            if (plan := last_plan(ledger)) and not plan_file_is_whole(ledger, self._folder):
                text = f"{path} was changed or lost, and is written again from the store."
                with suppress(OSError):
                    text += f" What it held is in {shutil.copyfile(path, path.with_suffix('.changed.csv'))}."
                write_plan_file(ledger, self._folder, self.site, from_epoch(plan.start_s))
                text += " To run at a load of your own, use h2fcr hold."
                raise_alarm(ledger, now_s, AlarmName.PLAN_REWRITTEN, "", text, now_s + HOUR_S)

    def _bid(self, auction: Auction, closes: datetime) -> None:
        """Bid once, and again whenever the site, the instructions, the limit or the awards change."""
        basis = read_conditions(self._folder, self.site, self._now).fingerprint(self.site, closes)
        with view_ledger(self._folder) as ledger:
            sent, kept = (last_unattended(ledger, auction, written) for written in (True, False))
            sent_holds, kept_holds = (
                each and each[1] in (basis, None) and not is_overtaken(ledger, each[0])
                for each in (sent, kept)
            )
        if sent_holds:
            return
        if kept and kept_holds and not (sent and sent[0].id > kept[0].id):
            submission = kept[0]
        else:
            made = offer(self.site, self._folder, auction, self._now, self._run, unattended=True)
            submission = made.submission
            for note in made.bidding.notes:
                log.warning("%s", note)
        if self._now >= closes:
            return
        is_new = not sent or self._is_new(submission, sent[0])
        stem = f"{auction.day}-{auction.stage}"
        due = local(closes.timestamp(), self.site.timezone)
        for suffix, content in submission.files.items() if is_new else ():
            path = self._outbox / f"{stem}{suffix}"
            write_bytes(path, content)
            log.info("Wrote %s, due at %s.", path, due)
        with open_ledger(self._folder) as ledger:
            mark_written(ledger, submission, stem if is_new else None)
            if sent and is_new:
                now_s = self._clock.utc_s()
                text = (
                    f"The bids for the {auction.label} are redone, since limits or awards have changed. "
                    f"If the earlier ones were sent, send the outbox's in their place by {due}."
                )
                clear_alarm(ledger, now_s, AlarmName.BIDS_REDONE, str(auction))
                raise_alarm(ledger, now_s, AlarmName.BIDS_REDONE, str(auction), text, closes.timestamp())
        keep_safe(self._folder)

    def _is_new(self, submission: Submission, sent: Submission) -> bool:
        """The same capacity bids in a new document may be what mends a rejection."""
        if sent.files.get(".csv") != submission.files[".csv"] or sent.files.keys() != submission.files.keys():
            return True
        with view_ledger(self._folder) as ledger:
            documents = capacity_documents(ledger, submission.auction.day).values()
        return submission.auction.stage is BidStage.FRR and not all(
            each.reception.counts for each in documents
        )

    def _watch(self) -> None:
        keep_room_for_instructions(self._folder)
        with open_ledger(self._folder) as ledger:
            watch(ledger, self._folder, self.site, self._now)
            set_alarm(ledger, self._clock.utc_s(), AlarmName.SITE_FILE, self._site_problem)
        keep_safe(self._folder)


def _plan_is_current(ledger: Ledger, basis: str, now: datetime) -> bool:
    """Whether the plan needs no redoing. One dated in the future does: the clock was set back since."""
    plan, due = last_plan(ledger), hour_of(now + _REPLAN_LEAD) - _REPLAN_LEAD
    if (
        plan is None
        or (plan.last_result, plan.basis) != (last_result(ledger), basis)
        or not row_at(ledger, now)
    ):
        return False
    query = "SELECT 1 FROM alarms WHERE name = ? AND subject LIKE '% spot' AND raised_s > ?"
    if ledger.execute(query, (AlarmName.MISSED_GATE, plan.made_s)).fetchone():
        return False
    return due <= from_epoch(plan.made_s) <= now + _REPLAN_LEAD


def _fetched(site: Site, start: datetime, end: datetime, folder: Path) -> pd.DataFrame:
    if not (paths := fetch_prices(site, start, end, folder)):
        raise RunError(f"the service has none for {site.market.zone} since {start:%Y-%m-%d}.")
    # The reading options are for the user's own files.
    return read_known_prices(paths, site.model_copy(update={"reading": ReadingSettings()}))


class _Stopped(BaseException):
    """Raised on a stop. It is no `Exception`, which the jobs would take for their own failure."""


def trade(site_file: SiteFile, folder: Path, stop: threading.Event) -> None:
    """Trade until `stop` is set, which also ends a solve."""
    with sole_use(folder, "trade"), Watchdog() as watchdog:

        def waiting() -> None:
            if stop.is_set():
                raise _Stopped
            watchdog.feed()
            trader.show_life()

        child = Child(site_file.site.trading.solve_timeout_s, waiting)
        trader = Trader(site_file.site, folder, WallClock(), child.run)
        trader.show_life()
        with monitoring(folder, lambda: trader.site), suppress(_Stopped):
            try:
                while not stop.is_set():
                    trader.follow(site_file)
                    trader.do_round()
                    watchdog.feed()
                    stop.wait(_ROUND_S)
            finally:
                child.end()
