"""Site keys: how to read files that leave something open. The commands' reading options set these."""

from datetime import tzinfo
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from fcr_core.settings import Section
from fcr_core.times import parse_zone


class Reading(Section):
    timezone: str | None = None
    """The zone of stamps that state none, in files of no known layout. Unset, it is the site's own."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2025 where the file does not show it."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the file does not show whether 1,234 is about one or about a thousand."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Headers for columns that are not recognised, as in `{ spot = "Pris" }`."""
    area: str | None = None
    """The price area to take from files that hold it, in place of the site's zone."""
    eur_rate: dict[str, PositiveFloat] = Field(default_factory=dict)
    """What one euro costs in each other currency, as in `{ DKK = 7.46 }`."""
    fill_gaps: bool = False
    """Whether a missing price is replaced by the one before it. Otherwise it is an error."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("eur_rate")
    @classmethod
    def _by_code(cls, rates: dict[str, float]) -> dict[str, float]:
        return {code.upper(): rate for code, rate in rates.items()}

    @property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else parse_zone(self.timezone)
