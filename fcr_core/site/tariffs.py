"""Site keys: the grid tariffs."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from fcr_core.settings import Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class TimeOfUse(Section):
    eur_per_mwh: float
    """What is added to the flat tariffs at these times. It may be negative."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(tuple(range(1, 13)), min_length=1)
    """The months in which it applies, from 1 to 12."""
    days: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1)
    """The days on which it applies, from `mon` to `sun`."""
    from_hour: int = Field(0, ge=0, le=23)
    """The local hour at which it starts."""
    to_hour: int = Field(24, ge=0, le=24)
    """The local hour at which it ends. Below `from_hour`, it runs over midnight."""

    @model_validator(mode="after")
    def _has_hours(self) -> Self:
        if self.from_hour == self.to_hour:
            raise ValueError("from_hour equals to_hour. For the whole day, leave both out")
        return self

    @property
    def hours(self) -> list[int]:
        end = self.to_hour if self.to_hour > self.from_hour else self.to_hour + 24
        return [hour % 24 for hour in range(self.from_hour, end)]


class Tariffs(Section):
    tso_eur_per_mwh: float = 0.0
    """The transmission tariff on all power bought. It may be negative."""
    dso_eur_per_mwh: float = 0.0
    """The distribution tariff on all power bought. It may be negative."""
    time_of_use: tuple[TimeOfUse, ...] = ()
    """Tariffs by season, day and hour. All that apply are added to the flat ones."""
