"""The publishers' own layouts, and what each leaves unsaid."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.header import key
from fcr_core.times import CENTRAL_EUROPE


@dataclass(frozen=True, slots=True)
class PriceLayout:
    name: str
    marks: tuple[str, ...]
    """Headers that a file of this layout has, each by the beginning of its key."""
    zone: tzinfo | None = None
    dates: str | None = None
    """Only for stamps that a spreadsheet takes for text, and so never writes in its own order."""
    areas: tuple[str, ...] = ()
    """Where its prices hold, if it has no column to say so."""
    spelled_out: dict[str, str] = field(default_factory=dict)
    """What the beginning of a header stands for."""
    blank_is_no_demand: bool = False
    """A blank price beside a volume of 0 means that nothing was bought, not that nothing was published."""


COMMON_RESERVE_AREAS = ("SE1", "SE2", "SE3", "SE4", "DK2")
"""One price for each reserve holds in all of these."""

FINGRID = PriceLayout("Fingrid", ("starttime", "endtime", "value"), UTC, areas=("FI",))
PLAIN = PriceLayout("plain table", ())

_LAYOUTS = (
    PriceLayout("Energi Data Service", ("hourutc", "pricearea")),
    PriceLayout("Energi Data Service", ("timeutc", "pricearea")),
    PriceLayout("Mimer", ("datum", "fcrnpris"), CENTRAL_EUROPE, areas=COMMON_RESERVE_AREAS),
    PriceLayout("ENTSO-E", ("mtu",), dates="day-first"),
    PriceLayout("Nord Pool", ("deliverystart", "deliveryend")),
    PriceLayout(
        "Statnett",
        ("timelocal", "hournumber"),
        CENTRAL_EUROPE,
        dates="day-first",
        spelled_out={"fcrdprice": "FCR-D up", "fcrdvolume": "FCR-D up"},
        blank_is_no_demand=True,
    ),
)


def layout_of(table: Table) -> PriceLayout:
    keys = [key(header) for header in table.headers]
    is_reply = table.grid.row_word == "record" or "datasetid" in keys
    for layout in (*_LAYOUTS, *([FINGRID] if is_reply else [])):
        if all(any(name.startswith(mark) for name in keys) for mark in layout.marks):
            return layout
    return PLAIN
