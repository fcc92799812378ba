"""What each hour earned, and what of that its breaches put at risk."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from compliance.operation.awards import Awarded, awarded_prices, buy_backs_eur
from compliance.operation.findings import Audit
from compliance.operation.summary import bearing_on, touched
from fcr_core.inputs.energy_price import energy_prices
from fcr_core.inputs.prices import BALANCING_DOWN, BALANCING_UP, IMBALANCE, RESERVE_PRICE, SPOT, interval_ends
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, listed_products
from fcr_core.site import Market
from fcr_core.times import HOUR_S, QUARTER_S

MONEY = {
    "capacity_eur": "Capacity payment",
    **{
        f"{product}_energy_eur": f"{product.label} energy"
        for product in FCR_PRODUCTS
        if product.row.energy_paid
    },
    "buy_back_eur": "Bought back: paid less cost",
    "at_risk_eur": "At risk from breaches",
}
"""The columns that are summed, each with its name in words."""


def statement(
    result: Audit, market: Market, prices: pd.DataFrame | None = None, awards: Iterable[Awarded] = ()
) -> pd.DataFrame:
    """A row for each hour. An award's own price comes first, and money is NaN where there is no price.

    An hour that is audited in part is paid in part. Any breach puts the hour's payment at risk: that of its
    product, or of those that the meter cannot tell apart.
    """
    quarters, hours, awards = result.quarters, result.hours, list(awards)
    starts = pd.to_datetime(quarters.index.to_numpy(dtype=np.int64), unit="s", utc=True)
    known = _by_quarter(prices, starts)
    for product, price in awarded_prices(awards, quarters.index.to_numpy()).items():
        known[RESERVE_PRICE[product]] = np.where(np.isnan(price), known[RESERVE_PRICE[product]], price)

    def hourly(values: Floats) -> "pd.Series[float]":
        return (
            pd.Series(values, index=starts.floor("h")).groupby(level=0).sum(skipna=False).reindex(hours.index)
        )

    # A clock that stepped back has recorded some time twice, and it is paid once.
    once = np.minimum(1, QUARTER_S / quarters["seconds"].to_numpy())
    table = pd.DataFrame(
        {"start": hours.index, "end": pd.DatetimeIndex(hours.index).shift(1, "h")}, index=hours.index
    )
    table = table.assign(
        verdict=hours["verdict"], audited_s=hourly(quarters["seconds"].to_numpy() * once).round(1)
    )
    at_risk_eur, products = pd.Series(0.0, index=hours.index), listed_products(result.availability)
    starts_s = np.array([each.timestamp() for each in hours.index], dtype=float)
    for product in products:
        sold_mwh = quarters[f"{product}_mws"].to_numpy() * once / HOUR_S
        table[f"{product}_mw"] = hours[f"{product}_mw"].round(3)
        table[f"{product}_availability"] = hours[f"{product}_availability"].round(5)
        table[f"{product}_short_s"] = hours[f"{product}_short_s"].round(1)
        table[f"{product}_eur"] = hourly(_paid(sold_mwh, known[RESERVE_PRICE[product]].to_numpy())).round(2)
        breached = touched(starts_s, starts_s + HOUR_S, bearing_on(product, result.breaches))
        at_risk_eur += table[f"{product}_eur"].where(breached, 0.0)
    table["capacity_eur"] = table[[f"{product}_eur" for product in products]].sum(axis=1, skipna=False)
    up_eur_per_mwh, down_eur_per_mwh = energy_prices(known, market)
    for product in (each for each in products if each.row.energy_paid):
        up_mwh, down_mwh = (quarters[f"{product}_{way}_mwh"].to_numpy() for way in ("up", "down"))
        table[f"{product}_up_mwh"] = hourly(up_mwh).round(4)
        table[f"{product}_down_mwh"] = hourly(down_mwh).round(4)
        energy_eur = _paid(up_mwh, up_eur_per_mwh) - _paid(down_mwh, down_eur_per_mwh)
        table[f"{product}_energy_eur"] = hourly(energy_eur).round(2)
    table = table.assign(
        at_risk_eur=at_risk_eur,
        origin=result.origin or "unstated",
        **{f"{product}_verdict": hours[f"{product}_verdict"] for product in products},
    )
    if any(each.quantity_mw < 0 for each in awards):
        share = quarters["seconds"].to_numpy() * once / QUARTER_S
        table["buy_back_eur"] = hourly(_paid(share, buy_backs_eur(awards, quarters.index.to_numpy()))).round(
            2
        )
    return table.reset_index(drop=True)


def totals(table: pd.DataFrame) -> dict[str, float | None]:
    """None for a sum of which any hour's part is not known."""
    return {
        name: None if table[name].isna().any() else round(float(table[name].sum()), 2)
        for name in MONEY
        if name in table
    }


def _paid(quantity: Floats, price: Floats) -> Floats:
    return np.where(quantity == 0, 0.0, quantity * price)


def _by_quarter(prices: pd.DataFrame | None, starts: pd.DatetimeIndex) -> pd.DataFrame:
    columns = [*RESERVE_PRICE.values(), SPOT, BALANCING_UP, BALANCING_DOWN, IMBALANCE]
    if prices is None or prices.empty:
        return pd.DataFrame(np.nan, index=starts, columns=columns)
    rows = prices.index.get_indexer(starts, method="pad")
    known = prices.reindex(columns=columns).iloc[rows].set_axis(starts)
    known[(rows < 0) | (starts >= interval_ends(prices)[rows])] = np.nan
    return known
