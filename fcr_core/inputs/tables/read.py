"""Opening a table, whatever kind of file holds it."""

import re
from collections.abc import Iterator, Sequence
from io import BufferedReader
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.inputs.limits import DOCUMENT_BYTES, FREQUENCY_BYTES, MB, TABLE_BYTES, check_size
from fcr_core.inputs.tables.compressed import is_compressed, unpacked
from fcr_core.inputs.tables.delimited import delimited_grids
from fcr_core.inputs.tables.header import Grid, data_rows
from fcr_core.inputs.tables.price_document import document_grid, is_price_document
from fcr_core.inputs.tables.records import records_grid
from fcr_core.inputs.tables.table import Table, TableSource
from fcr_core.inputs.tables.workbook import workbook_grid
from fcr_core.site import Site
from fcr_core.storage.files import decoded, opened

_PART_BYTES = 12 * MB
"""More than an hour at 50 Hz, so that a part shows which way its repeated hour goes."""
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, site: Site, required: Sequence[str] = ()) -> Table:
    """The table in a CSV, workbook, JSON or ENTSO-E XML file, compressed or not. It may have no rows."""
    with opened(path, TABLE_BYTES) as stream:
        # A pipe has no size.
        size_bytes = DOCUMENT_BYTES if is_compressed(stream) else path.stat().st_size or TABLE_BYTES
        content = unpacked(stream, str(path), DOCUMENT_BYTES)
        table, *rest = tables_in(content, TableSource(str(path), site), required, size_bytes)
    if rest:
        raise InputError(f"{path}: it grew while it was read, or past the limit of {TABLE_BYTES // MB:,} MB.")
    return table


def read_table_parts(path: Path, site: Site, required: Sequence[str] = ()) -> Iterator[Table]:
    """The same table in consecutive parts, for a file too large to hold at once."""
    with opened(path, FREQUENCY_BYTES) as stream:
        yield from tables_in(stream, TableSource(str(path), site), required)


def tables_in(
    stream: BufferedReader, source: TableSource, required: Sequence[str] = (), part_bytes: int = _PART_BYTES
) -> Iterator[Table]:
    for grid in _grids(unpacked(stream, source.name, FREQUENCY_BYTES), source, required, part_bytes):
        table = Table(source, grid)
        table.require(*required)
        yield table


def _grids(stream: BufferedReader, source: TableSource, required: Sequence[str], size: int) -> Iterator[Grid]:
    def is_wanted(headers: Sequence[str]) -> bool:
        return all(source.header_for(name, headers) for name in required)

    def whole() -> bytes:
        content = stream.read(DOCUMENT_BYTES + 1)
        check_size(source.name, len(content), DOCUMENT_BYTES)
        return content

    head = stream.peek(200)[:200]
    if head.startswith(_WORKBOOK_STARTS):
        yield data_rows(workbook_grid(whole(), source.name, is_wanted))
    elif re.match(r"\s*(?:\{|\[\s*[{\]])", decoded(head)):
        yield records_grid(decoded(whole()), source.name)
    elif re.match(r"\s*<[!?a-z]", decoded(head), re.IGNORECASE):
        if not is_price_document(content := whole()):
            raise InputError(
                f"{source.name}: a web page or XML, not a table. Download it as CSV, xlsx or JSON."
            )
        yield document_grid(content, source.name)
    else:
        yield from map(data_rows, delimited_grids(stream, source.name, is_wanted, size))
