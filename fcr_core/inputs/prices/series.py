"""One price, or one volume, as one file gives it."""

from dataclasses import dataclass

from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Flags, Integers
from fcr_core.inputs.trace import Floats


@dataclass(frozen=True, slots=True)
class PriceSeries:
    column: str
    starts_s: Integers
    lengths_s: Integers
    eur: Floats
    """NaN where the cell is blank, or holds a number that means "not published". MW for a volume."""
    unpublished: dict[str, Flags]
    """The rows that hold such a number, by what shows it."""
    stands_in: Flags
    """A zero for an hour in which nothing was bought. It yields to any other file's price."""
    volumes_mw: Floats | None
    header: str
    table: Table
    """The rows that it came from, one for each price."""
