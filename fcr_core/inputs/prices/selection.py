"""Which rows and columns of a file hold which prices for this site, and why the others are left out."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

from fcr_core.errors import InputError
from fcr_core.inputs.prices.columns import meanings_of, mention_name, other_than_spot
from fcr_core.inputs.prices.frr_market import with_market
from fcr_core.inputs.prices.headers import Meaning, meaning_of
from fcr_core.inputs.prices.layouts import PriceLayout
from fcr_core.inputs.prices.product_rows import rows_by_column
from fcr_core.inputs.prices.table import LABEL, MARKET_VOLUME, RESERVE_PRICE, SPOT, short_name
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Flags, quoted
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.time_column import may_be_time
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, PRODUCTS
from fcr_core.site import Site

_VOLUME_BESIDE = {RESERVE_PRICE[product]: column for product, column in MARKET_VOLUME.items()}
_BOUGHT = re.compile(r"^(?!.*(?:demand|offer|bid|total|activat|kw)).*(?:purchased|procured|volum|volym)")
"""What the TSO asked for, or was offered, is not what it bought."""
_MOST_NAMED = 4


@dataclass(frozen=True, slots=True)
class Selection:
    column: str
    price: Meaning
    volume: str | None
    rows: Flags | None = None
    """All of them, unless the file has a row for each product."""


def selections(
    table: Table, layout: PriceLayout, area: str | None, unsold: bool
) -> tuple[list[Selection], dict[str, str]]:
    """What is read, and for each other column of numbers the reason why not.

    With `unsold`, also the prices of aFRR and mFRR that the site has no use for.
    """
    layout = with_market(table, layout)
    meanings = meanings_of(table, layout)
    chosen = {
        column: _in_given_currency(table, meanings[table.headers.index(header)])
        for column in LABEL
        for name in (short_name(column), column)
        if (header := table.source.chosen_header(name, table.headers))
    }
    taken = {meaning.header for meaning in chosen.values()}
    free = [meaning for meaning in meanings if meaning.header not in taken]
    found = [] if chosen else _by_rows(table, layout, free)
    if not found:
        free = [_in_context(table, meaning, free) for meaning in free]
        prices = _recognised(table, [each for each in free if each.area in (None, area)], chosen) | chosen
        found = [
            Selection(column, price, _volume(column, meanings, area)) for column, price in prices.items()
        ]
    if not found:
        raise _no_prices(table, layout, free, area)
    _mention_doubts(table, [each for each in free if each.area in (None, area)], found)
    selected = found if unsold else _of_use(found, chosen, table.source.site) or found
    selected = selected + [
        Selection(volume, meaning_of(each.volume), None, each.rows)
        for each in selected
        if each.volume and (volume := _VOLUME_BESIDE.get(each.column))
        if volume not in (other.column for other in selected)
    ]
    return selected, _left_out(table, free, area, found, selected)


def left_out_text(left_out: dict[str, str]) -> str:
    """Such as `'A', 'B' (a volume); 'C' (another area's)`."""
    parts = []
    for reason in dict.fromkeys(left_out.values()):
        headers = [quoted(header) for header in left_out if left_out[header] == reason]
        more = f" and {len(headers) - _MOST_NAMED:,} more" if headers[_MOST_NAMED:] else ""
        parts.append(f"{', '.join(headers[:_MOST_NAMED])}{more} ({reason})")
    return "; ".join(parts[:20])


def _in_context(table: Table, meaning: Meaning, all_of_them: list[Meaning]) -> Meaning:
    """A header that leaves something open, in the light of the title and the other headers."""
    if meaning.is_bare and meaning.column is None and (other := other_than_spot(table.grid.title)):
        return replace(meaning, left_out=meaning.left_out or f"{other}, by the title")
    is_name_alone = key(meaning.header) in map(key, FRR_PRODUCTS)
    fcr_prices = [RESERVE_PRICE[product] for product in FCR_PRODUCTS]
    if is_name_alone and any(each.column in fcr_prices and not each.is_quantity for each in all_of_them):
        return replace(meaning, doubt=None)
    return meaning


def _in_given_currency(table: Table, meaning: Meaning) -> Meaning:
    """A column that the user names, while giving one rate, is in that currency unless it says otherwise."""
    rates = table.source.site.reading.eur_rate
    if meaning.currency or len(rates) != 1:
        return meaning
    table.source.notify(f"{quoted(meaning.header)} states no currency, and is read as {min(rates)}.")
    return replace(meaning, currency=min(rates))


def _by_rows(table: Table, layout: PriceLayout, meanings: list[Meaning]) -> list[Selection]:
    prices = [
        meaning
        for meaning in meanings
        if meaning.may_be_price
        and ((meaning.is_bare and meaning.says_price) or key(meaning.header) == "value")
    ]
    columns = rows_by_column(table, layout, prices[0].header) if prices else {}
    # Energinet's total is that of the common FCR market, and no one zone's.
    common, own = table.find("PurchasedVolumeTotal", "volume"), table.find("volume")
    return [
        Selection(
            column,
            _best(table, column, prices),
            own if column in _VOLUME_BESIDE else common if column.endswith("_per_mw") else None,
            rows,
        )
        for column, rows in columns.items()
    ]


def _recognised(table: Table, meanings: list[Meaning], chosen: dict[str, Meaning]) -> dict[str, Meaning]:
    prices = [meaning for meaning in meanings if meaning.may_be_price and not meaning.doubt]
    candidates = {
        column: found
        for column in LABEL
        if column not in chosen and (found := [meaning for meaning in prices if meaning.column == column])
    }
    if SPOT not in candidates | chosen and (bare := list(filter(_may_be_spot, prices))):
        candidates[SPOT] = bare
        mention_name(table, bare[0].header)
        if not (bare[0].area or "wh" in key(bare[0].header)):
            table.source.notify(
                f"{quoted(bare[0].header)} is read as the spot price. If it is another, pass --column."
            )
    best = {column: _best(table, column, found) for column, found in candidates.items()}
    for column, price in best.items():
        if price.currency is None and table.source.site.reading.eur_rate:
            table.source.notify(
                f"{quoted(price.header)} states no currency, and is read as EUR. For the one --eur-rate to "
                f"apply, pass --column {short_name(column)}=HEADER."
            )
    return best


def _may_be_spot(meaning: Meaning) -> bool:
    return meaning.is_bare and not re.search("mw$|total", key(meaning.header))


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


def _volume(column: str, meanings: list[Meaning], area: str | None) -> str | None:
    quantities = [meaning for meaning in meanings if meaning.is_quantity]
    if volume := _VOLUME_BESIDE.get(column):
        named = [
            each.header
            for each in quantities
            if each.area in (None, area)
            and (each.column == volume or (each.column == column and _BOUGHT.search(key(each.header))))
        ]
    else:
        named = [each.header for each in quantities if each.column == column and not each.area]
    if column == RESERVE_PRICE[PRODUCTS[0]]:
        # Mimer heads the volume of its first product, FCR-N, with this one word.
        named += [each.header for each in quantities if key(each.header) == "total"]
    return named[0] if named and column.endswith("_per_mw") else None


def _of_use(found: list[Selection], chosen: dict[str, Meaning], site: Site) -> list[Selection]:
    """Without the prices of aFRR and mFRR that the site does not sell, and did not name."""
    unsold = [product for product in FRR_PRODUCTS if product not in site.market.products]
    spare = {column for product in unsold for column in (RESERVE_PRICE[product], MARKET_VOLUME[product])}
    if len(unsold) == len(FRR_PRODUCTS):
        spare |= {each.column for each in found if "frr" in key(each.price.header)}
    return [each for each in found if each.column in chosen or each.column not in spare]


def _left_out(
    table: Table, meanings: list[Meaning], area: str | None, found: list[Selection], read: list[Selection]
) -> dict[str, str]:
    def reason(meaning: Meaning) -> str:
        if meaning.header in (each.price.header for each in found):
            return "of a market that the site does not sell in"
        if meaning.is_quantity or meaning.left_out:
            return meaning.left_out or "a volume"
        if meaning.area not in (None, area):
            return "another area's"
        column = meaning.column or (SPOT if meaning.is_bare else None)
        twin = next((each.price for each in found if each.column == column), None)
        if twin and not meaning.doubt:
            return (
                "another currency" if twin.currency != meaning.currency else f"{quoted(twin.header)} is read"
            )
        return meaning.doubt or "no known price"

    used = {each.price.header for each in read}
    return {
        meaning.header: reason(meaning)
        for meaning, cells in zip(
            meanings, map(table.first_cell, (each.header for each in meanings)), strict=True
        )
        if meaning.header and meaning.header not in used
        if meaning.column
        or meaning.is_bare
        or (re.match(r"[-+.,\d]*$", cells) and not may_be_time(meaning.header))
    }


def _no_prices(table: Table, layout: PriceLayout, meanings: list[Meaning], area: str | None) -> InputError:
    if layout.refused:
        return InputError(f"{table.source.name}: {layout.refused}.")
    doubtful = next((each for each in meanings if each.may_be_price and each.column), None)
    name = short_name(doubtful.column or SPOT) if doubtful else "spot"
    if not (left_out := _left_out(table, meanings, area, [], [])):
        return table.unknown_columns("no column is known to hold a price", name)
    return InputError(
        f"{table.source.name}: no column is known to hold a price. It has {left_out_text(left_out)}. "
        f"If one is a price all the same, name it, as in --column {name}=HEADER."
    )


def _mention_doubts(table: Table, meanings: list[Meaning], found: list[Selection]) -> None:
    """Warn of a column that may well be a price which the file otherwise lacks."""
    columns, file = {each.column for each in found}, PurePath(table.source.name).name
    for meaning in (meaning for meaning in meanings if meaning.may_be_price):
        ways = [
            each
            for each in FCR_PRODUCTS
            if key(each.label.removesuffix(" up").removesuffix(" down")) in key(meaning.header)
        ]
        if meaning.column is None and len(ways) > 1 and RESERVE_PRICE[ways[0]] not in columns:
            table.source.notify(
                f"{quoted(meaning.header)} is left out, as it says neither up nor down. "
                f"Pass {' or '.join(f'--column {each}=HEADER' for each in ways)}."
            )
        elif meaning.doubt and meaning.column and meaning.column not in columns:
            table.source.notify(
                f"{quoted(meaning.header)} is left out: {meaning.doubt}. If it is the "
                f"{LABEL[meaning.column]} price, pass --column {short_name(meaning.column)}={file}:HEADER."
            )
