"""Site keys: the tank and the hydrogen contract."""

from typing import Literal, Self

from pydantic import AwareDatetime, NonNegativeFloat, model_validator

from fcr_core.settings import Section


class Hydrogen(Section):
    price_eur_per_kg: NonNegativeFloat
    """What the off-taker pays."""
    weekly_min_kg: NonNegativeFloat = 0.0
    """The least that the contract asks for each week."""
    daily_min_kg: NonNegativeFloat = 0.0
    """The least that it asks for each local day, for a contract by day. `weekly_min_kg` must then be 0."""
    week_starts: Literal["horizon", "monday"] | AwareDatetime = "monday"
    """`monday`: calendar weeks in local time, where part of a week owes its share.
    `horizon`: 168-hour blocks from the plan's first hour, where a last, partial block owes nothing.
    A time with its offset: 168-hour blocks from then, where part of one owes its share."""
    storage_max_kg: NonNegativeFloat
    """The tank's size."""
    delivery_max_kg_per_h: NonNegativeFloat
    """The most that the off-taker can take."""
    compressor_kwh_per_kg: NonNegativeFloat = 0.0
    """The compressor's energy for each kilogram produced."""
    keep_storage_kg: NonNegativeFloat = 0.0
    """A plan ends with as much in the tank as it began with, up to this much. At 0 it may empty the tank."""
    activation_room_hours: NonNegativeFloat = 0.0
    """An hour that sells FCR-N or FCR-D down keeps room in the tank for this long a full activation."""

    @model_validator(mode="after")
    def _one_contract(self) -> Self:
        if self.daily_min_kg and self.weekly_min_kg:
            raise ValueError("a contract is by day or by week. For one by day, set weekly_min_kg = 0")
        return self

    @property
    def period_min_kg(self) -> float:
        return self.daily_min_kg or self.weekly_min_kg
