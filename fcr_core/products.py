"""The reserve products, as `config/products.toml` defines them. Code loops over them and names none."""

import itertools
import re
from collections.abc import Iterable
from enum import StrEnum
from typing import Literal, NamedTuple, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from fcr_core.errors import InputError
from fcr_core.inputs.settings import SHIPPED, Section, checked, read_toml

NOMINAL_HZ = 50.0


class Droop(NamedTuple):
    """Activation as a share of the sold capacity, positive for more consumption.

    The share is `(frequency - zero_hz) / span_hz`, kept within `lowest` and `highest`.
    """

    zero_hz: PositiveFloat
    span_hz: PositiveFloat
    lowest: Literal[-1, 0]
    highest: Literal[0, 1]

    @property
    def directions(self) -> tuple[int, ...]:
        """The ways in which it moves consumption: -1 for less, 1 for more."""
        return tuple(bound for bound in (self.lowest, self.highest) if bound)

    @property
    def for_disturbances(self) -> bool:
        """Whether it acts only outside a band around 50 Hz, as FCR-D does. It then acts one way.

        Such a product may go on beyond full activation, and past its hour until the frequency is back.
        """
        return self.zero_hz != NOMINAL_HZ

    @property
    def middle_hz(self) -> float:
        """The frequency in the middle of its range."""
        return round(self.zero_hz + self.span_hz * (self.lowest + self.highest) / 2, 9)


class NumberedTests(Section):
    rules: Literal["fcr_n", "fcr_d"]
    sequence_id: int
    stairs_id: int


class FingridCodes(Section):
    data_set: int
    business_type: str
    aggregated_business_type: str
    product_type: str | None = None


class GridReserve(Section):
    volume_mw: PositiveFloat
    lag_s: PositiveFloat


class Frr(Section):
    activated_by: Literal["signal", "order"]
    market: str
    process_type: str
    ramp_overlap: float = Field(default=0.0, ge=0, le=1)


class ProductRow(Section):
    """One table of `config/products.toml`, which explains each key."""

    label: str
    colour: str = Field(pattern=r"^#[0-9a-fA-F]{6}$")
    sold_by_default: bool = False
    share_up: NonNegativeFloat
    share_down: NonNegativeFloat
    rank: int
    energy_paid: bool = False
    droop: Droop | None = None
    tso_service: str = Field(default="", pattern=r"^[A-Za-z0-9]+$")
    frr: Frr | None = None
    price_header: re.Pattern[str] | None = None
    tests: NumberedTests | None = None
    fingrid: FingridCodes | None = None
    grid: GridReserve | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        droop = self.droop
        if bool(droop) == bool(self.frr) or bool(droop) != bool(self.tso_service):
            raise ValueError("give either droop and tso_service, or frr")
        if droop is None:
            if sorted((self.share_up, self.share_down)) != [0, 1]:
                raise ValueError("of share_up and share_down, one must be 1 and the other 0")
            return self
        if self.share_up < -droop.lowest or self.share_down < droop.highest:
            raise ValueError("share_up and share_down must cover the droop curve's full activation")
        one_way = len(droop.directions) == 1 and droop.directions[0] * (droop.zero_hz - NOMINAL_HZ) > 0
        if not (one_way if droop.for_disturbances else droop.directions):
            raise ValueError(
                f"the droop curve must act away from {NOMINAL_HZ:g} Hz. Set zero_hz = {NOMINAL_HZ:g}, or "
                "make it one-way: lowest = -1 alone below that frequency, or highest = 1 alone above it"
            )
        return self


def _read_rows() -> dict[str, ProductRow]:
    path, rows = SHIPPED / "products.toml", dict[str, ProductRow]()
    for name, table in read_toml(path).items():
        # Names head columns, beside the likes of `bought_mw` and `capacity_eur`.
        if not re.fullmatch(r"[a-z]?(fcr|frr|ffr)[a-z0-9_]*", name):
            raise InputError(
                f"{path}: [{name}] cannot name a product. Begin with fcr, ffr, afrr or mfrr, and use small "
                "letters, digits and underscores."
            )
        row = checked(ProductRow, table, f"{path}, [{name}]")
        for other, key in itertools.product(rows, ("label", "tso_service")):
            if getattr(row, key) and getattr(row, key).lower() == getattr(rows[other], key).lower():
                raise InputError(f"{path}: [{name}] has the same {key} as [{other}]. Give each its own.")
        rows[name] = row
    return dict(sorted(rows.items(), key=lambda named: named[1].droop is None))


