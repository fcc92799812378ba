"""What a plan earns and costs, worked out from its rows."""

from dataclasses import dataclass

import pandas as pd

from fcr_core.plan import PlannedState
from fcr_core.prices import RESERVE_PRICE, SPOT
from fcr_core.products import Product
from fcr_core.site.model import Site


@dataclass(frozen=True)
class Money:
    revenue_eur: dict[str, float]
    cost_eur: dict[str, float]
    startups: int

    @property
    def profit_eur(self) -> float:
        return sum(self.revenue_eur.values()) - sum(self.cost_eur.values())


def count_money(table: pd.DataFrame, prices: pd.DataFrame, site: Site) -> Money:
    warm = table["state"] != PlannedState.OFF
    startups = int((warm & ~warm.shift(fill_value=True)).sum())
    spot = prices[SPOT].to_numpy()
    revenue = {"hydrogen": table["delivered_kg"].sum() * site.hydrogen.price_eur_per_kg} | {
        product.value: table[f"{product}_mw"] @ prices[RESERVE_PRICE[product]].to_numpy()
        for product in Product
    }
    cost = {
        "electrolyzer": table["baseline_mw"] @ spot,
        "compressor": (table["purchase_mw"] - table["baseline_mw"]) @ spot,
        "tariffs": table["purchase_mw"].sum() * (site.tariffs.tso_eur_per_mwh + site.tariffs.dso_eur_per_mwh),
        "startups": startups * site.electrolyzer.startup_cost_eur,
    }
    return Money({k: float(v) for k, v in revenue.items()}, {k: float(v) for k, v in cost.items()}, startups)
