"""Reading recorded grid frequency."""

from fcr_core.frequency.days import read_frequency, read_frequency_days

__all__ = ["read_frequency", "read_frequency_days"]
