"""The table in a spreadsheet workbook."""

import io
import logging
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.limits import DOCUMENT_BYTES, WORKBOOK_CELLS, check_size
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.delimited import delimited_grids
from fcr_core.inputs.tables.header import Grid, IsWanted, columns_of, find_header

log = logging.getLogger(__name__)


def workbook_grid(content: bytes, name: str, is_wanted: IsWanted) -> Grid:
    sheets = _sheets(content, name)
    filled = [rows for rows in sheets.values() if rows]
    if len(filled) == 1 and len(filled[0][0]) == 1:
        # A spreadsheet that expects another delimiter puts each line of a CSV file into one cell.
        lines = "\n".join(row[0] for row in filled[0]).encode()
        return next(delimited_grids(io.BytesIO(lines), name, is_wanted, len(lines)))
    headers = {title: header for title, rows in sheets.items() if (header := find_header(rows, is_wanted))}
    if not headers:
        raise InputError(f"{name}: no sheet has a header row. Name the columns in a row above the values.")
    title = max(headers, key=lambda title: headers[title].merit[:2])
    if len(headers) > 1:
        log.warning("%s: of its %d sheets, only %s is read.", name, len(sheets), quoted(title))
    header = headers[title]
    rows = sheets[title][header.row + 1 :]
    numbers = np.arange(len(rows)) + header.row + 2
    return Grid(
        header.names, columns_of(rows, len(header.names)), numbers, title=header.title, units=header.units
    )


def _sheets(content: bytes, name: str) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_limits(zipfile.ZipFile(io.BytesIO(content)), name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {title: book.get_sheet_by_name(title).to_python(False) for title in book.sheet_names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # The reader is written in Rust, and its panics are not Exceptions.
        raise InputError(
            f"{name}: not a workbook that can be read. It may be damaged, locked by a password or a zip "
            "archive. Unpack it, or save it again as xlsx or CSV."
        ) from None
    return {title: [list(map(_text, row)) for row in rows] for title, rows in sheets.items()}


def _check_limits(archive: zipfile.ZipFile, name: str) -> None:
    check_size(name, sum(member.file_size for member in archive.infolist()), DOCUMENT_BYTES, unpacked=True)
    for member in archive.namelist():
        with archive.open(member) as part:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(2000))
        if corner:
            width = sum(26**power * (letter - 64) for power, letter in enumerate(corner[1][::-1]))
            if width * int(corner[2]) > WORKBOOK_CELLS:
                raise InputError(
                    f"{name}: too large: a sheet reaches cell {(corner[1] + corner[2]).decode()}, and the "
                    f"limit is {WORKBOOK_CELLS:,} cells. Clear what lies outside the table."
                )


def _text(value: object) -> str:
    if isinstance(value, datetime):
        # A workbook counts in days, so 14:00 may come back a microsecond short.
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return number_text(value) if isinstance(value, float) else str(value)


def number_text(value: float) -> str:
    """A number that was stored as one, written so that 1.234 cannot be taken for thousands."""
    text = repr(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
