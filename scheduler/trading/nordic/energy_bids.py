"""Writes energy bids. A document changes the bids whose ids it names, and 0 MW withdraws one.

mFRR's form is the Nordic guide's. aFRR's is Fingrid's, which lacks the auction, link, resource and minimum.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import Terms
from fcr_core.times import QUARTER, iso
from scheduler.trading.market_xml import (
    ALLOCATOR,
    DIRECTION,
    SYSTEM_OPERATOR,
    BidHeader,
    Element,
    Party,
    add,
    add_offer,
    add_point,
    serialised,
    stable_id,
)
from scheduler.trading.nordic.codes import (
    NORDIC_AREA,
    OFFER,
    TABLES_ONLY,
    ZONE_EIC,
    frr_terms,
    provider,
    sender,
)

_BIDS, _AVAILABLE = "A37", "A06"
_STANDARD, _SCHEDULED, _ALSO_DIRECT = "A01", "A05", "A07"


class EnergySeries(NamedTuple):
    """One version of an energy bid, as a document states it."""

    bid_id: str
    product: Product
    start: datetime
    quantity_mw: int
    price_eur: float
    direct: bool
    resource: str

    @property
    def is_ordered(self) -> bool:
        return self.product.frr.activated_by == "order"


def energy_series(
    site: Site,
    terms: Terms,
    product: Product,
    start: datetime,
    quantity_mw: int,
    price_eur: float,
    direct: bool,
) -> EnergySeries:
    """Its id follows from what the TSO lets no update change, so a bid that is sent twice is still one."""
    resource = (site.trading.frr.resource or "") if product.frr.activated_by == "order" else ""
    kind = direct and frr_terms(terms).documents.bid_type_is_fixed
    bid_id = stable_id(_link(site, product), iso(start), resource, kind)
    return EnergySeries(str(bid_id), product, start, quantity_mw, round(price_eur, 2) + 0.0, direct, resource)


def _link(site: Site, product: Product) -> str:
    """All quarters of a product are linked, so that a direct order blocks the next quarter's bid."""
    party = provider(site)
    return str(stable_id("energy", party and party.code, site.market.zone, site.journal.resource, product))


def energy_document(
    site: Site, terms: Terms, bids: Sequence[EnergySeries], subject: Party, mrid: str, created: datetime
) -> bytes:
    """For bids of one market and day. Those are far fewer than the 2,000 that the strictest TSO allows."""
    frr, starts = frr_terms(terms), [each.start for each in bids]
    parties = sender(site, subject), Party(frr.tso_eic, ALLOCATOR if bids[0].is_ordered else SYSTEM_OPERATOR)
    span, process = (min(starts), max(starts) + QUARTER), bids[0].product.frr.process_type
    root = BidHeader(mrid, _BIDS, process, *parties, created, *span, frr.control_area_eic, subject).element()
    for bid in bids:
        _add_bid(add(root, "Bid_TimeSeries"), site, terms, bid)
    return serialised(root)


def _add_bid(series: Element, site: Site, terms: Terms, bid: EnergySeries) -> None:
    asked, is_ordered = frr_terms(terms).documents, bid.is_ordered
    auction = f"{bid.product.frr.market.upper()}_ENERGY_ACTIVATION_MARKET" if is_ordered else None
    add_offer(series, bid.bid_id, auction, OFFER, NORDIC_AREA, ZONE_EIC[site.market.zone])
    add(series, "divisible", "A01")
    # A link may be used once in a quarter, and a withdrawn bid may have a successor in the same document.
    if is_ordered and bid.quantity_mw:
        add(series, "linkedBidsIdentification", _link(site, bid.product))
    add(add(series, "status"), "value", _AVAILABLE)
    if is_ordered and (bid.resource or asked.resource_may_be_empty):
        scheme = site.trading.frr.resource_scheme or asked.resource_scheme
        add(series, "registeredResource.mRID", bid.resource, codingScheme=scheme)
    add(series, "flowDirection.direction", DIRECTION[bid.product])
    add(series, "energyPrice_Measurement_Unit.name", "MWH")
    kind = (_ALSO_DIRECT if bid.direct else _SCHEDULED) if is_ordered else _STANDARD
    add(series, "standard_MarketProduct.marketProductType", kind)
    if is_ordered and asked.psr_type:
        add(series, "mktPSRType.psrType", asked.psr_type)
    point = add_point(series, bid.start, bid.start + QUARTER, str(bid.quantity_mw))
    if is_ordered:
        add(point, "minimum_Quantity.quantity", "0")
    add(point, "energy_Price.amount", f"{bid.price_eur:.2f}")


def energy_notes(site: Site, terms: Terms, bids: Iterable[EnergySeries]) -> Iterator[str]:
    if provider(site) is None:
        yield TABLES_ONLY
    elif not frr_terms(terms).documents.resource_may_be_empty and any(
        each.is_ordered and each.quantity_mw and not each.resource for each in bids
    ):
        yield "The TSO refuses energy bids for orders that do not name the plant. Set trading.frr.resource."
