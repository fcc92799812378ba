"""Reading Fingrid's answers: results for each bid, results summed by the hour, and acknowledgements."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from lxml import etree

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage
from fcr_core.times import HOUR, parse_time
from scheduler.bidding.orders import Award
from scheduler.trading.fingrid.bid_document import (
    AGGREGATED_BUSINESS_TYPE,
    BUSINESS_TYPE,
    DIRECTION,
    FINLAND,
    acknowledgement,
)
from scheduler.trading.result import BidOutcome, MarketResult, ResultKind, by_the_hour

_ACCEPTED, _IN_PART, _REJECTED = "A73", "A72", "B09"
_DOCUMENT_ACCEPTED = "A01"
_FAST_RESERVE = "Z85"


@dataclass(frozen=True)
class _Node:
    """An element whose values are the text of its children or, in the older format, their `v`."""

    path: Path
    element: etree._Element

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.element.sourceline}"

    def all(self, route: str) -> list["_Node"]:
        found = self.element.findall("/".join(f"{{*}}{name}" for name in route.split("/")))
        return [_Node(self.path, each) for each in found]

    def texts(self, route: str) -> list[str]:
        texts = (each.element.get("v") or each.element.text or "" for each in self.all(route))
        return [text.strip() for text in texts if text.strip()]

    def text(self, route: str) -> str:
        if not (texts := self.texts(route)):
            raise InputError(f"{self.place}: {route} is missing. Use the document as Fingrid sent it.")
        return texts[0]

    def number(self, route: str) -> float:
        try:
            number = float(self.text(route))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.place}: {route} is '{self.text(route)}', which is not a number.")
        return number

    def price(self, route: str) -> float:
        return self.number(route) if self.texts(route) else math.nan

    def time(self, text: str) -> datetime:
        try:
            return parse_time(text, ZoneInfo("UTC")).astimezone(UTC)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None


def read_document(path: Path, content: bytes, site: Site, now: datetime) -> MarketResult:
    root = _parse(path, content)
    match etree.QName(root.element).localname:
        case "ReserveAllocationResult_MarketDocument":
            kind, outcomes = ResultKind.PER_BID, _per_bid(root)
            domain, receiver = "domain.mRID", "receiver_MarketParticipant.mRID"
            header = "mRID", "revisionNumber", "createdDateTime"
        case "ReserveAllocationResultDocument":
            kind, outcomes = ResultKind.AGGREGATED, _aggregated(root)
            domain, receiver = "Domain", "ReceiverIdentification"
            header = "DocumentIdentification", "DocumentVersion", "CreationDateTime"
        case "Acknowledgement_MarketDocument":
            return MarketResult(path.name, content, ResultKind.ACKNOWLEDGEMENT, refusal=_refusal(root))
        case other:
            raise InputError(f"{path}: a {other} holds no results. Give one of Fingrid's result documents.")
    if root.text(domain) != FINLAND:
        raise InputError(f"{path}: its domain is {root.text(domain)}. Only Fingrid's documents can be read.")
    if site.market.zone != "FI":
        raise InputError(
            f"{path}: these are Finnish results, and the site is in {site.market.zone}. "
            "Name the Finnish site with --site."
        )
    notes = [
        f"{path} is addressed to {code}, and trading.participant_eic is {site.trading.participant_eic}."
        for code in root.texts(receiver)
        if code.strip("-") and code != site.trading.participant_eic
    ]
    received, sender = [next(iter(root.texts(each)), "") for each in header], site.trading.participant_eic
    reply = acknowledgement(received, sender, now) if sender else None
    return MarketResult(path.name, content, kind, tuple(outcomes), notes=tuple(notes), reply=reply)


def _parse(path: Path, content: bytes) -> _Node:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(content.lstrip(b" \t\r\n"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{path}: not well-formed XML: {error.msg}. Get the whole document again.") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise InputError(f"{path}: it has a DOCTYPE, which market documents never have. Ask for it again.")
    return _Node(path, root)


def _per_bid(root: _Node) -> Iterator[BidOutcome]:
    for series in root.all("TimeSeries"):
        if not (product := _product(series, "businessType", "flowDirection.direction", BUSINESS_TYPE)):
            continue
        _check_unit(series, "quantity_Measurement_Unit.name")
        bid_id = [*series.texts("bid_Original_MarketDocument.bid_BidTimeSeries.mRID"), series.text("mRID")][0]
        for period in series.all("Period"):
            span = period.text("timeInterval/start"), period.text("timeInterval/end")
            for point in period.all("Point"):
                start = _hour(period, span, "resolution", point.number("position"))
                award = Award(
                    product, start, start + HOUR, _accepted_mw(series, point), point.price("price.amount")
                )
                yield from (
                    BidOutcome(BidStage.LATE, each, bid_id) for each in by_the_hour(award, point.place)
                )


def _accepted_mw(series: _Node, point: _Node) -> float:
    reasons = {*series.texts("Reason/code"), *point.texts("Reason/code")}
    if _REJECTED in reasons:
        return 0.0
    if not reasons & {_ACCEPTED, _IN_PART}:
        raise InputError(
            f"{series.place}: no reason says whether the bid was accepted ({_ACCEPTED}), accepted in part "
            f"({_IN_PART}) or rejected ({_REJECTED}). Ask Fingrid, and record the answer as CSV."
        )
    return point.number("quantity")


def _aggregated(root: _Node) -> Iterator[BidOutcome]:
    for series in root.all("AllocationTimeSeries"):
        if not (product := _product(series, "BusinessType", "Direction", AGGREGATED_BUSINESS_TYPE)):
            continue
        _check_unit(series, "MeasureUnitQuantity")
        for period in series.all("Period"):
            first, _, last = period.text("TimeInterval").partition("/")
            for point in period.all("Interval"):
                start = _hour(period, (first, last), "Resolution", point.number("Pos"))
                award = Award(product, start, start + HOUR, point.number("Qty"), point.price("Price"))
                yield from (BidOutcome(BidStage.LATE, each) for each in by_the_hour(award, point.place))


def _product(series: _Node, kind: str, direction: str, kinds: Mapping[Product, str]) -> Product | None:
    """None for the fast reserve, FFR, whose results come in the same format."""
    codes = series.text(kind), series.text(direction)
    product = next((each for each in kinds if codes == (kinds[each], DIRECTION[each])), None)
    if product is None and codes[0] != _FAST_RESERVE:
        raise InputError(
            f"{series.place}: business type {codes[0]} in direction {codes[1]} is no FCR product."
        )
    return product


def _check_unit(series: _Node, route: str) -> None:
    if (unit := next(iter(series.texts(route)), "MAW")) != "MAW":
        raise InputError(f"{series.place}: quantities are in {unit}. Only MAW, megawatts, can be read.")


def _hour(period: _Node, span: tuple[str, str], resolution: str, position: float) -> datetime:
    if period.text(resolution) not in ("PT60M", "PT1H"):
        raise InputError(
            f"{period.place}: the resolution is {period.text(resolution)}. FCR is sold by the hour."
        )
    start, end = map(period.time, span)
    if not position.is_integer() or not 1 <= position <= (end - start) / HOUR:
        raise InputError(f"{period.place}: position {position:g} lies outside {span[0]} to {span[1]}.")
    return start + (position - 1) * HOUR


def _refusal(root: _Node) -> str | None:
    if root.texts("Reason/code")[:1] == [_DOCUMENT_ACCEPTED]:
        return None
    reasons = root.texts("Reason/text") + root.texts("Rejected_TimeSeries/Reason/text")
    document = next(iter(root.texts("received_MarketDocument.mRID")), "of unknown id")
    return f"Fingrid refused the bid document {document}: {'; '.join(reasons or [root.text('Reason/code')])}"