_ROWS = _read_rows()


class Product(StrEnum):
    """Has a member for each row, such as `Product("fcr_n")`."""

    vars().update({name.upper(): name for name in _ROWS})

    @property
    def row(self) -> ProductRow:
        return _ROWS[self]

    @property
    def label(self) -> str:
        return _ROWS[self].label

    @property
    def droop(self) -> Droop:
        """Only `FCR_PRODUCTS` have one."""
        droop = _ROWS[self].droop
        assert droop, self
        return droop

    @property
    def frr(self) -> Frr:
        """Only for `FRR_PRODUCTS`."""
        frr = _ROWS[self].frr
        assert frr, self
        return frr

    @property
    def directions(self) -> tuple[int, ...]:
        """The ways in which it moves consumption: -1 for less, 1 for more."""
        row = _ROWS[self]
        return row.droop.directions if row.droop else (-1 if row.share_up else 1,)


PRODUCTS = tuple(Product)
FCR_PRODUCTS = tuple(product for product in Product if product.row.droop)
"""Those that follow the frequency. They come first in `Product`."""
FRR_PRODUCTS = tuple(product for product in Product if product.row.frr)
"""Those that the TSO activates."""
FOR_DISTURBANCES = tuple(product for product in FCR_PRODUCTS if product.droop.for_disturbances)
BY_RANK = tuple(sorted(Product, key=lambda product: product.row.rank))
"""In the order in which they get headroom when there is too little."""
DEFAULT_PRODUCTS = tuple(product for product in Product if product.row.sold_by_default)
SHARES_UP = tuple(product.row.share_up for product in Product)
SHARES_DOWN = tuple(product.row.share_down for product in Product)
RAMP_OVERLAPS = tuple(product.row.frr.ramp_overlap if product.row.frr else 0.0 for product in Product)


def listed_products(sold: Iterable[Product]) -> tuple[Product, ...]:
    """The products that a table or report has columns for: the default ones, and any other that is sold."""
    return tuple(sorted({*DEFAULT_PRODUCTS, *sold}, key=PRODUCTS.index))


class Reserves(tuple[float, ...]):
    """Megawatts of each product, in the order of `Product`. Those that are not given are zero."""

    __slots__ = ()

    def __new__(cls, *megawatts: float, **named: float) -> Self:
        if not named:
            megawatts += (0.0,) * (len(PRODUCTS) - len(megawatts))
        else:
            megawatts += tuple(named.pop(product, 0.0) for product in PRODUCTS[len(megawatts) :])
        if named or len(megawatts) > len(PRODUCTS):
            raise TypeError(f"the products are {', '.join(PRODUCTS)}")
        return tuple.__new__(cls, megawatts)

    def __getnewargs__(self) -> tuple[float, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        shown = listed_products(product for product in Product if self.of(product))
        return f"Reserves({', '.join(f'{product}={self.of(product)!r}' for product in shown)})"

    def of(self, product: Product) -> float:
        return self[PRODUCTS.index(product)]

    def less(self, other: "Reserves") -> "Reserves":
        """What the other lacks of these. Less than a kilowatt is rounding."""
        lacks_mw = (round(mw - held_mw, 6) for mw, held_mw in zip(self, other, strict=True))
        return Reserves(*(mw if mw > 1e-3 else 0.0 for mw in lacks_mw))

    def in_words(self) -> str:
        """Such as `1 MW FCR-N and 4.5 MW FCR-D up`."""
        *most, last = [
            f"{round(mw, 2):g} MW {each.label}" for each, mw in zip(Product, self, strict=True) if mw
        ] or ["nothing"]
        return f"{', '.join(most)} and {last}" if most else last

    @property
    def up_mw(self) -> float:
        """The headroom that they need below the baseline."""
        return sum(share * mw for share, mw in zip(SHARES_UP, self, strict=True))

    @property
    def down_mw(self) -> float:
        """The headroom that they need above the baseline."""
        return sum(share * mw for share, mw in zip(SHARES_DOWN, self, strict=True))


NO_RESERVES = Reserves()


def largest(reserves: Iterable[Reserves]) -> Reserves:
    """The most of each product."""
    return Reserves(*map(max, zip(NO_RESERVES, *reserves, strict=True)))
