"""The one reader of users' tables."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from fcr_core.errors import InputError
from fcr_core.files import read_text
from fcr_core.times import parse_time


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    """The file and row, to begin an error message with."""
    cells: dict[str, str]

    def number(self, column: str) -> float:
        try:
            value = float(self.cells[column])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self.place}: {column} is '{self.cells[column]}', which is not a number.")
        return value

    def time(self, column: str, zone: ZoneInfo) -> datetime:
        try:
            return parse_time(self.cells[column], zone)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None


def read_rows(path: Path, required: Sequence[str]) -> Iterator[Row]:
    reader = csv.DictReader(io.StringIO(read_text(path), newline=""), restval="")
    if missing := [name for name in required if name not in (reader.fieldnames or [])]:
        raise InputError(f"{path}: no column named {', '.join(missing)}.")
    for cells in reader:
        yield Row(f"{path}, row {reader.line_num}", cells)
