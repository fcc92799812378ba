"""The band that measured power must stay in, worked out from the frequency and what was sold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compliance.operation.findings import Breach
from compliance.operation.handover import FCR_D, Leeway
from compliance.operation.log import RESOLUTION_MW, Log
from compliance.operation.windows import Marks, Rows, Window
from fcr_core.products import DROOP, Product
from fcr_core.rules import Limit
from fcr_core.trace import Floats

_SAME_EXCURSION_S = 1.5
_SAME_BREACH_S = 30.0
_NOISE_SIGMAS = 6


class Due(NamedTuple):
    """The response that one limit insists on, positive for more consumption."""

    product: Product
    limit: Limit
    rows: Rows
    mw: Floats
    """For each of `rows`. In the others nothing is due."""

    def at(self, row: int) -> float:
        return float(self.mw[self.rows == row].sum())


@dataclass(frozen=True)
class Envelope:
    low_mw: Floats
    high_mw: Floats
    dues: list[Due]


def envelope(log: Log, leeway: Leeway) -> Envelope:
    low_mw, high_mw = _baseline_edges(log, leeway)
    dues = []
    for product in Product:
        if len(rows := _concerned(log, leeway, product)):
            band = _band(log, leeway, product, rows)
            low_mw[rows] += band.low_mw
            high_mw[rows] += band.high_mw
            dues += band.dues
    # Until the baseline has arrived there may be no room for the response.
    np.fmin(low_mw, log.max_mw, out=low_mw, where=leeway.making_room)
    np.fmax(high_mw, log.min_mw, out=high_mw, where=leeway.making_room)
    return Envelope(low_mw - log.accuracy_mw, high_mw + log.accuracy_mw, dues)


def _concerned(log: Log, leeway: Leeway, product: Product) -> Rows:
    """The rows in which the product's band is more than zero, and one at rest on either side.

    FCR-D rests nearly all the time, so this saves most of the work.
    """
    possible = (log.share[product] != 0) | (log.known_for_s < log.slowest_s(product))
    possible &= (leeway.most_mw[product] > 0) & bool(log.limits_of(product))
    near = log.since_s(possible) <= log.slowest_s(product) + 2 * log.criteria.max_gap_s
    return np.flatnonzero(near | np.roll(near, 1) | np.roll(near, -1))


def _baseline_edges(log: Log, leeway: Leeway) -> tuple[Floats, Floats]:
    """Where the past is not known, the plant may still be on its way from where it was first seen."""
    low_mw, high_mw = leeway.lowest_baseline_mw.copy(), leeway.highest_baseline_mw.copy()
    fresh = np.flatnonzero((log.known_for_s < log.criteria.baseline_settles_s) & ~log.in_gap)
    resumed = np.maximum.accumulate(np.where(log.resumes[fresh], fresh, 0))
    power_mw, target_mw = log.power_mw[resumed], log.total_target_mw[resumed]
    low_mw[fresh] = np.minimum(low_mw[fresh], power_mw - np.minimum(target_mw, 0))
    high_mw[fresh] = np.maximum(high_mw[fresh], power_mw - np.maximum(target_mw, 0))
    return low_mw, high_mw


def _band(log: Log, leeway: Leeway, product: Product, rows: Rows) -> Envelope:
    """At least each limit's share of the smallest target over its time; at most the largest target."""
    droop, limits = DROOP[product], log.limits_of(product)
    share, capacity_mw, known_for_s = (
        log.share[product][rows],
        leeway.most_mw[product][rows],
        log.known_for_s[rows],
    )
    either_mw = share * leeway.least_mw[product][rows], share * capacity_mw
    lower_mw, upper_mw = np.minimum(*either_mw), np.maximum(*either_mw)
    windows = {limit.within_s: Window(log.elapsed_s[rows], limit.within_s) for limit in limits}

    def extreme_mw(limit: Limit, most: bool) -> Floats:
        window = windows[limit.within_s]
        extreme = window.most(upper_mw) if most else window.least(lower_mw)
        # Until a limit's time has run out in the log, any earlier target is possible.
        early = np.flatnonzero(known_for_s < limit.within_s - 1e-6)
        possible_mw = (droop.highest if most else droop.lowest) * capacity_mw[early]
        extreme[early] = (np.maximum if most else np.minimum)(extreme[early], possible_mw)
        return extreme

    least_mw, most_mw = extreme_mw(limits[-1], False), extreme_mw(limits[-1], True)
    low_mw, high_mw = (
        (1 + log.criteria.over) * np.minimum(least_mw, 0),
        (1 + log.criteria.over) * np.maximum(most_mw, 0),
    )
    dues = []
    for limit in limits:
        needed = limit.share * (1 - log.criteria.under)
        due_mw = np.zeros(len(low_mw))
        if droop.highest > 0:
            due_mw += needed * np.maximum(least_mw if limit is limits[-1] else extreme_mw(limit, False), 0)
        if droop.lowest < 0:
            due_mw += needed * np.minimum(most_mw if limit is limits[-1] else extreme_mw(limit, True), 0)
        np.maximum(low_mw, due_mw, out=low_mw, where=due_mw > 0)
        np.minimum(high_mw, due_mw, out=high_mw, where=due_mw < 0)
        dues.append(Due(product, limit, rows, due_mw))
    return Envelope(low_mw, high_mw, dues)


