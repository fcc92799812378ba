"""Awards in the store. A later result replaces an earlier one, and none is ever deleted."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple

from fcr_core.products import Product, Reserves
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR, QUARTER, from_epoch, local
from scheduler.bidding.orders import SPOT_MARKET, Award, MarketName
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName, raise_alarm
from scheduler.trading.ledger import Ledger, archive, insert
from scheduler.trading.nordic.codes import MARKETS
from scheduler.trading.result import BidOutcome, MarketResult, ResultKind

BUY_BACK, INTRADAY = "buy_back", "intraday"
"""In the place of an auction's stage, the trades that are recorded by hand. They add to the awards."""

_REFUSAL_LASTS_S = 24 * HOUR.total_seconds()
# The next day's result of the same auction takes about twice as long to come.
_CORRECTED_WITHIN_S = 12 * HOUR.total_seconds()
_SAME_SLOT = (
    "result != :result AND day = :day AND stage = :stage AND market = :market "
    "AND start_s < :end_s AND end_s > :start_s"
)


class Auction(NamedTuple):
    day: date
    stage: BidStage

    def __str__(self) -> str:
        return f"{self.day} {self.stage}"

    @property
    def label(self) -> str:
        return f"{self.stage.label} for {self.day}"


def market_named(name: str) -> MarketName:
    return SPOT_MARKET if name == SPOT_MARKET else Product(name)


def auctions_of(result: MarketResult, site: Site) -> set[Auction]:
    return {Auction(market_day(site.market, each.award.start), each.stage) for each in result.outcomes}


def record_result(ledger: Ledger, site: Site, result: MarketResult, now_s: float, user: str = "") -> bool:
    """False if the same file was read before, in which case nothing changes."""
    if read_before(ledger, result):
        return False
    file = archive(ledger, result.name, result.content, now_s)
    cells = {"name": result.name, "kind": result.kind, "read_s": now_s, "file": file, "user": user}
    result_id = insert(ledger, "results", cells | {"scope": result.scope, "created_s": result.created_s})
    if result.refusal:
        raise_alarm(
            ledger, now_s, AlarmName.BIDS_REFUSED, result.name, result.refusal, now_s + _REFUSAL_LASTS_S
        )
    if result.kind is ResultKind.TABLE:
        if misdated := _misdated(ledger, site, result, now_s):
            query = "UPDATE awards SET replaced_by = ? WHERE replaced_by IS NULL AND result = ?"
            ledger.execute(query, (result_id, misdated))
        # A table saved again under its name is a correction: rows taken out of it are no longer awarded.
        ledger.executemany(
            "UPDATE awards SET replaced_by = ?1 WHERE replaced_by IS NULL AND day = ?2 AND stage = ?3 "
            "AND result IN (SELECT id FROM results WHERE name = ?4) AND (?5 IS NULL OR market = ?5)",
            [
                (result_id, str(day), stage, result.name, market)
                for day, stage in auctions_of(result, site)
                for market in (frr_answered(result, site, day) if stage is BidStage.FRR else [None])
            ],
        )
    if result.kind is ResultKind.CAPACITY:
        _record_whole(ledger, site, result_id, result)
        return True
    for outcome in result.outcomes:
        _record_outcome(ledger, result_id, market_day(site.market, outcome.award.start), outcome)
    return True


def frr_answered(result: MarketResult, site: Site, day: date) -> list[Product]:
    """The products of the markets that it has rows of. aFRR and mFRR share a gate, and are two auctions."""
    named = {
        each.award.market for each in result.outcomes if market_day(site.market, each.award.start) == day
    }
    return [each for products in MARKETS.values() if named.intersection(products) for each in products]


def later_result(ledger: Ledger, result: MarketResult) -> tuple[int, str] | None:
    """The id and name of the next document of its scope, if one was created after it and read before."""
    query = "SELECT id, name FROM results WHERE scope = ? AND created_s > ? AND withdrawn_by IS NULL"
    row = ledger.execute(f"{query} ORDER BY created_s, id", (result.scope, result.created_s)).fetchone()
    return (row[0], row[1]) if row else None


def _record_whole(ledger: Ledger, site: Site, result_id: int, result: MarketResult) -> None:
    """It replaces all of its hours. Read out of order, it takes its place before the later document."""
    later, _ = later_result(ledger, result) or (None, None)
    rows = [_row(result_id, market_day(site.market, each.award.start), each) for each in result.outcomes]
    ledger.executemany(
        f"UPDATE awards SET replaced_by = :result WHERE replaced_by IS :later AND {_SAME_SLOT}",
        [row | {"later": later} for row in rows],
    )
    for row in rows:
        insert(ledger, "awards", row | {"replaced_by": later})


def _misdated(ledger: Ledger, site: Site, result: MarketResult, now_s: float) -> int | None:
    """The table of this name that was read lately, if it has the very same rows under other dates.

    A name alone says too little, since each day's result may be saved under the same one. The next day's
    comes while this day is being delivered, so today's awards are never taken for misdated.
    """
    query = "SELECT max(id) FROM results WHERE name = ? AND read_s > ? AND file NOT GLOB ?"
    (earlier,) = ledger.execute(
        query, (result.name, now_s - _CORRECTED_WITHIN_S, _any_copy(result))
    ).fetchone()
    query = (
        "SELECT market, start_s, end_s, quantity_mw, price_eur FROM awards "
        "WHERE result = ? AND replaced_by IS NULL"
    )
    old = [_award(*row) for row in ledger.execute(query, (earlier,))]

    def undated(awards: list[Award]) -> list[tuple[object, ...]]:
        first = min(market_day(site.market, each.start) for each in awards)
        return sorted(
            (
                each.market,
                each.start - terms_on(site.market, first).start,
                each.quantity_mw,
                str(each.price_eur),
            )
            for each in awards
        )

    new = [each.award for each in result.outcomes]
    is_moved = old and new and min(each.start for each in old) != min(each.start for each in new)
    today = market_day(site.market, from_epoch(now_s))
    is_moved = is_moved and all(market_day(site.market, each.start) != today for each in old)
    return int(earlier) if is_moved and undated(old) == undated(new) else None


