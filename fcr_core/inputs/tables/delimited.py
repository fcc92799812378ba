"""Text with commas, semicolons or tabs between its cells, read in blocks of whole lines."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fcr_core.errors import InputError
from fcr_core.inputs.limits import MB, TABLE_COLUMNS
from fcr_core.inputs.tables.cells import Cells, quoted
from fcr_core.inputs.tables.header import HEAD_ROWS, Grid, Header, IsWanted, columns_of, find_header
from fcr_core.storage.files import decoded, wide_encoding

_DELIMITERS = "\t;,|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_LONGEST_LINE_BYTES = MB
_QUOTED_LINE = rb'"((?:[^"\r\n]|"")*+)"(?=[\r\n]|\Z)'
_WHOLE_LINES_QUOTED = re.compile(rb"(?:%b\s*){2}" % _QUOTED_LINE)
"""A spreadsheet that expects another delimiter takes each line for one cell, and saves it so."""


def delimited_grids(stream: IO[bytes], name: str, is_wanted: IsWanted, block_bytes: int) -> Iterator[Grid]:
    blocks: Iterator[bytes] = _utf8_blocks(stream, name, block_bytes)
    first = next(blocks, b"")
    if _WHOLE_LINES_QUOTED.match(first):
        first, blocks = _unquoted(first), map(_unquoted, blocks)
    lines = [line[0] for line in islice(_LINE.finditer(first, 0, _LONGEST_LINE_BYTES), HEAD_ROWS)]
    _check_lines(lines, name)
    delimiter, header, header_lines = _layout(lines, name, is_wanted)
    if delimiter == ";" and header.names[-1].endswith(",") and re.search(rb"\d,\d", first):
        raise InputError(
            f"{name}: a spreadsheet has split its numbers at their decimal commas, which loses digits: "
            "2,05 is saved as 2,5. Give the file as it was downloaded."
        )
    row = header.row + 2
    for block in chain([first[sum(map(len, lines[:header_lines])) :]], blocks):
        columns = _even_columns(block, delimiter, len(header.names))
        columns = columns or _ragged_columns(block, delimiter, len(header.names), name, row)
        # Semicolons are what spreadsheets turn to when the comma is the decimal mark.
        likely_mark = "," if delimiter == ";" and b"," in block else None
        yield Grid(
            header.names,
            columns,
            np.arange(row, row + len(columns[0])),
            likely_mark,
            title=header.title,
            units=header.units,
        )
        row += len(columns[0])


def _utf8_blocks(stream: IO[bytes], name: str, block_bytes: int) -> Iterator[bytes]:
    content = stream.read(block_bytes)
    encoding = wide_encoding(content)
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
    rest = b""
    while content:
        following = stream.read(block_bytes)
        block = rest + (decoder.decode(content, not following).encode() if decoder else content)
        end = (block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1) if following else len(block)
        if b"\0" in block[:1000]:
            raise InputError(f"{name}: not a table of text. Save it as CSV or xlsx.")
        _check_lines([block[end:]], name)
        block, rest, content = block[:end], block[end:], following
        yield (block if block.isascii() else decoded(block).encode()).removesuffix(b"\x1a")


def _check_lines(lines: list[bytes], name: str) -> None:
    for line in lines:
        if max(map(line.count, _DELIMITERS.encode())) >= TABLE_COLUMNS:
            raise InputError(
                f"{name}: too wide: a line has more than the limit of {TABLE_COLUMNS:,} columns. "
                "Give each time a row, and keep the columns that are needed."
            )
    if sum(map(len, lines)) >= _LONGEST_LINE_BYTES and max(map(len, lines)) > _LONGEST_LINE_BYTES / 2:
        raise InputError(
            f"{name}: a line is too long for a table: the limit is {_LONGEST_LINE_BYTES // MB} MB. "
            "Check that it is the right file, and that it has line breaks."
        )


def _unquoted(block: bytes) -> bytes:
    return re.sub(rb"(?m)^" + _QUOTED_LINE, lambda line: line[1].replace(b'""', b'"'), block)


def _layout(lines: list[bytes], name: str, is_wanted: IsWanted) -> tuple[str, Header, int]:
    """The delimiter, the header, and the number of lines up to the header's end."""
    texts = [line.decode(errors="replace") for line in lines]
    found = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(cells, reader.line_num) for cells in reader]
        except csv.Error:
            continue
        if header := find_header([cells for cells, _ in rows], is_wanted):
            found.append((delimiter, header, rows[header.row][1]))
    if found:
        return max(found, key=lambda layout: layout[1].merit)
    if not (shown := next(filter(None, map(str.strip, texts)), "")):
        raise InputError(f"{name}: the file is empty.")
    raise InputError(
        f"{name}: no header row; the file begins {quoted(shown)}. "
        "Name the columns in a row above the values, with commas, semicolons or tabs between them."
    )


def _even_columns(block: bytes, delimiter: str, width: int) -> tuple[Cells, ...] | None:
    """The quick way, for a block whose every row has the header's width."""
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    # A quote that is never closed would swallow the rows after it.
    if b'"' in block and (block.count(b'"') % 2 or f'{delimiter} "'.encode() in block):
        return None
    return tuple(Cells(pc.utf8_trim_whitespace(column.combine_chunks())) for column in table.columns)


def _ragged_columns(block: bytes, delimiter: str, width: int, name: str, first_row: int) -> tuple[Cells, ...]:
    rows: list[list[str]] = []
    text = io.StringIO(block.decode(), newline="")
    try:
        for cells in csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True):
            if any(map(str.strip, cells[width:])) and re.match(r"[-+\d]", cells[0]):
                raise InputError(
                    f"{name}, row {first_row + len(rows)}: {len(cells)} cells under {width} headers. "
                    f"Put quotes around any cell that holds {delimiter!r}, or add the missing header."
                )
            rows.append(cells)
    except csv.Error:
        raise InputError(
            f"{name}, row {first_row + len(rows)}: a quotation mark is out of place. Close it or remove it."
        ) from None
    return columns_of(rows, width)
