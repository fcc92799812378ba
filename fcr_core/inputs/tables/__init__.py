"""The one reader of users' tables: prices, frequency, plans, awards and logs. It needs no pandas."""

from fcr_core.inputs.tables.read import read_table, read_table_parts
from fcr_core.inputs.tables.table import Table

__all__ = ["Table", "read_table", "read_table_parts"]
