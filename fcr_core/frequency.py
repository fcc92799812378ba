"""Reading recorded grid frequency."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from fcr_core.errors import InputError
from fcr_core.site.model import Site
from fcr_core.tables import read_rows
from fcr_core.trace import Trace

_FINGRID_TIME = ZoneInfo("Europe/Helsinki")


def read_frequency(path: Path, site: Site) -> Trace:
    """A trace in Fingrid's layout, where a drop-out is written as 0 Hz."""
    samples = {
        row.time("Time", _FINGRID_TIME).timestamp(): row.number("Value") or np.nan
        for row in read_rows(path, ("Time", "Value"))
    }
    if len(samples) < 2:
        raise InputError(f"{path}: a frequency trace needs at least two samples.")
    time_s, frequency_hz = np.array(sorted(samples.items())).T
    return Trace(time_s, frequency_hz)
