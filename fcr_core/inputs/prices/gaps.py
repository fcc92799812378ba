"""Missing prices: each is named with its time and cause, and filled only on request."""

import logging
from datetime import tzinfo

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.limits import FILLED_GAP_DAYS
from fcr_core.inputs.prices.intervals import describe, runs, span_text
from fcr_core.inputs.prices.merge import Merged, quarters_of
from fcr_core.inputs.prices.table import BALANCING_DOWN, BALANCING_UP, LABEL
from fcr_core.inputs.tables.cells import Flags
from fcr_core.site import Site
from fcr_core.times import DAY_S, QUARTER_S

log = logging.getLogger(__name__)


def own_span(merged: Merged, column: str) -> slice:
    """From a column's first price to its last."""
    known = np.flatnonzero(~np.isnan(merged.eur[column]))
    return slice(int(known[0]), int(known[-1]) + 1)


def close_gaps(merged: Merged, spans: dict[str, slice], site: Site, tolerated: bool = False) -> None:
    """Fill what is missing in these spans if the user asked for that. Else refuse it, unless `tolerated`."""
    problems, can_be_filled = [], True
    for column, span in spans.items():
        missing = missing_in(merged, column, span)
        is_activation = column in (BALANCING_UP, BALANCING_DOWN)
        if is_activation:
            # A blank says that nothing was activated, so only an absent row is a gap.
            for series in (one for one in merged.series if one.column == column):
                missing[quarters_of(series, merged.starts_s[0])[0]] = False
        if not missing.any():
            continue
        problem = explain(merged, column, missing, site.timezone)
        if (
            site.reading.fill_gaps
            and not is_activation
            and _fill(merged, column, missing, site.timezone, tolerated)
        ):
            log.warning("%s Filled with the price before.", problem)
        elif tolerated:
            log.warning("%s", problem)
        else:
            problems.append(problem)
            longest_s = max(end_s - start_s for start_s, end_s in runs(merged.starts_s[missing], QUARTER_S))
            can_be_filled &= longest_s <= FILLED_GAP_DAYS * DAY_S
    if problems:
        otherwise = "pass --fill-gaps" if can_be_filled else "give only the prices on one side of it"
        raise InputError(f"{' '.join(problems)} Add what is missing, or {otherwise}.")


def missing_in(merged: Merged, column: str, span: slice) -> Flags:
    missing = np.zeros(len(merged.starts_s), np.bool_)
    missing[span] = np.isnan(merged.eur[column][span])
    return missing


def mention_blank_ends(merged: Merged, columns: list[str], zone: tzinfo) -> None:
    """Blanks before a column's first price or after its last are no gap, but they shorten the span."""
    for column in columns:
        blank = np.zeros(len(merged.starts_s), np.bool_)
        for series in merged.series:
            # A column with nothing in it at all is as good as absent.
            if series.column == column and np.any([*series.unpublished.values(), ~np.isnan(series.eur)]):
                blank[quarters_of(series, merged.starts_s[0])[0]] = True
        if column in merged.eur:
            blank[own_span(merged, column)] = False
        if blank.any():
            log.warning("%s", explain(merged, column, blank, zone))


def explain(merged: Merged, column: str, missing: Flags, zone: tzinfo) -> str:
    """A sentence for each cause: blank cells, zeros that were never published, and rows that are absent."""
    sentences, absent = [], missing.copy()

    def add(place: str, quarters: Flags, cause: str) -> None:
        when = describe(merged.starts_s[quarters], QUARTER_S, zone)
        sentences.append(f"{place}: no {LABEL[column]} price for {when}{cause}.")
        absent[quarters] = False

    alike = [series for series in merged.series if series.column == column] or list(merged.series)
    for series in alike:
        slots, rows = quarters_of(series, merged.starts_s[0])
        for cause, has_cause in (series.unpublished | {"blank or NaN": np.isnan(series.eur)}).items():
            if (found := absent[slots] & has_cause[rows]).any():
                quarters = np.isin(np.arange(len(absent)), slots[found])
                add(series.table.place(rows[found][slots[found].argmin()]), quarters, f" ({cause})")
    if absent.any():
        first_s = merged.starts_s[absent.argmax()]
        waits_s = [np.where(one.starts_s > first_s, one.starts_s - first_s, np.inf) for one in alike]
        following = min(range(len(alike)), key=lambda at: waits_s[at].min())
        add(alike[following].table.place(waits_s[following].argmin()), absent.copy(), "")
    return " ".join(sentences)


def _fill(merged: Merged, column: str, missing: Flags, zone: tzinfo, tolerated: bool) -> bool:
    """The price before is the only one that was known at the time, which matters to a backtest."""
    for start_s, end_s in runs(merged.starts_s[missing], QUARTER_S):
        if end_s - start_s > FILLED_GAP_DAYS * DAY_S:
            if tolerated:
                return False
            raise InputError(
                f"no {LABEL[column]} price for {span_text(start_s, end_s, zone)}, and --fill-gaps fills "
                f"{FILLED_GAP_DAYS} days at most. Add a file for that time."
            )
    eur = merged.eur[column]
    latest_known = np.maximum.accumulate(np.where(np.isnan(eur), 0, np.arange(len(eur))))
    eur[missing] = eur[latest_known[missing]]
    return True
