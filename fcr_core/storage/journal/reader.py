"""Reading the journal's records, also while it is being written and sealed."""

import hashlib
import math
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd

from fcr_core.errors import InputError
from fcr_core.storage.files import read_bytes
from fcr_core.storage.journal.day_file import Columns, columns_of, fetched, from_parquet, joined, record_in
from fcr_core.storage.journal.index import (
    LAST_SEALED_ID,
    RECORD_SQL,
    SEALED_FOLDER,
    SealedDay,
    reading,
    sealed_days,
)
from fcr_core.storage.journal.records import RECORD_COLUMNS, Record

_OPEN = f"SELECT {RECORD_SQL} FROM records WHERE +id > {LAST_SEALED_ID}"


def read_records(folder: Path, start_s: float = -math.inf, end_s: float = math.inf) -> pd.DataFrame:
    """The records of a span in order of time, with `Record`'s columns and NaN for None."""
    with reading(folder) as journal:
        parts = [
            from_parquet(sealed_content(folder, day), start_s, end_s)
            for day in days_within(journal, start_s, end_s)
        ]
        table = pd.DataFrame(joined([*parts, open_records(journal, start_s, end_s)]))
    inside = table["time_s"].between(start_s, end_s, inclusive="left")
    return table[inside].sort_values("time_s", kind="stable", ignore_index=True)


def last_record(folder: Path, before_s: float = math.inf, knowing: str = "time_s") -> Record | None:
    """The last record at or before a time in which the field `knowing` is not None."""
    return _nearest(folder, before_s, -1, knowing)


def first_record(folder: Path, from_s: float = -math.inf, knowing: str = "time_s") -> Record | None:
    """The first record at or after a time in which the field `knowing` is not None."""
    return _nearest(folder, from_s, 1, knowing)


def days_within(journal: sqlite3.Connection, start_s: float, end_s: float) -> list[SealedDay]:
    return [
        day
        for day in sealed_days(journal)
        if not day.pruned and day.first_s < end_s and day.last_s >= start_s
    ]


def sealed_content(folder: Path, day: SealedDay) -> bytes:
    path = folder / SEALED_FOLDER / day.file_name
    content = read_bytes(path)
    if hashlib.sha256(content).hexdigest() != day.sha256:
        raise InputError(f"{path} has changed since it was sealed. Restore it from a backup.")
    return content


def open_records(journal: sqlite3.Connection, start_s: float, end_s: float) -> Columns:
    """The records of a span that are not sealed yet, as they were written."""
    query = (
        f"SELECT min(id), max(id) FROM records WHERE time_s >= ? AND time_s < ? AND +id > {LAST_SEALED_ID}"
    )
    ids = journal.execute(query, (start_s, end_s)).fetchone()
    rows = journal.execute(f"SELECT {RECORD_SQL} FROM records WHERE id BETWEEN ? AND ? ORDER BY id", ids)
    return fetched(rows)


def _nearest(folder: Path, time_s: float, sign: int, knowing: str) -> Record | None:
    """`sign` is 1 to look forward from the time, and -1 to look back."""
    field = RECORD_COLUMNS[RECORD_COLUMNS.index(knowing)]
    side, order = (">=", "ASC") if sign > 0 else ("<=", "DESC")
    with reading(folder) as journal:
        query = f"{_OPEN} AND time_s {side} ? AND {field} IS NOT NULL ORDER BY time_s {order} LIMIT 1"
        row = journal.execute(query, (time_s,)).fetchone()
        days = days_within(journal, *((time_s, math.inf) if sign > 0 else (-math.inf, time_s + 1e-3)))
    best = record_in(columns_of([row]), 0) if row else None
    for nearest_s, day in sorted((day.first_s if sign > 0 else -day.last_s, day) for day in days):
        if best and sign * best.time_s <= nearest_s:
            break
        found = _nearest_in(sealed_content(folder, day), time_s, sign, field)
        if found and (best is None or sign * found.time_s < sign * best.time_s):
            best = found
    return best


def _nearest_in(content: bytes, time_s: float, sign: int, field: str) -> Record | None:
    columns = from_parquet(content, names=[field])
    stamps_s = sign * columns["time_s"][~np.isnan(columns[field])]
    stamps_s = stamps_s[stamps_s >= sign * time_s]
    if not len(stamps_s):
        return None
    found_s = sign * float(stamps_s.min())
    return record_in(from_parquet(content, found_s, found_s + 5e-4), 0)
