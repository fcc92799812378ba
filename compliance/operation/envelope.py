"""The band that the response limits leave the measured power, from the frequency and what was sold.

It is the sum of the products' bands, each as wide as the slowest plant and the worst meters allowed. So power
outside it is a breach, with its exact time. Power inside it proves nothing: that takes `response`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compliance.operation.findings import Blame, Breach, LeftBehind
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import RESOLUTION_MW, Log
from compliance.operation.rolling import Marks, Rows, Window
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, FOR_DISTURBANCES, Product
from fcr_core.rules import Limit

_SAME_EXCURSION_S = 1.5
_SAME_BREACH_S = 30.0
_BEGINNING_S = 30
# An excursion must exceed the noise's standard deviation by so many of them for a second.
_NOISE_SIGMAS = 8
# The noise's peaks reach so many.
_PEAK_SIGMAS = 4
# In times the meter's accuracy: how far it may wander about a steady error, and the most noise believed.
_WANDER, _MOST_NOISE = 0.5, 4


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


def envelope(log: Log, allowance: HandoverAllowance) -> Envelope:
    low_mw, high_mw = _baseline_edges(log, allowance)
    dues = []
    for product in FCR_PRODUCTS:
        if not log.limits_of(product):
            # With no limit on its time, any part of a response may still be on its way.
            full_mw = log.settings.most_gain(product) * allowance.most_mw[product]
            low_mw += product.droop.lowest * full_mw
            high_mw += product.droop.highest * full_mw
        elif len(rows := _concerned(log, allowance, product)):
            band = _band(log, allowance, product, rows)
            low_mw[rows] += band.low_mw
            high_mw[rows] += band.high_mw
            dues += band.dues
        if product.droop.for_disturbances and log.target_mw[product].any():
            # Backlash may leave a little of a response behind, also on the way back, as far as the droop
            # line's tolerance. More takes a fit that shows it: see `LeftBehind`.
            peak_mw = np.maximum.accumulate(np.abs(log.target_mw[product]))
            left_mw = np.minimum(
                peak_mw - np.abs(log.target_mw[product]), log.criteria.under * log.sold[product]
            )
            low_mw += product.droop.lowest * left_mw
            high_mw += product.droop.highest * left_mw
    # Until the baseline has arrived there may be no headroom for the response.
    np.fmin(low_mw, log.max_mw, out=low_mw, where=allowance.gaining_headroom)
    np.fmax(high_mw, log.min_mw, out=high_mw, where=allowance.gaining_headroom)
    return Envelope(low_mw - log.accuracy_mw, high_mw + log.accuracy_mw, dues)


def _most_play_mw(log: Log, product: Product) -> Floats:
    """Backlash costs the gain twice what it leaves behind, so that is at most half the gain's range."""
    return (log.settings.most_gain(product) - (1 - log.criteria.under)) / 2 * log.sold[product]


def _concerned(log: Log, allowance: HandoverAllowance, product: Product) -> Rows:
    """The rows in which the product's band is more than zero, and one at rest on either side.

    FCR-D rests nearly all the time, so this saves most of the work.
    """
    possible = log.may_be_active(product) | (log.known_for_s < log.slowest_s(product))
    possible &= allowance.most_mw[product] > 0
    near = log.since_s(possible) <= log.slowest_s(product) + 2 * log.criteria.max_gap_s
    return np.flatnonzero(near | np.roll(near, 1) | np.roll(near, -1))


def _baseline_edges(log: Log, allowance: HandoverAllowance) -> tuple[Floats, Floats]:
    """Where the past is not known, the plant may still be on its way from where it was first seen."""
    low_mw, high_mw = allowance.lowest_baseline_mw.copy(), allowance.highest_baseline_mw.copy()
    fresh = np.flatnonzero((log.known_for_s < log.criteria.baseline_settles_s) & ~log.in_gap)
    resumed = np.maximum.accumulate(np.where(log.resumes[fresh], fresh, 0))
    power_mw, target_mw = log.power_mw[resumed], log.total_target_mw[resumed]
    low_mw[fresh] = np.minimum(low_mw[fresh], power_mw - np.minimum(target_mw, 0))
    high_mw[fresh] = np.maximum(high_mw[fresh], power_mw - np.maximum(target_mw, 0))
    return low_mw, high_mw


