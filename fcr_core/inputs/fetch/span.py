"""The span of time that is asked for."""

from datetime import datetime, timedelta

from fcr_core.errors import InputError
from fcr_core.inputs.limits import HORIZON_YEARS
from fcr_core.times import iso


def check_span(start: datetime, end: datetime) -> None:
    if end <= start:
        raise InputError(f"--end {iso(end)} is not after --start {iso(start)}. The end is not included.")
    if end - start > timedelta(days=365.25 * HORIZON_YEARS):
        raise InputError(f"{iso(start)} to {iso(end)} is too long: the limit is {HORIZON_YEARS} years.")
