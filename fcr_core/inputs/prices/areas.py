"""Which price area of a file is the site's."""

import re

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.headers import area_in, is_area
from fcr_core.inputs.prices.layouts import COMMON_RESERVE_AREAS, PriceLayout, area_codes
from fcr_core.inputs.prices.table import COLUMN_NAMED
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import quoted

_HEADERS = (
    "area",
    "price area",
    "bidding zone",
    "map code",
    "delivery area",
    "elområde",
    "zone",
    "mba",
    "area code",
)
_IN_TITLE = re.compile(r"\b(?:(?:DK|SE|NO)[1-5]|FI)\b")


def in_area(table: Table, layout: PriceLayout) -> tuple[Table, str | None]:
    """The rows of the site's area, and that area if the file names one."""
    if header := _area_column(table):
        texts, which = table.cells(header).distinct()
        coded = {code: area for area, code in area_codes().items()}
        areas = [coded.get(text) or area_in(text) or text.upper() for text in texts]
        if "" in areas and len(areas) > 1:
            raise InputError(
                f"{table.place(np.argmax(which == areas.index('')))}: the area is empty. Add it."
            )
        if areas != [""]:
            area = _chosen(table, areas)
            return table.where(np.array([name == area for name in areas])[which]), area
    if layout.areas:
        return table, _chosen(table, list(layout.areas))
    by_header = {header: layout.spot_area(header) or area_in(header) for header in table.headers}
    named = list(filter(None, by_header.values())) or _IN_TITLE.findall(table.grid.title)
    picked = filter(None, (table.source.chosen_header(name, table.headers) for name in COLUMN_NAMED))
    # A column that the user names, and that names no area itself, is the site's.
    is_settled = any(by_header.values()) and any(not by_header[header] for header in picked)
    if not named or (is_settled and _wanted(table)[0] not in named):
        return table, None
    return table, _chosen(table, named)


def _area_column(table: Table) -> str | None:
    by_content = (
        name for name, cells in zip(table.headers, table.grid.columns, strict=True) if is_area(cells[0])
    )
    return table.find(*_HEADERS) or next(by_content, None)


def _wanted(table: Table) -> list[str]:
    site = table.source.site
    return [area.upper() for area in (site.reading.area, site.market.zone) if area]


def _chosen(table: Table, areas: list[str]) -> str:
    wanted = _wanted(table)
    # Where there is a choice, the site's zone is no stand-in for an area that was asked for.
    for area in wanted if len(set(areas)) == 1 else wanted[:1]:
        if area in areas:
            return area
    if "DK2" in areas and wanted[0] in COMMON_RESERVE_AREAS and table.find("AuctionType"):
        # Energinet lists the common reserve auctions under its own area.
        return "DK2"
    held = [quoted(area)[1:-1] for area in sorted(set(areas))[:12]]
    raise InputError(
        f"{table.source.name}: it has prices for {', '.join(held)}, and none for {wanted[0]}, the "
        f"{'area asked for' if len(wanted) > 1 else 'zone of the site'}. To read it all the same, "
        f"pass --area {held[0]}{' or another of these' if held[1:] else ''}."
    )
