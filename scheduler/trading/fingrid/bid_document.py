"""Writes FCR bids as one `ReserveBid_MarketDocument` 7.4."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from uuid import uuid4

from lxml import etree

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import Terms
from scheduler.bidding.orders import Bid
from scheduler.trading.market_xml import (
    DIRECTION,
    PROVIDER,
    SYSTEM_OPERATOR,
    BidHeader,
    Party,
    add,
    add_offer,
    add_point,
    serialised,
)

FINGRID = Party("10X1001A1001A264", SYSTEM_OPERATOR)
FINLAND = "10YFI-1--------U"
_CODES = {product: product.row.fingrid for product in Product if product.row.fingrid}
BUSINESS_TYPE = {product: codes.business_type for product, codes in _CODES.items()}
AGGREGATED_BUSINESS_TYPE = {product: codes.aggregated_business_type for product, codes in _CODES.items()}


def participant(site: Site) -> str:
    if site.trading.participant_eic is None:
        raise InputError(
            "trading.participant_eic is missing. Fingrid's bid document needs the sender's code."
        )
    return site.trading.participant_eic


def withdrawals(earlier: Mapping[str, Bid], present: Mapping[str, Bid]) -> dict[str, Bid]:
    """Bids of 0 MW for those no longer offered. A bid that is merely left out of a document would stand."""
    return {bid_id: replace(bid, quantity_mw=0.0) for bid_id, bid in earlier.items() if bid_id not in present}


def bid_document(bids: Mapping[str, Bid], terms: Terms, sender: str, created: datetime) -> bytes:
    party = Party(sender, PROVIDER)
    header = BidHeader(
        str(uuid4()), "A24", "A52", party, FINGRID, created, terms.start, terms.end, FINLAND, party
    )
    root = header.element()
    for bid_id, bid in sorted(bids.items(), key=lambda item: (item[1].start, item[1].market)):
        _add_bid(add(root, "Bid_TimeSeries"), bid_id, bid)
    return serialised(root)


def _add_bid(series: etree._Element, bid_id: str, bid: Bid) -> None:
    product = Product(bid.market)
    if not (codes := product.row.fingrid):
        raise InputError(f"market.products: Fingrid has no codes for {product.label}. Leave it out.")
    add_offer(series, bid_id, "FCR", codes.business_type, FINLAND, FINLAND)
    add(series, "price_Measurement_Unit.name", "MAW")
    add(series, "divisible", "A01")
    add(series, "blockBid", "A02")
    add(series, "flowDirection.direction", DIRECTION[product])
    add(series, "marketAgreement.type", "A13")
    if codes.product_type:
        add(series, "standard_MarketProduct.marketProductType", codes.product_type)
    add(
        add_point(series, bid.start, bid.end, f"{bid.quantity_mw:.1f}"),
        "price.amount",
        f"{bid.price_eur:.2f}",
    )
