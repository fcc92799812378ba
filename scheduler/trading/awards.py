"""Awards in the store. A later result replaces an earlier one, and none is ever deleted."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple

from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR, QUARTER, from_epoch
from scheduler.bidding.orders import SPOT_MARKET, Award, MarketName
from scheduler.trading.alarms import AlarmName, raise_alarm
from scheduler.trading.ledger import Ledger, archive
from scheduler.trading.result import BidOutcome, MarketResult, ResultKind

_REFUSAL_LASTS_S = 24 * HOUR.total_seconds()


class Auction(NamedTuple):
    day: date
    stage: BidStage

    def __str__(self) -> str:
        return f"{self.day} {self.stage}"


def market_named(name: str) -> MarketName:
    return SPOT_MARKET if name == SPOT_MARKET else Product(name)


def auctions_of(result: MarketResult, site: Site) -> set[Auction]:
    return {Auction(market_day(site.market, each.award.start), each.stage) for each in result.outcomes}


def record_result(ledger: Ledger, site: Site, result: MarketResult, now_s: float) -> bool:
    """False if the same file was read before, in which case nothing changes."""
    if _read_before(ledger, result):
        return False
    result_id = ledger.execute(
        "INSERT INTO results VALUES (NULL, ?, ?, ?, ?)",
        (result.name, result.kind, now_s, archive(ledger, result.name, result.content, now_s)),
    ).lastrowid
    if result.refusal:
        raise_alarm(
            ledger, now_s, AlarmName.BIDS_REFUSED, result.name, result.refusal, now_s + _REFUSAL_LASTS_S
        )
    if result.kind is ResultKind.TABLE:
        # A table saved again under its name is a correction: rows taken out of it are no longer awarded.
        ledger.executemany(
            "UPDATE awards SET replaced_by = ?1 WHERE replaced_by IS NULL AND day = ?2 AND stage = ?3 "
            "AND result IN (SELECT id FROM results WHERE name = ?4)",
            [(result_id, str(day), stage, result.name) for day, stage in auctions_of(result, site)],
        )
    for outcome in result.outcomes:
        _record_outcome(ledger, result_id, market_day(site.market, outcome.award.start), outcome)
    return True


def _read_before(ledger: Ledger, result: MarketResult) -> bool:
    """The same bytes say something new if read with other options, or as an empty table by another name."""
    rows = ledger.execute(
        "SELECT stage, market, start_s, quantity_mw FROM results LEFT JOIN awards ON id = result "
        "WHERE file GLOB ?",
        (_any_copy(result),),
    ).fetchall()
    said = [
        (each.stage, each.award.market, each.award.start.timestamp(), each.award.quantity_mw)
        for each in result.outcomes
    ]
    # A row without a gate is given a later auction once that has closed, and must not count again then.
    first = 1 if any(each.award.quantity_mw for each in result.outcomes) else 0
    return bool(rows) and {row[first:] for row in said} <= {row[first:] for row in rows}


def _any_copy(result: MarketResult) -> str:
    """The pattern of its name in the archive, whatever its suffix."""
    return hashlib.sha256(result.content).hexdigest() + "*"


def read_by_this_name(ledger: Ledger, result: MarketResult) -> bool:
    query = "SELECT 1 FROM results WHERE name = ? AND file GLOB ?"
    return bool(ledger.execute(query, (result.name, _any_copy(result))).fetchone())


def replaced_by(ledger: Ledger, result: MarketResult) -> str | None:
    """The name of the last file that replaced rows of this one."""
    row = ledger.execute(
        "SELECT later.name FROM awards JOIN results AS this ON this.id = result "
        "JOIN results AS later ON later.id = replaced_by "
        "WHERE this.file GLOB ?1 AND later.file NOT GLOB ?1 ORDER BY later.id DESC",
        (_any_copy(result),),
    ).fetchone()
    return str(row[0]) if row else None


def _record_outcome(ledger: Ledger, result_id: int | None, day: date, outcome: BidOutcome) -> None:
    award = outcome.award
    row = {
        "result": result_id,
        "day": str(day),
        "stage": outcome.stage,
        "market": award.market,
        "start_s": award.start.timestamp(),
        "end_s": award.end.timestamp(),
        "quantity_mw": award.quantity_mw,
        "price_eur": award.price_eur,
        "bid_id": outcome.bid_id,
        "aggregated": ResultKind.AGGREGATED,
    }
    same_slot = (
        "replaced_by IS NULL AND result != :result AND day = :day AND stage = :stage "
        "AND market = :market AND start_s < :end_s AND end_s > :start_s"
    )
    # Fingrid sends both documents. The hour's sum already holds each bid, whichever is read first.
    summed = (
        outcome.bid_id
        and ledger.execute(
            f"SELECT result FROM awards JOIN results ON id = result WHERE kind = :aggregated AND {same_slot}",
            row,
        ).fetchone()
    )
    if not summed:
        ledger.execute(
            f"UPDATE awards SET replaced_by = :result WHERE {same_slot} "
            "AND (:bid_id IS NULL OR bid_id IS NULL OR bid_id = :bid_id)",
            row,
        )
    ledger.execute(
        "INSERT INTO awards VALUES (:result, :day, :stage, :market, :start_s, :end_s, :quantity_mw, "
        ":price_eur, :bid_id, :replaced_by)",
        row | {"replaced_by": summed[0] if summed else None},
    )


def standing_awards(ledger: Ledger, first_day: date, last_day: date = date.max) -> dict[Auction, list[Award]]:
    """For each auction of these days whose result is in, its awards in order of time."""
    rows = ledger.execute(
        "SELECT day, stage, market, start_s, end_s, quantity_mw, price_eur FROM awards "
        "WHERE replaced_by IS NULL AND day BETWEEN ? AND ? ORDER BY start_s, market",
        (str(first_day), str(last_day)),
    )
    awards = defaultdict(list)
    for day, stage, market, start_s, end_s, quantity_mw, price_eur in rows:
        price_eur = math.nan if price_eur is None else price_eur
        awards[Auction(date.fromisoformat(day), BidStage(stage))].append(
            Award(market_named(market), from_epoch(start_s), from_epoch(end_s), quantity_mw, price_eur)
        )
    return dict(awards)


def result_files(ledger: Ledger, first_day: date) -> list[str]:
    """The archived files that the standing awards from that day on came from."""
    rows = ledger.execute(
        "SELECT file FROM results WHERE id IN "
        "(SELECT result FROM awards WHERE replaced_by IS NULL AND day >= ?) ORDER BY id",
        (str(first_day),),
    )
    return [file for (file,) in rows]


def last_result(ledger: Ledger) -> int:
    """A number that grows with each file recorded."""
    return int(ledger.execute("SELECT coalesce(max(id), 0) FROM results").fetchone()[0])


def unbought(site: Site, day: date, purchases: Iterable[Award]) -> list[Award]:
    """0 MW for each interval that a day-ahead result leaves out, since nothing was bought in it."""
    bought = {
        each.start + number * QUARTER
        for each in purchases
        for number in range((each.end - each.start) // QUARTER)
    }
    terms = terms_on(site.market, day)
    spans: list[tuple[datetime, datetime]] = []
    for hour in (terms.start + number * HOUR for number in range((terms.end - terms.start) // HOUR)):
        left = [start for number in range(4) if (start := hour + number * QUARTER) not in bought]
        spans += [(hour, hour + HOUR)] if len(left) == 4 else [(start, start + QUARTER) for start in left]
    return [Award(SPOT_MARKET, start, end, 0.0, math.nan) for start, end in spans]
