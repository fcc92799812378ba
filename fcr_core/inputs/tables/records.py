"""The table in a JSON reply: a list of records, by itself or inside an object."""

import json
import logging
import re

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.limits import TABLE_COLUMNS, WORKBOOK_CELLS
from fcr_core.inputs.tables.cells import Cells
from fcr_core.inputs.tables.header import Grid
from fcr_core.inputs.tables.workbook import number_text

log = logging.getLogger(__name__)

_LIST_FIELDS = ("records", "data", "multiAreaEntries")
_TITLE_FIELDS = ("dataset", "market", "currency", "unit")
"""What a reply says of all its records."""

Record = dict[str, object]


def records_grid(text: str, name: str) -> Grid:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}. If it is cut short, download it again.") from None
    listed = _listed(document)
    if listed is None:
        raise InputError(f"{name}: JSON, but with no list of records under 'records' or 'data'.")
    records = list(map(_flat, listed))
    headers = tuple(dict.fromkeys(header for record in records for header in record))
    if len(headers) > TABLE_COLUMNS or len(headers) * len(records) > WORKBOOK_CELLS:
        raise InputError(
            f"{name}: too large: {len(records):,} records with {len(headers):,} fields, and the limits are "
            f"{TABLE_COLUMNS:,} fields and {WORKBOOK_CELLS:,} cells. Keep the fields that are needed."
        )
    if not headers:
        raise InputError(f"{name}: there are no records in it.")
    if isinstance(document, dict) and _has_more(document, len(records)):
        log.warning("%s: it is one page of a longer reply. Give the other pages too, if you need them.", name)
    columns = tuple(Cells.of([_text(record.get(header)) for record in records]) for header in headers)
    about = document if isinstance(document, dict) else {}
    title = " ".join(_text(about[field]) for field in _TITLE_FIELDS if field in about)
    rows = np.arange(1, len(records) + 1)
    return Grid(tuple(map(str.strip, headers)), columns, rows, row_word="record", title=title)


def _listed(document: object) -> list[Record] | None:
    """Lists that stand under the names of areas, as Elering's do, are joined, with a field for the area."""
    found = document
    if isinstance(document, dict):
        found = next((document[field] for field in _LIST_FIELDS if field in document), None)
    if isinstance(found, dict) and all(re.fullmatch(r"[A-Za-z]{2}\d?", area) for area in found):
        lists = {area: _records_in(records) for area, records in found.items()}
        if None not in lists.values():
            return [{"area": area} | record for area, records in lists.items() for record in records or ()]
    return _records_in(found)


def _records_in(found: object) -> list[Record] | None:
    return found if isinstance(found, list) and all(isinstance(each, dict) for each in found) else None


def _flat(record: Record) -> Record:
    """Nord Pool gives each record an object of prices by area. Its fields become the record's own."""
    inner = record.get("entryPerArea")
    if not isinstance(inner, dict):
        return record
    return {field: value for field, value in record.items() if value is not inner} | inner


def _has_more(reply: dict[str, object], count: int) -> bool:
    total, pages = reply.get("total"), reply.get("pagination")
    return (isinstance(total, int) and total > count) or (
        isinstance(pages, dict) and bool(pages.get("nextPage"))
    )


def _text(value: object) -> str:
    if value is None:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)
