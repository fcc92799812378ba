"""Site keys: the market and the grid tariffs."""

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


class Tariffs(Section):
    tso_eur_per_mwh: float = 0.0
    """The transmission tariff on all power bought. It may be negative."""
    dso_eur_per_mwh: float = 0.0
    """The distribution tariff on all power bought. It may be negative."""
