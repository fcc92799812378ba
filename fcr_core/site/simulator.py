"""Site keys: the simulated plant, beyond what the real one's keys say."""

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from fcr_core.settings import Section


class SimulatorSettings(Section):
    watchdog_s: PositiveFloat = 3.0
    """How long the PLC bears a still heartbeat before it goes to the fallback."""
    frequency_noise_hz: NonNegativeFloat = 0.0
    """The standard deviation of the frequency meter's noise."""
    frequency_resolution_hz: NonNegativeFloat = 0.0
    """The frequency meter's smallest step. 0: any value."""
    power_noise_mw: NonNegativeFloat = 0.0
    """The standard deviation of the power meter's noise."""
    power_resolution_mw: NonNegativeFloat = 0.0
    """The power meter's smallest step. 0: any value."""
    meter_update_s: NonNegativeFloat = 0.0
    """The time from one measurement of frequency and power to the next. 0: each read is fresh."""
    ramp_down_mw_per_s: PositiveFloat | None = None
    """The fastest fall of load, where it differs from `electrolyzer.ramp_mw_per_s`."""
    seed: NonNegativeInt = 1
    """The same seed gives the same meter noise and the same generated frequency."""
    strict_opcua: bool = False
    """Whether the OPC UA server refuses what a Siemens PLC refuses."""
