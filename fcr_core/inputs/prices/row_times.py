"""When each row of a price file starts, and how long it lasts."""

import re

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.prices.intervals import describe, lengths_s
from fcr_core.inputs.prices.layouts import PriceLayout
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Cells, Flags, Integers
from fcr_core.inputs.tables.clock_changes import changes, without_minute_marks
from fcr_core.inputs.tables.time_column import end_column, with_time_column
from fcr_core.inputs.trace import Floats
from fcr_core.times import CENTRAL_EUROPE, DAY_S, HOUR_S, QUARTER_S

_RANGE_MARK = " [-\N{EN DASH}] "


def row_times(table: Table, layout: PriceLayout, spare: Flags) -> tuple[Floats, Floats | None]:
    stated = next((header for header in table.headers if layout.name_for(header) == "time"), None)
    table, start = with_time_column(table, stated)
    end = end_column(table, start)
    cells = _with_range_marks(table.cells(start))
    if re.search(_RANGE_MARK, cells[0]):
        end = f"the end of {start}"
        table = table.with_column(end, cells.replaced(f"^.*{_RANGE_MARK}", ""))
        table = table.with_column(start, cells.replaced(f"{_RANGE_MARK}.*$", ""))
        # Nord Pool and others give the date once, as in 01.03.2025 14:00 - 15:00.
        end = end if len(table.cells(end)[0]) > len("15:00:00") else None
    starts_s = without_minute_marks(table.times(start, layout.zone, spare))
    if end is None:
        return starts_s, None
    known_s = np.nan_to_num(starts_s, nan=np.nanmax(starts_s, initial=0))
    return starts_s, table.ends(end, known_s, table.zone_in_header(start) or layout.zone)


def _with_range_marks(cells: Cells) -> Cells:
    """14:00-15:00 looks like a time and its offset, but an offset does not change from row to row."""
    if re.search(r" \d\d?:\d\d-\d\d?:\d\d$", cells[0]) and len(cells.replaced("^.*-", "").distinct()[0]) > 2:
        return cells.replaced(r"-(\d\d?:\d\d)$", r" - \1")
    return cells


def row_intervals(table: Table, starts_s: Floats, ends_s: Floats | None) -> tuple[Integers, Integers]:
    starts = starts_s.round().astype(np.int64)
    if (odd := starts % QUARTER_S != 0).any():
        raise InputError(
            f"{table.place(odd.argmax())}: it does not start on a quarter hour. "
            "Each price must be for 15 or 60 minutes."
        )
    if ends_s is None:
        steps_s = np.diff(np.unique(starts))
        if len(steps_s) > 1 and steps_s.min() >= DAY_S - HOUR_S:
            raise InputError(
                f"{table.source.name}: its stamps are a day or more apart, and each price must be for 15 or "
                "60 minutes. Give each row its date and starting time, such as 2025-03-01 14:00."
            )
        lengths = lengths_s(starts)
        if (
            back := (lengths == HOUR_S) & (starts > starts[lengths < HOUR_S].min(initial=starts.max()))
        ).any():
            when = describe(starts[back], HOUR_S, table.source.site.timezone)
            table.source.notify(
                f"it goes from quarters back to hours. Each row is read as an hour, for {when}."
            )
        return starts, lengths
    # Some write the end as the interval's last minute or second.
    lengths = ((ends_s - starts + 60) // QUARTER_S * QUARTER_S).astype(np.int64)
    lengths = _mended_at_clock_change(table, starts, lengths)
    if (odd := ~np.isin(lengths, (QUARTER_S, HOUR_S)) | (starts % np.maximum(lengths, 1) != 0)).any():
        raise InputError(
            f"{table.place(odd.argmax())}: it lasts {(ends_s - starts)[odd.argmax()] / 60:g} minutes. "
            "Each price must be for a quarter or a whole hour of the clock."
        )
    return starts, lengths


def _mended_at_clock_change(table: Table, starts_s: Integers, lengths_s: Integers) -> Integers:
    """Some publishers give the last interval before a clock change an end that is an hour out."""
    mended = lengths_s.copy()
    for change in changes(starts_s.astype(float), CENTRAL_EUROPE):
        until_s = change.at_s - starts_s
        wrong = np.isin(until_s, (QUARTER_S, HOUR_S)) & (np.abs(lengths_s - until_s) == HOUR_S)
        if wrong.any():
            mended[wrong] = until_s[wrong]
            table.source.notify(
                f"{table.grid.row_word} {table.grid.rows[wrong.argmax()]} ends an hour off the clock change, "
                "and is read as ending there."
            )
    return mended
