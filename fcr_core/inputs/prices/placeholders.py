"""Numbers that stand where a price is missing, and that no market has paid."""

from dataclasses import replace

import numpy as np

from fcr_core.inputs.prices.intervals import describe, runs
from fcr_core.inputs.prices.series import PriceSeries
from fcr_core.inputs.prices.table import BALANCING_COLUMNS, SPOT
from fcr_core.inputs.tables.cells import Flags
from fcr_core.times import DAY_S, HOUR_S

_SHORTEST_DAY_S = DAY_S - HOUR_S
_NO_VALUE = (-999, -9999, -99999)
"""Far below the day-ahead market's floor. Balancing prices do go so low."""
_REMEDY = "; if it is, pass --set reading.keep_placeholders=true"


def without_placeholders(series: list[PriceSeries]) -> list[PriceSeries]:
    """One file's series, with these taken for not published.

    They are a spot price of 0 for a whole day, every other 0 in that time, and the likes of -999.
    """
    if series[0].table.source.site.reading.keep_placeholders:
        return series
    zero_spans = _days_of_zeros(series)
    result = []
    for one in series:
        zeros = np.zeros(len(one.eur), np.bool_)
        for start_s, end_s in zero_spans:
            zeros |= (one.eur == 0) & (one.starts_s >= start_s) & (one.starts_s < end_s)
        marks = np.isin(one.eur, _NO_VALUE) & (one.column not in BALANCING_COLUMNS)
        marked = _unpublished(one, zeros, f"a whole day of zeros is not a real price{_REMEDY}")
        result.append(_unpublished(marked, marks, f"-999 or the like is not a real price{_REMEDY}"))
    return result


def _days_of_zeros(series: list[PriceSeries]) -> list[tuple[int, int]]:
    spot = next((one for one in series if one.column == SPOT), None)
    if spot is None or not (zero := spot.eur == 0).any():
        return []
    spans = [(a, b) for a, b in runs(spot.starts_s[zero], spot.lengths_s[zero]) if b - a >= _SHORTEST_DAY_S]
    if spans and zero.all() and any(np.nan_to_num(one.eur).any() for one in series):
        when = describe(spot.starts_s, spot.lengths_s, spot.table.source.site.timezone)
        spot.table.source.notify(f"every spot price is 0, for {when}. It is read as a study of free power.")
        return []
    return spans


def _unpublished(series: PriceSeries, rows: Flags, cause: str) -> PriceSeries:
    if not rows.any():
        return series
    return replace(
        series,
        eur=np.where(rows, np.nan, series.eur),
        stands_in=series.stands_in & ~rows,
        unpublished=series.unpublished | {cause: rows},
    )
