"""Alarms: their priority, history and acknowledgement.

Trading's live in the store, so that a restart neither forgets nor repeats one. The controller's are notes in
the journal.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from fcr_core.storage.journal import index
from fcr_core.storage.journal.records import NoteKind
from fcr_core.times import DAY_S
from scheduler.trading.ledger import Ledger

_LONGEST_ALARM_S = 7 * DAY_S

log = logging.getLogger(__name__)


class Priority(StrEnum):
    HIGH = "high"
    """Sold capacity is in danger."""
    MEDIUM = "medium"
    LOW = "low"

    @property
    def rank(self) -> int:
        return list(Priority).index(self)


class AlarmName(StrEnum):
    """The values are stored and posted, so they never change."""

    MISSED_GATE = "missed_gate"
    MISSING_RESULT = "missing_result"
    BIDS_FAILED = "bids_failed"
    BIDS_REFUSED = "bids_refused"
    UNDELIVERABLE_AWARD = "undeliverable_award"
    CONTRACT_SHORTFALL = "contract_shortfall"
    REPLAN_FAILED = "replan_failed"
    FETCH_FAILED = "fetch_failed"
    INBOX_FAILED = "inbox_failed"
    WATCH_FAILED = "watch_failed"
    STALE_PRICES = "stale_prices"
    REFUSED_FILE = "refused_file"
    NO_MEASUREMENT = "no_measurement"
    WEBHOOK_FAILED = "webhook_failed"
    SOLD_AT_RISK = "sold_at_risk"
    STORE_LOST = "store_lost"
    JOURNAL_LOST = "journal_lost"
    AWARDS_MAY_BE_MISSING = "awards_may_be_missing"
    DISK_LOW = "disk_low"
    DISK_FULL = "disk_full"
    PLANT_LIMITED = "plant_limited"
    TRADING_SILENT = "trading_silent"
    SITE_FILE = "site_file"
    ODD_RESULT = "odd_result"
    BIDS_REDONE = "bids_redone"
    UNBOUGHT_POWER = "unbought_power"
    PLAN_REWRITTEN = "plan_rewritten"
    UNBACKED_AWARD = "unbacked_award"
    UNDELIVERABLE_BID = "undeliverable_bid"
    ENERGY_BIDS_FAILED = "energy_bids_failed"
    UNACKNOWLEDGED_BIDS = "unacknowledged_bids"
    TSO_REPORT = "tso_report"
    AWARDS_UNKNOWN = "awards_unknown"
    BIDDING_WITHOUT_CONTROL = "bidding_without_control"


_HIGH = (
    *(AlarmName.SOLD_AT_RISK, AlarmName.UNDELIVERABLE_AWARD, AlarmName.AWARDS_MAY_BE_MISSING),
    *(AlarmName.UNBACKED_AWARD, AlarmName.UNDELIVERABLE_BID),
    *(AlarmName.STORE_LOST, AlarmName.JOURNAL_LOST, AlarmName.DISK_FULL, AlarmName.AWARDS_UNKNOWN),
    "second_controller",
)
_LOW = (
    *(AlarmName.FETCH_FAILED, AlarmName.STALE_PRICES, AlarmName.PLAN_REWRITTEN),
    *(AlarmName.SITE_FILE, "standby_frequency", "standby_meter", "points", "dry_run"),
)


@dataclass(frozen=True, slots=True)
class Alarm:
    name: str
    subject: str
    """What tells it from others of its name, such as the day and the gate. It may be empty."""
    text: str
    raised_s: float
    cleared_s: float | None = None
    source: str = "trading"
    acknowledged_s: float | None = None
    acknowledged_by: str = ""

    @property
    def priority(self) -> Priority:
        """What the controller reports is medium as a rule. If it endangers a sale, `sold_at_risk` says so."""
        return Priority.HIGH if self.name in _HIGH else Priority.LOW if self.name in _LOW else Priority.MEDIUM

    @property
    def key(self) -> str:
        return f"{self.source}/{self.name}/{self.subject}/{self.raised_s:.3f}"


def raise_alarm(
    ledger: Ledger, now_s: float, name: AlarmName, subject: str, text: str, expires_s: float | None = None
) -> None:
    """An alarm that is already active only takes the new text."""
    active = ledger.execute(
        "UPDATE alarms SET text = ? WHERE name = ? AND subject = ? AND cleared_s IS NULL",
        (text, name, subject),
    )
    if not active.rowcount:
        ledger.execute(
            "INSERT INTO alarms VALUES (NULL, ?, ?, ?, ?, NULL, ?)", (name, subject, text, now_s, expires_s)
        )
        log.warning("Alarm: %s", text)


def clear_alarm(ledger: Ledger, now_s: float, name: AlarmName, subject: str = "") -> None:
    cleared = ledger.execute(
        "UPDATE alarms SET cleared_s = ? WHERE name = ? AND subject = ? AND cleared_s IS NULL",
        (now_s, name, subject),
    )
    if cleared.rowcount:
        log.info("Cleared: %s", f"{name} {subject}".strip())


def set_alarm(ledger: Ledger, now_s: float, name: AlarmName, problem: str | None) -> None:
    """For an alarm that has no subject."""
    set_alarms(ledger, now_s, name, {"": problem} if problem else {})


def set_alarms(ledger: Ledger, now_s: float, name: AlarmName, problems: Mapping[str, str]) -> None:
    """Make these, by subject, the only active alarms of their name, beside those that expire."""
    query = "SELECT subject FROM alarms WHERE name = ? AND cleared_s IS NULL AND expires_s IS NULL"
    for (subject,) in ledger.execute(query, (name,)).fetchall():
        if subject not in problems:
            clear_alarm(ledger, now_s, name, subject)
    for subject, text in problems.items():
        raise_alarm(ledger, now_s, name, subject, text)


def expire_alarms(ledger: Ledger, now_s: float) -> None:
    ledger.execute("UPDATE alarms SET cleared_s = ?1 WHERE cleared_s IS NULL AND expires_s <= ?1", (now_s,))


def active_alarms(ledger: Ledger) -> list[Alarm]:
    return alarms_since(ledger, float("inf"))


def alarms_since(ledger: Ledger, time_s: float) -> list[Alarm]:
    """Those that are active or were cleared since then, oldest first."""
    rows = ledger.execute(
        "SELECT name, subject, text, raised_s, cleared_s FROM alarms "
        "WHERE cleared_s IS NULL OR cleared_s >= ? ORDER BY id",
        (time_s,),
    )
    return [Alarm(*row) for row in rows]


def controller_alarms_since(folder: Path, time_s: float) -> list[Alarm]:
    """The same of the controller's. A start or a stop clears them all."""
    alarms, active = list[Alarm](), dict[str, Alarm]()
    for note in index.alarm_notes(folder, time_s - _LONGEST_ALARM_S):
        if note.kind is NoteKind.ALARM:
            active.setdefault(note.name, Alarm(note.name, "", note.text, note.time_s, source="controller"))
        else:
            ended = [note.name] if note.kind is NoteKind.ALARM_CLEARED else list(active)
            alarms += (replace(active.pop(name), cleared_s=note.time_s) for name in ended if name in active)
    lasting = (
        Alarm(each.name, "", each.text, each.time_s, source="controller")
        for each in index.active_alarms(folder)
    )
    return [*(each for each in alarms if (each.cleared_s or 0) >= time_s), *lasting]


def acknowledge(ledger: Ledger, keys: Iterable[str], now_s: float, user: str) -> None:
    """The first to acknowledge an alarm is the one on record."""
    rows = [(key, now_s, user) for key in keys]
    ledger.executemany("INSERT OR IGNORE INTO acknowledgements VALUES (?, ?, ?)", rows)


def with_acknowledgements(ledger: Ledger, alarms: Iterable[Alarm]) -> list[Alarm]:
    query = "SELECT time_s, user FROM acknowledgements WHERE alarm = ?"
    found = ((each, ledger.execute(query, (each.key,)).fetchone()) for each in alarms)
    return [
        replace(each, acknowledged_s=row[0], acknowledged_by=row[1]) if row else each for each, row in found
    ]
