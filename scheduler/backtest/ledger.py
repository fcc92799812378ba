"""The money of each row that was carried out, and what the contract was short of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fcr_core.inputs.plan_file import plan_columns
from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.times import HOUR_S
from scheduler.backtest.activation import activation_eur
from scheduler.backtest.delivery import ORDERED
from scheduler.bidding.orders import Award
from scheduler.bidding.publication import seconds
from scheduler.contract import contract_periods
from scheduler.money import stack_startups, tariffs_eur_per_mwh
from scheduler.schedule import HYDROGEN, Shortfall
from scheduler.situation import stack_counts

_SOURCES = (
    "hydrogen",
    "tank",
    *Product,
    "activation",
    "frr_energy",
    "penalties",
    "power",
    "tariffs",
    "startups",
    "departures",
    "wear",
)
"""Each has a column `<source>_eur`, negative for a cost. They add up to `profit_eur`."""

_ROUNDING_KG = 0.01


def sources_of(table: pd.DataFrame) -> list[str]:
    """The sources of money that a settled table has."""
    return [str(source) for source in _SOURCES if f"{source}_eur" in table]


def awarded_prices(prices: pd.DataFrame, awards: Sequence[Award]) -> pd.DataFrame:
    """The prices, with those of the reserves replaced by the mean that the awards were paid."""
    hours_s = seconds(prices.index) // HOUR_S * HOUR_S
    paid = prices.copy()
    for product, column in RESERVE_PRICE.items():
        rows = [
            (each.start.timestamp(), each.quantity_mw, each.quantity_mw * each.price_eur)
            for each in awards
            if each.market == product
        ]
        sums = pd.DataFrame(rows, columns=["hour_s", "mw", "eur"], dtype=float).groupby("hour_s").sum()
        paid[column] = (sums["eur"] / sums["mw"]).reindex(hours_s.astype(float)).fillna(0.0).to_numpy()
    return paid


def settle(
    site: Site, table: pd.DataFrame, paid: pd.DataFrame, activation: pd.DataFrame | None
) -> pd.DataFrame:
    """`plan.csv`'s columns and then the money, for a plant that began warm and with an empty tank."""
    starts = pd.DatetimeIndex(table["start"])
    hours = (seconds(table["end"]) - seconds(starts)) / HOUR_S

    def column(name: str) -> Floats:
        return table[name].to_numpy(float) if name in table else np.zeros(len(table))

    def paid_mw(product: Product) -> Floats:
        """An aFRR or mFRR award is paid whether or not it is held, and then draws a penalty."""
        return column(f"{product}_awarded_mw" if f"{product}_awarded_mw" in table else f"{product}_mw")

    plant = site.electrolyzer
    bought_mwh = column("purchase_mw") * hours
    money: dict[str, Floats] = {
        "hydrogen": column("delivered_kg") * site.hydrogen.price_eur_per_kg,
        "tank": np.diff(column("storage_kg"), prepend=0.0) * site.hydrogen.price_eur_per_kg,
        **{
            each: paid_mw(each) * hours * paid[RESERVE_PRICE[each]].to_numpy()
            for each in site.market.listed_products
        },
        "activation": 0 * hours if activation is None else activation_eur(site, table, paid, activation),
        "power": -bought_mwh * paid[SPOT].to_numpy(),
        "tariffs": -bought_mwh * tariffs_eur_per_mwh(site, starts),
        "startups": -plant.startup_cost_eur / plant.stacks * stack_startups(table, plant.stacks),
        "departures": -np.abs(column("departure_mw")) * hours * site.trading.departure_eur_per_mwh,
    }
    if plant.wear_eur_per_stack_hour:
        money["wear"] = -plant.wear_eur_per_stack_hour * stack_counts(table)[0] * hours
    if site.market.sells_frr:
        money |= {source: column(f"{source}_eur") for source in ("frr_energy", "penalties")}
    ordered = {
        name: column(name)
        for name in (f"{each}_ordered_mwh" for each in ORDERED if each in site.market.products)
    }
    columns = {f"{source}_eur": eur.round(4) + 0.0 for source, eur in money.items()}
    return table[list(plan_columns(site))].assign(
        **columns, profit_eur=np.sum([*columns.values()], axis=0).round(4), **ordered
    )


def contract_shortfalls(site: Site, table: pd.DataFrame) -> list[Shortfall]:
    periods = contract_periods(site, table["start"].iloc[0], table["end"].iloc[-1])
    first_rows = table["start"].searchsorted([period.start for period in periods])
    delivered_kg = np.add.reduceat(table["delivered_kg"].to_numpy(float), first_rows)
    return [
        Shortfall(HYDROGEN, period.start, period.end, period.owed_kg - kg)
        for period, kg in zip(periods, delivered_kg.tolist(), strict=True)
        if period.owed_kg - kg > _ROUNDING_KG
    ]
