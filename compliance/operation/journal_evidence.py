"""A data folder as evidence: its records, and the settings and plans that were journalled with them."""

import json
import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from pathlib import Path

from compliance.operation.audit_window import TAIL_S, AuditSettings, AuditWindow, days_of
from compliance.operation.evidence import Evidence, plans_around, span_to_judge
from compliance.operation.findings import Gap
from compliance.operation.sold import NO_PLAN, JournalledPlan, sold_spans
from fcr_core.errors import InputError
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.settings import Table
from fcr_core.products import PRODUCTS
from fcr_core.rules import Rules, load_rules
from fcr_core.site import ReductionFactor, Site
from fcr_core.storage.journal.chain import verify
from fcr_core.storage.journal.day_file import Columns, from_parquet
from fcr_core.storage.journal.index import SealedDay, notes_in_force, reading, recorded_spans, sealed_days
from fcr_core.storage.journal.notes import refuse_changed_droops, sales_in, sales_of
from fcr_core.storage.journal.reader import days_within, open_records, sealed_content
from fcr_core.storage.journal.records import Note, NoteKind
from fcr_core.storage.store import PLAN_FILE, Origin, origin_of
from fcr_core.times import HOUR_S, from_epoch, iso


@dataclass(frozen=True)
class JournalQuery:
    folder: Path
    site: Site
    """Its settings stand in where none were journalled."""
    start_s: float | None = None
    end_s: float | None = None
    owed: JournalledPlan = NO_PLAN
    """The awards, which count even where no journalled plan held them."""
    rules_override: bool = False
    """Judge by the site's rule set instead of the journalled one."""
    whole_chain: bool = True
    """Check every sealed day, and not just those of the span."""


@dataclass
class _Loader:
    query: JournalQuery
    journal: sqlite3.Connection
    damaged: set[str]
    simulated: bool
    caveats: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # A day is also the lead of the next and the tail of the one before.
        self._content = lru_cache(maxsize=3)(partial(sealed_content, self.query.folder))

    def plans(self, start_s: float, end_s: float) -> Iterator[JournalledPlan]:
        for note in notes_in_force(self.journal, NoteKind.PLAN, start_s, end_s):
            yield JournalledPlan(note.time_s, sales_in(note))
        yield self._folder_plan

    @cached_property
    def _folder_plan(self) -> JournalledPlan:
        """What the next start would journal. It tells what has been sold since the controller last ran."""
        path = self.query.folder / PLAN_FILE
        try:
            return JournalledPlan(
                math.inf, sales_of(read_plan(path, self.query.site)) if path.is_file() else ()
            )
        except InputError as error:
            self.caveats.append(f"The data folder's plan is left aside: {error}")
            return JournalledPlan(math.inf, ())

    def windows(self, start_s: float, end_s: float) -> Iterator[AuditWindow]:
        for (from_s, settings), (until_s, _) in pairwise(self._settings(start_s, end_s)):
            wide = from_s - settings.lead_s, until_s + TAIL_S
            days = (day for day in days_within(self.journal, *wide) if day.file_name not in self.damaged)
            parts = [
                *(self._part(day, from_s, until_s, wide) for day in days),
                open_records(self.journal, *wide),
            ]
            plans = plans_around(list(self.plans(*wide)), from_s, until_s)
            yield AuditWindow(
                from_s, until_s, parts, plans, settings, self.query.owed.within(*wide), self.simulated
            )

    def _part(
        self, day: SealedDay, from_s: float, until_s: float, wide: tuple[float, float]
    ) -> bytes | Columns:
        """Of a neighbouring day, only the edge is worth sending."""
        is_neighbour = day.last_s < from_s or day.first_s >= until_s
        return from_parquet(self._content(day), *wide) if is_neighbour else self._content(day)

    def _settings(self, start_s: float, end_s: float) -> list[tuple[float, AuditSettings]]:
        """Each change of settings with its time, from the start, and then the end."""
        notes = list(notes_in_force(self.journal, NoteKind.START, start_s, end_s))
        earlier = [note for note in notes if note.time_s <= start_s]
        changes = [(start_s, self._settings_in(earlier[-1] if earlier else next(iter(notes), None)))]
        for note in notes:
            if start_s < note.time_s < end_s and (settings := self._settings_in(note)) != changes[-1][1]:
                changes.append((round(note.time_s, 3), settings))
        return [*changes, (end_s, changes[-1][1])]

    def _settings_in(self, note: Note | None) -> AuditSettings:
        site, market = self.query.site, self.query.site.market
        if note:
            refuse_changed_droops(note)
            try:
                return self._journalled(json.loads(note.text))
            except (ValueError, LookupError, TypeError, InputError):
                caveat = f"The settings of {iso(from_epoch(note.time_s))} cannot be read: the site's apply."
                self.caveats += [] if caveat in self.caveats else [caveat]
        return AuditSettings(
            market.rules, load_rules(market.rules), site.electrolyzer.max_mw, market.reduction_factor
        )

    def _journalled(self, settings: Table) -> AuditSettings:
        rated_mw = float(settings["electrolyzer"]["curve"][-1][0])
        name = self.query.site.market.rules if self.query.rules_override else settings["market"]["rules"]
        factors = settings["market"].get("reduction_factor", {})
        reduction = ReductionFactor(**{each: factors[each] for each in PRODUCTS if each in factors})
        if self.query.rules_override or "rule_set" not in settings:
            return AuditSettings(name, load_rules(name), rated_mw, reduction)
        for limit in settings["rule_set"]["limits"]:
            # A product that was never sold may since have been removed.
            limit["products"] = [each for each in limit["products"] if each in PRODUCTS]
        return AuditSettings(name, Rules.model_validate(settings["rule_set"]), rated_mw, reduction)


@contextmanager
def journal_evidence(query: JournalQuery) -> Iterator[Evidence]:
    """The journal as it is now. A sealed day that fails its check is left out."""
    origin = origin_of(query.folder)
    with reading(query.folder) as journal:
        recorded = recorded_spans(journal)
        start_s, end_s = span_to_judge(recorded, query.start_s, query.end_s)
        last_s, now_s = max((last_s for _, last_s in recorded), default=0.0), time.time()
        if origin is Origin.LIVE or last_s <= now_s:
            # What is sold for later is not missing yet.
            end_s = max(start_s, min(end_s, max(now_s, last_s + 1e-3)))
        checked = (-math.inf, math.inf) if query.whole_chain else (start_s - HOUR_S, end_s + HOUR_S)
        chain = verify(query.folder, journal, *checked)
        loader = _Loader(
            query, journal, {damage.file_name for damage in chain.damage}, origin is Origin.SIMULATED
        )
        days = set(days_of(start_s, end_s, [*recorded, *sold_spans([query.owed])]))
        for plan in loader.plans(start_s, end_s):
            days.update(days_of(start_s, end_s, sold_spans([plan])))
        pruned = [
            Gap(from_epoch(max(day.first_s, start_s)), from_epoch(min(day.last_s, end_s)), "pruned")
            for day in sealed_days(journal)
            if day.pruned and day.first_s < end_s and day.last_s > start_s
        ]
        yield Evidence(start_s, end_s, sorted(days), loader.windows, origin, chain, pruned, loader.caveats)
