"""Finding a table's header below any title, and its rows among totals, notes and empty lines."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fcr_core.inputs.tables.cells import Cells, Integers
from fcr_core.inputs.tables.numbers import is_number
from fcr_core.inputs.tables.stamps import is_stamp

HEAD_ROWS = 100
"""The header is looked for in so many rows."""

_TAIL_ROWS = 20
_TOTAL = (
    r"(?:(?:grand |sub|hoved)?total(?:[ts]|summa)?|sum(?:ma|me)?|i alt|(?:kaikki )?yhteensä"
    r"|gesamt\w*|ergebnis|average|avg|mean|medel\w*|middel\w*|mittel\w*|keskiarvo"
    r"|(?:gennem|gjennom|genom|durch)?s(?:ch)?nitt?|min(?:imum)?|ma(?:x|ks)(?:imum)?)(?:$|[ :.])"
)
_UNIT = re.compile(
    r"[\[(]?(?:[\w€]{1,4}/[km]wh?|hz|[kmg]wh?|kg|[hs%€$£]|eur|dkk|sek|nok|kr"
    r"|utc|[ce]es?t|(?:dk|se|no)\d|fi|-|)[\])]?",
    re.IGNORECASE,
)

IsWanted = Callable[[Sequence[str]], bool]
"""Whether a row has the headers that the caller needs."""


@dataclass(frozen=True, slots=True)
class Grid:
    """Cells under their headers, as text."""

    headers: tuple[str, ...]
    columns: tuple[Cells, ...]
    rows: Integers
    """Each row's number in the file."""
    likely_mark: str | None = None
    """The decimal mark that the kind of file suggests."""
    row_word: str = "row"
    title: str = ""
    """Whatever stands above the header."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Each header's cell in a row of units."""

    def take(self, indices: Integers) -> "Grid":
        columns = tuple(cells.take(indices) for cells in self.columns)
        return replace(self, columns=columns, rows=self.rows[indices])


class Header(NamedTuple):
    merit: tuple[bool, int, int]
    """Greater for a row that is more surely the header."""
    row: int
    """Its last row, which is that of the units if they have their own."""
    names: tuple[str, ...]
    title: str
    units: Mapping[str, str]


def key(header: str) -> str:
    """What is left of a header without letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", header.casefold())


def find_header(rows: Sequence[Sequence[str]], is_wanted: IsWanted) -> Header | None:
    """The row of names with the wanted ones in it, else the one that rows of values fit best."""
    filled = [(index, row) for index, row in enumerate(rows[:HEAD_ROWS]) if any(map(str.strip, row))]
    is_names = {index: _is_names(row, is_first=index == 0) for index, row in filled}
    found: list[Header] = []
    for position, (index, row) in enumerate(filled):
        if not is_names[index] or (found and found[-1].row == index):
            continue
        names = tuple(" ".join(cell.replace("\ufeff", "").split()) for cell in row[: _width(row)])
        below = filled[position + 1 : position + 5]
        units: Sequence[str] = ()
        if below and all(_UNIT.fullmatch(cell.strip()) for cell in below[0][1]):
            index, units = below.pop(0)
            names = tuple(map(_with_unit, names, [*units, *[""] * len(names)]))
        values = takewhile(lambda other: not is_names[other[0]], below[:3])
        fitting = sum(1 < _width(cells) <= len(names) <= len(cells) for _, cells in values)
        title = " ".join(cell for _, above in filled[:position] for cell in above)
        found.append(
            Header(
                (is_wanted(names), fitting, len(names)),
                index,
                names,
                title,
                dict(zip(names, units, strict=False)),
            )
        )
    best = max(found, key=lambda header: header.merit, default=None)
    # Files that were pasted together repeat their header, and the rows begin under the first.
    return best and next(header._replace(merit=best.merit) for header in found if header.names == best.names)


def columns_of(rows: Sequence[Sequence[str]], width: int) -> tuple[Cells, ...]:
    return tuple(Cells.of([row[at] if at < len(row) else "" for row in rows]) for at in range(width))


def data_rows(grid: Grid) -> Grid:
    """The grid without empty rows, totals, comments, repeats of the header and notes at the end."""
    keep = ~np.logical_and.reduce([cells.is_empty() for cells in grid.columns])
    if not keep.any():
        return grid.take(np.flatnonzero(keep))
    first = next(at for at, header in enumerate(grid.headers) if header)
    header = "".join(f"\\x{{{ord(letter):x}}}" for letter in grid.headers[first][:200])
    suspect = grid.columns[first].matches(f"^(?:#|\ufeff|{_TOTAL}|{header}$)")
    for index in np.flatnonzero(suspect):
        keep[index] = any(is_stamp(cells[index]) for cells in grid.columns)
    for index in np.flatnonzero(keep)[: -_TAIL_ROWS - 1 : -1]:
        if not _is_footer([cells[index] for cells in grid.columns if cells[index]]):
            break
        keep[index] = False
    return grid if keep.all() else grid.take(np.flatnonzero(keep))


def _with_unit(name: str, unit: str) -> str:
    """Only a currency, an area or a time zone changes how a column is read."""
    matters = re.search(r"[/$£]|utc|[ce]es?t|dkk|sek|nok|kr|\d|fi", unit, re.IGNORECASE)
    return f"{name} {unit.strip()}" if matters else name


def _is_footer(cells: list[str]) -> bool:
    if any(re.match(_TOTAL, cell, re.IGNORECASE) for cell in cells):
        return not any(map(is_stamp, cells))
    return not re.match(r"[-+\d]", cells[0]) and not any(is_stamp(cell) or is_number(cell) for cell in cells)


def _is_names(row: Sequence[str], is_first: bool) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    # pandas leaves the header of its index empty.
    count = _width(row) if is_first else len(cells)
    return count > 1 and not any(is_number(cell) or is_stamp(cell) for cell in cells)


def _width(row: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)
