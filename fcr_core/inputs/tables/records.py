"""The table in a JSON reply: a list of records, by itself or inside an object."""

import json
import logging

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.tables.cells import Cells
from fcr_core.inputs.tables.header import Grid
from fcr_core.inputs.tables.workbook import number_text

log = logging.getLogger(__name__)


def records_grid(text: str, name: str) -> Grid:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}. If it is cut short, download it again.") from None
    records = document.get("records", document.get("data")) if isinstance(document, dict) else document
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name}: JSON, but with no list of records under 'records' or 'data'.")
    headers = tuple(dict.fromkeys(header for record in records for header in record))
    if not headers:
        raise InputError(f"{name}: there are no records in it.")
    if isinstance(document, dict) and _has_more(document, len(records)):
        log.warning("%s: it is one page of a longer reply. Give the other pages too, if you need them.", name)
    columns = tuple(Cells.of([_text(record.get(header)) for record in records]) for header in headers)
    title = _text(document.get("dataset")) if isinstance(document, dict) else ""
    rows = np.arange(1, len(records) + 1)
    return Grid(tuple(map(str.strip, headers)), columns, rows, row_word="record", title=title)


def _has_more(reply: dict[str, object], count: int) -> bool:
    total, pages = reply.get("total"), reply.get("pagination")
    return (isinstance(total, int) and total > count) or (
        isinstance(pages, dict) and bool(pages.get("nextPage"))
    )


def _text(value: object) -> str:
    if value is None:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)
