"""The time and frequency in one table."""

import re

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.time_column import with_time_column
from fcr_core.inputs.trace import Floats, Trace
from fcr_core.times import FINLAND, HOUR_S

_POSSIBLE_HZ = (45.0, 55.0)
"""Outside this no grid is running, so the meter has dropped out."""
COARSEST_STEP_S = 1.25
"""One sample a second, with room for jitter."""
_NAMES = ("frequency", "frequency_hz", "GridFreq", "f", "Hz", "f_hz")
_ALIKE = re.compile(r"freq|frekv|taajuus|hz$")
_LEAST_DATE = 20_000
"""The smallest number that is taken for a date rather than for seconds since the recording began."""


def samples_in(table: Table) -> Trace:
    """In the file's order, with NaN for each drop-out."""
    table, time_header = with_time_column(table)
    header = _frequency_header(table, time_header)
    frequency_hz = table.numbers(header, blanks=True, small=True)
    possible = (frequency_hz >= _POSSIBLE_HZ[0]) & (frequency_hz <= _POSSIBLE_HZ[1])
    strange = ~possible & (np.nan_to_num(frequency_hz) != 0)
    if strange.sum() > possible.sum():
        raise InputError(
            f"{table.place(strange.argmax())}: {quoted(header)} is {frequency_hz[strange.argmax()]:g}, "
            "which is no frequency of a 50 Hz grid. Give it in hertz, or pass --column frequency=HEADER."
        )
    is_fingrid = (key(time_header), key(header)) == ("time", "value")
    return Trace(
        _times(table, time_header, is_fingrid and not table.source.site.reading.timezone),
        np.where(possible, frequency_hz, np.nan),
    )


def usual_step_s(time_s: Floats) -> float | None:
    steps_s = np.abs(np.diff(time_s))
    return float(np.median(steps_s[steps_s > 0])) if steps_s.any() else None


def refuse_if_coarse(name: str, samples: Trace) -> None:
    step_s = usual_step_s(np.sort(samples.time_s))
    if step_s and step_s > COARSEST_STEP_S:
        raise InputError(
            f"{name}: too coarse to control or judge by: its stamps are {step_s:g} s apart, and at least one "
            "sample a second is needed. Fingrid's 10 Hz archives serve: see h2fcr fetch frequency."
        )


def _frequency_header(table: Table, time_header: str) -> str:
    asked = any(key(name) == "frequency" for name in table.source.site.reading.columns)
    if asked and not table.source.chosen_header("frequency", table.headers):
        raise table.unknown_columns("the column chosen for frequency is not in it", "frequency")
    others = [header for header in table.headers if header and header != time_header]
    alike = [header for header in others if _ALIKE.search(key(header))]
    if len(alike) > 1 and not table.find(*_NAMES):
        raise table.unknown_columns("several columns may hold the frequency", "frequency")
    if header := table.find(*_NAMES) or next(iter(alike), None) or table.find("value"):
        return header
    if len(others) > 1 or not others:
        raise table.unknown_columns("no column is known to hold the frequency", "frequency")
    table.source.notify(f"{quoted(others[0])} is read as the frequency.")
    return others[0]


def _times(table: Table, header: str, is_fingrid: bool) -> Floats:
    source = table.source
    if _counts_seconds(table, header):
        source.notify("its times have no date, and are read as seconds from the start of 1970.")
        return table.numbers(header, small=True)
    if is_fingrid and not re.search(r"Z$|UTC|:\d\d.*[+-]\d\d|^[\d.,]{10,}$", table.cells(header)[0]):
        source.notify("read in Finnish time, as Fingrid's layout is. If that is wrong, pass --timezone.")
    time_s = table.times(header, FINLAND if is_fingrid else None)
    steps_s = np.diff(time_s)
    backwards_s = steps_s if np.sign(steps_s).sum() < 0 else -steps_s
    if (set_back := np.abs(backwards_s - HOUR_S) <= COARSEST_STEP_S).any():
        raise InputError(
            f"{table.place(set_back.argmax() + 1)}: the clock goes back an hour where the zone that it is "
            "read in has no clock change. Name the file's zone with --timezone."
        )
    return time_s


def _counts_seconds(table: Table, header: str) -> bool:
    first = table.cells(header).take(np.arange(1)).replaced(",", ".").plain_numbers()
    counts = first is not None and 0 <= first[0] < _LEAST_DATE
    if counts and re.search(r"ms$|min|milli", key(header)):
        raise InputError(f"{table.source.name}: {quoted(header)} has no dates. Give times, or seconds.")
    return counts
