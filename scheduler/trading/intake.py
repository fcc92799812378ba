"""Changing the awards by hand, and replanning on them. Any change can be previewed first."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from fcr_core.errors import H2fcrError, RunError
from fcr_core.products import NO_RESERVES
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from fcr_core.storage.instructions import current_user, deliverable, highest_for_reserves_mw, standing
from fcr_core.storage.journal.index import latest_record
from fcr_core.storage.store import PLAN_FILE, STORE_FILE
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY, HOUR, from_epoch
from scheduler.bidding.orders import Award
from scheduler.trading.alarms import Alarm, AlarmName, active_alarms, expire_alarms
from scheduler.trading.awards import (
    Auction,
    auctions_of,
    last_result,
    owed_reserves,
    read_by_this_name,
    standing_awards,
)
from scheduler.trading.capacity import NOT_CARRIED_OUT, markets_in
from scheduler.trading.conditions import read_conditions
from scheduler.trading.corrections import checking_purchases
from scheduler.trading.energy.problems import energy_problems
from scheduler.trading.energy.sending import after_solving, update_energy_bids
from scheduler.trading.exposure import Hours
from scheduler.trading.ledger import Ledger, claim_zone, marked_time_s, note_action, open_ledger, view_ledger
from scheduler.trading.measured import is_running
from scheduler.trading.plans import PlanRow, last_plan, plan_rows, row_at
from scheduler.trading.receiving import Receipt, receive, write_reply
from scheduler.trading.replanning import present_start, redo_plan
from scheduler.trading.result import MarketResult, ResultKind, hour_of
from scheduler.trading.result_file import read_result, rejection
from scheduler.trading.safekeeping import keep_safe, refuse_faulty
from scheduler.trading.submissions import awaited_capacity_bids, unanswered

_MINUTE = timedelta(minutes=1)
_NEAR = timedelta(days=7)

Change = Callable[[Ledger], list[Receipt]]
"""Alters the awards within one transaction."""


@dataclass(frozen=True)
class Intake:
    receipts: list[Receipt]
    awards: dict[Auction, list[Award]]
    """All that now stand for the days that it concerns."""
    replanned: bool
    rows: list[PlanRow]
    """The plan in force, from where it was last redone."""
    shortfall_kg: float
    alarms: list[Alarm]
    """The active ones about these files and the plan."""
    notes: list[str]
    dropped: Hours
    """The reserves that were owed before and no longer are."""
    endangered: Hours
    """What the plant's limits take from the hours that have gained reserves."""
    done: list[str] = field(default_factory=list)
    """The withdrawals and trades, in words."""
    is_preview: bool = False
    energy_files: list[Path] = field(default_factory=list)
    """The energy bids that were written because of it."""
    odd_purchases: list[str] = field(default_factory=list)
    """Of the notes, those on intraday trades that do not fit the plant."""

    @property
    def has_doubts(self) -> bool:
        return bool(self.odd_purchases) or any(each.doubts for each in self.receipts)


def take_results(site: Site, folder: Path, paths: Sequence[Path], now: datetime) -> Intake:
    results = read_results(site, folder, paths, now)
    intake = apply(site, folder, recording(site, folder, results, now), now)
    for result in results:
        write_reply(result.name, result.reply, folder / site.trading.outbox)
    return intake


def read_results(
    site: Site, folder: Path, paths: Sequence[Path], now: datetime, stage: BidStage | None = None
) -> list[MarketResult]:
    """If any file is bad, none is recorded."""
    results = [read_result(path, site, now, stage) for path in paths]
    if len(results) == 1 and results[0].kind is ResultKind.TABLE and not results[0].outcomes:
        with view_ledger(folder) as ledger:
            return [_as_rejection(ledger, site, results[0])]
    return results


def recording(site: Site, folder: Path, results: Sequence[MarketResult], now: datetime) -> Change:
    def record(ledger: Ledger) -> list[Receipt]:
        days = {day for result in results for day, _ in auctions_of(result, site)}
        study, user = bool(days) and _is_study(ledger, folder, site, days, now), current_user()
        receipts = [receive(ledger, site, result, now, study, user) for result in results]
        for each in (each for each in receipts if each.new):
            note_action(ledger, now.timestamp(), user, f"Recorded {each.name}")
        return receipts

    return record


def preview(site: Site, folder: Path, change: Change, now: datetime) -> Intake:
    """What the change would do. Nothing is kept of it."""
    refuse_faulty(folder)
    with _trial(folder) as ledger:
        return replace(_changed(ledger, site, folder, change, now)[0], is_preview=True)


@contextmanager
def _trial(folder: Path) -> Iterator[Ledger]:
    with (
        TemporaryDirectory() as empty,
        open_ledger(folder if (folder / STORE_FILE).exists() else Path(empty)) as ledger,
    ):
        yield ledger
        ledger.rollback()


def apply(site: Site, folder: Path, change: Change, now: datetime, clock: Clock | None = None) -> Intake:
    """Make the change, and redo the plan if it is outdated. `clock` dates the energy bids that follow."""
    refuse_faulty(folder)
    claim_zone(folder, site)
    with open_ledger(folder) as ledger:
        expire_alarms(ledger, now.timestamp())
        intake, days = _changed(ledger, site, folder, change, now)
        study, plan = bool(days) and _is_study(ledger, folder, site, days, now), last_plan(ledger)
        outdated = (
            plan is None or plan.last_result != last_result(ledger) or not (folder / PLAN_FILE).is_file()
        )
        at = (
            _study_start(ledger, folder, site, min(days))
            if study
            else present_start(ledger, folder, site, now)
        )
    notes = list(intake.notes)
    try:
        keep_safe(folder)
        if replanned := bool(days) and outdated:
            notes += redo_plan(site, folder, at, now, through=max(days) if study else date.min).notes
    except H2fcrError as error:
        with suppress(H2fcrError):
            update_energy_bids(site, folder, after_solving(now, clock), by_hand=True)
        raise RunError(f"the awards are recorded, but the last plan stays in force: {error}") from None
    return _backed(
        _with_plan(replace(intake, replanned=replanned, notes=notes), folder),
        site,
        folder,
        after_solving(now, clock),
    )


