"""Posting each alarm as it comes and goes: trading's from the store, the controller's from the journal."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from fcr_core.errors import H2fcrError
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from fcr_core.times import DAY_S, HOUR_S, from_epoch, iso
from scheduler.trading.alarms import Alarm, AlarmName, Priority, alarms_since, controller_alarms_since
from scheduler.trading.ledger import mark, marked_time_s, open_ledger, view_ledger

STORE_WAIT_S = 0.3
"""No alarm may be held up by another writer. What the store does not take is written in a later round."""

_TIMEOUT_S, _RETRY_S = 4.0, 3.0
_TURN_S = 1.0
"""After so long, the monitor looks again whether something more urgent has come."""

# It would log each whole address, with the secret in it.
logging.getLogger("httpx").setLevel(logging.WARNING)


class AlarmEvent(NamedTuple):
    time_s: float
    state: str
    alarm: Alarm

    @property
    def key(self) -> str:
        return f"{self.alarm.source}/{self.alarm.name}/{self.alarm.subject}/{self.state}/{self.time_s:.3f}"

    @property
    def turn(self) -> tuple[bool, float, float]:
        """The end of an alarm goes before the one that replaces it, so that the last word is the true one."""
        return self.alarm.priority != Priority.HIGH, self.time_s, self.alarm.raised_s


class Webhook:
    """What it has posted is kept in the store, and in memory for when that cannot be written."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._posted: dict[str, float] = {}
        self._not_before_s = -math.inf
        self.problem: str | None = None

    def post(self, site: Site, unstored: list[Alarm]) -> None:
        """What is of high priority goes first, and the rest in order. If the receiver fails, none is lost."""
        now_s, began_s = self._clock.utc_s(), self._clock.monotonic_s()
        if site.trading.webhook_url is None:
            self.problem = None
            return
        if began_s < self._not_before_s:
            return
        until_s, alarms, posted = None, list(unstored), set(self._posted)
        with suppress(H2fcrError), view_ledger(self._folder) as ledger:
            until_s = marked_time_s(ledger, "posted_until_s")
            posted |= {key for (key,) in ledger.execute("SELECT event FROM posted")}
            alarms += alarms_since(ledger, min(until_s or now_s, now_s) - DAY_S)
        # Looking a day back also finds notes that reached the journal late, or from a clock set back.
        since_s = min(until_s or now_s, now_s) - DAY_S
        with suppress(H2fcrError):
            alarms += controller_alarms_since(self._folder, since_s)
        waiting = {each.key: each for each in _events(alarms[::-1], since_s) if each.key not in posted}
        for event in sorted(waiting.values(), key=lambda each: each.turn):
            self.problem = _post(site.trading.webhook_url.get_secret_value(), _body(event, site))
            if self.problem:
                self._not_before_s = self._clock.monotonic_s() + _RETRY_S
                break
            self._posted[waiting.pop(event.key).key] = event.time_s
            if self._clock.monotonic_s() - began_s > _TURN_S:
                break
        if posted != posted | self._posted.keys() or until_s is None or abs(now_s - until_s) > HOUR_S:
            self._remember(since_s + DAY_S if waiting else now_s)

    def _remember(self, until_s: float) -> None:
        self._posted = {key: time_s for key, time_s in self._posted.items() if time_s >= until_s - 2 * DAY_S}
        with suppress(H2fcrError), open_ledger(self._folder, STORE_WAIT_S) as ledger:
            ledger.executemany("INSERT OR IGNORE INTO posted VALUES (?, ?)", self._posted.items())
            ledger.execute("DELETE FROM posted WHERE time_s < ?", (until_s - 7 * DAY_S,))
            mark(ledger, "posted_until_s", until_s)


def _events(alarms: list[Alarm], since_s: float) -> Iterator[AlarmEvent]:
    for alarm in (each for each in alarms if each.name != AlarmName.WEBHOOK_FAILED):
        for state, time_s in (("raised", alarm.raised_s), ("cleared", alarm.cleared_s)):
            if time_s is not None and time_s >= since_s:
                yield AlarmEvent(time_s, state, alarm)


def _body(event: AlarmEvent, site: Site) -> dict[str, str]:
    """`text` is complete by itself, since chat services show that key alone."""
    alarm = event.alarm
    # It also ends when the hours are bought back, or another alarm tells of them, while its cause lasts.
    may_last = alarm.name in (AlarmName.SOLD_AT_RISK, AlarmName.UNDELIVERABLE_AWARD)
    ended = "Ended or replaced, and its cause may last" if may_last else "Cleared"
    return {
        "id": event.key,
        "time": iso(from_epoch(event.time_s)),
        "plant": site.plant_name,
        "zone": site.market.zone,
        "source": alarm.source,
        "alarm": alarm.name,
        "subject": alarm.subject,
        "priority": alarm.priority,
        "state": event.state,
        "text": alarm.text
        if event.state == "raised"
        else f"{ended}: {alarm.text.partition('. ')[0].rstrip('.')}.",
    }


def _post(url: str, body: dict[str, str]) -> str | None:
    """What went wrong, without the address, which may hold a secret."""
    try:
        with httpx.stream("POST", url, json=body, timeout=_TIMEOUT_S) as reply:
            if reply.is_success:
                return None
            cause = f"it answered with status {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        cause = type(error).__name__
    return f"Alarms are not reaching trading.webhook_url: {cause}. They are kept and posted again."
