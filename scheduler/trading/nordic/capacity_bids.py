"""Writes the capacity bids of one market and day. The document replaces all earlier ones."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import Terms
from fcr_core.times import HOUR
from scheduler.bidding.orders import Bid
from scheduler.trading.market_xml import (
    DIRECTION,
    BidHeader,
    Element,
    Party,
    add,
    add_offer,
    add_point,
    plain_id,
    serialised,
    stable_id,
)
from scheduler.trading.nordic.codes import (
    MARKETS,
    MMS,
    NORDIC_AREA,
    OFFER,
    TABLES_ONLY,
    ZONE_EIC,
    frr_terms,
    provider,
    sender,
)

_COMPLETE_BIDS, _CANCELLED, _DAILY = "B40", "A09", "A01"
_MOST_MW, _MOST_MINIMUM_MW = 999, 50


def capacity_document(
    site: Site,
    terms: Terms,
    market: str,
    bids: Mapping[str, Bid],
    subject: Party,
    mrid: str,
    created: datetime,
) -> bytes:
    """Each bid is a series of one hour. With no bids, it has the one series that withdraws all.

    Its domain is the zone, so that it leaves the provider's bids in other zones alone.
    """
    product, zone = MARKETS[market][0], ZONE_EIC[site.market.zone]
    parties = sender(site, subject), MMS
    root = BidHeader(
        mrid,
        _COMPLETE_BIDS,
        product.frr.process_type,
        *parties,
        created,
        terms.start,
        terms.end,
        zone,
        subject,
    ).element()
    nothing = {stable_id(mrid).hex: Bid(created, product, terms.start, terms.start + HOUR, 0.0, 0.0)}
    for bid_id, bid in sorted((bids or nothing).items(), key=lambda each: (each[1].start, each[1].market)):
        _add_bid(add(root, "Bid_TimeSeries"), site, terms, bid_id, bid)
    return serialised(root)


def _add_bid(series: Element, site: Site, terms: Terms, bid_id: str, bid: Bid) -> None:
    product, own, asked = Product(bid.market), site.trading.frr, frr_terms(terms).documents
    auction, quantity = f"{product.frr.market.upper()}_CAPACITY_MARKET", round(bid.quantity_mw)
    # The platform's acknowledgement has no room for a UUID's dashes.
    add_offer(series, plain_id(bid_id), auction, OFFER, NORDIC_AREA, ZONE_EIC[site.market.zone])
    add(series, "price_Measurement_Unit.name", "MAW")
    add(series, "divisible", "A01")
    add(series, "blockBid", "A02")
    if not quantity:
        add(add(series, "status"), "value", _CANCELLED)
    elif own.location and product in asked.located:
        scheme = own.location_scheme or asked.location_scheme
        add(series, "registeredResource.mRID", own.location, codingScheme=scheme)
    add(series, "flowDirection.direction", DIRECTION[product])
    add(series, "marketAgreement.type", _DAILY)
    point = add_point(series, bid.start, bid.end, str(quantity))
    # The price covers the cost of running only if the whole bid is paid.
    add(point, "minimum_Quantity.quantity", str(min(quantity, _MOST_MINIMUM_MW)))
    add(point, "price.amount", f"{bid.price_eur:.2f}")


def why_no_document(site: Site, bids: Sequence[Bid]) -> str | None:
    if provider(site) is None:
        return TABLES_ONLY
    if any(
        abs(bid.quantity_mw - round(bid.quantity_mw)) > 1e-6 or bid.quantity_mw > _MOST_MW for bid in bids
    ):
        return (
            f"The TSOs take whole megawatts up to {_MOST_MW}, so these bids are written as a table alone. "
            "For documents, set market.frr.zone_sizes = true."
        )
    return None


def capacity_notes(site: Site, terms: Terms, bids: Sequence[Bid]) -> Iterator[str]:
    located = frr_terms(terms).documents.located
    if reason := why_no_document(site, bids):
        yield reason
    elif not site.trading.frr.location and any(bid.market in located for bid in bids):
        markets = dict.fromkeys(Product(bid.market).frr.market for bid in bids if bid.market in located)
        yield (
            f"In {site.market.zone}, the TSO refuses {' and '.join(markets)} capacity bids that do not "
            "say where the plant is. Set trading.frr.location."
        )
