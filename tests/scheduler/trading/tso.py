"""A TSO for aFRR and mFRR. It checks each bid document by the schema and the markets' rules, and answers."""

from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import count
from typing import NamedTuple
from uuid import UUID

from lxml import etree

MMS = "10V1001C--000284"
PARTY = "44X-H2FCR-DEMO-J"
AREAS = {
    "DK2": ("10YDK-2--------M", "10Y1001A1001A796"),
    "FI": ("10YFI-1--------U", "10YFI-1--------U"),
    "SE3": ("10Y1001A1001A46L", "10YSE-1--------K"),
    "SE4": ("10Y1001A1001A47J", "10YSE-1--------K"),
    "NO1": ("10YNO-1--------2", "10YNO-0--------C"),
}
PROCESS = {"afrr": "A51", "mfrr": "A47"}
WAY = {"up": "A01", "down": "A02"}
SCHEMAS = {
    "reservebiddocument:7:4": "451-7-reservebiddocument_v7_4",
    "acknowledgementdocument:8:0": "451-1-acknowledgement_v8_0",
    "acknowledgementdocument:8:1": "451-1-acknowledgement_v8_1",
    "reserveallocationresultdocument:6:4": "451-7-reserveallocationresult_v6_4",
    "balancingdocument:4:5": "451-6-balancing_v4_5",
}


@cache
def _schema(real_data, name):
    return etree.XMLSchema(file=real_data / f"market/iec62325-{name}.xsd")


def valid(content, real_data):
    root = etree.fromstring(content.encode() if isinstance(content, str) else content)
    _schema(real_data, SCHEMAS[etree.QName(root).namespace.split(":", 4)[4]]).assertValid(root)
    return root


def text(element, name):
    return element.findtext(f".//{{*}}{name}")


def _tags(**fields):
    """Two underscores in a name stand for a point."""
    names = {name.replace("__", "."): value for name, value in fields.items() if value is not None}
    schemed = ("Participant.mRID", "omain.mRID", "Resource.mRID")
    scheme = {name: ' codingScheme="A01"' * name.endswith(schemed) for name in names}
    return "".join(f"<{name}{scheme[name]}>{value}</{name}>" for name, value in names.items())


def _interval(start, end):
    return _tags(
        start=f"{start.astimezone(UTC):%Y-%m-%dT%H:%MZ}", end=f"{end.astimezone(UTC):%Y-%m-%dT%H:%MZ}"
    )


def _parties(sender, receiver):
    return _tags(
        sender_MarketParticipant__mRID=sender,
        sender_MarketParticipant__marketRole__type="A34",
        receiver_MarketParticipant__mRID=receiver,
        receiver_MarketParticipant__marketRole__type="A46",
    )


def _document(name, namespace, body):
    return f'<{name} xmlns="urn:iec62325.351:tc57wg16:{namespace}">{body}</{name}>'


def _header(kind, market, created, receiver, sender):
    stamp = f"{created.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
    fields = _tags(mRID=f"{market}{stamp}", revisionNumber=1, type=kind, process__processType=PROCESS[market])
    return fields + _parties(sender, receiver) + _tags(createdDateTime=stamp)


def _period(start, points):
    body = "".join(_tags(Point=_tags(position=at) + each) for at, each in enumerate(points, 1))
    span = _interval(start, start + timedelta(hours=len(points)))
    return _tags(Period=_tags(timeInterval=span, resolution="PT60M") + body)


def accepted(product, start, megawatts, reasons="B49 A73", bid="bid-1", zone="SE3", party=PARTY, kind="B95"):
    """One series of a result, cleared at 20 EUR and bid at 7."""
    market, way = product.split("_")
    points = [
        _tags(quantity=mw, price__amount=20 if mw else None, secondaryQuantity=9, bid_Price__amount=7)
        for mw in megawatts
    ]
    fields = _tags(
        mRID="series",
        bid_Original_MarketDocument__bid_BidTimeSeries__mRID=bid,
        bid_Original_MarketDocument__tendering_MarketParticipant__mRID=party,
        auction__mRID=f"{market.upper()}_CAPACITY_MARKET",
        businessType=kind,
        acquiring_Domain__mRID="10Y1001A1001A91G",
        connecting_Domain__mRID=AREAS[zone][0],
        quantity_Measurement_Unit__name="MAW",
        currency_Unit__name="EUR",
        flowDirection__direction=WAY[way],
    )
    why = "".join(_tags(Reason=_tags(code=code)) for code in reasons.split())
    return _tags(TimeSeries=fields + _period(start, points) + why)


