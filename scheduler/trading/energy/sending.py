"""Writes the documents and tables that bring the TSO's energy bids up to what should stand."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from fcr_core.errors import RunError
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from fcr_core.storage.files import write_bytes, write_text
from fcr_core.storage.store import BUSY_S
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import QUARTER, from_epoch
from scheduler.bidding.orders import BID_COLUMNS, EnergyBid, bids_csv
from scheduler.trading.alarms import AlarmName
from scheduler.trading.energy.backing import Backing, Capability, capability, is_in_use
from scheduler.trading.energy.book import forget_document, keep_copy, record_series
from scheduler.trading.exposure import hours_in_words
from scheduler.trading.ledger import Ledger, archive, open_ledger, view_ledger
from scheduler.trading.nordic.codes import provider
from scheduler.trading.nordic.energy_bids import EnergySeries, energy_document, energy_notes
from scheduler.trading.safekeeping import folder_fault
from scheduler.trading.sent_documents import SentDocument, mark_sent, open_document

_DOCUMENTS_A_QUARTER = 60
"""The TSOs take 100. The rest are kept for withdrawals."""


@dataclass(frozen=True)
class Parcel:
    """The bids of one market and day that go out together."""

    document: SentDocument
    bids: list[EnergySeries]
    xml: bytes | None
    """None for a site that trades by tables."""


@dataclass(frozen=True)
class Sending:
    bids: list[EnergySeries]
    files: list[Path]
    notes: list[str]


def update_energy_bids(
    site: Site, folder: Path, now: datetime, by_hand: bool = False, wait_s: float = BUSY_S
) -> Sending:
    """One round: put whatever has changed into the outbox. A store that is not what it was is left alone."""
    nothing = Sending([], [], [])
    with view_ledger(folder) as ledger:
        if not is_in_use(ledger, now) or is_store_lost(folder):
            return nothing
        able = capability(ledger, folder, site, now)
        if not _changes(ledger, site, now, able, by_hand)[1]:
            return Sending([], [], list(withheld_notes(able, site)))
    with open_ledger(folder, wait_s) as ledger:
        # Again under the lock, since another process may have sent them meanwhile.
        backing, changes = _changes(ledger, site, now, capability(ledger, folder, site, now), by_hand)
        parcels = record_parcels(ledger, site, backing, changes, now)
    outbox = folder / site.trading.outbox

    def stem(parcel: Parcel) -> Path:
        document = parcel.document
        return outbox / f"{document.day}-energy-{document.market.lower()}-{document.created:%Y%m%dT%H%M%SZ}"

    files = write_parcels(site, folder, parcels, stem, now)
    notes = [*withheld_notes(backing.able, site), *parcel_notes(site, parcels)]
    return Sending(changes, files, notes)


def after_solving(began: datetime, clock: Clock | None) -> datetime:
    """The time to send by. A gate may close, and the plant may trip, while a command asks or solves."""
    return from_epoch(clock.utc_s()) if clock else began


def is_store_lost(folder: Path) -> bool:
    fault = folder_fault(folder)
    return fault is not None and fault.name is AlarmName.STORE_LOST


def _changes(
    ledger: Ledger, site: Site, now: datetime, able: Capability, by_hand: bool
) -> tuple[Backing, list[EnergySeries]]:
    query = "SELECT count(*) FROM documents WHERE stage = ? AND created_s > ?"
    (count,) = ledger.execute(query, (BidStage.ENERGY, (now - QUARTER).timestamp())).fetchone()
    backing = Backing(ledger, site, now, able)
    return backing, list(backing.changes(count >= _DOCUMENTS_A_QUARTER, not by_hand))


def record_parcels(
    ledger: Ledger, site: Site, backing: Backing, bids: Iterable[EnergySeries], now: datetime
) -> list[Parcel]:
    """They are recorded before they are written, so that no bid can stand which the store does not know.

    A withdrawal of what the TSO may never have had goes first and apart: its rejection must stop no other.
    """
    known = {each.latest.series.bid_id for sent in backing.sent.values() for each in sent if each.is_known}
    groups: dict[tuple[date, str, bool], list[EnergySeries]] = defaultdict(list)
    for bid in bids:
        is_safe = bid.quantity_mw > 0 or bid.bid_id in known
        groups[market_day(site.market, bid.start), bid.product.frr.market, is_safe].append(bid)
    party, parcels = provider(site), []
    for (day, market, _), group in sorted(groups.items()):
        document = open_document(ledger, site, BidStage.ENERGY, market, day, now, party is None)
        record_series(ledger, document.id, group)
        terms = terms_on(site.market, day)
        xml = energy_document(site, terms, group, party, document.mrid, document.created) if party else None
        parcels.append(Parcel(document, group, xml))
    return parcels


def write_parcels(
    site: Site,
    folder: Path,
    parcels: list[Parcel],
    stem: Callable[[Parcel], Path],
    now: datetime,
    one_table: Path | None = None,
) -> list[Path]:
    """Each has a table beside its document, unless all go into one.

    Those that cannot be written are forgotten, and so are made again in the next round.
    """
    files, written = [], dict[int, tuple[str, bytes]]()
    try:
        if one_table:
            write_text(one_table, energy_csv(site, [bid for each in parcels for bid in each.bids]))
            files.append(one_table)
        for parcel in parcels:
            path, table = stem(parcel), energy_csv(site, parcel.bids).encode()
            contents = ({} if one_table else {".csv": table}) | ({".xml": parcel.xml} if parcel.xml else {})
            for suffix, content in contents.items():
                write_bytes(path.with_suffix(suffix), content)
                files.append(path.with_suffix(suffix))
            written[parcel.document.id] = (".xml", parcel.xml) if parcel.xml else (".csv", table)
    except RunError:
        _settle(folder, parcels, written, stem, now)
        raise
    _settle(folder, parcels, written, stem, now)
    return files


def _settle(
    folder: Path,
    parcels: list[Parcel],
    written: dict[int, tuple[str, bytes]],
    stem: Callable[[Parcel], Path],
    now: datetime,
) -> None:
    with open_ledger(folder) as ledger:
        for parcel in parcels:
            if (number := parcel.document.id) in written:
                suffix, content = written[number]
                mark_sent(ledger, number, stem(parcel).name)
                file = archive(ledger, f"bids{suffix}", content, now.timestamp())
                ledger.execute("UPDATE documents SET file = ? WHERE id = ?", (file, number))
            else:
                forget_document(ledger, number)
        if written:
            keep_copy(ledger, folder, now)


def as_bids(site: Site, bids: Iterable[EnergySeries]) -> list[EnergyBid]:
    def as_bid(each: EnergySeries) -> EnergyBid:
        gate = terms_on(site.market, market_day(site.market, each.start)).energy_gate(
            each.product, each.start
        )
        amounts = float(each.quantity_mw), each.price_eur, each.direct
        return EnergyBid(gate or each.start, each.product, each.start, each.start + QUARTER, *amounts)

    return list(map(as_bid, bids))


def energy_csv(site: Site, bids: list[EnergySeries]) -> str:
    """The columns of `bids.csv`, and two more. A row replaces the earlier one with its `bid_id`."""
    rows = bids_csv(as_bids(site, bids)).splitlines()[1:]
    lines = (f"{row},{str(each.direct).lower()},{each.bid_id}" for row, each in zip(rows, bids, strict=True))
    return "\n".join((",".join((*BID_COLUMNS, "direct", "bid_id")), *lines, ""))


def withheld_notes(able: Capability, site: Site) -> Iterator[str]:
    for each in able.causes:
        yield f"{each.words}, so no energy bids back {hours_in_words(each.short, site)}."


def parcel_notes(site: Site, parcels: Iterable[Parcel]) -> list[str]:
    notes = (energy_notes(site, terms_on(site.market, each.document.day), each.bids) for each in parcels)
    return list(dict.fromkeys(note for each in notes for note in each))
