"""How much input is taken. Each limit is far above real use, and is checked before the work it bounds."""

from fcr_core.errors import InputError

MB = 1_000_000

SETTINGS_BYTES = 10 * MB
"""A site, map, terms or rule file."""
TABLE_BYTES = 1_000 * MB
"""A text table that is read whole: prices, a plan, a log."""
DOCUMENT_BYTES = 200 * MB
"""JSON, XML, or a workbook once unpacked. These take many times their size in memory."""
WORKBOOK_CELLS = 50_000_000
"""In JSON too."""
TABLE_COLUMNS = 2_000
DOCUMENT_ROWS = 1_100_000
"""Intervals in an XML document, in which one point may stand for any number. Thirty years of quarters."""
DAY_SAMPLES = 10_000_000
"""Frequency in one day, which is held whole. More than twice what 50 Hz gives."""
FREQUENCY_BYTES = 10_000 * MB
"""A frequency file or download, or an archive once unpacked."""
ARCHIVE_FILES = 10_000
TRACE_SAMPLES = 50_000_000
"""Frequency that is held in memory at once, rather than a day at a time."""
HORIZON_YEARS = 30
FILLED_GAP_DAYS = 7


def check_size(name: object, size_bytes: int, limit_bytes: int, unpacked: bool = False) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{name}: too large: {size_bytes / MB:,.0f} MB{' unpacked' if unpacked else ''}, "
            f"and the limit is {limit_bytes / MB:,.0f} MB. Check that it is the right file, or split it."
        )
