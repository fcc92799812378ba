"""The time and frequency in one table."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.frequency.historian import FREQUENCY_WORDS, QUALITY_WORDS, Historian, without_text
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.table import TableSource
from fcr_core.inputs.tables.time_column import with_time_column
from fcr_core.inputs.trace import Floats, Trace
from fcr_core.times import FINLAND, HOUR_S

_POSSIBLE_HZ = (45.0, 55.0)
"""Outside this no grid is running, so the meter has dropped out."""
COARSEST_STEP_S = 1.25
"""One sample a second, with room for jitter."""
_MOST_REPEATS = 200
_NAMES = ("frequency", "frequency_hz", "GridFreq", "f", "Hz", "f_hz")
_LEAST_DATE = 20_000
"""The smallest number that is taken for a date rather than for seconds since the recording began."""


def samples_in(tables: Iterable[Table], source: TableSource) -> Iterator[Trace]:
    """For each part of one file that has any: its samples in the file's order, with NaN for each drop-out."""
    historian = Historian(source)
    for part in filter(len, tables):
        table, time_header = with_time_column(part)
        if len(table := historian.frequency_rows(table, time_header)):
            yield _samples(table, time_header, historian)
    historian.finish()


def _samples(table: Table, time_header: str, historian: Historian) -> Trace:
    header = _frequency_header(table, time_header, has_tags=bool(historian.tags))
    others = ", ".join(quoted(name) for name in table.headers[:20] if name not in (header, time_header))
    table.source.inform(
        f"frequency from {quoted(header)}, time from {quoted(time_header)}."
        + (f" Its other columns: {others}." if others else "")
    )
    frequency_hz = without_text(table, header).numbers(header, blanks=True, small=True)
    frequency_hz = np.where(historian.bad_rows(table, header), np.nan, frequency_hz)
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


def refuse_if_repeating(name: str, samples: Trace) -> None:
    """Stamps in whole seconds repeat fifty times at most."""
    count = len(samples.time_s)
    if (
        count > _MOST_REPEATS**2
        and (np.diff(samples.time_s) <= 0).any()
        and count > _MOST_REPEATS * len(np.unique(samples.time_s))
    ):
        raise InputError(
            f"{name}: the same few stamps come again and again, more than {_MOST_REPEATS} times each. "
            "Check that it is the right file, and export it with the seconds and their fractions."
        )


def _frequency_header(table: Table, time_header: str, has_tags: bool) -> str:
    asked = any(key(name) == "frequency" for name in table.source.site.reading.columns)
    if asked and not has_tags and not table.source.chosen_header("frequency", table.headers):
        raise table.unknown_columns("the column chosen for frequency is not in it", "frequency")
    others = [header for header in table.headers if header and header != time_header]
    others = [header for header in others if not QUALITY_WORDS.search(key(header))] or others
    alike = [header for header in others if FREQUENCY_WORDS.search(key(header))]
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
