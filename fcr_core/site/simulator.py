"""Site keys: the simulated plant, beyond what the real one's keys say."""

from pydantic import PositiveFloat

from fcr_core.settings import Section


class SimulatorSettings(Section):
    watchdog_s: PositiveFloat = 3.0
    """How long the PLC bears a still heartbeat before it goes to the fallback."""