def _band(log: Log, allowance: HandoverAllowance, product: Product, rows: Rows) -> Envelope:
    """At least each limit's share of the smallest target over its time; at most the largest target."""
    droop, limits = product.droop, log.limits_of(product)
    capacity_mw, known_for_s = allowance.most_mw[product][rows], log.known_for_s[rows]
    line, error = (log.frequency_hz[rows] - droop.zero_hz) / droop.span_hz, log.share_error(product)
    lower, upper = (np.clip(line + each, droop.lowest, droop.highest) for each in (-error, error))
    if droop.for_disturbances:
        # The TSOs let it go on along its droop line.
        lower = np.minimum(lower, line - error) if droop.lowest else lower
        upper = np.maximum(upper, line + error) if droop.highest else upper
    lower_mw = np.minimum(lower * allowance.least_mw[product][rows], lower * capacity_mw)
    upper_mw = np.maximum(upper * allowance.least_mw[product][rows], upper * capacity_mw)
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
        log.settings.most_gain(product) * np.minimum(least_mw, 0),
        log.settings.most_gain(product) * np.maximum(most_mw, 0),
    )
    dues = []
    for limit in limits:
        needed = limit.share * (1 - log.criteria.under)
        due_mw = np.zeros(len(low_mw))
        if droop.highest > 0:
            due_mw += needed * np.maximum(least_mw if limit is limits[-1] else extreme_mw(limit, False), 0)
        if droop.lowest < 0:
            due_mw += needed * np.minimum(most_mw if limit is limits[-1] else extreme_mw(limit, True), 0)
        if len(droop.directions) > 1 and due_mw.any():
            # A limit is for a step from rest. From the other side, the plant has further to go.
            earlier, step_mw = windows[limit.within_s].first, needed * capacity_mw
            furthest_mw = (
                np.minimum(most_mw[earlier] - step_mw, 0),
                np.maximum(least_mw[earlier] + step_mw, 0),
            )
            due_mw = np.clip(due_mw, *furthest_mw)
        np.maximum(low_mw, due_mw, out=low_mw, where=due_mw > 0)
        np.minimum(high_mw, due_mw, out=high_mw, where=due_mw < 0)
        dues.append(Due(product, limit, rows, due_mw))
    return Envelope(low_mw, high_mw, dues)


def envelope_breaches(
    log: Log, allowance: HandoverAllowance, band: Envelope, blamed: Callable[[int, int], Blame]
) -> list[Breach]:
    """`blamed` tells whose fault a breach from one row to another may be."""
    bound = log.selling | allowance.carrying
    outside_mw = np.maximum(band.low_mw - log.power_mw, log.power_mw - band.high_mw)
    outside = (outside_mw > 0) & log.usable & (bound | _still_responding(log, bound, band))
    if not outside.any():
        return []
    breaches, noise_mw = [], _noise_mw(log)
    for first, last in log.runs(_beyond_doubt(log, band, outside, noise_mw), _SAME_BREACH_S):
        if span := log.span(first, last):
            worst_mw = float(outside_mw[first : last + 1][outside[first : last + 1]].max())
            blame = blamed(first, last) if bound[first] else Blame((), ())
            rule, words = (
                _rule(log, band, first, blame)
                if bound[first]
                else ("unsold", "a response after the sale ended")
            )
            cause = f"{words}; up to {worst_mw:.2f} MW outside the band"
            breach, rows = (
                blame.breach(span, rule, cause),
                first + np.flatnonzero(outside[first : last + 1]),
            )
            left_mw = _left_behind_mw(log, band, rows, worst_mw - _PEAK_SIGMAS * noise_mw)
            if left_mw:
                breach = LeftBehind(**vars(breach), left_mw=left_mw, from_the_start=_began_as_far(log, rows))
            breaches.append(breach)
    return breaches


def _began_as_far(log: Log, rows: Rows) -> bool:
    """Whether the plant was as far from its target when the log began as in these rows."""
    first = log.each_second[log.usable[log.each_second]][:_BEGINNING_S]
    if not len(first):
        return False
    began_mw, now_mw = (
        np.median(log.response_mw[each] - log.total_target_mw[each]) for each in (first, rows)
    )
    return bool(np.sign(now_mw) * (now_mw - began_mw) <= log.accuracy_mw)


