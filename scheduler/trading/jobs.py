"""When the service's jobs may run, and what follows when one fails."""

import logging
import math
from collections.abc import Callable
from pathlib import Path

from fcr_core.errors import H2fcrError
from fcr_core.runtime.clock import Clock
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm
from scheduler.trading.awards import Auction
from scheduler.trading.ledger import open_ledger

_RETRY_S = 60.0
_FAILURES = {
    AlarmName.INBOX_FAILED: "The inbox is not being read",
    AlarmName.FETCH_FAILED: "Prices could not be fetched",
    AlarmName.REPLAN_FAILED: "The plan could not be redone, and the last one stays in force",
    AlarmName.BIDS_FAILED: "The bids for the {about} could not be made",
    AlarmName.WATCH_FAILED: "Gates and results are not being watched",
}

log = logging.getLogger(__name__)


class Jobs:
    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._not_before_s: dict[str, float] = {}
        self._without_alarm: set[str] = set()

    def is_time(self, name: str, every_s: float) -> bool:
        """True at the first call, and then again once that much time has passed."""
        if self._waits(name):
            return False
        self.put_off(name, every_s)
        return True

    def put_off(self, name: str, for_s: float = _RETRY_S) -> None:
        self._not_before_s[name] = self._clock.monotonic_s() + for_s

    def attempt(
        self,
        alarm: AlarmName,
        job: Callable[[], None],
        auction: Auction | None = None,
        until_s: float | None = None,
    ) -> None:
        """A failure of any kind raises the alarm, and rests the job for a while, so that the others go on."""
        subject = str(auction or "")
        name = f"{alarm} {subject}"
        if self._waits(name):
            return
        try:
            job()
            if name not in self._without_alarm:
                with open_ledger(self._folder) as ledger:
                    clear_alarm(ledger, self._clock.utc_s(), alarm, subject)
                self._without_alarm.add(name)
        except Exception as error:
            self._without_alarm.discard(name)
            self.put_off(name)
            cause = str(error) if isinstance(error, H2fcrError) else f"{type(error).__name__}: {error}"
            self._raise(
                alarm,
                subject,
                f"{_FAILURES[alarm].format(about=auction and auction.label)}: {cause}",
                until_s,
            )

    def _waits(self, name: str) -> bool:
        return self._clock.monotonic_s() < self._not_before_s.get(name, -math.inf)

    def _raise(self, alarm: AlarmName, subject: str, text: str, until_s: float | None) -> None:
        try:
            with open_ledger(self._folder) as ledger:
                raise_alarm(ledger, self._clock.utc_s(), alarm, subject, text, until_s)
        except H2fcrError as error:
            log.error("%s The alarm cannot be stored: %s", text, error)
