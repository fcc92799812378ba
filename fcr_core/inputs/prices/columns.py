"""What each column of a file holds, by its header, its unit, the file's title and the publisher's layout."""

import re
from dataclasses import replace
from pathlib import PurePath

from fcr_core.errors import InputError
from fcr_core.inputs.prices.headers import Meaning, meaning_of
from fcr_core.inputs.prices.layouts import PriceLayout
from fcr_core.inputs.prices.table import COLUMN_NAMED, SPOT
from fcr_core.inputs.prices.words import ruled_out
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.header import key

_UNIT_IN_TITLE = re.compile(
    r"(?<![\w€£$])[\w€£$]+\.? ?(?:/|per |pr\.? ) ?[kM]Wh?\b(?: in? \w+)?"
    r"|\b(?:EUR|DKK|SEK|NOK|GBP|USD|PLN|[dns]?kr|[øö]re)\b|(?:\bin |[\[(])[MG]Wh?\b",
    re.IGNORECASE,
)
_UNIT_HEADERS = (
    "currency",
    "valuta",
    "valuutta",
    "währung",
    "price unit",
    "unit",
    "enhet",
    "enhed",
    "einheit",
)
_OTHER_MARKET = re.compile(r"fcr|frr|reserve|balanc|balans|regul|regler|säätö|tasepoik")


def meanings_of(table: Table, layout: PriceLayout) -> list[Meaning]:
    unit = stated_unit(table)
    return [
        _under_title(table, _with_unit(_in_layout(layout, header), table.grid.units.get(header, ""), unit))
        for header in table.headers
    ]


def stated_unit(table: Table) -> Meaning | None:
    """The currency and unit that a column of their own gives, or else the title."""
    column = table.find(*_UNIT_HEADERS)
    texts = table.cells(column).distinct()[0] if column else _UNIT_IN_TITLE.findall(table.grid.title)
    stated = list(map(meaning_of, texts))
    units = [unit for unit in stated if unit.currency or unit.scale != 1]
    quantities = [unit for unit in stated if unit.is_quantity]
    if column and len({(unit.currency, unit.scale) for unit in units}) + bool(units and quantities) > 1:
        raise InputError(f"{table.source.name}: it mixes currencies or units. Keep the rows in EUR.")
    return min(units or quantities, key=lambda unit: unit.currency is None, default=None)


def other_than_spot(text: str) -> str | None:
    """What a title or a file's name says that the prices are, if that is not the day-ahead price."""
    name = key(text)
    if rule := ruled_out(text, is_title=True, has_price=meaning_of(text).says_price):
        return rule.reason
    is_other = _OTHER_MARKET.search(name.replace("rightsreserved", "")) and not re.search(
        "spot|dayahead", name
    )
    return "a reserve or balancing price" if is_other else None


def mention_name(table: Table, header: str) -> None:
    """Nord Pool's intraday auctions, for one, are exported under the day-ahead header."""
    if other := other_than_spot(PurePath(table.source.name).stem):
        table.source.notify(
            f"its name suggests {other}, but '{header}' is read as the day-ahead price. "
            "If it is not, leave the file out or pass --column."
        )


def _in_layout(layout: PriceLayout, header: str) -> Meaning:
    meaning = meaning_of(header)
    if column := COLUMN_NAMED.get(layout.name_for(header) or ""):
        return replace(meaning, column=column, left_out=None, doubt=None, is_bare=False)
    if area := layout.spot_area(header):
        return replace(meaning, area=area, is_bare=True)
    if layout.only_columns:
        return replace(meaning, left_out=meaning.left_out or "not read from this layout")
    if layout.areas and meaning.area and meaning.column != SPOT:
        # Mimer's column for each area holds a volume.
        return replace(meaning, is_quantity=not meaning.says_price)
    return meaning


def _with_unit(meaning: Meaning, below: str, unit: Meaning | None) -> Meaning:
    """`below` is the column's cell in a row of units."""
    if not meaning.says_price and (meaning_of(below).is_quantity or (unit and unit.is_quantity)):
        return replace(meaning, is_quantity=True)
    if meaning.currency is None and unit:
        has_unit = meaning.scale != 1 or "mw" in key(meaning.header)
        return replace(meaning, currency=unit.currency, scale=meaning.scale if has_unit else unit.scale)
    return meaning


def _under_title(table: Table, meaning: Meaning) -> Meaning:
    title = table.grid.title
    if title and not meaning.says_price and not (said := meaning_of(title)).says_price and said.is_quantity:
        return replace(meaning, left_out=meaning.left_out or "a volume, by the title")
    return meaning
