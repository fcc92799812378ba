"""One measurement, beside its baseline from the same run."""

from typing import NamedTuple


class Figure(NamedTuple):
    work: str
    measured: str
    baseline: str
    ratio: str
    target: str
    met: bool | None
    """None where there is no target."""