def envelope_breaches(log: Log, leeway: Leeway, band: Envelope) -> list[Breach]:
    bound = log.selling | leeway.carrying
    outside_mw = np.maximum(band.low_mw - log.power_mw, log.power_mw - band.high_mw)
    outside = (outside_mw > 0) & log.usable & (bound | _still_responding(log, bound, band))
    breaches = []
    for first, last in log.runs(_beyond_noise(log, outside, outside_mw), _SAME_BREACH_S):
        if span := log.span(first, last):
            worst_mw = float(outside_mw[first : last + 1][outside[first : last + 1]].max())
            rule, words = (
                _rule(log, band, first) if bound[first] else ("unsold", "a response after the sale ended")
            )
            breaches.append(Breach(*span, rule, f"{words}; up to {worst_mw:.2f} MW outside the band"))
    return breaches


def _still_responding(log: Log, bound: Marks, band: Envelope) -> Marks:
    """A running plant that goes on answering a disturbance which began in sold time, or before the log."""
    if bound.all():
        return ~bound
    up, down = (log.share[product] != 0 for product in FCR_D)
    same_disturbance = log.since_s(bound | log.resumes) < log.since_s(~up & ~down & log.usable)
    answering: Marks = (up & (log.power_mw < band.low_mw)) | (down & (log.power_mw > band.high_mw))
    return same_disturbance & answering & is_running(log)


def is_running(log: Log) -> Marks:
    return ~(np.minimum(log.power_mw, log.baseline_mw) < log.min_mw - log.accuracy_mw)


def _beyond_noise(log: Log, outside: Marks, outside_mw: Floats) -> Marks:
    """The excursions that are too long and too large to be the meter's noise."""
    confirmed = np.zeros(len(outside), dtype=bool)
    if not outside.any():
        return confirmed
    noise_mw = _noise_mw(log)
    least_mws = max(RESOLUTION_MW, _NOISE_SIGMAS * noise_mw)
    # Samples inside the band count against an excursion, so that noise about an edge adds up to nothing.
    area_mws = np.concatenate(
        [[0], np.cumsum(np.maximum(outside_mw, -3 * noise_mw) * log.duration_s * log.usable)]
    )
    lasted_s = np.concatenate([[0], np.cumsum(log.duration_s * outside)])
    for first, last in log.runs(outside, _SAME_EXCURSION_S):
        if lasted_s[last + 1] - lasted_s[first] >= log.criteria.min_breach_s - 1e-6:
            running_mws = area_mws[first : last + 2]
            gained_mws = running_mws - np.minimum.accumulate(running_mws)
            if gained_mws.max() >= least_mws:
                peak = int(np.argmax(gained_mws >= least_mws))
                start = first + int(np.argmin(running_mws[:peak]))
                confirmed[start : first + int(np.argmax(running_mws[start - first :])) + start - first] = True
    return confirmed & outside


def _noise_mw(log: Log) -> float:
    """The meter's standard deviation, from one second to the next. No more than its accuracy is believed."""
    rows = log.each_second[log.usable[log.each_second]]
    steps_mw = np.abs(np.diff(log.response_mw[rows] - log.total_target_mw[rows]))
    # The median of the absolute difference of two normal samples is 0.954 of their deviation.
    return min(float(np.median(steps_mw)) / 0.954, log.accuracy_mw) if len(steps_mw) else 0.0


def _rule(log: Log, band: Envelope, row: int) -> tuple[str, str]:
    """The limit that asked for most in the direction in which power was missing, FCR-D's first."""
    missing = 1 if log.power_mw[row] < band.low_mw[row] else -1
    unmet = [due for due in band.dues if due.at(row) * missing > 0]
    if not unmet:
        return (
            "envelope",
            f"consumption was {'lower' if missing > 0 else 'higher'} than any recent target allows",
        )
    due = max(
        unmet, key=lambda due: (due.product in FCR_D and abs(due.at(row)) > log.accuracy_mw, abs(due.at(row)))
    )
    return (
        due.limit.name,
        f"{due.product.label} did not give {100 * due.limit.share:.0f} % in {due.limit.within_s:g} s",
    )
