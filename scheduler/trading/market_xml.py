"""The XML of the IEC 62325 market documents, as far as all TSOs and markets share it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from uuid import UUID, uuid5
from zoneinfo import ZoneInfo

from lxml import etree

from fcr_core.errors import InputError
from fcr_core.inputs.xml_document import xml_root
from fcr_core.products import Product
from fcr_core.times import HOUR, iso, parse_time
from scheduler.bidding.orders import SPOT_MARKET, Bid

Element = etree._Element

EIC = "A01"
PROVIDER, AGENT, SYSTEM_OPERATOR, ALLOCATOR = "A46", "A39", "A04", "A34"
ACCEPTED, IN_PART, REJECTED = "A73", "A72", "B09"
DIRECTION = {each: {(-1, 1): "A03", (-1,): "A01", (1,): "A02"}[each.directions] for each in Product}
"""For a load, up is less consumption."""

_BID_DOCUMENT = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
_IDS = UUID("6f1c1d0e-5b0a-4c57-9d53-2f8e7a41b6c3")


class Party(NamedTuple):
    code: str
    role: str
    scheme: str = EIC


def stable_id(*parts: object) -> UUID:
    """The same for the same parts, in every process and version."""
    return uuid5(_IDS, "/".join(map(str, parts)))


def plain_id(text: str) -> str:
    """An id as it is compared. The TSOs send a UUID back with or without its dashes, in either case."""
    return text.replace("-", "").lower()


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
            identified[str(stable_id(slot, counted[slot]))] = bid
    return identified


@dataclass(frozen=True)
class Node:
    """An element whose values are the text of its children or, in the older format, their `v`."""

    path: Path
    element: Element

    @property
    def name(self) -> str:
        return etree.QName(self.element).localname

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.element.sourceline}"

    def all(self, route: str) -> list["Node"]:
        found = self.element.findall("/".join(f"{{*}}{name}" for name in route.split("/")))
        return [Node(self.path, each) for each in found]

    def texts(self, route: str) -> list[str]:
        texts = (each.element.get("v") or each.element.text or "" for each in self.all(route))
        return [text.strip() for text in texts if text.strip()]

    def first(self, route: str) -> str:
        """Empty if there is none."""
        return next(iter(self.texts(route)), "")

    def text(self, route: str) -> str:
        if not (text := self.first(route)):
            raise InputError(f"{self.place}: {route} is missing. Use the document as the TSO sent it.")
        return text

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

    def interval(self, route: str) -> tuple[datetime, datetime]:
        return self.time(self.text(f"{route}/start")), self.time(self.text(f"{route}/end"))

    def check_unit(self, route: str) -> None:
        if (unit := self.first(route) or "MAW") != "MAW":
            raise InputError(f"{self.place}: quantities are in {unit}. Only MAW, megawatts, can be read.")

    def hour(self, span: tuple[str, str], resolution: str, position: float) -> datetime:
        """Of a period: the start of the hour that a point stands for."""
        if self.text(resolution) not in ("PT60M", "PT1H"):
            raise InputError(
                f"{self.place}: the resolution is {self.text(resolution)}. Capacity is sold by the hour."
            )
        start, end = map(self.time, span)
        if not position.is_integer() or not 1 <= position <= (end - start) / HOUR:
            raise InputError(f"{self.place}: position {position:g} lies outside {span[0]} to {span[1]}.")
        return start + (position - 1) * HOUR


def is_xml(content: bytes) -> bool:
    return content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<")


def parse(path: Path, content: bytes) -> Node:
    return Node(path, xml_root(content, str(path)))


class BidHeader(NamedTuple):
    """What a `ReserveBid_MarketDocument` 7.4 says before its bids."""

    mrid: str
    type: str
    process: str
    sender: Party
    receiver: Party
    created: datetime
    start: datetime
    end: datetime
    domain: str
    subject: Party

    def element(self) -> Element:
        root = new_document(_BID_DOCUMENT, "ReserveBid_MarketDocument", self.mrid)
        add(root, "revisionNumber", "1")
        add(root, "type", self.type)
        add(root, "process.processType", self.process)
        add_party(root, "sender", self.sender)
        add_party(root, "receiver", self.receiver)
        add(root, "createdDateTime", to_the_second(self.created))
        _add_interval(root, "reserveBid_Period.timeInterval", self.start, self.end)
        add(root, "domain.mRID", self.domain, codingScheme=EIC)
        add_party(root, "subject", self.subject)
        return root


def to_the_second(moment: datetime) -> str:
    return iso(moment.replace(microsecond=0))


def new_document(namespace: str, name: str, mrid: str) -> Element:
    root = etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})  # type: ignore[dict-item]
    add(root, "mRID", mrid)
    return root


def serialised(root: Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def add(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    element = etree.SubElement(parent, f"{{{etree.QName(parent).namespace}}}{name}", attributes)
    element.text = text
    return element


def add_party(parent: Element, name: str, party: Party) -> None:
    add(parent, f"{name}_MarketParticipant.mRID", party.code, codingScheme=party.scheme)
    add(parent, f"{name}_MarketParticipant.marketRole.type", party.role)


def add_offer(
    series: Element, bid_id: str, auction: str | None, business_type: str, acquiring: str, connecting: str
) -> None:
    """The fields that every bid begins with."""
    add(series, "mRID", bid_id)
    if auction:
        add(series, "auction.mRID", auction)
    add(series, "businessType", business_type)
    add(series, "acquiring_Domain.mRID", acquiring, codingScheme=EIC)
    add(series, "connecting_Domain.mRID", connecting, codingScheme=EIC)
    add(series, "quantity_Measurement_Unit.name", "MAW")
    add(series, "currency_Unit.name", "EUR")


def add_point(series: Element, start: datetime, end: datetime, quantity: str) -> Element:
    """A period of one point, which is returned."""
    period = add(series, "Period")
    _add_interval(period, "timeInterval", start, end)
    add(period, "resolution", f"PT{(end - start) // timedelta(minutes=1)}M")
    point = add(period, "Point")
    add(point, "position", "1")
    add(point, "quantity.quantity", quantity)
    return point


def _add_interval(parent: Element, name: str, start: datetime, end: datetime) -> None:
    interval = add(parent, name)
    add(interval, "start", f"{start.astimezone(UTC):%Y-%m-%dT%H:%MZ}")
    add(interval, "end", f"{end.astimezone(UTC):%Y-%m-%dT%H:%MZ}")
