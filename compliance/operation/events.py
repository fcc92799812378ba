"""The activations that are worth a look of their own, and the samples to plot them by."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from compliance.operation.envelope import Envelope
from compliance.operation.findings import Event
from compliance.operation.handover import Leeway
from compliance.operation.log import Log
from fcr_core.journal.day_file import Columns
from fcr_core.products import Product
from fcr_core.trace import Floats

SAME_EVENT_S = 30.0

# FCR-N is always somewhat active, so only a large activation of it counts as an event.
_EVENT_SHARE = {Product.FCR_N: 0.5, Product.FCR_D_UP: 0.0, Product.FCR_D_DOWN: 0.0}
# Fingrid's traces have spikes of one or two samples.
_LONGEST_SPIKE_S = 0.25
_PLOT_POINTS = 600


def events(log: Log, leeway: Leeway) -> Iterator[Event]:
    for product in Product:
        owed_mw = log.share[product] * leeway.most_mw[product]
        active = (np.abs(log.share[product]) > _EVENT_SHARE[product] + 1e-9) & (owed_mw != 0) & log.usable
        for first, last in log.runs(active):
            if log.elapsed_s[last] + log.duration_s[last] - log.elapsed_s[first] < _LONGEST_SPIKE_S:
                active[first : last + 1] = False
        for first, last in log.runs(active, SAME_EVENT_S):
            rows = first + np.flatnonzero(active[first : last + 1] & log.asked[first : last + 1])
            if len(rows) and (span := log.span(first, last)):
                peak_mw = float(owed_mw[rows[np.argmax(np.abs(owed_mw[rows]))]])
                response_s = _response_s(log, product, owed_mw, peak_mw, first, last)
                yield Event(*span, product, round(abs(peak_mw), 4), response_s)


def _response_s(
    log: Log, product: Product, owed_mw: Floats, peak_mw: float, first: int, last: int
) -> dict[str, float | None]:
    """The other products are taken to be on target. A peak within the meter's accuracy has no times."""
    stop = int(np.searchsorted(log.elapsed_s, log.elapsed_s[last] + log.slowest_s(product), side="right"))
    rows = slice(first, stop)
    given = (log.response_mw[rows] - log.total_target_mw[rows] + log.target_mw[product][rows]) / peak_mw
    times_s: dict[str, float | None] = {}
    for limit in log.limits_of(product):
        # A lag never quite arrives, so "all" is all but the tolerance.
        share = min(limit.share, 1 - log.criteria.under)
        asked = int(np.argmax(owed_mw[rows] / peak_mw >= share))
        reached = (given[asked:] >= share) & log.usable[rows][asked:]
        waited_s = log.elapsed_s[first + asked + np.argmax(reached)] - log.elapsed_s[first + asked]
        times_s[limit.name] = (
            round(float(waited_s), 3) if reached.any() and abs(peak_mw) > log.accuracy_mw else None
        )
    return times_s


def samples(log: Log, leeway: Leeway, band: Envelope, start: datetime, end: datetime) -> Columns:
    """A few hundred rows around a span, among them those of the lowest and highest power."""
    rows = log.rows_between(start.timestamp() - SAME_EVENT_S, end.timestamp() + SAME_EVENT_S)
    if (stride := 2 * len(rows) // _PLOT_POINTS) > 2:
        groups = np.pad(rows, (0, -len(rows) % stride), "edge").reshape(-1, stride)
        picks = np.stack([log.power_mw[groups].argmin(axis=1), log.power_mw[groups].argmax(axis=1)], axis=1)
        rows = np.unique(np.take_along_axis(groups, picks, axis=1))
    owed_mw = sum(log.share[product][rows] * leeway.most_mw[product][rows] for product in Product)
    values = {
        "frequency_hz": log.frequency_hz[rows],
        "power_mw": log.power_mw[rows],
        "baseline_mw": log.baseline_mw[rows],
        "target_mw": log.baseline_mw[rows] + owed_mw,
        "low_mw": band.low_mw[rows],
        "high_mw": band.high_mw[rows],
    }
    shown = {name: np.where(log.in_gap[rows], np.nan, each) for name, each in values.items()}
    return shown | {"time_s": log.time_s[rows]}
