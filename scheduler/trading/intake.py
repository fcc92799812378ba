"""Recording result files by hand, and replanning on them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from fcr_core.errors import H2fcrError, RunError
from fcr_core.site import Site
from fcr_core.storage.journal.index import latest_record
from fcr_core.storage.store import PLAN_FILE
from fcr_core.terms import market_day, terms_on
from fcr_core.times import DAY, from_epoch
from scheduler.bidding.orders import Award
from scheduler.trading.alarms import Alarm, AlarmName, active_alarms, expire_alarms
from scheduler.trading.awards import Auction, auctions_of, last_result, read_by_this_name, standing_awards
from scheduler.trading.ledger import Ledger, claim_zone, marked_time_s, open_ledger, view_ledger
from scheduler.trading.measured import is_running
from scheduler.trading.plans import PlanRow, last_plan, plan_rows, row_at
from scheduler.trading.receiving import Receipt, receive
from scheduler.trading.replanning import present_start, redo_plan
from scheduler.trading.result import MarketResult, ResultKind, hour_of
from scheduler.trading.result_file import read_result, rejection
from scheduler.trading.submissions import unanswered

_MINUTE = timedelta(minutes=1)
_NEAR = timedelta(days=7)


@dataclass(frozen=True)
class Intake:
    receipts: list[Receipt]
    awards: dict[Auction, list[Award]]
    """All that now stand for the files' days."""
    replanned: bool
    rows: list[PlanRow]
    """The plan in force, from where it was last redone."""
    shortfall_kg: float
    alarms: list[Alarm]
    """The active ones about these files and the plan."""
    notes: list[str]


def take_results(site: Site, folder: Path, paths: Sequence[Path], now: datetime) -> Intake:
    """If any file is bad, none is recorded."""
    results = [read_result(path, site, now) for path in paths]
    if len(results) == 1 and results[0].kind is ResultKind.TABLE and not results[0].outcomes:
        with view_ledger(folder) as ledger:
            results = [_as_rejection(ledger, site, results[0])]
    days = {day for result in results for day, _ in auctions_of(result, site)}
    claim_zone(folder, site)
    with open_ledger(folder) as ledger:
        expire_alarms(ledger, now.timestamp())
        study = bool(days) and _is_study(ledger, folder, site, days, now)
        receipts = [receive(ledger, site, result, now, study) for result in results]
        plan = last_plan(ledger)
        outdated = (
            plan is None or plan.last_result != last_result(ledger) or not (folder / PLAN_FILE).is_file()
        )
        at = _study_start(ledger, folder, site, min(days)) if study else present_start(ledger, site, now)
    notes = [note for receipt in receipts for note in receipt.notes]
    if replanned := bool(days) and outdated:
        try:
            notes += redo_plan(site, folder, at, now, through=max(days) if study else date.min).notes
        except H2fcrError as error:
            raise RunError(f"the awards are recorded, but the last plan stays in force: {error}") from None
    with view_ledger(folder) as ledger:
        plan = last_plan(ledger)
        standing = standing_awards(ledger, min(days, default=date.max), max(days, default=date.max))
        return Intake(
            receipts,
            {auction: held for auction, held in standing.items() if auction.day in days},
            replanned,
            plan_rows(ledger, from_epoch(plan.start_s)) if plan else [],
            plan.shortfall_kg if plan else 0.0,
            [alarm for alarm in active_alarms(ledger) if _concerns(alarm, receipts)],
            notes,
        )


def _as_rejection(ledger: Ledger, site: Site, empty: MarketResult) -> MarketResult:
    """A table without rows answers the only auction that awaits a result, but never a second one."""
    awaited = unanswered(ledger)
    if len(awaited) != 1 or read_by_this_name(ledger, empty):
        return empty
    ((day, stage),) = awaited
    note = f"{empty.name} has no rows, so every bid in the {stage} auction for {day} counts as rejected."
    return replace(empty, outcomes=(rejection(site, day, stage),), notes=(note,))


def _is_study(ledger: Ledger, folder: Path, site: Site, days: Collection[date], now: datetime) -> bool:
    """Whether the days are over or far off, and no plant is operated from this folder.

    A study is planned from its first day. A plant's plan must go on covering the present.
    """
    last_run_s, today = marked_time_s(ledger, "last_run_s"), market_day(site.market, now)
    traded = last_run_s is not None and now - from_epoch(last_run_s) <= DAY
    operated = traded or row_at(ledger, now) or is_running(folder, now)
    return not operated and not any(today <= day <= today + _NEAR for day in days)


def _study_start(ledger: Ledger, folder: Path, site: Site, day: date) -> datetime:
    """The day's start or, where a replay has carried out part of the day's plan, the hour that it reached."""
    terms, record = terms_on(site.market, day), latest_record(folder)
    reached = hour_of(from_epoch(record.time_s) + _MINUTE) if record else terms.start
    return reached if terms.start < reached < terms.end and row_at(ledger, reached) else terms.start


def _concerns(alarm: Alarm, receipts: Sequence[Receipt]) -> bool:
    if alarm.name == AlarmName.BIDS_REFUSED:
        return any(receipt.name == alarm.subject for receipt in receipts)
    return alarm.name in (AlarmName.UNDELIVERABLE_AWARD, AlarmName.CONTRACT_SHORTFALL)
