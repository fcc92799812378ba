"""Writing tables as CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from fcr_core.storage.files import write_text


def text_cell(cell: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Times must be in UTC."""
    safe = table.copy()
    for column in table.select_dtypes(["object", "str"]):
        safe[column] = table[column].map(text_cell)
    safe.columns = table.columns.map(text_cell)
    write_text(
        path,
        safe.to_csv(index=False, float_format="%.10g", date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"),
    )
