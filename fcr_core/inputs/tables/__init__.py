"""The one reader of users' tables: prices, frequency, plans, awards and logs. It needs no pandas.

`read` picks `delimited`, `workbook`, `records` or `price_document` by the file's content, and `header` finds
the table in it. The result is a `table.Table` of text. A column becomes `numbers` or `stamps` only when it is
asked for, so an error can name the file, the row and the column.
"""

from fcr_core.inputs.tables.read import read_table, read_table_parts
from fcr_core.inputs.tables.table import Table

__all__ = ["Table", "read_table", "read_table_parts"]
