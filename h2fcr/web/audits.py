"""The audits of the last day's hours, kept so that an hour that is over is judged only once."""

import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from compliance.audit import Audit, audit_journal
from fcr_core.errors import DamageError
from fcr_core.site import Site
from fcr_core.storage.journal.index import recorded_span
from fcr_core.times import HOUR_S
from h2fcr.awarded import awarded_reserves

KEPT_HOURS = 24
_FRESH_S = 3.0
# Records that a slow disk held back may still arrive for a while.
_SETTLED_S = 60.0


class _Kept(NamedTuple):
    hour_s: float
    made_s: float
    audit: Audit


def audit_span(folder: Path, site: Site, start_s: float, end_s: float) -> Audit:
    """By the awards as well as the journal. Only the sealed days within the span are checked."""
    awards = []
    # With a damaged store the journal still says what was sold.
    with suppress(DamageError):
        awards = awarded_reserves(folder, start_s, end_s)
    return audit_journal(folder, site, start_s, end_s, whole_chain=False, awards=awards)


class HourlyAudits:
    def __init__(self, folder: Path, site: Site) -> None:
        self._folder, self._site = folder, site
        # A ring of hours, each with its lock, so that the present need not wait while a day is audited.
        self._kept: dict[int, _Kept] = {}
        self._locks = [threading.Lock() for _ in range(KEPT_HOURS + 1)]

    def since(self, start_s: float, now_s: float) -> list[Audit]:
        """An audit for each hour from the one that holds `start_s` to the last record, oldest first."""
        if (span := recorded_span(self._folder)) is None:
            return []
        first_s, last_s = span[0], min(span[1], now_s)
        hours = range(int(max(start_s, first_s) // HOUR_S), int(last_s // HOUR_S) + 1)
        return [self._of_hour(hour * HOUR_S, first_s, last_s, now_s) for hour in hours]

    def _of_hour(self, hour_s: float, first_s: float, last_s: float, now_s: float) -> Audit:
        place = int(hour_s // HOUR_S) % len(self._locks)
        with self._locks[place]:
            kept = self._kept.get(place)
            if kept and kept.hour_s == hour_s and (0 <= now_s - kept.made_s < _FRESH_S or _is_final(kept)):
                return kept.audit
            span = max(hour_s, first_s), min(hour_s + HOUR_S, last_s + 0.001)
            audit = _without_plots(audit_span(self._folder, self._site, *span))
            self._kept[place] = _Kept(hour_s, now_s, audit)
            return audit


def _is_final(kept: _Kept) -> bool:
    return min(kept.made_s - _SETTLED_S, kept.audit.end.timestamp()) >= kept.hour_s + HOUR_S


def _without_plots(audit: Audit) -> Audit:
    return replace(
        audit,
        events=[replace(each, samples=None) for each in audit.events],
        breaches=[replace(each, samples=None) for each in audit.breaches],
        responses=[],
        response={product: replace(each, scatter=None) for product, each in audit.response.items()},
    )
