"""Site keys: the control loop."""

from pydantic import Field

from fcr_core.settings import Section


class Control(Section):
    cycle_s: float = Field(default=0.1, ge=0.01, le=1)
    """The time from one setpoint to the next."""
    baseline_ramp_share: float = Field(default=0.5, gt=0, le=1)
    """The share of the plant's ramp rate at which the baseline moves to a new interval's."""
