"""The publishers' own layouts, as `config/price_layouts.toml` lists them."""

import re
from datetime import tzinfo
from functools import cache
from typing import Literal

from pydantic import Field, field_validator

from fcr_core.inputs.prices.table import COLUMN_NAMED, FRR_MARKETS
from fcr_core.inputs.settings import SHIPPED, Section, checked, read_toml
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.header import key
from fcr_core.times import parse_zone


class PriceLayout(Section):
    """One table of `config/price_layouts.toml`, which explains each key."""

    name: str
    marks: tuple[re.Pattern[str], ...]
    title: re.Pattern[str] | None = None
    timezone: str | None = None
    dates: Literal["day-first", "month-first"] | None = None
    areas: tuple[str, ...] = ()
    columns: dict[str, re.Pattern[str]] = Field(default_factory=dict)
    only_columns: bool = False
    spot_areas: dict[str, re.Pattern[str]] = Field(default_factory=dict)
    sum_volume_by: tuple[str, ...] = ()
    day_sections: bool = False
    blank_is_no_demand: bool = False
    zero_is_no_demand: bool = False
    refused: str | None = None

    @field_validator("columns")
    @classmethod
    def _are_columns(cls, columns: dict[str, re.Pattern[str]]) -> dict[str, re.Pattern[str]]:
        for name in columns:
            if name.format(market=min(FRR_MARKETS)) not in (*COLUMN_NAMED, "time"):
                raise ValueError(f"{name} is no name that --column takes")
        return columns

    @property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else parse_zone(self.timezone)

    def name_for(self, header: str) -> str | None:
        """The name of the column that this header stands for, perhaps with `{market}` in it."""
        return next((name for name, pattern in self.columns.items() if pattern.fullmatch(key(header))), None)

    def spot_area(self, header: str) -> str | None:
        return next(
            (area for area, pattern in self.spot_areas.items() if pattern.fullmatch(key(header))), None
        )


class _Layouts(Section):
    layout: tuple[PriceLayout, ...]
    eic: dict[str, str]


COMMON_RESERVE_AREAS = ("SE1", "SE2", "SE3", "SE4", "DK2")
"""One price for each FCR product holds in all of these."""

FINGRID = PriceLayout(name="Fingrid", marks=(), timezone="UTC", areas=("FI",))
PLAIN = PriceLayout(name="plain table", marks=())


def layout_of(table: Table) -> PriceLayout:
    keys = [key(header) for header in table.headers]
    for layout in _known().layout:
        is_titled = layout.title is None or layout.title.search(key(table.grid.title))
        if is_titled and all(any(map(mark.match, keys)) for mark in layout.marks):
            return layout
    is_reply = table.grid.row_word == "record" or "datasetid" in keys
    return FINGRID if is_reply and {"starttime", "endtime", "value"} <= set(keys) else PLAIN


def area_codes() -> dict[str, str]:
    """ENTSO-E's code for each area."""
    return _known().eic


@cache
def _known() -> _Layouts:
    path = SHIPPED / "price_layouts.toml"
    return checked(_Layouts, read_toml(path), str(path))
