"""The energy that a frequency trace activates, and what it comes to."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fcr_core.inputs.energy_price import energy_prices
from fcr_core.inputs.prices import IMBALANCE, SPOT
from fcr_core.inputs.trace import Floats, Trace
from fcr_core.products import FCR_PRODUCTS
from fcr_core.site import Site
from fcr_core.times import HOUR_S, QUARTER_S
from scheduler.bidding.operating import production_kg_per_h
from scheduler.bidding.publication import columns_of, seconds
from scheduler.money import tariffs_eur_per_mwh

COVERED = "covered"
_PARTS = {
    f"{product} {sign:+}": (product, sign) for product in FCR_PRODUCTS for sign in product.droop.directions
}


def full_activation_hours(traces: Iterable[Trace]) -> pd.DataFrame:
    """For each quarter hour, the hours with a frequency, and each product's hours of full activation.

    Quarters are in seconds since 1970. Activation towards less and towards more consumption is counted apart.
    """
    quarters = [pd.DataFrame(columns=[COVERED, *_PARTS], index=pd.Index([], dtype=np.int64), dtype=float)]
    for trace in traces:
        if len(trace.time_s) < 2:
            continue
        steps_s = np.diff(trace.time_s)
        known = ~np.isnan(trace.frequency_hz)
        hours = np.append(steps_s, np.median(steps_s))[known] / HOUR_S
        columns = {COVERED: hours}
        for name, (product, sign) in _PARTS.items():
            droop = product.droop
            share = np.clip(
                (trace.frequency_hz[known] - droop.zero_hz) / droop.span_hz, droop.lowest, droop.highest
            )
            columns[name] = np.maximum(sign * share, 0) * hours
        quarter_s = (trace.time_s[known] // QUARTER_S).astype(np.int64) * QUARTER_S
        quarters.append(pd.DataFrame(columns).groupby(quarter_s).sum())
    return pd.concat(quarters).groupby(level=0).sum()


def hours_by_row(activation: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The same columns, for each row of a plan."""
    quarters_s = activation.index.to_numpy()
    row = np.searchsorted(seconds(table["start"]), quarters_s, side="right") - 1
    inside = (row >= 0) & (quarters_s < table["end"].iloc[-1].timestamp())
    sums: pd.DataFrame = activation[inside].groupby(row[inside]).sum()
    return sums.reindex(range(len(table)), fill_value=0.0)


def activation_eur(site: Site, table: pd.DataFrame, prices: pd.DataFrame, activation: pd.DataFrame) -> Floats:
    """What activation adds to each row: its energy, the tariffs on that, and the hydrogen made or lost.

    Energy that is paid for, as FCR-N's is, is settled by the market terms. Any other stays an
    imbalance. The spot price stands in for a price that the files lack.
    """
    hours = hours_by_row(activation, table)
    spot, imbalance = columns_of(prices, (SPOT, IMBALANCE)).T
    up, down, imbalance = (
        np.where(np.isnan(eur), spot, eur) for eur in (*energy_prices(prices, site.market), imbalance)
    )
    tariff = tariffs_eur_per_mwh(site, pd.DatetimeIndex(table["start"]))
    baseline_mw, total_eur = table["baseline_mw"].to_numpy(float), np.zeros(len(table))
    for name, (product, sign) in _PARTS.items():
        energy_eur = (up if sign < 0 else down) if product.row.energy_paid else imbalance
        moved_mw = sign * np.asarray(table.get(f"{product}_mw", 0.0), float)
        made_kg_per_h = production_kg_per_h(site, baseline_mw + moved_mw) - production_kg_per_h(
            site, baseline_mw
        )
        compressor_mw = made_kg_per_h * site.hydrogen.compressor_kwh_per_kg / 1000
        total_eur += hours[name].to_numpy() * (
            made_kg_per_h * site.hydrogen.price_eur_per_kg
            - moved_mw * (energy_eur + tariff)
            - compressor_mw * (imbalance + tariff)
        )
    return total_eur
