"""A plan, with what it earns, how good it is proven to be and where it falls short."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.products import Product
from fcr_core.times import local
from scheduler.money import Money

HYDROGEN = "hydrogen"
PURCHASE = "purchase"


class SolveStatus(StrEnum):
    OPTIMAL = "optimal"
    """Proven to be within the tolerance of the best plan."""
    TIME_LIMIT = "time_limit"
    """The best plan that was found in the time allowed."""


@dataclass(frozen=True)
class Shortfall:
    """A part of the contract, an award or a purchase that the plan does not keep."""

    what: str
    """`hydrogen` for the contract, a `Product` for an award, or `purchase` for bought power."""
    start: datetime
    end: datetime
    amount: float
    """In `unit`. For a purchase it is the power bought less the power used, so it may be negative."""

    @property
    def unit(self) -> str:
        return "kg" if self.what == HYDROGEN else "MW"

    def describe(self, zone: ZoneInfo) -> str:
        start, end = (local(each.timestamp(), zone) for each in (self.start, self.end))
        if self.what == HYDROGEN:
            return f"The contract is {self.amount:,.1f} kg short from {start} to {end}."
        if self.what == PURCHASE:
            side = "less" if self.amount > 0 else "more"
            return f"The plant uses {abs(self.amount):.3f} MW {side} than was bought from {start} to {end}."
        return f"The {Product(self.what).label} award is {self.amount:.3f} MW short from {start} to {end}."


@dataclass(frozen=True)
class Schedule:
    table: pd.DataFrame
    """The columns of `plan.csv`."""
    money: Money
    bound_eur: float
    """No plan earns more, unless it falls further short, departs further from what was bought or
    leaves less value in the tank."""
    outcome: SolveStatus
    hydrogen_eur_per_kg: NDArray[np.float64]
    """For each row, what one more kilogram in the tank is worth. Where the contract cannot be met it
    is the penalty on a shortfall, which is far above any price."""
    shortfalls: tuple[Shortfall, ...] = ()
    warnings: tuple[str, ...] = ()
    added_eur: dict[str, float] = field(default_factory=dict)
    """What each market adds to the profit, where `contributions` has worked that out."""

    @property
    def gap(self) -> float:
        """How much more the best plan may earn, as a share of the profit or of 100 EUR if that is more."""
        return (self.bound_eur - self.money.profit_eur) / max(abs(self.money.profit_eur), 100.0)

    @property
    def shortfall_kg(self) -> float:
        return sum((each.amount for each in self.shortfalls if each.what == HYDROGEN), 0.0)
