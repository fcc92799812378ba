"""The prices in one file, each as a series in euros and UTC."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.areas import in_area
from fcr_core.inputs.prices.day_sections import with_dates
from fcr_core.inputs.prices.headers import Meaning
from fcr_core.inputs.prices.intervals import describe
from fcr_core.inputs.prices.layouts import PriceLayout, layout_of
from fcr_core.inputs.prices.placeholders import without_placeholders
from fcr_core.inputs.prices.product_rows import with_total_volumes
from fcr_core.inputs.prices.row_times import row_intervals, row_times
from fcr_core.inputs.prices.selection import Selection, left_out_text, selections
from fcr_core.inputs.prices.series import PriceSeries
from fcr_core.inputs.prices.table import LABEL, MARKET_VOLUME, RESERVE_PRICE
from fcr_core.inputs.tables import Table, read_table
from fcr_core.inputs.tables.cells import Integers, quoted
from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS
from fcr_core.site import Site

_DEAREST_EUR = 100_000
"""Several times the ceiling of any of the markets."""


@dataclass(frozen=True, slots=True)
class PriceFile:
    path: Path
    layout: str
    area: str | None
    headers: tuple[str, ...]
    series: tuple[PriceSeries, ...]
    left_out: dict[str, str]
    """Why each other column of numbers is not read, by its header."""

    def account(self) -> str:
        """Which column is used for what, and which are left out."""
        uses: dict[str, list[str]] = {}
        for one in self.series:
            uses.setdefault(one.header, []).append(LABEL[one.column])
        used = "; ".join(f"{', '.join(labels)} from {quoted(header)}" for header, labels in uses.items())
        rest = f" Left out: {left_out_text(self.left_out)}." if self.left_out else ""
        return f"{self.path}{f' ({self.area})' if self.area else ''}: {used}.{rest}"


def read_price_file(path: Path, site: Site, unsold: bool = False) -> PriceFile:
    """With `unsold`, also the prices of aFRR and mFRR that the site has no use for."""
    table = read_table(path, site)
    if not len(table):
        raise InputError(f"{path}: no prices: there are no rows under the header.")
    layout = layout_of(table)
    table = Table(replace(table.source, dates=layout.dates), table.grid)
    table = with_dates(table) if layout.day_sections else with_total_volumes(table, layout)
    table, area = in_area(table, layout)
    selected, left_out = selections(table, layout, area, unsold)
    if selected[0].rows is None:
        series = _read(table, layout, selected)
    else:
        series = [
            one
            for each in selected
            if each.rows is not None
            for one in _read(table.where(each.rows), layout, [each])
        ]
    return PriceFile(path, layout.name, area, table.headers, tuple(without_placeholders(series)), left_out)


def _read(table: Table, layout: PriceLayout, selected: list[Selection]) -> list[PriceSeries]:
    """Prices that share their rows."""
    prices = [
        table.numbers(each.price.header, blanks=True)
        * (1 if each.column in MARKET_VOLUME.values() else _to_eur(table, each.price))
        for each in selected
    ]
    # ENTSO-E's older exports keep an empty row for the hour that the spring clock change skips.
    starts_s, ends_s = row_times(table, layout, spare=np.logical_and.reduce(np.isnan(prices)))
    real = ~np.isnan(starts_s)
    if not real.any():
        raise InputError(f"{table.source.name}: no prices: every cell is blank.")
    table = table.where(real)
    starts, lengths = row_intervals(table, starts_s[real], None if ends_s is None else ends_s[real])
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
    causes = {"a price of 0 with no volume means not published": unpublished}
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
        causes,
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
