"""Site keys: the tank and the hydrogen contract."""

from typing import Literal

from pydantic import NonNegativeFloat

from fcr_core.settings import Section


class Hydrogen(Section):
    price_eur_per_kg: NonNegativeFloat
    """What the off-taker pays."""
    weekly_min_kg: NonNegativeFloat = 0.0
    """The least that the contract asks for each week."""
    week_starts: Literal["horizon", "monday"] = "monday"
    """`monday`: calendar weeks in local time. `horizon`: 168-hour blocks from the plan's first hour,
    where a last, partial block owes nothing."""
    storage_max_kg: NonNegativeFloat
    """The tank's size."""
    delivery_max_kg_per_h: NonNegativeFloat
    """The most that the off-taker can take."""
    compressor_kwh_per_kg: NonNegativeFloat = 0.0
    """The compressor's energy for each kilogram produced."""
