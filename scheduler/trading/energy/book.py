"""Energy bids in the store: the plan's offers, and each version that was sent."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from fcr_core.errors import InputError, RunError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.storage.files import read_bytes, write_text
from fcr_core.terms import BidStage, market_day
from fcr_core.times import QUARTER, from_epoch
from scheduler.bidding.orders import EnergyBid
from scheduler.trading.ledger import Ledger
from scheduler.trading.market_xml import plain_id
from scheduler.trading.nordic.energy_bids import EnergySeries
from scheduler.trading.result import Reception
from scheduler.trading.safekeeping import SALES_FOLDER
from scheduler.trading.sent_documents import open_document

_COLUMNS = "bid_id, energy_bids.market, start_s, quantity_mw, price_eur, direct, resource"
_COPY = "energy-bids.json"

Slot = tuple[Product, datetime]
"""A product and the start of a quarter hour."""


class EnergyOffer(NamedTuple):
    quantity_mw: float
    price_eur: float
    direct: bool


def replace_offers(
    ledger: Ledger, bids: Iterable[EnergyBid], start: datetime, end: datetime | None = None
) -> None:
    """Those of a span. Earlier ones stay, as the plan's rows do."""
    query = "DELETE FROM energy_offers WHERE start_s >= ?1 AND (?2 IS NULL OR start_s < ?2)"
    ledger.execute(query, (start.timestamp(), end and end.timestamp()))
    ledger.executemany(
        "INSERT OR REPLACE INTO energy_offers (market, start_s, quantity_mw, price_eur, direct) "
        "VALUES (?, ?, ?, ?, ?)",
        [
            (each.market, each.start.timestamp(), each.quantity_mw, each.price_eur, each.direct)
            for each in bids
        ],
    )


def offers_since(ledger: Ledger, since: datetime) -> dict[Slot, EnergyOffer]:
    query = "SELECT market, start_s, quantity_mw, price_eur, direct FROM energy_offers WHERE start_s > ?"
    return {
        (Product(market), from_epoch(start_s)): EnergyOffer(mw, eur, bool(direct))
        for market, start_s, mw, eur, direct in ledger.execute(query, ((since - QUARTER).timestamp(),))
    }


class Version(NamedTuple):
    series: EnergySeries
    created: datetime
    is_written: bool
    reception: Reception


@dataclass(frozen=True)
class SentBid:
    """One bid at the TSO. Until a version is answered, either it or the one before may be what stands."""

    versions: Sequence[Version]
    """From the last that counts, or else the first."""

    @property
    def latest(self) -> Version:
        return self.versions[-1]

    @property
    def unsettled(self) -> Sequence[Version]:
        return self.versions[self.versions[0].reception.counts :]

    @property
    def possible(self) -> list[EnergySeries]:
        return [each.series for each in self.versions if each.reception is not Reception.REJECTED]

    @property
    def is_known(self) -> bool:
        """Whether the TSO is sure to have a bid of this id."""
        return self.versions[0].reception.counts and self.versions[0].series.quantity_mw > 0

    @property
    def least_mw(self) -> int:
        return min(each.quantity_mw for each in self.possible) if self.is_known else 0

    @property
    def most_mw(self) -> int:
        return max((each.quantity_mw for each in self.possible), default=0)

    def is_in_trouble(self, now: datetime, patience: timedelta) -> bool:
        """Whether a change of it was refused, or has waited too long for its answer."""
        return any(
            each.reception is not Reception.AWAITED or now - each.created >= patience
            for each in self.unsettled
        )


def _series(
    bid_id: str, market: str, start_s: float, mw: float, eur: float, direct: int, resource: str
) -> EnergySeries:
    return EnergySeries(bid_id, Product(market), from_epoch(start_s), round(mw), eur, bool(direct), resource)


def _cells(series: EnergySeries) -> tuple[object, ...]:
    return (series.bid_id, series.product, series.start.timestamp(), *series[3:])


