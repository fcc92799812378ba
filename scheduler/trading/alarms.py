"""The trading alarms. They live in the store, so that a restart neither forgets nor repeats one."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from scheduler.trading.ledger import Ledger

log = logging.getLogger(__name__)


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


@dataclass(frozen=True, slots=True)
class Alarm:
    name: str
    subject: str
    """What tells it from others of its name, such as the day and the gate. It may be empty."""
    text: str
    raised_s: float
    cleared_s: float | None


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
