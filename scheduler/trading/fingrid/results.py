"""Reading Fingrid's FCR results: results for each bid, and results summed by the hour."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage
from fcr_core.times import HOUR
from scheduler.bidding.orders import Award
from scheduler.trading.acknowledgement import acknowledgement
from scheduler.trading.fingrid.bid_document import (
    AGGREGATED_BUSINESS_TYPE,
    BUSINESS_TYPE,
    FINGRID,
    FINLAND,
)
from scheduler.trading.market_xml import ACCEPTED, DIRECTION, IN_PART, PROVIDER, REJECTED, Node, Party
from scheduler.trading.result import BidOutcome, MarketResult, ResultKind, by_the_hour

_FAST_RESERVE = "Z85"


def read_fcr_result(root: Node, content: bytes, site: Site, now: datetime) -> MarketResult:
    path = root.path
    match root.name:
        case "ReserveAllocationResult_MarketDocument":
            kind, outcomes = ResultKind.PER_BID, _per_bid(root)
            domain, receiver = "domain.mRID", "receiver_MarketParticipant.mRID"
            header = "mRID", "revisionNumber", "createdDateTime"
        case "ReserveAllocationResultDocument":
            kind, outcomes = ResultKind.AGGREGATED, _aggregated(root)
            domain, receiver = "Domain", "ReceiverIdentification"
            header = "DocumentIdentification", "DocumentVersion", "CreationDateTime"
        case other:
            raise InputError(f"{path}: a {other} holds no results. Give one of the TSO's result documents.")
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
    received = dict(zip(("mRID", "revisionNumber", "createdDateTime"), map(root.first, header), strict=True))
    sender = site.trading.participant_eic
    reply = acknowledgement(received, Party(sender, PROVIDER), FINGRID, now) if sender else None
    return MarketResult(path.name, content, kind, tuple(outcomes), notes=tuple(notes), reply=reply)


def _per_bid(root: Node) -> Iterator[BidOutcome]:
    for series in root.all("TimeSeries"):
        if not (product := _product(series, "businessType", "flowDirection.direction", BUSINESS_TYPE)):
            continue
        series.check_unit("quantity_Measurement_Unit.name")
        bid_id = [*series.texts("bid_Original_MarketDocument.bid_BidTimeSeries.mRID"), series.text("mRID")][0]
        for period in series.all("Period"):
            span = period.text("timeInterval/start"), period.text("timeInterval/end")
            for point in period.all("Point"):
                start = period.hour(span, "resolution", point.number("position"))
                award = Award(
                    product, start, start + HOUR, _accepted_mw(series, point), point.price("price.amount")
                )
                yield from (
                    BidOutcome(BidStage.LATE, each, bid_id) for each in by_the_hour(award, point.place)
                )


def _accepted_mw(series: Node, point: Node) -> float:
    reasons = {*series.texts("Reason/code"), *point.texts("Reason/code")}
    if REJECTED in reasons:
        return 0.0
    if not reasons & {ACCEPTED, IN_PART}:
        raise InputError(
            f"{series.place}: no reason says whether the bid was accepted ({ACCEPTED}), accepted in part "
            f"({IN_PART}) or rejected ({REJECTED}). Ask Fingrid, and record the answer as CSV."
        )
    return point.number("quantity")


def _aggregated(root: Node) -> Iterator[BidOutcome]:
    for series in root.all("AllocationTimeSeries"):
        if not (product := _product(series, "BusinessType", "Direction", AGGREGATED_BUSINESS_TYPE)):
            continue
        series.check_unit("MeasureUnitQuantity")
        for period in series.all("Period"):
            first, _, last = period.text("TimeInterval").partition("/")
            for point in period.all("Interval"):
                start = period.hour((first, last), "Resolution", point.number("Pos"))
                award = Award(product, start, start + HOUR, point.number("Qty"), point.price("Price"))
                yield from (BidOutcome(BidStage.LATE, each) for each in by_the_hour(award, point.place))


def _product(series: Node, kind: str, direction: str, kinds: Mapping[Product, str]) -> Product | None:
    """None for the fast reserve, FFR, whose results come in the same format."""
    codes = series.text(kind), series.text(direction)
    product = next((each for each in kinds if codes == (kinds[each], DIRECTION[each])), None)
    if product is None and codes[0] != _FAST_RESERVE:
        raise InputError(
            f"{series.place}: business type {codes[0]} in direction {codes[1]} is no FCR product."
        )
    return product
