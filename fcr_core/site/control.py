"""Site keys: the control loop."""

from typing import Literal

from pydantic import Field, NonNegativeFloat

from fcr_core.settings import Section


class Control(Section):
    cycle_s: float = Field(default=0.1, ge=0.01, le=1)
    """The time from one setpoint to the next."""
    baseline_ramp_share: float = Field(default=0.5, gt=0, le=1)
    """The share of the plant's ramp rate at which the baseline moves to a new interval's."""
    hold_s: float = Field(default=2.0, ge=0, le=30)
    """How long a drop-out of the frequency or the link is borne before the reserves count as lost."""
    frozen_s: NonNegativeFloat = 60.0
    """A frequency that repeats exactly for this long is a dead meter's. A meter finer than 5 mHz gets less
    time, and a test signal's step five times as much. 0: never."""
    safe_state: Literal["standby", "off"] = "standby"
    """Where the plant goes when no plan covers the time. A cold plant stays off."""
