"""Reading recorded grid frequency."""

from fcr_core.inputs.frequency.recording import (
    FrequencyRecording,
    open_recording,
    read_frequency,
    read_frequency_days,
)

__all__ = ["FrequencyRecording", "open_recording", "read_frequency", "read_frequency_days"]
