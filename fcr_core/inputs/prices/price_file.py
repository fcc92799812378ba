"""The prices in one file, each as a series in euros and UTC."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.areas import in_area
from fcr_core.inputs.prices.headers import Meaning
from fcr_core.inputs.prices.intervals import describe, lengths_s
from fcr_core.inputs.prices.layouts import PriceLayout, layout_of
from fcr_core.inputs.prices.selection import Selection, selections
from fcr_core.inputs.prices.table import LABEL, MARKET_VOLUME, RESERVE_PRICE
from fcr_core.inputs.tables import Table, read_table
from fcr_core.inputs.tables.cells import Cells, Flags, Integers, quoted
from fcr_core.inputs.tables.clock_changes import without_minute_marks
from fcr_core.inputs.tables.time_column import end_column, with_time_column
from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS
from fcr_core.site import Site
from fcr_core.times import DAY_S, HOUR_S, QUARTER_S

_DEAREST_EUR = 100_000
"""Several times the ceiling of any of the markets."""
_RANGE_MARK = " [-\N{EN DASH}] "


@dataclass(frozen=True, slots=True)
class PriceSeries:
    column: str
    starts_s: Integers
    lengths_s: Integers
    eur: Floats
    """NaN where the cell is blank, or holds a zero that means "not published"."""
    unpublished: Flags
    stands_in: Flags
    """A zero for an hour in which nothing was bought. It yields to any other file's price."""
    volumes_mw: Floats | None
    header: str
    table: Table
    """The rows that it came from, one for each price."""


@dataclass(frozen=True, slots=True)
class PriceFile:
    path: Path
    layout: str
    area: str | None
    headers: tuple[str, ...]
    series: tuple[PriceSeries, ...]


def read_price_file(path: Path, site: Site, unsold: bool = False) -> PriceFile:
    """With `unsold`, also the prices of aFRR and mFRR that the site has no use for."""
    table = read_table(path, site)
    if not len(table):
        raise InputError(f"{path}: no prices: there are no rows under the header.")
    layout = layout_of(table)
    table, area = in_area(Table(replace(table.source, dates=layout.dates), table.grid), layout)
    selected = selections(table, layout, area, unsold)
    if selected[0].rows is None:
        series = _read(table, layout, selected)
    else:
        series = [
            one
            for each in selected
            if each.rows is not None
            for one in _read(table.where(each.rows), layout, [each])
        ]
    return PriceFile(path, layout.name, area, table.headers, tuple(series))


def _read(table: Table, layout: PriceLayout, selected: list[Selection]) -> list[PriceSeries]:
    """Prices that share their rows."""
    prices = [
        table.numbers(each.price.header, blanks=True)
        * (1 if each.column in MARKET_VOLUME.values() else _to_eur(table, each.price))
        for each in selected
    ]
    # ENTSO-E's older exports keep an empty row for the hour that the spring clock change skips.
    starts_s, ends_s = _times(table, layout, spare=np.logical_and.reduce(np.isnan(prices)))
    real = ~np.isnan(starts_s)
    if not real.any():
        raise InputError(f"{table.source.name}: no prices: every cell is blank.")
    table = table.where(real)
    starts, lengths = _intervals(table, starts_s[real], None if ends_s is None else ends_s[real])
    return [
        _series(table, layout, each, starts, lengths, eur[real])
        for each, eur in zip(selected, prices, strict=True)
    ]


def _series(
    table: Table,
    layout: PriceLayout,
    selection: Selection,
    starts_s: Integers,
    lengths_s: Integers,
    eur: Floats,
) -> PriceSeries:
    label = LABEL[selection.column]
    if selection.column in MARKET_VOLUME.values() and (eur < 0).any():
        raise InputError(f"{table.place((eur < 0).argmax())}: the {label} is negative. Give it in MW bought.")
    if (absurd := np.abs(eur) > _DEAREST_EUR).any():
        raise InputError(
            f"{table.place(absurd.argmax())}: a {label} price of {eur[absurd.argmax()]:g} EUR is beyond any "
            "market's limit. Check the cell, and its decimal mark."
        )
    volumes_mw = table.numbers(selection.volume, blanks=True) if selection.volume else None
    none_bought = np.zeros(len(eur), np.bool_) if volumes_mw is None else volumes_mw == 0
    is_frr = any(selection.column == RESERVE_PRICE[product] for product in FRR_PRODUCTS)
    unpublished = none_bought & (eur == 0) & (not layout.blank_is_no_demand and not is_frr)
    stands_in = none_bought & (eur == 0) & is_frr
    if stands_in.any() and not layout.zero_is_no_demand and selection.volume not in MARKET_VOLUME.values():
        table.source.notify(
            f"the {label} price is 0 in the {stands_in.sum():,} of {len(eur):,} rows in which the zone sold "
            "none. It is read as 0, which understates it where the zone had a price all the same."
        )
    eur = np.where(unpublished, np.nan, eur)
    if layout.blank_is_no_demand and (idle := none_bought & np.isnan(eur)).any():
        eur[idle] = 0
        when = describe(starts_s[idle], lengths_s[idle], table.source.site.timezone)
        table.source.notify(f"no {label} was bought, so its blank price is read as 0, for {when}.")
    return PriceSeries(
        selection.column,
        starts_s,
        lengths_s,
        eur,
        unpublished,
        stands_in,
        volumes_mw,
        selection.price.header,
        table,
    )


