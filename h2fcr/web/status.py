"""What the data folder says at one moment."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fcr_core.site import Site
from fcr_core.storage.journal.index import active_alarms, last_note, latest_record, notes_in_force, reading
from fcr_core.storage.journal.notes import Sale, StackStatus, sales_in, stacks_in_note
from fcr_core.storage.journal.records import Flag, NoteKind, Record
from fcr_core.storage.store import Origin, origin_of
from fcr_core.times import from_epoch
from h2fcr.web.audits import HourlyAudits
from h2fcr.web.delivery import LATELY_S, Delivery, delivery, is_stale
from scheduler.trading.status import TradingStatus, trading_status

_TRADING_STALE_S = 120.0


class ActiveAlarm(NamedTuple):
    raised_s: float
    source: str
    name: str
    text: str


@dataclass(frozen=True)
class Status:
    now_s: float
    origin: Origin | None
    record: Record | None
    delivery: Delivery
    alarms: list[ActiveAlarm]
    trading: TradingStatus
    stacks: list[StackStatus]
    """Empty unless the controller commands each."""

    @property
    def controller_is_stale(self) -> bool:
        return is_stale(self.record, self.now_s)

    @property
    def trading_is_stale(self) -> bool:
        """A site that bids by hand never runs the service, and is not the worse for it."""
        last_run_s = self.trading.last_run_s
        return last_run_s is not None and abs(self.now_s - last_run_s) > _TRADING_STALE_S


def read_status(folder: Path, site: Site, audits: HourlyAudits, now_s: float) -> Status:
    record, trading = latest_record(folder), trading_status(folder, site, from_epoch(now_s))
    lately = [] if is_stale(record, now_s) else audits.since(now_s - LATELY_S, now_s)
    alarms = [ActiveAlarm(note.time_s, "controller", note.name, note.text) for note in active_alarms(folder)]
    alarms += [
        ActiveAlarm(each.raised_s, "trading", each.name, each.text)
        for each in trading.alarms
        if each.cleared_s is None
    ]
    verdict = delivery(record, lately, now_s)
    has_stacks = record is not None and (record.stacks_on is not None or bool(record.flags & Flag.NO_LINK))
    stacks = stacks_in_note(last_note(folder, NoteKind.STACKS)) if has_stacks else []
    return Status(now_s, origin_of(folder), record, verdict, sorted(alarms, reverse=True), trading, stacks)


def planned_sales(folder: Path, status: Status) -> list[Sale]:
    """Trading's plan, or where there is none, the one that the controller was last given."""
    if rows := status.trading.rows:
        return [Sale(row.start.timestamp(), row.end.timestamp(), row.sold, row.baseline_mw) for row in rows]
    with reading(folder) as journal:
        notes = list(notes_in_force(journal, NoteKind.PLAN, status.now_s, status.now_s))
    return sales_in(notes[-1]) if notes else []