def result(market, span, created, *series, zone="SE3", receiver=PARTY, sender=MMS):
    scope = _tags(reserveBid_Period__timeInterval=_interval(*span), domain__mRID=AREAS[zone][1])
    body = _header("A38", market, created, receiver, sender) + scope + "".join(series)
    return _document(
        "ReserveAllocationResult_MarketDocument", "451-7:reserveallocationresultdocument:6:4", body
    )


def market_result(span, created, eur_by_zone):
    """mFRR up's price in the first hour, with 300 MW bought."""
    series = (
        _tags(
            mRID=zone,
            businessType="C17",
            connecting_Domain__mRID=AREAS[zone][0],
            flowDirection__direction="A01",
        )
        + _period(span[0], [_tags(quantity=300, procurement_Price__amount=eur)])
        for zone, eur in eur_by_zone.items()
    )
    body = _header("B34", "mfrr", created, PARTY, MMS) + _tags(period__timeInterval=_interval(*span))
    body += "".join(_tags(TimeSeries=each) for each in series)
    return _document("Balancing_MarketDocument", "451-6:balancingdocument:4:5", body)


def acknowledgement(mrid, refusal=None):
    reason = _tags(code="A02" if refusal else "A01", text=refusal)
    body = _tags(mRID="answer", createdDateTime="2025-01-01T00:00:00Z") + _parties(MMS, PARTY)
    body += _tags(received_MarketDocument__mRID=mrid, Reason=reason)
    return _document("Acknowledgement_MarketDocument", "451-1:acknowledgementdocument:8:1", body)


class Standing(NamedTuple):
    product: str
    start: datetime
    mw: int
    eur: float
    kind: str | None
    link: str | None


class Tso:
    def __init__(self, real_data, zone):
        self.real_data, self.zone = real_data, zone
        self.capacity, self.energy, self.documents, self.rejections = {}, {}, [], []
        self.refusal, self._numbers = None, count()
        """Why it rejects whatever comes."""

    def collect(self, outbox, inbox, now):
        """Take the bid documents out of a folder, and put an acknowledgement of each into another."""
        roots = [(valid(path.read_bytes(), self.real_data), path) for path in outbox.glob("*.xml")]
        for root, path in sorted(roots, key=lambda each: text(each[0], "createdDateTime")):
            path.unlink()
            if text(root, "type") in ("B40", "A37"):
                self.documents.append(root)
                if refusal := self.refusal or self._take(root, now):
                    self.rejections.append(refusal)
                answer = acknowledgement(text(root, "mRID"), refusal)
                (inbox / f"answer-{next(self._numbers)}.xml").write_text(answer)

    def _take(self, root, now):
        market = next(name for name, code in PROCESS.items() if code == text(root, "process.processType"))
        bids = {text(each, "mRID"): self._bid(market, each) for each in root.findall("{*}Bid_TimeSeries")}
        assert len(bids) == len(root.findall("{*}Bid_TimeSeries")) > 0
        if text(root, "type") == "B40":
            assert text(root, "receiver_MarketParticipant.mRID") == MMS
            self.capacity[market] = {} if text(root, "value") == "A09" else bids
            return None
        assert text(root, "domain.mRID") == AREAS[self.zone][1]
        for bid_id, bid in bids.items():
            old = self.energy.get(str(UUID(bid_id)))
            if bid.start - timedelta(minutes=45 if market == "mfrr" else 25) <= now:
                return "gate closed"
            if not (bid.mw or old):
                return "unknown bid"
            if old and (old.start != bid.start or (self.zone == "FI" and old.kind != bid.kind)):
                return "that cannot change"
        energy = {bid_id: bid for bid_id, bid in (self.energy | bids).items() if bid.mw}
        links = [(bid.link, bid.start) for bid in energy.values() if bid.link]
        if len(set(links)) < len(links):
            return "link used twice"
        self.energy = energy
        return None

    def _bid(self, market, series):
        assert text(series, "connecting_Domain.mRID") == AREAS[self.zone][0]
        way = next(name for name, code in WAY.items() if code == text(series, "flowDirection.direction"))
        return Standing(
            f"{market}_{way}",
            datetime.fromisoformat(text(series, "start")),
            int(text(series, "quantity.quantity")),
            float(text(series, "price.amount") or text(series, "energy_Price.amount")),
            text(series, "standard_MarketProduct.marketProductType"),
            text(series, "linkedBidsIdentification"),
        )

    def quarters(self, product="mfrr_up"):
        """The bids that stand, in order of time."""
        return sorted(each for each in self.energy.values() if each.product == product)