def _left_behind_mw(log: Log, band: Envelope, rows: Rows, worst_mw: float) -> dict[Product, float]:
    """The products whose backlash may have left this excursion, and how much it must leave for that."""
    ways = set(np.where(log.power_mw[rows] < band.low_mw[rows], -1, 1).tolist())
    return {
        product: worst_mw
        for product in FOR_DISTURBANCES
        if ways == set(product.droop.directions)
        and _most_play_mw(log, product)[rows].min() > max(worst_mw, 0)
    }


def _still_responding(log: Log, bound: Marks, band: Envelope) -> Marks:
    """A running plant that goes on answering a disturbance which began in sold time, or before the log."""
    if bound.all():
        return ~bound
    shares = [log.share[product] for product in FOR_DISTURBANCES]
    up, down = np.min(shares, axis=0) < 0, np.max(shares, axis=0) > 0
    same_disturbance = log.since_s(bound | log.resumes) < log.since_s(~up & ~down & log.usable)
    answering: Marks = (up & (log.power_mw < band.low_mw)) | (down & (log.power_mw > band.high_mw))
    return same_disturbance & answering & is_running(log)


def is_running(log: Log) -> Marks:
    return ~(np.minimum(log.power_mw, log.baseline_mw) < log.min_mw - log.accuracy_mw)


def _beyond_doubt(log: Log, band: Envelope, outside: Marks, noise_mw: float) -> Marks:
    """The excursions that the meter's noise and wander do not explain, nor power that is stamped early."""
    confirmed = np.zeros(len(outside), dtype=bool)
    ahead = Window(log.elapsed_s[-1] - log.elapsed_s[::-1], log.criteria.clock_lead_s)
    low_mw, high_mw = ahead.least(band.low_mw[::-1])[::-1], ahead.most(band.high_mw[::-1])[::-1]
    beyond_mw = (
        np.maximum(low_mw - log.power_mw, log.power_mw - high_mw) - _WANDER * log.accuracy_mw - noise_mw
    )
    least_mws = max(RESOLUTION_MW, _NOISE_SIGMAS * noise_mw)
    # Samples inside the band count against an excursion, so that noise about an edge adds up to nothing.
    area_mws = np.concatenate(
        [[0], np.cumsum(np.maximum(beyond_mw, -4 * noise_mw) * log.duration_s * log.usable)]
    )
    lasted_s = np.concatenate([[0], np.cumsum(log.duration_s * (outside & (beyond_mw > 0)))])
    for first, last in log.runs(outside, _SAME_EXCURSION_S):
        if last > first and lasted_s[last + 1] - lasted_s[first] >= log.criteria.min_breach_s - 1e-6:
            running_mws = area_mws[first : last + 2]
            gained_mws = running_mws - np.minimum.accumulate(running_mws)
            if gained_mws.max() >= least_mws:
                start = int(np.argmin(running_mws[: np.argmax(gained_mws >= least_mws)]))
                confirmed[first + start : first + start + int(np.argmax(running_mws[start:]))] = True
    # An excursion lasts from leaving the band until coming back.
    run = np.cumsum(~outside)
    return outside & np.isin(run, run[confirmed & outside])


def _noise_mw(log: Log) -> float:
    """The meter's standard deviation, from one second to the next."""
    rows = log.each_second[log.usable[log.each_second]]
    steps_mw = np.abs(np.diff(log.response_mw[rows] - log.total_target_mw[rows]))
    # The median of the absolute difference of two normal samples is 0.954 of their deviation.
    return min(float(np.median(steps_mw)) / 0.954, _MOST_NOISE * log.accuracy_mw) if len(steps_mw) else 0.0


def _rule(log: Log, band: Envelope, row: int, blame: Blame) -> tuple[str, str]:
    """The limit that asked for most in the direction in which power was missing, FCR-D's first."""
    missing = 1 if log.power_mw[row] < band.low_mw[row] else -1
    suspects = blame.proven or blame.suspects
    unmet = [due for due in band.dues if due.product in suspects and due.at(row) * missing > 0]
    if not unmet:
        return (
            "envelope",
            f"consumption was {'lower' if missing > 0 else 'higher'} than any recent target allows",
        )
    due = max(
        unmet,
        key=lambda due: (
            due.product.droop.for_disturbances and abs(due.at(row)) > log.accuracy_mw,
            abs(due.at(row)),
        ),
    )
    who = due.product.label if blame.proven else "the plant"
    return (
        due.limit.name,
        f"{who} did not give {100 * due.limit.share:.0f} % in {due.limit.within_s:g} s",
    )
