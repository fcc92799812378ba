"""Dates and times as people write them.

Cells that differ only in their digits share a shape. Each shape is matched once, and its digits are
then read for all its cells together, so that every spelling is read as fast as the plainest.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.tables.cells import CellError, Cells, Flags, Integers, quoted
from fcr_core.inputs.trace import Floats
from fcr_core.times import DAY_S, HOUR_S, YEARS

_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<day>00?)(?P<divider>[-/.]) ?(?P<month>00?)[-/.] ?(?P<year>0000|00)",
    r"(?P<day>00?)(?:st|nd|rd|th)?[-. ]*(?P<name>[a-z]{3,9})[-., ]*(?P<year>0000|00)",
    r"(?P<name>[a-z]{3,9})\.? (?P<day>00?)(?:st|nd|rd|th)?,? (?P<year>0000)",
)
_CLOCK = (
    r"(?:(?:[T_]|,? +(?:(?:klo|kl\.?|at) )?)(?P<hour>00?)"
    r"(?:[:.]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?)? *(?P<half>[ap]m)?)?"
    r" ?\(?(?P<zone>Z|UTC|GMT|[CE]ES?T)?(?:(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?)?\)?"
)
_WEEKDAY = r"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE | re.ASCII) for date in _DATES]
_MONTHS = ("jan", "feb", "mar", "apr", "may maj mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec des")
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_SPREADSHEET_DAYS = (20_000, 80_000)
_SPREADSHEET_1970 = 25_569
_NOT_A_TIME = "which is not a date and time, such as 2025-03-01 14:00."


@dataclass(frozen=True, slots=True)
class Stamps:
    wall_s: Floats
    """What the clock showed, counted in seconds from 1970 as if it were UTC."""
    offset_s: Floats
    """How far that clock was ahead of UTC. NaN where the cell does not say."""
    says_winter: Flags
    """Marked CET or EET, which some write all year round."""


def parse_stamps(
    cells: Cells, dates: str | None, notify: Callable[[str], None], near_s: Floats | None = None
) -> Stamps:
    """`dates` is `day-first` or `month-first`, where that is known. Times `near_s` settle it as well."""
    shapes, which = cells.shapes().distinct()
    matches = [_match(shape) for shape in shapes]
    if not any(matches) and (stamps := _counted(cells)):
        return stamps
    if None in matches:
        index = np.argmax(which == matches.index(None))
        raise CellError(index, f"{quoted(cells[index])}, {_NOT_A_TIME}")
    fields = _Fields(len(cells))
    offsets, content = cells.raw()
    for number, match in enumerate(filter(None, matches)):
        rows = np.flatnonzero(which == number) if len(shapes) > 1 else slice(None)
        fields.read(rows, match, partial(_digits, content, offsets[:-1][rows], match))
    if near_s is not None and not dates:
        misses = [(~(np.abs(fields.wall_s(first) - near_s) < 2 * DAY_S)).sum() for first in (False, True)]
        dates = None if misses[0] == misses[1] else "day-first" if misses[0] < misses[1] else "month-first"
    wall_s = _in_date_order(fields, cells, dates, notify)
    if (impossible := np.isnan(wall_s)).any():
        raise CellError(impossible.argmax(), f"{quoted(cells[impossible.argmax()])}, {_NOT_A_TIME}")
    return Stamps(wall_s, fields.offset_s, fields.says_winter)


def is_stamp(text: str) -> bool:
    return _match(re.sub(r"[0-9]", "0", text.split(" - ")[0])) is not None


def _match(shape: str) -> re.Match[str] | None:
    # One character for each byte, so that the match's positions are those of the digits in the buffer.
    shape = re.sub(rb"\xc2\xa0|\xe2\x80\xaf", lambda space: b" " * len(space[0]), shape.encode()).decode()
    return next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)


def _digits(content: NDArray[np.uint8], starts: Integers, match: re.Match[str], group: str) -> Integers:
    value = np.zeros(len(starts), np.int64)
    for position in range(*match.span(group)):
        value *= 10
        value += content[position:].take(starts) - ord("0")
    return value


class _Fields:
    """The parts of each stamp, with the day taken to come before the month."""

    def __init__(self, count: int) -> None:
        self.year, self.month, self.day = np.zeros((3, count), np.int64)
        self.clock_s = np.zeros(count)
        self.offset_s = np.full(count, np.nan)
        self.says_winter, self.either_order, self.dotted = np.zeros((3, count), np.bool_)

    def read(self, rows: Integers | slice, match: re.Match[str], digits: Callable[[str], Integers]) -> None:
        text = match.groupdict("")
        self.year[rows] = digits("year") + (2000 if len(text["year"]) == 2 else 0)
        self.month[rows] = _month_named(text["name"]) if "name" in text else digits("month")
        self.day[rows] = digits("day")
        self.either_order[rows] = "divider" in text
        self.dotted[rows] = text.get("divider") == "."
        hour, minute, second = digits("hour"), digits("minute"), digits("second")
        possible = (minute < 60) & (second < 60)
        if text["half"]:
            possible &= hour <= 12
            hour = hour % 12 + (12 if text["half"].lower() == "pm" else 0)
        clock_s = hour * HOUR_S + minute * 60 + second + digits("fraction") / 10 ** len(text["fraction"])
        self.clock_s[rows] = np.where(possible & (clock_s <= DAY_S), clock_s, np.nan)
        if text["sign"]:
            offset_s = digits("hours") * HOUR_S + digits("minutes") * 60
            self.offset_s[rows] = int(f"{text['sign']}1") * offset_s
            self.clock_s[rows] += np.where(offset_s <= 14 * HOUR_S, 0, np.nan)
        elif zone := text["zone"].upper():
            self.offset_s[rows] = _ZONE_HOURS[zone] * HOUR_S
            self.says_winter[rows] = zone in ("CET", "EET")

    def wall_s(self, month_first: bool) -> Floats:
        """NaN where there is no such date."""
        month, day = self.month, self.day
        if month_first:
            month, day = np.where(self.either_order, day, month), np.where(self.either_order, month, day)
        months = ((self.year - 1970) * 12 + month - 1).clip(0, len(_MONTH_STARTS) - 2)
        days = _MONTH_STARTS[months] + day - 1
        possible = (self.year >= YEARS[0]) & (self.year <= YEARS[-1]) & (month >= 1) & (month <= 12)
        possible &= (day >= 1) & (days < _MONTH_STARTS[months + 1])
        return np.where(possible, days * DAY_S + self.clock_s, np.nan)


_MONTH_STARTS = np.arange(12 * len(YEARS) + 1).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def _month_named(name: str) -> int:
    return next((number for number, names in enumerate(_MONTHS, 1) if name[:3].lower() in names.split()), 0)


def _in_date_order(fields: _Fields, cells: Cells, dates: str | None, notify: Callable[[str], None]) -> Floats:
    if dates or (fields.dotted | ~fields.either_order).all():
        return fields.wall_s(month_first=dates == "month-first" and not fields.dotted.any())
    readings = {"day": fields.wall_s(month_first=False), "month": fields.wall_s(month_first=True)}
    failures = {first: np.isnan(wall_s).sum() for first, wall_s in readings.items()}
    differ = readings["day"] != readings["month"]
    if any(failures.values()) or not differ.any():
        return readings[min(failures, key=failures.__getitem__)]
    unbroken = [first for first, wall_s in readings.items() if (np.diff(np.sort(wall_s)) <= HOUR_S).all()]
    if len(unbroken) == 1:
        notify(f"dates are read with the {unbroken[0]} first, as only then does one day follow another.")
        return readings[unbroken[0]]
    raise CellError(
        differ.argmax(),
        f"{quoted(cells[differ.argmax()])}, which may have the day or the month first. "
        "Pass --dates day-first or --dates month-first.",
    )


def _counted(cells: Cells) -> Stamps | None:
    """Unix time in any unit down to nanoseconds, or a spreadsheet's count of days."""
    counts = cells.replaced(",", ".").plain_numbers()
    if counts is None:
        return None
    unmarked = np.zeros(len(counts), np.bool_)
    if _SPREADSHEET_DAYS[0] < counts.min() <= counts.max() < _SPREADSHEET_DAYS[1]:
        wall_s = (counts - _SPREADSHEET_1970) * DAY_S
        # Days are often saved with too few decimals to give the second.
        on_minutes = (np.abs(wall_s - 60 * np.round(wall_s / 60)) < 0.5).all()
        wall_s = 60 * np.round(wall_s / 60) if on_minutes else wall_s.round(3)
        return Stamps(wall_s, np.full(len(counts), np.nan), unmarked)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 9e8 < counts.min() / per_second <= counts.max() / per_second < 4e9:
            return Stamps(counts / per_second, np.zeros(len(counts)), unmarked)
    return None
