"""ENTSO-E's old workbook, which gives each date once, above that day's hours."""

import re
from dataclasses import replace

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Cells, quoted
from fcr_core.inputs.tables.numbers import is_number

_DATE = re.compile(r"\d\d\.\d\d\.\d{4}|\d{4}-\d\d-\d\d")
_HOURS = re.compile("[0-9]{2}:[0-9]{2} [-\N{EN DASH}] [0-9]{2}:[0-9]{2}")


def with_dates(table: Table) -> Table:
    """Only the rows of hours, each with its date, and with the title's time zone in the header."""
    title, (first, *others) = table.grid.title, table.grid.columns
    day, zone = _DATE.search(title), re.search(r"\b(?:CET|EET|UTC)\b", title)
    if not day or not zone:
        raise InputError(
            f"{table.source.name}: its title lacks the first date, or a zone of CET, EET or UTC. "
            "Download it again, in one of those zones."
        )
    stamps = []
    for index, text in enumerate(first.texts()):
        is_hours = _HOURS.fullmatch(text)
        if not is_hours and any(is_number(cells[index]) for cells in others):
            raise InputError(
                f"{table.place(index)}: {quoted(text)} is no span such as 13:00 - 14:00. Correct it."
            )
        day = _DATE.match(text) or day
        stamps.append(f"{day[0]} {text}" if is_hours else "")
    if not any(stamps):
        raise InputError(f"{table.source.name}: no prices: no row begins with a span such as 13:00 - 14:00.")
    # What stands under an area's name, above its first price, is the rest of its header.
    above = next(at for at, stamp in enumerate(stamps) if stamp)
    headers = (
        " ".join([header, *cells.texts()[:above]]).strip()
        for header, cells in zip(table.headers[1:], others, strict=True)
    )
    table = Table(table.source, replace(table.grid, headers=("", *headers)))
    dated = table.with_column(f"Start ({zone[0]})", Cells.of(stamps))
    return dated.where(np.array(list(map(bool, stamps))))
