"""Writes reserve bids as one `ReserveBid_MarketDocument` 7.4, and acknowledges results in version 8.1."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from uuid import UUID, uuid4, uuid5

from lxml import etree

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import Terms
from fcr_core.times import iso
from scheduler.bidding.orders import SPOT_MARKET, Bid

FINGRID = "10X1001A1001A264"
FINLAND = "10YFI-1--------U"
_CODES = {product: product.row.fingrid for product in Product if product.row.fingrid}
DIRECTION = {each: {(-1, 1): "A03", (-1,): "A01", (1,): "A02"}[each.droop.directions] for each in _CODES}
BUSINESS_TYPE = {product: codes.business_type for product, codes in _CODES.items()}
AGGREGATED_BUSINESS_TYPE = {product: codes.aggregated_business_type for product, codes in _CODES.items()}


_NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
_ACKNOWLEDGEMENT = "urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:1"
_BID_IDS = UUID("6f1c1d0e-5b0a-4c57-9d53-2f8e7a41b6c3")
_EIC = "A01"
_SERVICE_PROVIDER = "A46"


def participant(site: Site) -> str:
    if site.trading.participant_eic is None:
        raise InputError(
            "trading.participant_eic is missing. Fingrid's bid document needs the sender's code."
        )
    return site.trading.participant_eic


def identify(bids: Iterable[Bid], sender: str, plant: str) -> dict[str, Bid]:
    """The reserve bids by id. An hour's n-th bid of a product always has the same, so it changes the last.

    `plant` keeps apart the plants of one sender, whose bids would otherwise change each other.
    """
    counted: Counter[str] = Counter()
    identified = {}
    for bid in bids:
        if bid.market != SPOT_MARKET:
            slot = f"{sender}/{plant}/{bid.market}/{iso(bid.start)}"
            counted[slot] += 1
            identified[str(uuid5(_BID_IDS, f"{slot}/{counted[slot]}"))] = bid
    return identified


def withdrawals(earlier: Mapping[str, Bid], present: Mapping[str, Bid]) -> dict[str, Bid]:
    """Bids of 0 MW for those no longer offered. A bid that is merely left out of a document would stand."""
    return {bid_id: replace(bid, quantity_mw=0.0) for bid_id, bid in earlier.items() if bid_id not in present}


def bid_document(bids: Mapping[str, Bid], terms: Terms, sender: str, created: datetime) -> bytes:
    root = _root(_NAMESPACE, "ReserveBid_MarketDocument")
    _add(root, "mRID", str(uuid4()))
    _add(root, "revisionNumber", "1")
    _add(root, "type", "A24")
    _add(root, "process.processType", "A52")
    _add_party(root, "sender", sender, _SERVICE_PROVIDER)
    _add_party(root, "receiver", FINGRID, "A04")
    _add(root, "createdDateTime", iso(created.replace(microsecond=0)))
    _add_interval(root, "reserveBid_Period.timeInterval", terms.start, terms.end)
    _add(root, "domain.mRID", FINLAND, codingScheme=_EIC)
    _add_party(root, "subject", sender, _SERVICE_PROVIDER)
    for bid_id, bid in sorted(bids.items(), key=lambda item: (item[1].start, item[1].market)):
        _add_bid(_add(root, "Bid_TimeSeries"), bid_id, bid)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def acknowledgement(received: Sequence[str], sender: str, created: datetime) -> bytes:
    """Accepts the document with this id, revision and time of creation.

    What it lacks of those is left out.
    """
    root = _root(_ACKNOWLEDGEMENT, "Acknowledgement_MarketDocument")
    _add(root, "mRID", str(uuid5(_BID_IDS, f"{sender}/{'/'.join(received)}")))
    _add(root, "createdDateTime", iso(created.replace(microsecond=0)))
    _add_party(root, "sender", sender, _SERVICE_PROVIDER)
    _add_party(root, "receiver", FINGRID, "A04")
    for name, text in zip(("mRID", "revisionNumber", "createdDateTime"), received, strict=True):
        if text:
            _add(root, f"received_MarketDocument.{name}", text)
    _add(_add(root, "Reason"), "code", "A01")
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _root(namespace: str, name: str) -> etree._Element:
    return etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})  # type: ignore[dict-item]


def _add_bid(series: etree._Element, bid_id: str, bid: Bid) -> None:
    product = Product(bid.market)
    if not (codes := product.row.fingrid):
        raise InputError(f"market.products: Fingrid has no codes for {product.label}. Leave it out.")
    _add(series, "mRID", bid_id)
    _add(series, "auction.mRID", "FCR")
    _add(series, "businessType", codes.business_type)
    _add(series, "acquiring_Domain.mRID", FINLAND, codingScheme=_EIC)
    _add(series, "connecting_Domain.mRID", FINLAND, codingScheme=_EIC)
    _add(series, "quantity_Measurement_Unit.name", "MAW")
    _add(series, "currency_Unit.name", "EUR")
    _add(series, "price_Measurement_Unit.name", "MAW")
    _add(series, "divisible", "A01")
    _add(series, "blockBid", "A02")
    _add(series, "flowDirection.direction", DIRECTION[product])
    _add(series, "marketAgreement.type", "A13")
    if codes.product_type:
        _add(series, "standard_MarketProduct.marketProductType", codes.product_type)
    period = _add(series, "Period")
    _add_interval(period, "timeInterval", bid.start, bid.end)
    _add(period, "resolution", "PT60M")
    point = _add(period, "Point")
    _add(point, "position", "1")
    _add(point, "quantity.quantity", f"{bid.quantity_mw:.1f}")
    _add(point, "price.amount", f"{bid.price_eur:.2f}")


def _add_party(parent: etree._Element, party: str, code: str, role: str) -> None:
    _add(parent, f"{party}_MarketParticipant.mRID", code, codingScheme=_EIC)
    _add(parent, f"{party}_MarketParticipant.marketRole.type", role)


def _add_interval(parent: etree._Element, name: str, start: datetime, end: datetime) -> None:
    interval = _add(parent, name)
    _add(interval, "start", f"{start:%Y-%m-%dT%H:%MZ}")
    _add(interval, "end", f"{end:%Y-%m-%dT%H:%MZ}")


def _add(parent: etree._Element, name: str, text: str | None = None, **attributes: str) -> etree._Element:
    element = etree.SubElement(parent, f"{{{etree.QName(parent).namespace}}}{name}", attributes)
    element.text = text
    return element