def read_before(ledger: Ledger, result: MarketResult) -> bool:
    """The same bytes say something new if read with other options, or as an empty table by another name."""
    rows = ledger.execute(
        "SELECT stage, market, start_s, quantity_mw FROM results LEFT JOIN awards ON id = result "
        "WHERE file GLOB ? AND withdrawn_by IS NULL",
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


def _row(result_id: int, day: date, outcome: BidOutcome) -> dict[str, object]:
    award = outcome.award
    return {
        "result": result_id,
        "day": str(day),
        "stage": outcome.stage,
        "market": award.market,
        "start_s": award.start.timestamp(),
        "end_s": award.end.timestamp(),
        "quantity_mw": award.quantity_mw,
        "price_eur": award.price_eur,
        "bid_id": outcome.bid_id,
    }


def _record_outcome(ledger: Ledger, result_id: int, day: date, outcome: BidOutcome) -> None:
    row = _row(result_id, day, outcome) | {"aggregated": ResultKind.AGGREGATED}
    same_slot = f"replaced_by IS NULL AND {_SAME_SLOT}"
    # Fingrid sends both documents. The hour's sum already holds each bid, whichever is read first.
    summed = (
        outcome.bid_id
        and ledger.execute(
            f"SELECT result FROM awards JOIN results ON id = result WHERE kind = :aggregated AND {same_slot}",
            row,
        ).fetchone()
    )
    if outcome.replaces and not summed:
        ledger.execute(
            f"UPDATE awards SET replaced_by = :result WHERE {same_slot} "
            "AND (:bid_id IS NULL OR bid_id IS NULL OR bid_id = :bid_id)",
            row,
        )
    del row["aggregated"]
    insert(ledger, "awards", row | {"replaced_by": summed[0] if summed else None})


class Entry(NamedTuple):
    """An award or a trade that stands, with where it came from."""

    day: date
    stage: str
    award: Award
    file: str
    read_s: float
    user: str | None


def _award(market: str, start_s: float, end_s: float, quantity_mw: float, price_eur: float | None) -> Award:
    price_eur = math.nan if price_eur is None else price_eur
    return Award(market_named(market), from_epoch(start_s), from_epoch(end_s), quantity_mw, price_eur)


def standing_entries(ledger: Ledger, first_day: date, last_day: date = date.max) -> list[Entry]:
    """In order of time."""
    rows = ledger.execute(
        "SELECT day, stage, name, read_s, user, market, start_s, end_s, quantity_mw, price_eur "
        "FROM awards JOIN results ON id = result "
        "WHERE replaced_by IS NULL AND day BETWEEN ? AND ? ORDER BY start_s, market",
        (str(first_day), str(last_day)),
    )
    return [Entry(date.fromisoformat(row[0]), row[1], _award(*row[5:]), *row[2:5]) for row in rows]


def standing_awards(ledger: Ledger, first_day: date, last_day: date = date.max) -> dict[Auction, list[Award]]:
    """For each auction of these days whose result is in, its awards in order of time."""
    awards = defaultdict(list)
    for each in standing_entries(ledger, first_day, last_day):
        if each.stage not in (BUY_BACK, INTRADAY):
            awards[Auction(each.day, BidStage(each.stage))].append(each.award)
    return dict(awards)


def trades(ledger: Ledger, first_day: date, last_day: date = date.max) -> list[Award]:
    """Buy-backs, as negative awards, and intraday trades."""
    entries = standing_entries(ledger, first_day, last_day)
    return [each.award for each in entries if each.stage in (BUY_BACK, INTRADAY)]


def owed_reserves(ledger: Ledger, site: Site, since: datetime) -> dict[datetime, Reserves]:
    """By hour, what is awarded and not bought back, from the start of that market day."""
    return reserves_by_hour(each.award for each in standing_entries(ledger, market_day(site.market, since)))


def lapse_excess_buy_backs(ledger: Ledger, site: Site) -> list[str]:
    """Where the last result leaves less awarded than was bought back, offset the excess at no price.

    Its cost stays, and it is not set against a later award. Says what has lapsed.
    """
    rows = ledger.execute(
        "SELECT day, market, start_s, end_s, -sum(quantity_mw) AS excess FROM awards "
        "WHERE replaced_by IS NULL AND day IN (SELECT day FROM awards WHERE stage = ?) AND market != ? "
        "GROUP BY day, market, start_s, end_s HAVING excess > 1e-6 ORDER BY start_s",
        (BUY_BACK, SPOT_MARKET),
    ).fetchall()
    for row in rows:
        cells = dict(zip(("day", "market", "start_s", "end_s", "quantity_mw"), row, strict=True))
        insert(ledger, "awards", cells | {"result": last_result(ledger), "stage": BUY_BACK, "price_eur": 0})
    return [
        f"more was bought back than is now awarded in {len(rows)} h, first {mw:g} MW "
        f"{Product(market).label} too much at {local(start_s, site.timezone)}. The excess lapses."
        for _, market, start_s, _, mw in rows[:1]
    ]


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
