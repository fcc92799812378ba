"""Handover between intervals, told from frequency, sales and baseline. No flag can excuse anything."""

from dataclasses import dataclass

import numpy as np

from compliance.operation.findings import Handover
from compliance.operation.log import Log
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, FOR_DISTURBANCES, Product
from fcr_core.times import HOUR_S, QUARTER_S

# A ramp that belongs to a boundary starts this soon after it.
_PROMPT_S = 5.0
_STILL_MW = 0.0015


@dataclass(frozen=True)
class HandoverAllowance:
    """What handover allows in each row."""

    carrying: Marks
    """FCR-D may go on past its hour."""
    least_mw: dict[Product, Floats]
    most_mw: dict[Product, Floats]
    """While it does, each capacity may be the old hour's or the new one's."""
    moving: Floats
    """The baseline's direction: -1, 0 or 1."""
    ramping: Marks
    """The baseline is on its one way from a boundary to the new interval's."""
    gaining_headroom: Marks
    """That ramp follows a change of sale or a start, so the new reserves may not have their headroom yet."""
    lowest_baseline_mw: Floats
    highest_baseline_mw: Floats
    """The plant follows a baseline with some delay."""
    listed: list[Handover]


def allowance(log: Log) -> HandoverAllowance:
    carrying = np.zeros(len(log.time_s), dtype=bool)
    least_mw, most_mw = dict(log.sold), dict(log.sold)
    listed = []
    for carried, rows, old_mw in _carries(log):
        carrying[rows] = True
        for product, mw in old_mw.items():
            least_mw[product], most_mw[product] = least_mw[product].copy(), most_mw[product].copy()
            least_mw[product][rows] = np.minimum(least_mw[product][rows], mw)
            most_mw[product][rows] = np.maximum(most_mw[product][rows], mw)
        if span := log.span(rows.start, rows.stop - 1):
            listed.append(Handover(*span, carried.value))
    change_mw = log.baseline_mw - log.baseline_mw[log.window(log.criteria.max_gap_s).first]
    moving = np.sign(change_mw) * (np.abs(change_mw) > _STILL_MW)
    new_sale = log.resumes | carrying
    for sold_mw in log.sold.values():
        new_sale[1:] |= sold_mw[1:] != sold_mw[:-1]
    ramping = _ramping(log, moving, new_sale)
    gaining_headroom = ramping & (log.since_s(new_sale) <= _PROMPT_S + log.criteria.handover_s)
    lowest_mw, highest_mw, settling = _baseline_band(log, ramping)
    # A baseline that falls because the plant has stopped is a loss of capacity, and no handover.
    in_control = np.any([mw > 0 for mw in log.maintained.values()], axis=0)
    listed += [
        Handover(*span, "baseline")
        for first, last in log.runs(
            settling & (moving != 0) & (log.selling | carrying) & log.usable & in_control
        )
        if (span := log.span(first, last))
    ]
    return HandoverAllowance(
        carrying, least_mw, most_mw, moving, ramping, gaining_headroom, lowest_mw, highest_mw, listed
    )


def _carries(log: Log) -> list[tuple[Product, slice, dict[Product, float]]]:
    """FCR-D that is active when its sale ends goes on until the frequency is back in band, or time is up."""
    carries = []
    for product in FOR_DISTURBANCES:
        unsold = log.sold[product] == 0
        ends = np.flatnonzero(unsold[1:] & ~unsold[:-1]) + 1
        # Where the hour's start is not in the log, only the claim tells. It too runs out on time.
        claims = np.flatnonzero(log.resumes & unsold & (log.maintained[product] > 0))
        if not len(ends) + len(claims):
            continue
        active = log.usable & (log.share[product] != 0)
        quiet = log.since_s(active) > log.criteria.max_gap_s
        over = (quiet & log.usable & (log.known_for_s > 0)) | ~unsold
        starts = [(row, row - 1, log.sold, 0.0) for row in ends.tolist()]
        starts += [(row, row, log.maintained, log.time_s[row] % HOUR_S) for row in claims.tolist()]
        for first, old_row, old_mw, used_s in starts:
            stop = int(np.searchsorted(log.elapsed_s, log.elapsed_s[first] + log.criteria.carry_s - used_s))
            if stop > first and not quiet[first]:
                stop = first + int(np.argmax(np.append(over[first:stop], True)))
                capacity_mw = {each: float(np.nan_to_num(old_mw[each][old_row])) for each in FCR_PRODUCTS}
                carries.append((product, slice(first, stop), capacity_mw))
    return carries


def _ramping(log: Log, moving: Floats, new_sale: Marks) -> Marks:
    boundary = new_sale | (np.diff(np.floor(log.time_s / QUARTER_S), prepend=0) != 0)
    turns = np.concatenate([[True], moving[1:] != moving[:-1]])
    moving_for_s = log.since_s(turns)
    prompt_start = turns & (log.since_s(boundary) <= _PROMPT_S)
    in_time: Marks = (log.since_s(prompt_start) == moving_for_s) & (moving_for_s <= log.criteria.handover_s)
    return np.logical_and(in_time, moving)


def _baseline_band(log: Log, ramping: Marks) -> tuple[Floats, Floats, Marks]:
    """A ramp earns time to settle, as does a new plan in mid-interval. A restless baseline does not."""
    settles_s = log.criteria.baseline_settles_s
    window = log.window(settles_s)
    lowest_mw, highest_mw = window.least(log.baseline_mw), window.most(log.baseline_mw)
    moved = highest_mw - lowest_mw > log.accuracy_mw
    unscheduled = moved & (log.since_s(ramping) > settles_s)
    restless = np.zeros(len(moved), dtype=bool)
    if unscheduled.any():
        spent_s = np.cumsum(log.duration_s * (unscheduled & log.usable))
        restless = unscheduled & (spent_s - spent_s[log.window(QUARTER_S).first] > log.criteria.replanning_s)
        brief = log.window(log.criteria.max_gap_s)
        lowest_mw = np.where(restless, brief.least(log.baseline_mw), lowest_mw)
        highest_mw = np.where(restless, brief.most(log.baseline_mw), highest_mw)
    return lowest_mw, highest_mw, moved & ~restless
