"""Files with one column of prices, and a row for each product: which rows hold which price."""

import re
from pathlib import PurePath

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.columns import stated_unit
from fcr_core.inputs.prices.headers import auction_in, meaning_of, product_in
from fcr_core.inputs.prices.layouts import FINGRID, PriceLayout
from fcr_core.inputs.prices.table import AUCTION_PRICE, FINGRID_DATA_SET, LABEL, RESERVE_PRICE
from fcr_core.inputs.prices.words import ruled_out, unknown_word
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Cells, Flags, quoted
from fcr_core.inputs.tables.header import key

_PRODUCT_HEADERS = ("product name", "product", "produkt", "reserve", "reserve product", "market", "series")
_MOST_KINDS = 200
"""A column with more different texts than this names rows, and not products."""


def rows_by_column(table: Table, layout: PriceLayout, price_header: str) -> dict[str, Flags]:
    """Nothing, if the file is not of this kind."""
    if layout is FINGRID:
        return _fingrid_rows(table)
    if not (header := table.find(*_PRODUCT_HEADERS)):
        return {}
    direction = table.find("direction", "reserve direction")
    auction = table.find("auction type", "auction", "auction round")
    parts = [table.texts(name) if name else [""] * len(table) for name in (header, direction, auction)]
    kinds, which = Cells.of([f"{a} {b}|{c}" for a, b, c in zip(*parts, strict=True)]).distinct()
    unit = stated_unit(table)
    columns: dict[str, Flags] = {}
    unknown = []
    for number, kind in enumerate(kinds[:_MOST_KINDS]):
        text, _, auction_text = kind.rpartition("|")
        if column := _column_named(text, auction_text, unit.header if unit else price_header):
            columns[column] = columns.get(column, False) | (which == number)
        else:
            unknown.append(" ".join(kind.replace("|", " ").split()))
    if columns and len(kinds) > _MOST_KINDS:
        raise InputError(f"{table.source.name}: {quoted(header)} names too many products. Keep those needed.")
    shown = ", ".join(map(quoted, unknown[:5]))
    if columns and unknown:
        table.source.notify(f"the rows of {shown} are left out, as no known price.")
    if not columns and any(_is_something_else(text) for text in unknown):
        raise InputError(
            f"{table.source.name}: its rows are of {shown}, which is no known price. If they are one, "
            f"name it, as in --column spot={PurePath(table.source.name).name}:{price_header}."
        )
    return columns


def with_total_volumes(table: Table, layout: PriceLayout) -> Table:
    """Auctions are weighted by what all areas bought, where the file gives each area's part."""
    names = [table.find(name) for name in layout.sum_volume_by]
    if not names or not all(names) or not (volume := table.find("volume")):
        return table
    keys = zip(*(table.texts(name) for name in filter(None, names)), strict=True)
    _, which = Cells.of(["|".join(parts) for parts in keys]).distinct()
    totals_mw = np.bincount(which, np.nan_to_num(table.numbers(volume, blanks=True)))
    return table.with_column(volume, Cells.of([f"{mw:.6e}" for mw in totals_mw]).take(which))


def _column_named(text: str, auction_text: str, unit: str) -> str | None:
    text = text.replace("symmetric", "")
    product, auction, meaning = product_in(text), auction_in(auction_text), meaning_of(text)
    if product and product.row.frr:
        # The unit tells capacity from energy.
        meaning = meaning_of(f"{text} {unit}")
    if meaning.left_out or meaning.doubt or meaning.is_quantity:
        return None
    if product and auction:
        return AUCTION_PRICE.get((product, auction))
    return meaning.column if key(auction_text) in ("total", "") else None


def _is_something_else(text: str) -> bool:
    meaning = meaning_of(text)
    return bool(
        meaning.left_out
        or re.search("fcr|frr|up|down", key(text))
        or (unknown_word(text) and not meaning.area)
    )


def _fingrid_rows(table: Table) -> dict[str, Flags]:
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
    named |= {RESERVE_PRICE[product]} if product in FINGRID_DATA_SET else set()
    if len(named) != 1 or ruled_out(name):
        first, *others = FINGRID_DATA_SET
        raise InputError(
            f"{table.source.name}: Fingrid's reply does not say which product it prices. "
            f"Pass --column {first}={name}:value, or the same with {' or '.join(others)}."
        )
    table.source.notify(f"read as {LABEL[min(named)]} prices, by its name. If it is not, pass --column.")
    return {min(named): np.ones(len(table), np.bool_)}
