"""Site keys: the market."""

import math
from typing import Literal

from pydantic import NonNegativeFloat

from fcr_core.products import Product
from fcr_core.settings import NameOrFile, Section
from fcr_core.terms_file import NamedTerms

Zone = Literal["DK2", "FI", "SE1", "SE2", "SE3", "SE4", "NO1", "NO2", "NO3", "NO4", "NO5"]

COUNTRY_TIMEZONES = {
    "DK": "Europe/Copenhagen",
    "FI": "Europe/Helsinki",
    "SE": "Europe/Stockholm",
    "NO": "Europe/Oslo",
}


class Qualified(Section):
    fcr_n: NonNegativeFloat | None = None
    """The most FCR-N that may be sold. By default, all that the plant's range allows."""
    fcr_d_up: NonNegativeFloat | None = None
    """The same for FCR-D up."""
    fcr_d_down: NonNegativeFloat | None = None
    """The same for FCR-D down."""

    def of(self, product: Product) -> float:
        megawatts: float | None = getattr(self, product)
        return math.inf if megawatts is None else megawatts


class QualifiedMinimum(Section):
    fcr_n: NonNegativeFloat = 0.0
    """The least FCR-N that may be sold in an hour, if any is. No bid is smaller."""
    fcr_d_up: NonNegativeFloat = 0.0
    """The least FCR-D up."""
    fcr_d_down: NonNegativeFloat = 0.0
    """The least FCR-D down."""

    def of(self, product: Product) -> float:
        megawatts: float = getattr(self, product)
        return megawatts


class Market(Section):
    zone: Zone
    """The bidding zone. It also sets the site's local time."""
    rules: NameOrFile = "nordic-2025"
    """The rule set that tests and audits judge by: `nordic-2022`, `nordic-2025` or a file."""
    terms: NamedTerms | None = None
    """A file of gates, payment and bid sizes, to use in place of the zone's shipped market terms."""
    products: tuple[Product, ...] = tuple(Product)
    """The reserves that may be sold."""
    min_bid_mw: NonNegativeFloat = 0.1
    """The smallest quantity of a reserve that can be sold."""
    bid_step_mw: NonNegativeFloat = 0.1
    """Reserves are sold in multiples of this; 0 allows any quantity."""
    qualified_mw: Qualified = Qualified()
    """The prequalified capacity of each product: paste the site keys that `h2fcr hil` prints."""
    qualified_min_mw: QualifiedMinimum = QualifiedMinimum()
    """The smallest capacity tested of each product, which `h2fcr hil` prints too. The TSOs let a unit sell
    only within the range tested."""
