"""What a plan earns and costs, worked out from its rows."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.site import WEEKDAYS, Site
from scheduler.situation import WARM_AND_EMPTY, StartingState, stack_counts


@dataclass(frozen=True)
class Money:
    revenue_eur: dict[str, float]
    cost_eur: dict[str, float]
    startups: int
    """Of single stacks."""

    @property
    def profit_eur(self) -> float:
        return sum(self.revenue_eur.values()) - sum(self.cost_eur.values())

    def adding(self, name: str, eur: float) -> "Money":
        """With one more revenue, or a cost if it is negative."""
        if eur < 0:
            return replace(self, cost_eur=self.cost_eur | {name: -eur})
        return replace(self, revenue_eur=self.revenue_eur | {name: eur})


def tariffs_eur_per_mwh(site: Site, starts: pd.DatetimeIndex) -> NDArray[np.float64]:
    """All tariffs on the power bought in the rows that start at these times."""
    tariffs = site.tariffs
    total = np.full(len(starts), tariffs.tso_eur_per_mwh + tariffs.dso_eur_per_mwh)
    local = starts.tz_convert(site.timezone)
    for band in tariffs.time_of_use:
        total += band.eur_per_mwh * (
            np.isin(local.month, band.months)
            & np.isin(local.day_of_week, [WEEKDAYS.index(day) for day in band.days])
            & np.isin(local.hour, band.hours)
        )
    return total


def stack_startups(table: pd.DataFrame, warm_before: int) -> NDArray[np.float64]:
    """How many stacks leave `off` as each row begins."""
    return np.maximum(np.diff(np.add(*stack_counts(table)), prepend=warm_before), 0)


def count_money(
    table: pd.DataFrame, prices: pd.DataFrame, site: Site, start: StartingState = WARM_AND_EMPTY
) -> Money:
    """The money of a table with the columns of `plan.csv`, at the prices of the same rows."""
    plant, startups = site.electrolyzer, int(stack_startups(table, start.warm_stacks(site)).sum())
    hours = (table["end"] - table["start"]).to_numpy() / np.timedelta64(1, "h")

    def paid(column: str, price: "pd.Series[float] | NDArray[np.float64]") -> float:
        # An exact sum, as the last digits of a dot product depend on how the arrays lie in memory.
        return math.fsum(table[column].to_numpy(float) * hours * np.asarray(price, float))

    revenue = {"hydrogen": float(table["delivered_kg"].sum()) * site.hydrogen.price_eur_per_kg} | {
        product.value: paid(f"{product}_mw", prices[RESERVE_PRICE[product]])
        for product in site.market.listed_products
    }
    electrolyzer_eur = paid("baseline_mw", prices[SPOT])
    cost = {
        "electrolyzer": electrolyzer_eur,
        "compressor": paid("purchase_mw", prices[SPOT]) - electrolyzer_eur,
        "tariffs": paid("purchase_mw", tariffs_eur_per_mwh(site, pd.DatetimeIndex(table["start"]))),
        "startups": startups * plant.startup_cost_eur / plant.stacks,
    }
    if plant.wear_eur_per_stack_hour:
        cost["wear"] = plant.wear_eur_per_stack_hour * float(stack_counts(table)[0] @ hours)
    return Money(revenue, cost, startups)
