"""Finding the column that says when, in a table whose headers are not ours."""

import re

from fcr_core.errors import InputError
from fcr_core.inputs.tables.cells import Cells, quoted
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.stamps import is_stamp
from fcr_core.inputs.tables.table import Table

_START = re.compile(r"start|from|begin|fra$|från|alku")
_END = re.compile(r"^end|end(?:time|date)?(?:utc|ces?t|ees?t|cetcest|local)?$|^to$|^till?$|slut|loppu|ending")
_OTHER = re.compile(r"update|publi|created|modified|export|download")
_WHEN = re.compile(r"time|date|datum|dato|hour|mtu|period|^tid|aika|zeit|^ts$|^t$|^sec|epoch|unix|utc")
_HOUR = re.compile(r"time|hour|^tid|timm|tunti|aika|klo|zeit|stunde|start|from|^fr[aå]|^von")
_PAST_MIDNIGHT = r"\dT0*[1-9]|[1-9]0?:|:0?[1-9]| \d\d?\.\d\d"
_CLOCK_ALONE = r"^\d\d?(?:[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)?(?: ?[ap]m)?$"
_UNTIL = "[ \N{NO-BREAK SPACE}]*[-\N{EN DASH}][ \N{NO-BREAK SPACE}]*[0-9:.]+$"


def with_time_column(table: Table, stated: str | None = None) -> tuple[Table, str]:
    """The header of each row's time or start. A date and a time of day in two columns are joined.

    `stated` is the header that the file's layout has for it.
    """
    chosen = (table.source.chosen_header(name, table.headers) for name in ("time", "start"))
    header = next(filter(None, chosen), None) or stated or _likeliest(table)
    clock = next((name for name in table.headers if name != header and _is_clock(table, name)), None)
    cells = table.cells(header)
    if not clock or not is_stamp(cells[0]) or cells.matches(_PAST_MIDNIGHT).any():
        return table, header
    days = cells.replaced(r"[T ]00:00.*", "").texts()
    hours = table.cells(clock).replaced(_UNTIL, "").texts()
    if _are_counted_from_one(table.cells(clock)):
        if "25" in hours:
            raise InputError(
                f"{table.place(hours.index('25'))}: {quoted(clock)} counts to 25, so it does not follow the "
                "clock. Give the time at which each hour starts, with the repeated one twice."
            )
        table.source.notify(f"{quoted(clock)} counts to 24, so 1 is read as the hour from 00:00 to 01:00.")
        hours = [str(int(hour) - 1) for hour in hours]
    joined = Cells.of([f"{day} {hour}" for day, hour in zip(days, hours, strict=True)])
    return table.with_column(f"{header} {clock}", joined), f"{header} {clock}"


def end_column(table: Table, start: str) -> str | None:
    ends = (name for name in table.headers if name != start and _END.search(key(name)))
    return table.source.chosen_header("end", table.headers) or next(
        (name for name in ends if is_stamp(table.cells(name)[0])), None
    )


def may_be_time(header: str) -> bool:
    return any(pattern.search(key(header)) for pattern in (_WHEN, _HOUR, _END))


def _likeliest(table: Table) -> str:
    def merit(header: str) -> tuple[bool, ...]:
        name, first = key(header), table.grid.columns[table.headers.index(header)][0]
        is_exact = "utc" in name or bool(re.search(r"Z$|:\d\d ?[+-]\d\d", first))
        is_named = bool(_WHEN.search(name) or _START.search(name))
        return is_stamp(first), is_named, ":" in first, is_exact, "start" in name

    candidates = [
        header for header in table.headers if not (_END.search(key(header)) or _OTHER.search(key(header)))
    ]
    best = max(candidates, key=merit, default=None)
    if best is None or not any(merit(best)[:2]):
        raise table.unknown_columns("no column is known to hold the time at which each row starts", "time")
    return best


def _is_clock(table: Table, header: str) -> bool:
    """Hours with neither a 0 nor a 24 among them are not taken: they may be starts or ends."""
    if not _HOUR.search(key(header)) or _OTHER.search(key(header)):
        return False
    cells = table.cells(header)
    return bool(
        cells.replaced(_UNTIL, "").matches(_CLOCK_ALONE).all() and cells.matches(r"^0+$|^24$|\D").any()
    )


def _are_counted_from_one(hours: Cells) -> bool:
    return not hours.matches(r"^0+$|\D").any()
