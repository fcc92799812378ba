"""Site keys: the electrolyzer."""

from datetime import datetime
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from fcr_core.errors import InputError
from fcr_core.settings import Section
from fcr_core.times import parse_time


class Outage(Section):
    start: datetime
    """When the window opens. Without an offset it is local time."""
    end: datetime
    """When it closes."""
    max_mw: NonNegativeFloat = 0.0
    """The highest load meanwhile. At 0 the plant is off, and its warm-up can begin only at `end`."""

    def span(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        try:
            start, end = (parse_time(moment.isoformat(), zone) for moment in (self.start, self.end))
        except InputError as error:
            raise InputError(f"electrolyzer.outages: {error}") from None
        if end <= start:
            raise InputError(
                f"electrolyzer.outages: the window from {self.start} does not end after it starts."
            )
        return start, end


class Electrolyzer(Section):
    curve: tuple[tuple[PositiveFloat, NonNegativeFloat], ...] = Field(min_length=2)
    """Points of load in MW and production in kg/h, from the minimum load to the maximum."""
    standby_mw: NonNegativeFloat
    """The consumption in standby."""
    startup_cost_eur: NonNegativeFloat
    """The cost of leaving `off`, warm-up energy included."""
    startup_minutes: NonNegativeFloat = 0.0
    """The warm-up time from `off`. From standby the plant runs at once."""
    outages: tuple[Outage, ...] = ()
    """Planned windows in which the plant is out or derated."""
    dead_time_s: NonNegativeFloat = 0.1
    """The wait before the plant reacts to a new setpoint."""
    ramp_mw_per_s: PositiveFloat
    """The fastest change of load."""
    lag_s: NonNegativeFloat = 0.2
    """The time constant of the first-order lag that follows the ramp limit."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(left[0] >= right[0] for left, right in pairwise(self.curve)):
            raise ValueError("the loads in curve must rise from each point to the next")
        if self.standby_mw > self.min_mw:
            raise ValueError(f"standby_mw is above the minimum load of {self.min_mw:g} MW")
        return self

    @property
    def min_mw(self) -> float:
        return self.curve[0][0]

    @property
    def max_mw(self) -> float:
        return self.curve[-1][0]
