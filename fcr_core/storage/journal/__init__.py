"""The journal: a record of every control cycle, and notes of what happened beside them.

The controller's `writer` puts the open day's `records` into SQLite (`index`). When a UTC day has ended,
`chain` seals it as a Parquet `day_file` that names the hash of the day before, so a later edit shows.
`reader` gives records from both. Columns are read by name, and a reserve that a file lacks is zero.
"""