def sent_bids(ledger: Ledger, since: datetime) -> dict[Slot, list[SentBid]]:
    """For the quarters that end after then. A quarter has several where a bid had to be given a new id."""
    rows = ledger.execute(
        f"SELECT {_COLUMNS}, created_s, name IS NOT NULL, reception FROM energy_bids "
        "JOIN documents ON id = document JOIN ("
        "  SELECT bid_id, max(iif(reception IN (?2, ?3), document, 0)) AS settled FROM energy_bids "
        "  JOIN documents ON id = document WHERE start_s > ?1 GROUP BY bid_id"
        ") USING (bid_id) WHERE start_s > ?1 AND document >= settled ORDER BY document",
        ((since - QUARTER).timestamp(), Reception.ACCEPTED, Reception.ASSUMED),
    )
    versions, sent = defaultdict(list), defaultdict(list)
    for *cells, created_s, is_written, reception in rows:
        version = Version(_series(*cells), from_epoch(created_s), bool(is_written), Reception(reception))
        versions[version.series.bid_id].append(version)
    for each in versions.values():
        sent[each[0].series.product, each[0].series.start].append(SentBid(each))
    return dict(sent)


def energy_bid(ledger: Ledger, bid_id: str) -> EnergySeries | None:
    """The last version of the bid with this id that the TSO has not rejected. It has 0 MW if withdrawn."""
    row = ledger.execute(
        f"SELECT {_COLUMNS} FROM energy_bids JOIN documents ON id = document "
        "WHERE replace(bid_id, '-', '') = ? AND reception != ? ORDER BY document DESC",
        (plain_id(bid_id), Reception.REJECTED),
    ).fetchone()
    return _series(*row) if row else None


def record_series(ledger: Ledger, document: int, bids: Iterable[EnergySeries]) -> None:
    ledger.executemany(
        "INSERT INTO energy_bids "
        "(document, bid_id, market, start_s, quantity_mw, price_eur, direct, resource) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [(document, *_cells(each)) for each in bids],
    )


def forget_document(ledger: Ledger, document: int) -> None:
    """For one that could not be written, and so cannot have reached the TSO."""
    ledger.execute("DELETE FROM energy_bids WHERE document = ?", (document,))
    ledger.execute("DELETE FROM documents WHERE id = ?", (document,))


def _at_most(ledger: Ledger, now: datetime) -> list[EnergySeries]:
    return [
        each.latest.series._replace(quantity_mw=each.most_mw)
        for bids in sent_bids(ledger, now).values()
        for each in bids
    ]


def keep_copy(ledger: Ledger, folder: Path, now: datetime) -> None:
    """Beside the awards' copy, so that a bid can still be withdrawn after the store was lost."""
    with suppress(RunError):
        write_text(folder / SALES_FOLDER / _COPY, json.dumps(list(map(_cells, _at_most(ledger, now)))))


def doubt_energy_bids(ledger: Ledger, folder: Path, site: Site, now: datetime) -> list[str]:
    """After a recovery, have every bid that the store or the copy knows sent again or withdrawn."""
    path, said = folder / SALES_FOLDER / _COPY, []
    bids = {each.bid_id: each for each in _at_most(ledger, now)}
    try:
        for copied in (_series(*row) for row in (json.loads(read_bytes(path)) if path.exists() else ())):
            if copied.quantity_mw or copied.bid_id not in bids:
                bids[copied.bid_id] = copied
    except (InputError, ValueError, TypeError):
        said.append(f"{path} cannot be read, so energy bids may stand that h2fcr no longer knows.")
    groups: dict[tuple[str, date], list[EnergySeries]] = defaultdict(list)
    for each in (each for each in bids.values() if each.start > now - QUARTER):
        groups[each.product.frr.market, market_day(site.market, each.start)].append(each)
    for (market, day), group in groups.items():
        record_series(ledger, open_document(ledger, site, BidStage.ENERGY, market, day, now, False).id, group)
    return said + ["The energy bids are written again. Compare them with what the TSO shows."] * bool(groups)
