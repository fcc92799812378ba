"""Which rows and columns of a file hold which prices for this site."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.frr_market import with_market
from fcr_core.inputs.prices.headers import Meaning, auction_in, meaning_of, product_in
from fcr_core.inputs.prices.layouts import FINGRID, PriceLayout
from fcr_core.inputs.prices.table import (
    AUCTION_PRICE,
    COLUMN_NAMED,
    FINGRID_DATA_SET,
    LABEL,
    MARKET_VOLUME,
    RESERVE_PRICE,
    SPOT,
    short_name,
)
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Flags, quoted
from fcr_core.inputs.tables.header import key
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, PRODUCTS
from fcr_core.site import Site

_UNIT_IN_TITLE = re.compile(
    r"(?<![\w€£$])[\w€£$]+\.? ?(?:/|per |pr\.? ) ?[kM]Wh?\b(?: in? \w+)?"
    r"|\b(?:EUR|DKK|SEK|NOK|GBP|USD|[dns]?kr|[øö]re)\b",
    re.IGNORECASE,
)
_VOLUME_BESIDE = {RESERVE_PRICE[product]: column for product, column in MARKET_VOLUME.items()}
_BOUGHT = re.compile(r"^(?!.*(?:demand|offer|bid|total|kw)).*(?:purchased|procured|volum|volym)")


@dataclass(frozen=True, slots=True)
class Selection:
    column: str
    price: Meaning
    volume: str | None
    rows: Flags | None = None
    """All of them, unless the file has a row for each product."""


def selections(table: Table, layout: PriceLayout, area: str | None, unsold: bool) -> list[Selection]:
    """With `unsold`, also the prices of aFRR and mFRR that the site has no use for."""
    layout = with_market(table, layout)
    meanings = [_meaning(table, layout, header) for header in table.headers]
    chosen = {
        column: _in_given_currency(table, _meaning(table, layout, header))
        for column in LABEL
        for name in (short_name(column), column)
        if (header := table.source.chosen_header(name, table.headers))
    }
    taken = {meaning.header for meaning in chosen.values()}
    free = [meaning for meaning in meanings if meaning.header not in taken]
    if not chosen and (by_rows := list(_by_rows(table, layout, free))):
        return by_rows
    prices = (
        _recognised(table, [meaning for meaning in free if meaning.area in (None, area)], chosen) | chosen
    )
    if layout.refused and not prices:
        raise InputError(f"{table.source.name}: {layout.refused}.")
    if not prices:
        raise table.unknown_columns("no column is known to hold a price", "spot")
    _mention_unread(table, free, prices)
    for column, price in prices.items():
        if price.currency is None and table.source.site.reading.eur_rate:
            table.source.notify(
                f"{quoted(price.header)} states no currency, and is read as EUR. For the one --eur-rate to "
                f"apply, pass --column {short_name(column)}=HEADER."
            )
    if not unsold:
        prices = _of_use(prices, chosen, table.source.site) or prices
    selected = [Selection(column, price, _volume(column, meanings, area)) for column, price in prices.items()]
    return selected + [
        Selection(volume, meaning_of(each.volume), None)
        for each in selected
        if each.volume and (volume := _VOLUME_BESIDE.get(each.column)) and volume not in prices
    ]


def _of_use(prices: dict[str, Meaning], chosen: dict[str, Meaning], site: Site) -> dict[str, Meaning]:
    """Without the prices of aFRR and mFRR that the site does not sell, and did not name."""
    unsold = [product for product in FRR_PRODUCTS if product not in site.market.products]
    spare = {column for product in unsold for column in (RESERVE_PRICE[product], MARKET_VOLUME[product])}
    if len(unsold) == len(FRR_PRODUCTS):
        spare |= {column for column, price in prices.items() if "frr" in key(price.header)}
    return {column: price for column, price in prices.items() if column in chosen or column not in spare}


def _meaning(table: Table, layout: PriceLayout, header: str) -> Meaning:
    meaning = meaning_of(header)
    if name := layout.name_for(header):
        meaning = replace(meaning, column=COLUMN_NAMED[name])
    elif layout.only_columns:
        return replace(meaning, column=None, is_bare=False) if not meaning.is_quantity else meaning
    if layout.areas and meaning.area and meaning.column != SPOT:
        # Mimer's column for each area holds a volume.
        return replace(meaning, is_quantity=not meaning.says_price)
    if meaning.currency is None and (unit := _stated_unit(table)):
        has_unit = meaning.scale != 1 or "mw" in key(header)
        return replace(meaning, currency=unit.currency, scale=meaning.scale if has_unit else unit.scale)
    return meaning


def _in_given_currency(table: Table, meaning: Meaning) -> Meaning:
    """A column that the user names, while giving one rate, is in that currency unless it says otherwise."""
    rates = table.source.site.reading.eur_rate
    if meaning.currency or len(rates) != 1:
        return meaning
    table.source.notify(f"{quoted(meaning.header)} states no currency, and is read as {min(rates)}.")
    return replace(meaning, currency=min(rates))


def _stated_unit(table: Table) -> Meaning | None:
    """The currency and unit that a column of their own gives, or else the title."""
    column = table.find("currency", "valuta", "valuutta", "währung", "unit", "enhet", "enhed", "einheit")
    texts = table.cells(column).distinct()[0] if column else _UNIT_IN_TITLE.findall(table.grid.title)
    units = [unit for unit in map(meaning_of, texts) if unit.currency or unit.scale != 1]
    if column and len({(unit.currency, unit.scale) for unit in units}) > 1:
        raise InputError(f"{table.source.name}: it mixes currencies or units. Keep the rows in EUR.")
    return min(units, key=lambda unit: unit.currency is None, default=None)


def _recognised(table: Table, meanings: list[Meaning], chosen: dict[str, Meaning]) -> dict[str, Meaning]:
    prices = [meaning for meaning in meanings if not meaning.is_quantity]
    candidates = {
        column: found
        for column in LABEL
        if column not in chosen and (found := [meaning for meaning in prices if meaning.column == column])
    }
    if SPOT not in candidates | chosen and (bare := list(filter(_may_be_spot, prices))):
        candidates[SPOT] = bare
        if not (bare[0].area or "wh" in key(bare[0].header)):
            table.source.notify(
                f"{quoted(bare[0].header)} is read as the spot price. If it is another, pass --column."
            )
    return {column: _best(table, column, found) for column, found in candidates.items()}


def _may_be_spot(meaning: Meaning) -> bool:
    return meaning.is_bare and not key(meaning.header).endswith("mw")


def _best(table: Table, column: str, candidates: list[Meaning]) -> Meaning:
    def merit(meaning: Meaning) -> tuple[bool, ...]:
        has_rate = meaning.currency in table.source.site.reading.eur_rate
        return meaning.says_price, meaning.currency == "EUR", has_rate, meaning.currency is None

    best = max(candidates, key=merit)
    if others := [other for other in candidates if other != best and merit(other) == merit(best)]:
        raise InputError(
            f"{table.source.name}: both {quoted(best.header)} and {quoted(others[0].header)} may be the "
            f"{LABEL[column]} price. Pass --column {short_name(column)}=HEADER."
        )
    return best


def _mention_unread(table: Table, meanings: list[Meaning], prices: dict[str, Meaning]) -> None:
    for meaning in meanings:
        is_price = meaning.column is None and not meaning.is_quantity
        ways = [
            each
            for each in FCR_PRODUCTS
            if key(each.label.removesuffix(" up").removesuffix(" down")) in key(meaning.header)
        ]
        if is_price and len(ways) > 1 and RESERVE_PRICE[ways[0]] not in prices:
            table.source.notify(
                f"{quoted(meaning.header)} is left out, as it says neither up nor down. "
                f"Pass {' or '.join(f'--column {each}=HEADER' for each in ways)}."
            )


def _volume(column: str, meanings: list[Meaning], area: str | None) -> str | None:
    totals = [meaning for meaning in meanings if meaning.is_quantity and not meaning.area]
    if column in _VOLUME_BESIDE:
        # What the TSO asked for, or was offered, is not what it bought.
        bought = (
            meaning.header
            for meaning in meanings
            if meaning.is_quantity
            and meaning.area in (None, area)
            and (
                meaning.column == _VOLUME_BESIDE[column]
                or (meaning.column == column and _BOUGHT.search(key(meaning.header)))
            )
        )
        return next(bought, None)
    named = [meaning.header for meaning in totals if meaning.column == column]
    if column == RESERVE_PRICE[PRODUCTS[0]]:
        # Mimer heads the volume of its first product, FCR-N, with this one word.
        named += [meaning.header for meaning in totals if key(meaning.header) == "total"]
    return named[0] if named and column.endswith("_per_mw") else None


def _by_rows(table: Table, layout: PriceLayout, meanings: list[Meaning]) -> Iterator[Selection]:
    """For files with one column of prices, and a row for each product."""
    columns = _fingrid_columns(table) if layout is FINGRID else _product_columns(table)
    prices = [
        meaning
        for meaning in meanings
        if (meaning.is_bare and meaning.says_price) or key(meaning.header) == "value"
    ]
    for column, rows in columns.items() if prices else ():
        yield Selection(
            column, _best(table, column, prices), table.find("PurchasedVolumeTotal", "volume"), rows
        )


def _product_columns(table: Table) -> dict[str, Flags]:
    if not (header := table.find("product name", "product", "produkt", "reserve")):
        return {}
    texts, which = table.cells(header).distinct()
    auctions, auction_of = ["total"], np.zeros(len(table), np.int64)
    if auction_header := table.find("auction type", "auction"):
        auctions, auction_of = table.cells(auction_header).distinct()
    columns: dict[str, Flags] = {}
    for number, text in enumerate(texts):
        for auction_number, auction_text in enumerate(auctions):
            rows = (which == number) & (auction_of == auction_number)
            if rows.any() and (column := _column_named(table, text, auction_text)):
                columns[column] = columns.get(column, rows) | rows
    return columns


def _column_named(table: Table, text: str, auction_text: str) -> str | None:
    product, auction = product_in(text), auction_in(auction_text)
    if product and auction:
        return AUCTION_PRICE[product, auction]
    if (column := meaning_of(text).column) and key(auction_text) in ("total", ""):
        return column
    table.source.notify(f"the rows of {quoted(f'{text} {auction_text}')} are left out, as no known price.")
    return None


def _fingrid_columns(table: Table) -> dict[str, Flags]:
    columns = {str(number): RESERVE_PRICE[product] for product, number in FINGRID_DATA_SET.items()}
    if header := table.find("datasetId"):
        texts, which = table.cells(header).distinct()
        if found := {columns[text]: which == number for number, text in enumerate(texts) if text in columns}:
            return found
        raise InputError(
            f"{table.source.name}: Fingrid's data set {quoted(texts[0])} holds no FCR prices. "
            f"Those are in {', '.join(columns)}."
        )
    name = PurePath(table.source.name).name
    product = product_in(name)
    named = {columns[number] for number in re.findall(r"\d+", name) if number in columns}
    named |= {RESERVE_PRICE[product]} if product else set()
    if len(named) != 1:
        first, *others = FINGRID_DATA_SET
        raise InputError(
            f"{table.source.name}: Fingrid's reply does not say which product it prices. "
            f"Pass --column {first}={name}:value, or the same with {' or '.join(others)}."
        )
    table.source.notify(f"read as {LABEL[min(named)]} prices, by its name. If it is not, pass --column.")
    return {min(named): np.ones(len(table), np.bool_)}
