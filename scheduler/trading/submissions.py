"""Bids in the store, with the files that carried them and the inputs that they were made from."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from fcr_core.site import Site
from fcr_core.terms import BidStage, Gate, market_day, terms_on
from fcr_core.times import from_epoch
from scheduler.bidding.orders import SPOT_MARKET, Bid, bids_csv
from scheduler.trading.awards import Auction, market_named, standing_awards
from scheduler.trading.fingrid.bid_document import bid_document, identify, participant, withdrawals
from scheduler.trading.ledger import Ledger, archive, archived

_BID_COLUMNS = "gate_s, market, start_s, end_s, quantity_mw, price_eur"
_LONGEST_LEAD = timedelta(days=8)
"""Market terms put no gate further ahead of its day."""


@dataclass(frozen=True)
class Submission:
    id: int
    auction: Auction
    files: dict[str, bytes]
    """By suffix: `.csv`, and in Finland `.xml`."""


def gates_between(site: Site, start: datetime, end: datetime) -> list[tuple[Auction, Gate]]:
    """The gates that close after `start` and no later than `end`, in that order."""
    first, last = market_day(site.market, start), market_day(site.market, end + _LONGEST_LEAD)
    days = (first + timedelta(days=number) for number in range((last - first).days + 1))
    gates = [
        (Auction(day, stage), gate)
        for day in days
        for stage, gate in terms_on(site.market, day).gates.items()
        if start < gate.closes <= end
    ]
    return sorted(gates, key=lambda each: each[1].closes)


def record_bids(
    ledger: Ledger,
    site: Site,
    auction: Auction,
    bids: Sequence[Bid],
    inputs: Mapping[str, object],
    now: datetime,
    unattended: bool,
) -> Submission:
    files = {".csv": bids_csv(bids).encode()}
    identified: dict[str, Bid] = {}
    if site.market.zone == "FI":
        sender = participant(site)
        identified = identify(bids, sender, site.journal.resource)
        document = identified | withdrawals(_ever_offered(ledger, auction.day), identified)
        files[".xml"] = bid_document(document, terms_on(site.market, auction.day), sender, now)
    kept = {suffix: archive(ledger, f"bids{suffix}", each, now.timestamp()) for suffix, each in files.items()}
    ((submission_id,),) = ledger.execute(
        "INSERT INTO submissions VALUES (NULL, ?, ?, ?, ?, 0, ?, ?) RETURNING id",
        (str(auction.day), auction.stage, now.timestamp(), unattended, json.dumps(inputs), json.dumps(kept)),
    )
    ledger.executemany(
        "INSERT INTO bids VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(submission_id, *row) for row in _rows(auction.stage, bids, list(identified))],
    )
    return Submission(submission_id, auction, files)


def _rows(stage: BidStage, bids: Sequence[Bid], reserve_ids: list[str]) -> Iterator[tuple[object, ...]]:
    ids = iter(reserve_ids)
    for bid in bids:
        reserve = bid.market != SPOT_MARKET
        yield (
            BidStage.LATE if reserve and stage is BidStage.SPOT else stage,
            bid.gate.timestamp(),
            bid.market,
            bid.start.timestamp(),
            bid.end.timestamp(),
            bid.quantity_mw,
            bid.price_eur,
            next(ids, None) if reserve else None,
        )


def _bid(
    gate_s: float, market: str, start_s: float, end_s: float, quantity_mw: float, price_eur: float
) -> Bid:
    start, end = from_epoch(start_s), from_epoch(end_s)
    return Bid(from_epoch(gate_s), market_named(market), start, end, quantity_mw, price_eur)


def _ever_offered(ledger: Ledger, day: date) -> dict[str, Bid]:
    """The bids of every document for the day, since any of the earlier ones may have reached Fingrid."""
    rows = ledger.execute(
        f"SELECT bid_id, {_BID_COLUMNS} FROM bids JOIN submissions ON id = submission "
        "WHERE day = ? AND bid_id IS NOT NULL ORDER BY id",
        (str(day),),
    )
    return {bid_id: _bid(*rest) for bid_id, *rest in rows}


def standing_bids(ledger: Ledger, auction: Auction, unattended_only: bool = False) -> list[Bid] | None:
    """The latest bids for an auction, or None if none were made. The `spot` stage also bids in the last."""
    stages = (BidStage.SPOT if auction.stage is BidStage.LATE else auction.stage, auction.stage)
    (latest,) = ledger.execute(
        "SELECT max(id) FROM submissions WHERE day = ? AND stage IN (?, ?) AND written AND unattended >= ?",
        (str(auction.day), *stages, unattended_only),
    ).fetchone()
    if latest is None:
        return None
    rows = ledger.execute(
        f"SELECT {_BID_COLUMNS} FROM bids WHERE submission = ? AND stage = ? ORDER BY rowid",
        (latest, auction.stage),
    )
    return [_bid(*row) for row in rows]


def unanswered(ledger: Ledger) -> list[Auction]:
    """The auctions in which something was bid, and whose result is not in."""
    rows = ledger.execute("SELECT DISTINCT day, bids.stage FROM bids JOIN submissions ON id = submission")
    auctions = [Auction(date.fromisoformat(day), BidStage(stage)) for day, stage in rows]
    return [
        each
        for each in auctions
        if each not in standing_awards(ledger, each.day, each.day) and standing_bids(ledger, each)
    ]


def mark_written(ledger: Ledger, submission: Submission) -> None:
    ledger.execute("UPDATE submissions SET written = 1 WHERE id = ?", (submission.id,))


def in_outbox(ledger: Ledger, auction: Auction) -> bool:
    """Whether the service has bid at this gate. Bids made by hand may have been a trial, and do not count."""
    query = "SELECT 1 FROM submissions WHERE day = ? AND stage = ? AND unattended AND written"
    return bool(ledger.execute(query, (str(auction.day), auction.stage)).fetchone())


def last_unattended(ledger: Ledger, auction: Auction, written: bool) -> tuple[Submission, str | None] | None:
    """The service's last bids that were written out, or were not, and the fingerprint of their inputs."""
    row = ledger.execute(
        "SELECT id, files, inputs FROM submissions WHERE day = ? AND stage = ? AND unattended AND "
        "written = ? ORDER BY id DESC",
        (str(auction.day), auction.stage, written),
    ).fetchone()
    if row is None:
        return None
    files = {suffix: archived(ledger, kept_as) for suffix, kept_as in json.loads(row[1]).items()}
    return Submission(row[0], auction, files), json.loads(row[2]).get("basis")
