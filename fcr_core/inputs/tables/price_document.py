"""The table in ENTSO-E's XML document of day-ahead prices, type A44."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.limits import DOCUMENT_ROWS
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.header import Grid, columns_of
from fcr_core.inputs.xml_document import xml_root
from fcr_core.storage.files import decoded
from fcr_core.times import YEARS, iso

if TYPE_CHECKING:
    from lxml.etree import _Element

log = logging.getLogger(__name__)

HEADERS = ("start", "end", "area", "Day-ahead price", "unit")

_DAY_AHEAD = "A01"
_POINTS_ONLY_ON_CHANGE = "A03"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def is_price_document(content: bytes) -> bool:
    return bool(re.search(r"<(?:\w+:)?Publication_MarketDocument", decoded(content[:2000])))


def document_grid(content: bytes, name: str) -> Grid:
    rows = document_rows(content, name)
    if not rows:
        raise InputError(f"{name}: it holds no day-ahead prices. Ask for contract type A01, or another span.")
    return Grid(HEADERS, columns_of(rows, len(HEADERS)), np.arange(1, len(rows) + 1), row_word="point")


def document_rows(content: bytes, name: str) -> list[tuple[str, ...]]:
    """A row under `HEADERS` for each interval."""
    root = xml_root(content, name)
    if (kind := _text(root, "type")) != "A44":
        raise InputError(f"{name}: a document of type {quoted(kind)}, not of prices. Ask for type A44.")
    rows: list[tuple[str, ...]] = []
    others = 0
    for series in root.iterfind("{*}TimeSeries"):
        contract, sequence = _text(series, "contract_MarketAgreement.type"), _text(series, _SEQUENCE)
        if contract not in ("", _DAY_AHEAD) or sequence not in ("", "1"):
            others += 1
            continue
        area, currency = _text(series, "in_Domain.mRID"), _text(series, "currency_Unit.name")
        per = _text(series, "price_Measure_Unit.name") or _text(series, "price_Measurement_Unit.name")
        if not (area and re.fullmatch("[A-Z]{3}", currency) and per == "MWH"):
            raise _faulty(name, series, "the series lacks its area, its currency or the unit MWH")
        holds = _text(series, "curveType") == _POINTS_ONLY_ON_CHANGE
        for period in series.iterfind("{*}Period"):
            points = _points(period, holds, name, DOCUMENT_ROWS - len(rows))
            rows += [(start, end, area, price, f"{currency}/MWh") for start, end, price in points]
    if others:
        log.warning("%s: %d series of intraday or second auctions are left out.", name, others)
    return rows


def _points(period: "_Element", holds: bool, name: str, most: int) -> Iterator[tuple[str, str, str]]:
    """With `holds`, a point that is left out repeats the one before. Otherwise it is blank."""
    start, end = (_time(period, edge, name) for edge in ("start", "end"))
    if not (resolution := re.fullmatch(r"PT(15|30|60)M|PT1H", _text(period, "resolution"))):
        raise _faulty(name, period, "its resolution is neither 15 nor 60 minutes")
    step = timedelta(minutes=int(resolution[1] or 60))
    count, rest = divmod(end - start, step)
    if rest or not 0 < count <= most:
        raise _faulty(name, period, "its span is no whole number of intervals, or far too long")
    prices: dict[int, str] = {}
    for point in period.iterfind("{*}Point"):
        position, price = _text(point, "position"), _text(point, "price.amount")
        if (
            not re.fullmatch(r"[0-9]{1,7}", position)
            or not 1 <= int(position) <= count
            or int(position) in prices
        ):
            raise _faulty(name, point, f"position {quoted(position)} is repeated or outside its period")
        if not re.fullmatch(r"[-+]?[0-9]+(?:\.[0-9]+)?", price):
            raise _faulty(name, point, f"{quoted(price)} is not a price")
        prices[int(position)] = price
    price = ""
    for at in range(count):
        price = prices.get(at + 1, price if holds else "")
        yield iso(start + at * step), iso(start + (at + 1) * step), price


def _time(period: "_Element", edge: str, name: str) -> datetime:
    try:
        moment = datetime.fromisoformat(_text(period, f"timeInterval/{{*}}{edge}"))
        if moment.tzinfo and moment.year in YEARS:
            return moment.astimezone(UTC)
    except ValueError:
        pass
    raise _faulty(name, period, f"its {edge} is not a time such as 2025-03-01T23:00Z")


def _text(element: "_Element", tag: str) -> str:
    return (element.findtext(f"{{*}}{tag}") or "").strip()


def _faulty(name: str, element: "_Element", cause: str) -> InputError:
    return InputError(f"{name}, line {element.sourceline}: {cause}. Download it again.")