def _to_eur(table: Table, price: Meaning) -> float:
    rates = table.source.site.reading.eur_rate
    if price.currency in (None, "EUR"):
        return price.scale
    if price.currency in rates or (price.currency == "KR" and len(rates) == 1):
        return price.scale / rates.get(price.currency, max(rates.values()))
    zone = table.source.site.market.zone
    code = {"SE": "SEK", "NO": "NOK"}.get(zone[:2], "DKK") if price.currency == "KR" else price.currency
    raise InputError(
        f"{table.source.name}: {quoted(price.header)} is in {'crowns' if price.currency == 'KR' else code}, "
        f"not EUR. Download it in EUR, or pass the price of one euro, as in --eur-rate {code}=RATE."
    )


def _times(table: Table, layout: PriceLayout, spare: Flags) -> tuple[Floats, Floats | None]:
    table, start = with_time_column(table)
    end = end_column(table, start)
    cells = _with_range_marks(table.cells(start))
    if re.search(_RANGE_MARK, cells[0]):
        end = f"the end of {start}"
        table = table.with_column(end, cells.replaced(f"^.*{_RANGE_MARK}", ""))
        table = table.with_column(start, cells.replaced(f"{_RANGE_MARK}.*$", ""))
        # Nord Pool and others give the date once, as in 01.03.2025 14:00 - 15:00.
        end = end if len(table.cells(end)[0]) > len("15:00:00") else None
    starts_s = without_minute_marks(table.times(start, layout.zone, spare))
    if end is None:
        return starts_s, None
    known_s = np.nan_to_num(starts_s, nan=np.nanmax(starts_s, initial=0))
    return starts_s, table.ends(end, known_s, table.zone_in_header(start) or layout.zone)


def _with_range_marks(cells: Cells) -> Cells:
    """14:00-15:00 looks like a time and its offset, but an offset does not change from row to row."""
    if re.search(r" \d\d?:\d\d-\d\d?:\d\d$", cells[0]) and len(cells.replaced("^.*-", "").distinct()[0]) > 2:
        return cells.replaced(r"-(\d\d?:\d\d)$", r" - \1")
    return cells


def _intervals(table: Table, starts_s: Floats, ends_s: Floats | None) -> tuple[Integers, Integers]:
    starts = starts_s.round().astype(np.int64)
    if (odd := starts % QUARTER_S != 0).any():
        raise InputError(
            f"{table.place(odd.argmax())}: it does not start on a quarter hour. "
            "Each price must be for 15 or 60 minutes."
        )
    if ends_s is None:
        steps_s = np.diff(np.unique(starts))
        if len(steps_s) > 1 and steps_s.min() >= DAY_S - HOUR_S:
            raise InputError(
                f"{table.source.name}: its stamps are a day or more apart, and each price must be for 15 or "
                "60 minutes. Give each row its date and starting time, such as 2025-03-01 14:00."
            )
        return starts, lengths_s(starts)
    # Some write the end as the interval's last minute or second.
    lengths = ((ends_s - starts + 60) // QUARTER_S * QUARTER_S).astype(np.int64)
    if (odd := ~np.isin(lengths, (QUARTER_S, HOUR_S)) | (starts % np.maximum(lengths, 1) != 0)).any():
        raise InputError(
            f"{table.place(odd.argmax())}: it lasts {(ends_s - starts)[odd.argmax()] / 60:g} minutes. "
            "Each price must be for a quarter or a whole hour of the clock."
        )
    return starts, lengths
