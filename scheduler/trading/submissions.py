"""Bids in the store, with the files that carried them and the inputs that they were made from."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from fcr_core.site import Site
from fcr_core.terms import BidStage, Gate, market_day, terms_on
from fcr_core.times import from_epoch
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, bids_csv
from scheduler.trading.awards import Auction, market_named, standing_awards
from scheduler.trading.capacity import awaited, capacity_files, live_submissions, most_of
from scheduler.trading.fingrid.bid_document import bid_document, participant, withdrawals
from scheduler.trading.ledger import Ledger, archive, archived
from scheduler.trading.market_xml import identify, plain_id
from scheduler.trading.nordic.codes import MARKETS, provider
from scheduler.trading.sent_documents import documents_where, mark_sent

_BID_COLUMNS = "gate_s, market, start_s, end_s, quantity_mw, price_eur"
_LONGEST_LEAD = timedelta(days=8)
"""Market terms put no gate further ahead of its day."""


@dataclass(frozen=True)
class Submission:
    id: int
    auction: Auction
    files: dict[str, bytes]
    """By the end of their names: `.csv`, for FCR in Finland `.xml`, and the likes of `-mfrr.xml`."""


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
    ((submission_id,),) = ledger.execute(
        "INSERT INTO submissions VALUES (NULL, ?, ?, ?, ?, 0, ?, NULL) RETURNING id",
        (str(auction.day), auction.stage, now.timestamp(), unattended, json.dumps(inputs)),
    )
    if auction.stage is BidStage.FRR:
        party = provider(site)
        by_uuid = identify(bids, party.code if party else "", f"{site.market.zone}/{site.journal.resource}")
        identified = {plain_id(bid_id): bid for bid_id, bid in by_uuid.items()}
        files |= capacity_files(ledger, site, auction.day, identified, submission_id, now)
    elif site.market.zone == "FI":
        sender = participant(site)
        identified = identify(bids, sender, site.journal.resource)
        document = identified | withdrawals(_ever_offered(ledger, auction.day), identified)
        files[".xml"] = bid_document(document, terms_on(site.market, auction.day), sender, now)
    kept = {suffix: archive(ledger, f"bids{suffix}", each, now.timestamp()) for suffix, each in files.items()}
    ledger.execute("UPDATE submissions SET files = ? WHERE id = ?", (json.dumps(kept), submission_id))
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
    """The bids of every FCR document for the day, since any of the earlier ones may have reached Fingrid."""
    rows = ledger.execute(
        f"SELECT bid_id, {_BID_COLUMNS} FROM bids JOIN submissions ON id = submission "
        "WHERE day = ? AND bids.stage != ? AND bid_id IS NOT NULL ORDER BY id",
        (str(day), BidStage.FRR),
    )
    return {bid_id: _bid(*rest) for bid_id, *rest in rows}


def standing_bids(ledger: Ledger, auction: Auction, unattended_only: bool = False) -> list[Bid] | None:
    """The latest bids for an auction, or None if none were made. The `spot` stage also bids in the last."""
    if auction.stage is BidStage.FRR:
        return _capacity_bids(ledger, auction.day, unattended_only)
    stages = (BidStage.SPOT if auction.stage is BidStage.LATE else auction.stage, auction.stage)
    (latest,) = ledger.execute(
        "SELECT max(id) FROM submissions WHERE day = ? AND stage IN (?, ?) AND written AND unattended >= ?",
        (str(auction.day), *stages, unattended_only),
    ).fetchone()
    return None if latest is None else _bids_of(ledger, latest, auction.stage)


def _capacity_bids(ledger: Ledger, day: date, unattended_only: bool) -> list[Bid] | None:
    """The most that may stand. A document that is rejected leaves the one before it in force."""
    live = {market: live_submissions(ledger, day, market, unattended_only) for market in MARKETS}
    versions = (
        [bid for bid in _bids_of(ledger, number, BidStage.FRR) if bid.market in MARKETS[market]]
        for market, numbers in live.items()
        for number in numbers
    )
    return most_of(versions) if any(live.values()) else None


def awaited_capacity_bids(ledger: Ledger, day: date, unattended_only: bool = False) -> list[Bid]:
    """Those that may stand in a market whose result is not in."""
    awards = standing_awards(ledger, day, day).get(Auction(day, BidStage.FRR), [])
    return awaited(_capacity_bids(ledger, day, unattended_only) or [], awards)


def _bids_of(ledger: Ledger, submission: int, stage: BidStage) -> list[Bid]:
    rows = ledger.execute(
        f"SELECT {_BID_COLUMNS} FROM bids WHERE submission = ? AND stage = ? ORDER BY rowid",
        (submission, stage),
    )
    return [_bid(*row) for row in rows]


def as_awards(bids: Iterable[Bid]) -> list[Award]:
    """As if all were accepted."""
    return [Award(bid.market, bid.start, bid.end, bid.quantity_mw, bid.price_eur) for bid in bids]


def unanswered(ledger: Ledger) -> list[Auction]:
    """The auctions in which something was bid, and whose result is not in."""
    rows = ledger.execute("SELECT DISTINCT day, bids.stage FROM bids JOIN submissions ON id = submission")
    auctions = [Auction(date.fromisoformat(day), BidStage(stage)) for day, stage in rows]
    return [
        each
        for each in auctions
        if (
            awaited_capacity_bids(ledger, each.day)
            if each.stage is BidStage.FRR
            else each not in standing_awards(ledger, each.day, each.day) and standing_bids(ledger, each)
        )
    ]


def mark_written(ledger: Ledger, submission: Submission, stem: str | None = "bids") -> None:
    """`stem` is what the names of its files begin with. None if they were left out, as saying nothing new."""
    ledger.execute("UPDATE submissions SET written = 1 WHERE id = ?", (submission.id,))
    for each in documents_where(ledger, "submission = ?", submission.id) if stem else ():
        mark_sent(ledger, each.id, f"{stem}-{each.market.lower()}")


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
