"""A table whose columns can be asked for as text, numbers or times."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.tables.cells import CellError, Cells, Flags, quoted
from fcr_core.inputs.tables.clock_changes import ends_to_utc, offsets_s, to_utc
from fcr_core.inputs.tables.header import HEAD_ROWS, Grid, key
from fcr_core.inputs.tables.numbers import parse_numbers, shown_mark
from fcr_core.inputs.tables.stamps import Stamps, parse_stamps
from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from fcr_core.times import CENTRAL_EUROPE, FINLAND, HOUR_S, parse_zone

log = logging.getLogger(__name__)

_ZONE_IS_STATED = " The header's zone comes before --timezone, so correct that, as in 'Time (UTC+1)'."
_MARKS = {"point": ".", "comma": ",", None: None}
_ZONE = re.compile(
    r"(?:(?:UTC|GMT)(?: ?(?P<offset>[+-] ?(?:1[0-4]|0?\d)(?::?[0-5]\d)?))?|[CE]ES?T(?:/[CE]EST)?)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class TableSource:
    """Where a table comes from, and what has been said of it."""

    name: str
    site: Site
    dates: str | None = None
    """`day-first` where the layout is known to be so."""
    told: set[str] = field(default_factory=set)
    used: dict[str, str] = field(default_factory=dict)
    """The name that each column has been asked for by, under its header."""

    def notify(self, notice: str) -> None:
        if notice not in self.told:
            self.told.add(notice)
            log.warning("%s: %s", self.name, notice)

    def inform(self, fact: str) -> None:
        """Say once how the table is read, where nothing is in doubt."""
        if fact not in self.told:
            self.told.add(fact)
            log.info("%s: %s", self.name, fact)

    def chosen_header(self, name: str, headers: Sequence[str]) -> str | None:
        """The header that `--column NAME=HEADER` or `NAME=FILE:HEADER` picks, if it is among these."""
        for chosen, text in self.site.reading.columns.items():
            file, _, tail = text.rpartition(":")
            wanted = key(tail if self._is_named(file) else text)
            if key(chosen) == key(name):
                return next((header for header in headers if header and key(header) == wanted), None)
        return None

    def is_chosen_by_file(self, name: str) -> bool:
        """Whether `--column NAME=FILE:HEADER` names this file."""
        texts = (text for chosen, text in self.site.reading.columns.items() if key(chosen) == key(name))
        return any(self._is_named(text.rpartition(":")[0]) for text in texts)

    def _is_named(self, file: str) -> bool:
        return bool(file) and self.name.endswith(file)

    def header_for(self, name: str, headers: Sequence[str]) -> str | None:
        alike = (header for header in headers if key(name) in (key(header), key(_ZONE.sub("", header))))
        return self.chosen_header(name, headers) or next(alike, None)


class Table:
    """Rows in the file's order. A column's name matches its header in any letter case and spacing."""

    def __init__(self, source: TableSource, grid: Grid) -> None:
        self.source = source
        self.grid = grid
        self.headers = grid.headers

    def __len__(self) -> int:
        return len(self.grid.rows)

    def place(self, index: int | np.integer) -> str:
        """The file and row, to begin a message with."""
        return f"{self.source.name}, {self.grid.row_word} {self.grid.rows[index]}"

    def find(self, *names: str) -> str | None:
        """The header of the first of these columns that the table has."""
        chosen = (self.source.chosen_header(name, self.headers) for name in names)
        named = (self.source.header_for(name, self.headers) for name in names)
        return next(filter(None, (*chosen, *named)), None)

    def require(self, *names: str) -> None:
        if missing := [name for name in names if not self.find(name)]:
            raise self.unknown_columns(f"no column named {', '.join(missing)}", missing[0])

    def unknown_columns(self, cause: str, name: str) -> InputError:
        shown = ", ".join(map(quoted, self.headers[:20]))
        return InputError(f"{self.source.name}: {cause}. It has {shown}. Pass --column {name}=HEADER.")

    def where(self, keep: Flags) -> "Table":
        return self if keep.all() else Table(self.source, self.grid.take(np.flatnonzero(keep)))

    def with_column(self, header: str, cells: Cells) -> "Table":
        """The table with one more column, or with other cells in a column that it has."""
        columns = dict(zip(self.headers, self.grid.columns, strict=True)) | {header: cells}
        return Table(self.source, replace(self.grid, headers=tuple(columns), columns=tuple(columns.values())))

    def cells(self, column: str) -> Cells:
        header = self._header(column)
        self.source.used.setdefault(header, column)
        first, *twins = (self.grid.columns[at] for at, name in enumerate(self.headers) if name == header)
        if any(twin != first for twin in twins):
            raise InputError(f"{self.source.name}: two columns are named {quoted(header)}. Remove one.")
        return first

    def tell_use(self) -> None:
        """Say which columns have been read, and which not. For a table whose columns are read by name."""
        used, headers = self.source.used, [header for header in self.headers if header]
        read = (
            quoted(header) + ("" if key(header) == key(used[header]) else f" as {used[header]}")
            for header in headers
            if header in used
        )
        rest = ", ".join(quoted(header) for header in headers[:40] if header not in used)
        self.source.inform(f"read {', '.join(read)}.{f' Left out: {rest}.' if rest else ''}")

    def first_cell(self, header: str) -> str:
        return self.grid.columns[self.headers.index(header)][0]

    def texts(self, column: str) -> list[str]:
        return self.cells(column).texts()

    def numbers(self, column: str, blanks: bool = False, small: bool = False) -> Floats:
        """With `blanks`, a cell that is empty or says NaN gives NaN. `small` values have no thousands."""
        cells = self.cells(column)
        if not len(self):
            return np.empty(0)
        with self._naming_cells(column):
            if small and (numbers := cells.plain_numbers()) is not None and np.isfinite(numbers).all():
                return numbers
            chosen_mark = _MARKS[self.source.site.reading.decimal]
            if small:
                cells, chosen_mark = cells.replaced(",", "."), "."
            numbers = parse_numbers(cells, chosen_mark, self._likely_mark)
            if not blanks and (blank := np.isnan(numbers)).any():
                text = cells[blank.argmax()]
                raise CellError(
                    blank.argmax(), f"{quoted(text) if text else 'empty'}, which is not a number."
                )
        return numbers

    def times(self, column: str, zone: tzinfo | None = None, spare: Flags | None = None) -> Floats:
        """Seconds since 1970, UTC.

        A stamp's own offset comes first, then a zone in the header, then the layout's `zone`, then the user's
        and last the site's. The repeated hour is told by the order of the rows, so pass one series at a time.
        A `spare` row in the hour that the clock skips gives NaN; any other is an error.
        """
        if not len(self):
            return np.empty(0)
        reading = self.source.site.reading
        with self._naming_cells(column):
            stamps = self._stamps(column)
            if not np.isnan(stamps.offset_s).any():
                return stamps.wall_s - stamps.offset_s
        remark = _ZONE_IS_STATED if self.zone_in_header(column) else ""
        zone = self._zone(column, zone)
        with self._naming_cells(column, show=True, remark=remark):
            time_s = to_utc(stamps.wall_s, stamps.offset_s, zone, bool(reading.timezone) or reading.fill_gaps)
            skipped = np.isnan(time_s) if spare is None else np.isnan(time_s) & ~spare
            if skipped.any():
                cause = f"a time that the clock change in {zone} skips, so the stamps are not in that zone. "
                raise CellError(skipped.argmax(), cause + "Name theirs with --timezone, such as UTC.")
        return time_s

    def spans(self, start: str, end: str, zone: tzinfo | None = None) -> tuple[Floats, Floats]:
        starts_s = self.times(start, zone)
        return starts_s, self.ends(end, starts_s, self.zone_in_header(start) or zone)

    def ends(self, column: str, starts_s: Floats, zone: tzinfo | None = None) -> Floats:
        if not len(self):
            return np.empty(0)
        with self._naming_cells(column):
            stamps = self._stamps(column, near_s=starts_s)
        ends_s = stamps.wall_s - stamps.offset_s
        if np.isnan(ends_s).any():
            local_s = ends_to_utc(stamps.wall_s, starts_s, self._zone(column, zone))
            return np.where(np.isnan(ends_s), local_s, ends_s)
        return ends_s

    def _header(self, column: str) -> str:
        if column in self.headers and not self.source.chosen_header(column, self.headers):
            return column
        self.require(column)
        return self.find(column) or column

    def _stamps(self, column: str, near_s: Floats | None = None) -> Stamps:
        cells, reading = self.cells(column), self.source.site.reading
        stamps = parse_stamps(cells, self.source.dates or reading.dates, self.source.notify, near_s)
        if stamps.says_winter.any():
            time_s = stamps.wall_s - np.nan_to_num(stamps.offset_s)
            # The moment of a clock change may be written in either time.
            summer = [offsets_s(at_s, CENTRAL_EUROPE) > HOUR_S for at_s in (time_s - 1, time_s)]
            if (doubtful := stamps.says_winter & summer[0] & summer[1]).any():
                if not reading.timezone:
                    raise CellError(
                        doubtful.argmax(),
                        f"{quoted(cells[doubtful.argmax()])}, winter time on a summer's day. Pass --timezone "
                        "with the zone, such as CET, or with an offset that holds all year, such as +01:00.",
                    )
                stamps.offset_s[stamps.says_winter] = np.nan
        return stamps

    def _zone(self, column: str, layout_zone: tzinfo | None) -> tzinfo:
        site = self.source.site
        if zone := self.zone_in_header(column) or layout_zone or site.reading.zone:
            return zone
        self.source.notify(
            f"its stamps name no zone, and are read as the site's time, {site.timezone}. "
            "If that is wrong, pass --timezone."
        )
        return site.timezone

    def zone_in_header(self, column: str) -> tzinfo | None:
        header = self._header(column)
        if key(header) in ("hourdk", "timedk"):
            return CENTRAL_EUROPE
        if place := re.search(r"Europe/[A-Za-z]+", header):
            with suppress(ValueError):
                return parse_zone(place[0])
        if not (named := _ZONE.search(header)):
            return None
        if named["offset"]:
            return parse_zone(named["offset"].replace(" ", ""))
        return {"c": CENTRAL_EUROPE, "e": FINLAND}.get(named[0][0].lower(), UTC)

    @cached_property
    def _likely_mark(self) -> str | None:
        head = (text for cells in self.grid.columns for text in cells.array[:HEAD_ROWS].to_pylist())
        return shown_mark(head) or self.grid.likely_mark

    @contextmanager
    def _naming_cells(self, column: str, show: bool = False, remark: str = "") -> Iterator[None]:
        try:
            yield
        except CellError as error:
            text = f"{quoted(self.cells(column)[error.index])}, " if show else ""
            header = quoted(self._header(column))[1:-1]
            raise InputError(f"{self.place(error.index)}: {header} is {text}{error}{remark}") from None
