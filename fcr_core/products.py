"""The three FCR products and their droop curves."""

from enum import StrEnum
from typing import NamedTuple

NOMINAL_HZ = 50.0


class Product(StrEnum):
    FCR_N = "fcr_n"
    FCR_D_UP = "fcr_d_up"
    FCR_D_DOWN = "fcr_d_down"

    @property
    def label(self) -> str:
        return {"fcr_n": "FCR-N", "fcr_d_up": "FCR-D up", "fcr_d_down": "FCR-D down"}[self]


class Droop(NamedTuple):
    """Activation as a share of the sold capacity, positive for more consumption.

    The share is `(frequency - zero_hz) / span_hz`, kept within `lowest` and `highest`.
    """

    zero_hz: float
    span_hz: float
    lowest: float
    highest: float

    @property
    def directions(self) -> tuple[int, ...]:
        """The ways in which it moves consumption: -1 for less, 1 for more."""
        return tuple(sign for sign, bound in ((-1, self.lowest), (1, self.highest)) if bound)

    @property
    def for_disturbances(self) -> bool:
        """Whether it rests at the nominal frequency. Such a product may go on beyond full activation."""
        return self.zero_hz != NOMINAL_HZ


DROOP = {
    Product.FCR_N: Droop(zero_hz=50.0, span_hz=0.1, lowest=-1.0, highest=1.0),
    Product.FCR_D_UP: Droop(zero_hz=49.9, span_hz=0.4, lowest=-1.0, highest=0.0),
    Product.FCR_D_DOWN: Droop(zero_hz=50.1, span_hz=0.4, lowest=0.0, highest=1.0),
}


class Reserves(NamedTuple):
    """Megawatts of each product, in the order of `Product`."""

    fcr_n: float = 0.0
    fcr_d_up: float = 0.0
    fcr_d_down: float = 0.0

    def of(self, product: Product) -> float:
        megawatts: float = getattr(self, product)
        return megawatts


NO_RESERVES = Reserves()
