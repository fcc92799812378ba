"""The aFRR and mFRR bid documents that were made, and what the TSO has answered to each."""

from datetime import date, datetime
from pathlib import PurePath
from typing import NamedTuple
from uuid import uuid4

from fcr_core.site import Site
from fcr_core.terms import BidStage
from fcr_core.times import from_epoch
from scheduler.trading.ledger import Ledger, insert
from scheduler.trading.market_xml import plain_id
from scheduler.trading.result import Answer, Reception


class SentDocument(NamedTuple):
    id: int
    mrid: str
    stage: BidStage
    market: str
    day: date
    created: datetime
    name: str
    """Of its file, without the suffix. Empty until that is written."""
    reception: Reception

    @property
    def label(self) -> str:
        kind = "energy" if self.stage is BidStage.ENERGY else "capacity"
        return f"{self.market} {kind} bids for {self.day}"


def open_document(
    ledger: Ledger,
    site: Site,
    stage: BidStage,
    market: str,
    day: date,
    now: datetime,
    is_table: bool,
    submission: int | None = None,
) -> SentDocument:
    """Give a new document its id, and a time later than that of any which it updates."""
    query = "SELECT coalesce(max(created_s), 0) FROM documents WHERE day = ? AND stage = ? AND market = ?"
    (last_s,) = ledger.execute(query, (str(day), stage, market)).fetchone()
    # The capacity platform's acknowledgement has no room for a UUID's dashes.
    mrid = str(uuid4()) if stage is BidStage.ENERGY else uuid4().hex
    is_assumed = is_table or not site.trading.frr.needs_acknowledgement
    cells = {
        "mrid": plain_id(mrid),
        "stage": stage,
        "market": market,
        "day": str(day),
        "submission": submission,
    }
    created_s = max(int(now.timestamp()), last_s + 1)
    cells |= {"created_s": created_s, "reception": Reception.AWAITED, "is_assumed": is_assumed}
    number = insert(ledger, "documents", cells)
    return SentDocument(number, mrid, stage, market, day, from_epoch(created_s), "", Reception.AWAITED)


def mark_sent(ledger: Ledger, document: int, name: str) -> None:
    """Its file is written. One that needs no acknowledgement counts from now on."""
    ledger.execute(
        "UPDATE documents SET name = ?, reception = iif(is_assumed AND reception = ?, ?, reception) "
        "WHERE id = ?",
        (name, Reception.AWAITED, Reception.ASSUMED, document),
    )


def documents_where(ledger: Ledger, condition: str, *values: object) -> list[SentDocument]:
    """The oldest first."""
    rows = ledger.execute(
        "SELECT id, mrid, stage, market, day, created_s, coalesce(name, ''), reception FROM documents "
        f"WHERE {condition} ORDER BY id",
        values,
    )
    return [
        SentDocument(
            number,
            mrid,
            BidStage(stage),
            market,
            date.fromisoformat(day),
            from_epoch(time_s),
            name,
            Reception(state),
        )
        for number, mrid, stage, market, day, time_s, name, state in rows
    ]


def documents_named(ledger: Ledger, text: str) -> list[SentDocument]:
    """The one with this id, or else the last of each market that was written to a file of this name."""
    if not text:
        return []
    by_name = documents_where(ledger, "name IN (?1, ?1 || '-' || lower(market))", PurePath(text).stem)
    return documents_where(ledger, "mrid = ?", plain_id(text)) or [
        *{each.market: each for each in by_name}.values()
    ]


def record_answer(ledger: Ledger, document: SentDocument, answer: Answer, now_s: float) -> bool:
    """False if it changes nothing. A document that arrives twice is rejected the second time, and stands."""
    if document.reception in (Reception.ACCEPTED, answer.reception):
        return False
    query = "UPDATE documents SET reception = ?, reason = ?, answered_s = ? WHERE id = ?"
    ledger.execute(query, (answer.reception, answer.reason, now_s, document.id))
    return True


def capacity_documents(ledger: Ledger, day: date) -> dict[str, SentDocument]:
    """The last that was written for each market."""
    found = documents_where(ledger, "day = ? AND stage = ? AND name IS NOT NULL", str(day), BidStage.FRR)
    return {each.market: each for each in found}
