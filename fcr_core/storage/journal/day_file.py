"""Records as columns, and a day of them as Parquet."""

import io
import json
import math
import sqlite3
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fcr_core.inputs.trace import Floats
from fcr_core.storage.journal.records import RECORD_COLUMNS, RESERVE_COLUMNS, Record
from fcr_core.storage.store import FORMAT_VERSION, refuse_unknown_reserves

Columns = dict[str, Floats]
"""`RECORD_COLUMNS`, with NaN for None."""

_LABEL_KEY = b"h2fcr"
_WHOLE = ("state", "flags", "stacks_on")
# Finer than any meter that the TSOs accept. Digits beyond these are noise, which does not compress.
DECIMALS = dict.fromkeys(RECORD_COLUMNS, 3) | {"frequency_hz": 4, "storage_kg": 1, "delivered_kg": 1}
_ROWS_IN_GROUP = 72_000


def columns_of(records: Sequence[Sequence[float | None]]) -> Columns:
    return columns_of_values(list(chain.from_iterable(records)))


def columns_of_values(values: Sequence[float | None]) -> Columns:
    """From one record's values after another's, at the precision that the journal keeps."""
    matrix = np.array(values, dtype=float).reshape(-1, len(RECORD_COLUMNS))
    matrix[np.isinf(matrix)] = np.nan
    # Adding zero turns -0.0 into 0.0.
    return {name: matrix[:, at].round(DECIMALS[name]) + 0.0 for at, name in enumerate(RECORD_COLUMNS)}


def joined(parts: Sequence[Columns]) -> Columns:
    if len(parts) < 2:
        return parts[0] if parts else columns_of([])
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def fetched(rows: sqlite3.Cursor) -> Columns:
    """In pieces, since a day of rows as Python objects would take 600 MB."""
    return joined([columns_of(some) for some in iter(lambda: rows.fetchmany(10_000), [])])


def record_in(columns: Columns, row: int) -> Record:
    values = {name: float(column[row]) for name, column in columns.items()}
    plain = {
        name: None if math.isnan(value) else int(value) if name in _WHOLE else value
        for name, value in values.items()
    }
    return Record.from_cells(plain)


def to_parquet(columns: Columns, label: Mapping[str, object]) -> bytes:
    """`time_s` becomes `time`, a UTC timestamp. The label goes into the file's metadata."""
    milliseconds = np.rint(columns["time_s"] * 1000).astype(np.int64)
    arrays = {"time": pa.array(milliseconds, pa.timestamp("ms", "UTC"))}
    for name in RECORD_COLUMNS[1:]:
        array = pa.array(columns[name], mask=np.isnan(columns[name]))
        arrays[name] = array.cast(pa.int32()) if name in _WHOLE else array
    metadata = {_LABEL_KEY: json.dumps({"format_version": FORMAT_VERSION, **label})}
    content = io.BytesIO()
    pq.write_table(
        pa.table(arrays, metadata=metadata),
        content,
        row_group_size=_ROWS_IN_GROUP,
        compression="zstd",
        use_dictionary=list(RECORD_COLUMNS[1:]),
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["time"],
    )
    return content.getvalue()


def label_of(source: object) -> dict[str, object]:
    """The label of a file, by its path. It is empty if the file has none or is no Parquet."""
    try:
        label = json.loads((pq.read_metadata(source).metadata or {})[_LABEL_KEY])
    except (OSError, KeyError, ValueError, pa.ArrowException):
        return {}
    return label if isinstance(label, dict) else {}


def from_parquet(
    content: bytes, start_s: float = -math.inf, end_s: float = math.inf, names: Sequence[str] = RECORD_COLUMNS
) -> Columns:
    """From the first to the last record within the span, as they were written.

    If the clock stepped back, some records in between lie outside the span.
    """
    file = pq.ParquetFile(pa.BufferReader(content))
    unknown = set(file.schema_arrow.names) - set(RECORD_COLUMNS)
    refuse_unknown_reserves(
        "A sealed day", unknown, lambda name: any(file.read([name])[0].unique().to_pylist())
    )
    ranges = (file.metadata.row_group(at).column(0).statistics for at in range(file.num_row_groups))
    inside = [
        at
        for at, ms in enumerate(ranges)
        if ms and ms.max_raw / 1000 >= start_s and ms.min_raw / 1000 < end_s
    ]
    wanted = [name for name in names if name != "time_s"]
    groups = range(inside[0], inside[-1] + 1) if inside else []

    def column(name: str) -> "pa.ChunkedArray":
        """One at a time, since Arrow keeps the memory that it has once used."""
        return file.read_row_groups(groups, columns=[name], use_threads=False)[name]

    columns = {"time_s": column("time").cast(pa.int64()).to_numpy() / 1000}
    for name in wanted:
        if name in file.schema_arrow.names:
            chunks = (chunk.to_numpy(zero_copy_only=False) for chunk in column(name).chunks)
            columns[name] = np.concatenate([[], *chunks])
        else:
            columns[name] = np.full(len(columns["time_s"]), 0.0 if name in RESERVE_COLUMNS else np.nan)
    return trimmed(columns, start_s, end_s)


def trimmed(columns: Columns, start_s: float, end_s: float) -> Columns:
    inside = (columns["time_s"] >= start_s) & (columns["time_s"] < end_s)
    rows = slice(inside.argmax(), len(inside) - inside[::-1].argmax()) if inside.any() else slice(0)
    return {name: column[rows] for name, column in columns.items()}