def _backed(intake: Intake, site: Site, folder: Path, now: datetime) -> Intake:
    """Bring the energy bids up to the awards and the plan, and add the alarms for what that leaves."""
    try:
        sent = update_energy_bids(site, folder, now, by_hand=True)
    except H2fcrError as error:
        raise RunError(
            f"the awards and the plan are recorded, but no energy bids are written: {error}"
        ) from None
    alarms = [Alarm(*key, text, now.timestamp()) for key, text in energy_problems(folder, site, now).items()]
    notes = [*intake.notes, *sent.notes, *[NOT_CARRIED_OUT] * any(each.quantity_mw for each in sent.bids)]
    return replace(intake, energy_files=sent.files, notes=notes, alarms=intake.alarms + alarms)


def replan_now(site: Site, folder: Path, now: datetime, clock: Clock | None = None) -> Intake:
    """Redo the plan from the running hour, whether or not it is outdated."""
    refuse_faulty(folder)
    claim_zone(folder, site)
    notes = redo_plan(site, folder, hour_of(now), now).notes
    with open_ledger(folder) as ledger:
        note_action(ledger, now.timestamp(), current_user(), "Replanned")
    return _backed(
        _with_plan(Intake([], {}, True, [], 0.0, [], notes, {}, {}), folder),
        site,
        folder,
        after_solving(now, clock),
    )


def _changed(
    ledger: Ledger, site: Site, folder: Path, change: Change, now: datetime
) -> tuple[Intake, set[date]]:
    """What the change does to the awards, and the days that it concerns."""
    known, before = last_result(ledger), owed_reserves(ledger, site, now)
    odd_purchases = checking_purchases(ledger, folder, site, now)
    receipts = change(ledger)
    query = "SELECT DISTINCT day FROM awards WHERE result > ?1 OR replaced_by > ?1 OR restored_by > ?1"
    days = {date.fromisoformat(day) for (day,) in ledger.execute(query, (known,))}
    days |= {day for receipt in receipts for day, _ in receipt.auctions}
    awards = standing_awards(ledger, min(days, default=date.max), max(days, default=date.max))
    after, conditions = owed_reserves(ledger, site, now), read_conditions(folder, site, now)
    dropped = {hour: each.less(after.get(hour, NO_RESERVES)) for hour, each in before.items()}
    endangered = {}
    for hour, sold in (each for each in after.items() if any(each[1].less(before.get(each[0], NO_RESERVES)))):
        highest_mw = highest_for_reserves_mw(
            site, standing(site), hour.timestamp(), (hour + HOUR).timestamp()
        )
        highest_mw = min(
            highest_mw, conditions.highest_for_reserves_mw(site, hour), site.electrolyzer.max_mw - 1e-9
        )
        endangered[hour] = sold.less(deliverable(sold, site, highest_mw))
    ahead = (
        {hour: each for hour, each in hours.items() if any(each) and hour + HOUR > now}
        for hours in (dropped, endangered)
    )
    odd = odd_purchases()
    notes = [*(note for receipt in receipts for note in receipt.notes), *odd]
    shown = {auction: held for auction, held in awards.items() if auction.day in days}
    query = "SELECT name FROM results WHERE id > ? AND kind = ?"
    done = [name for (name,) in ledger.execute(query, (known, ResultKind.BY_HAND))]
    return Intake(
        receipts, shown, False, [], 0.0, [], notes, next(ahead), next(ahead), done, odd_purchases=odd
    ), days


def _with_plan(intake: Intake, folder: Path) -> Intake:
    with view_ledger(folder) as ledger:
        alarms = [alarm for alarm in active_alarms(ledger) if _concerns(alarm, intake.receipts)]
        if plan := last_plan(ledger):
            intake = replace(
                intake, rows=plan_rows(ledger, from_epoch(plan.start_s)), shortfall_kg=plan.shortfall_kg
            )
    return replace(intake, alarms=alarms)


def _as_rejection(ledger: Ledger, site: Site, empty: MarketResult) -> MarketResult:
    """A table without rows answers the only auction that awaits a result, but never a second one."""
    awaited = unanswered(ledger)
    if len(awaited) != 1 or read_by_this_name(ledger, empty):
        return empty
    ((day, stage),) = awaited
    markets = markets_in(awaited_capacity_bids(ledger, day)) if stage is BidStage.FRR else []
    if len(markets) > 1:
        return empty
    bid = " ".join([*markets, "bid"])
    note = f"{empty.name} has no rows, so every {bid} in the {awaited[0].label} counts as rejected."
    return replace(empty, outcomes=rejection(site, day, stage, markets), notes=(note,))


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
    if alarm.name in (AlarmName.BIDS_REFUSED, AlarmName.TSO_REPORT):
        return any(receipt.name == alarm.subject for receipt in receipts)
    return alarm.name in (AlarmName.UNDELIVERABLE_AWARD, AlarmName.CONTRACT_SHORTFALL)
