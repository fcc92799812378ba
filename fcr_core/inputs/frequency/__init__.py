"""Reading recorded grid frequency."""

from fcr_core.inputs.frequency.recording import Recording, open_recording, read_frequency, read_frequency_days

__all__ = ["Recording", "open_recording", "read_frequency", "read_frequency_days"]
