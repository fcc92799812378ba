"""Posting each alarm as it comes and goes: trading's from the store, the controller's from the journal."""

from pathlib import Path
from typing import NamedTuple

import httpx

from fcr_core.errors import H2fcrError
from fcr_core.site import Site
from fcr_core.storage.journal.index import read_notes
from fcr_core.storage.journal.records import NoteKind
from fcr_core.times import DAY_S, HOUR_S, from_epoch, iso
from scheduler.trading.alarms import AlarmName, alarms_since, set_alarm
from scheduler.trading.ledger import mark, marked_time_s, open_ledger, view_ledger

_TIMEOUT_S = 5.0
_AT_ONCE = 4
"""So that a slow receiver holds up trading for well under the watchdog's time."""


class AlarmEvent(NamedTuple):
    time_s: float
    source: str
    alarm: str
    subject: str
    state: str
    text: str

    @property
    def key(self) -> str:
        return f"{self.source}/{self.alarm}/{self.subject}/{self.state}/{self.time_s:.3f}"


def post_alarms(site: Site, folder: Path, now_s: float) -> bool:
    """Post, in order, what has not been posted yet. False if the receiver failed; nothing is then lost."""
    if site.trading.webhook_url is None:
        return True
    with view_ledger(folder) as ledger:
        # Looking a day back also finds notes that reached the journal late, or from a clock set back.
        until_s = marked_time_s(ledger, "posted_until_s")
        since_s = min(until_s or now_s, now_s) - DAY_S
        posted = {key for (key,) in ledger.execute("SELECT event FROM posted")}
    events = _trading_events(folder, since_s) + _controller_events(folder, since_s)
    waiting = sorted((each for each in events if each.key not in posted), key=lambda each: each.time_s)
    for event in waiting[:_AT_ONCE]:
        problem = _post(site.trading.webhook_url.get_secret_value(), _body(event, site))
        with open_ledger(folder) as ledger:
            set_alarm(ledger, now_s, AlarmName.WEBHOOK_FAILED, problem)
            if problem:
                mark(ledger, "posted_until_s", since_s + DAY_S)
                return False
            ledger.execute("INSERT OR IGNORE INTO posted VALUES (?, ?)", (event.key, event.time_s))
    if len(waiting) <= _AT_ONCE and (until_s is None or abs(now_s - until_s) > HOUR_S):
        with open_ledger(folder) as ledger:
            mark(ledger, "posted_until_s", now_s)
            ledger.execute("DELETE FROM posted WHERE time_s < ?", (since_s - 7 * DAY_S,))
    return True


def _trading_events(folder: Path, since_s: float) -> list[AlarmEvent]:
    with view_ledger(folder) as ledger:
        alarms = alarms_since(ledger, since_s)
    return [
        AlarmEvent(time_s, "trading", alarm.name, alarm.subject, state, alarm.text)
        for alarm in alarms
        for state, time_s in (("raised", alarm.raised_s), ("cleared", alarm.cleared_s))
        if time_s is not None and time_s >= since_s and alarm.name != AlarmName.WEBHOOK_FAILED
    ]


def _controller_events(folder: Path, since_s: float) -> list[AlarmEvent]:
    try:
        notes = read_notes(folder, since_s)
    except H2fcrError:
        # An unreadable journal must not silence the alarm that the replan raises about it.
        return []
    states = {NoteKind.ALARM: "raised", NoteKind.ALARM_CLEARED: "cleared"}
    return [
        AlarmEvent(note.time_s, "controller", note.name, "", states[note.kind], note.text)
        for note in notes
        if note.kind in states
    ]


def _body(event: AlarmEvent, site: Site) -> dict[str, str]:
    """`text` is complete by itself, since chat services show that key alone."""
    about = f"{event.alarm} {event.subject}".strip()
    return {
        "id": event.key,
        "time": iso(from_epoch(event.time_s)),
        "zone": site.market.zone,
        "source": event.source,
        "alarm": event.alarm,
        "subject": event.subject,
        "state": event.state,
        "text": event.text if event.state == "raised" else f"Cleared: {about}.",
    }


def _post(url: str, body: dict[str, str]) -> str | None:
    """What went wrong, without the address, which may hold a secret."""
    try:
        with httpx.stream("POST", url, json=body, timeout=_TIMEOUT_S) as reply:
            if reply.is_success:
                return None
            cause = f"it answered with status {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = type(error).__name__
    return f"Alarms are not reaching trading.webhook_url: {cause}. They are kept and posted again."
