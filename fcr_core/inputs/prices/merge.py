"""Price series from any number of files, laid side by side on one grid of quarter hours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.limits import HORIZON_YEARS
from fcr_core.inputs.prices.intervals import describe, with_lone_hours
from fcr_core.inputs.prices.series import PriceSeries
from fcr_core.inputs.prices.table import (
    AUCTION_PRICE,
    AUCTIONS,
    LABEL,
    MARKET_VOLUME,
    PRICE_COLUMNS,
    RESERVE_PRICE,
)
from fcr_core.inputs.tables.cells import Flags, Integers
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.times import DAY_S, HOUR_S, QUARTER_S, local

_ROUNDING_EUR = 0.0051
"""Publishers round the same price differently."""
_QUARTERS = HOUR_S // QUARTER_S


@dataclass(frozen=True, slots=True)
class Merged:
    series: Sequence[PriceSeries]
    starts_s: Integers
    """Every quarter of every hour, from the first in any file to the last."""
    eur: dict[str, Floats]
    """Only the columns that have a price somewhere. NaN where they have none."""
    by_quarter: Flags
    """For each hour, whether the market divides it."""

    def in_quarters(self) -> "Merged":
        return replace(self, by_quarter=np.ones_like(self.by_quarter))

    def frame(self, span: slice) -> pd.DataFrame:
        """A row for each market interval. Where an hour is whole, a price by the quarter gives its mean."""
        inside = np.zeros(len(self.starts_s), np.bool_)
        inside[span] = True
        by_hour = inside.reshape(-1, _QUARTERS)
        hours = by_hour.any(axis=1)
        divided = self.by_quarter | ~by_hour.all(axis=1)
        divided[hours] = with_lone_hours(divided[hours])
        whole = np.repeat(~divided, _QUARTERS)
        rows = inside & (~whole | (self.starts_s % HOUR_S == 0))
        index = pd.DatetimeIndex((self.starts_s[rows] * 1_000_000).view("M8[us]"), tz="UTC", name="start")
        columns = {name: np.where(whole, _hourly(eur), eur)[rows] for name, eur in self.eur.items()}
        return pd.DataFrame(columns, index=index)


def merge(series: Sequence[PriceSeries], zone: tzinfo) -> Merged:
    starts_s = _grid(series, zone)
    eur = {
        column: _merged_column(alike, starts_s, zone)
        for column in LABEL
        if (alike := [one for one in series if one.column == column])
    }
    for product in FCR_PRODUCTS:
        _price_from_auctions(product, series, starts_s, eur)
    eur = {column: eur[column] for column in LABEL if column in eur and not np.isnan(eur[column]).all()}
    by_quarter = np.zeros(len(starts_s) // _QUARTERS, np.bool_)
    for one in [one for one in series if one.column in PRICE_COLUMNS] or series:
        by_quarter[(one.starts_s[one.lengths_s < HOUR_S] - starts_s[0]) // HOUR_S] = True
    return Merged(series, starts_s, eur, by_quarter)


def quarters_of(series: PriceSeries, first_s: int) -> tuple[Integers, Integers]:
    """For each quarter hour that the series covers: its place on the grid, and its row."""
    counts = series.lengths_s // QUARTER_S
    rows = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    return (series.starts_s[rows] - first_s) // QUARTER_S + within, rows


def _grid(series: Sequence[PriceSeries], zone: tzinfo) -> Integers:
    earliest = min(series, key=lambda one: one.starts_s.min())
    latest = max(series, key=lambda one: one.starts_s.max())
    first_s, last_s = int(earliest.starts_s.min()), int(latest.starts_s.max())
    if last_s - first_s > HORIZON_YEARS * 365.25 * DAY_S:
        first_place = earliest.table.place(earliest.starts_s.argmin())
        raise InputError(
            f"the prices run from {local(first_s, zone)} ({first_place}) "
            f"to {local(last_s, zone)} ({latest.table.place(latest.starts_s.argmax())}), and the limit is "
            f"{HORIZON_YEARS} years. Check those two dates, or split the prices."
        )
    return np.arange(first_s // HOUR_S * HOUR_S, (last_s // HOUR_S + 1) * HOUR_S, QUARTER_S)


def _merged_column(alike: Sequence[PriceSeries], starts_s: Integers, zone: tzinfo) -> Floats:
    """Where prices agree but for rounding, the first one given stands."""
    placed = [quarters_of(one, starts_s[0]) for one in alike]
    slots, rows = (np.concatenate(parts) for parts in zip(*placed, strict=True))
    owners = np.repeat(np.arange(len(alike)), [len(own_rows) for _, own_rows in placed])
    prices = np.concatenate([one.eur[own_rows] for one, (_, own_rows) in zip(alike, placed, strict=True)])
    stands_in = np.concatenate([one.stands_in[own] for one, (_, own) in zip(alike, placed, strict=True)])
    prices[stands_in] = np.nan
    given = np.flatnonzero(~np.isnan(prices))
    first = np.full(len(starts_s), len(prices))
    np.minimum.at(first, slots[given], given)
    eur: Floats = np.append(prices, np.nan)[first]
    if (differs := np.abs(prices - eur[slots]) > _ROUNDING_EUR).any():
        pair = first[slots[differs.argmax()]], differs.argmax()
        one, other = (f"{prices[at]:g} in {alike[owners[at]].table.place(rows[at])}" for at in pair)
        kind = "s" if alike[0].column in MARKET_VOLUME.values() else " prices"
        raise InputError(
            f"two {LABEL[alike[0].column]}{kind} for {local(starts_s[slots[pair[0]]], zone)} disagree: "
            f"{one} and {other}. Prices disagree for {describe(starts_s[slots[differs]], QUARTER_S, zone)}. "
            "Remove the wrong ones, or pass --timezone if a file is read in the wrong zone."
        )
    eur[slots[stands_in & np.isnan(eur[slots])]] = 0
    return eur


def _price_from_auctions(
    product: Product, series: Sequence[PriceSeries], starts_s: Integers, eur: dict[str, Floats]
) -> None:
    """Where the files give a product's auctions and not their total, work it out as the TSOs do."""
    column = RESERVE_PRICE[product]
    auctions = [AUCTION_PRICE[product, auction] for auction in AUCTIONS]
    if not (given := [one for one in series if one.column in auctions]):
        return
    if column not in eur and len({one.column for one in given}) == 1:
        given[0].table.source.notify(
            f"{LABEL[given[0].column]} is the only auction in it, and stands for both."
        )
        eur[column] = eur[given[0].column].copy()
        return
    volumes_mw = np.full((len(auctions), len(starts_s)), np.nan)
    for one in given:
        if one.volumes_mw is not None:
            slots, rows = quarters_of(one, starts_s[0])
            volumes_mw[auctions.index(one.column), slots] = one.volumes_mw[rows]
    unknown = np.full(len(starts_s), np.nan)
    payments = np.where(volumes_mw == 0, 0, volumes_mw * [eur.get(auction, unknown) for auction in auctions])
    total_mw = volumes_mw.sum(axis=0)
    mean = payments.sum(axis=0) / np.where(total_mw > 0, total_mw, np.nan)
    eur[column] = np.where(np.isnan(eur.get(column, unknown)), mean, eur.get(column, unknown))


def _hourly(eur: Floats) -> Floats:
    quarters = eur.reshape(-1, _QUARTERS)
    same = (quarters == quarters[:, :1]).all(axis=1)
    return np.repeat(np.where(same, quarters[:, 0], quarters.mean(axis=1)), _QUARTERS)
