"""Site keys: the prequalification tests."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from fcr_core.products import Product
from fcr_core.settings import Section


class Bench(Section):
    largest_mw: dict[Product, PositiveFloat] = Field(default_factory=dict)
    """The largest capacity to test of each product, as in `bench.largest_mw.fcr_d_up = 6`. Unset, it is
    all that the plant's range allows."""
    smallest_mw: dict[Product, PositiveFloat] = Field(default_factory=dict)
    """The smallest capacity to test of each product. Unset, it is a quarter of the largest."""
    meter_lag_s: NonNegativeFloat | None = None
    """The frequency meter's time constant, measured or from its data sheet. It is added in requirements
    8 and 9 when the test signal does not pass through the meter. Unset, it is the rule set's 1 s."""
