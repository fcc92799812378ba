"""Cuts a log into hours of one sample a second. Each is the mean of its second, whatever the log's rate."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import RESOLUTION_MW, Log
from compliance.operation.response.series import FREQUENCY_ERRORS, Demand, Series
from compliance.operation.rolling import Marks, seconds_since
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product

# The past that a slow plant still responds to.
_LEAD_S = 300
# A sample this far from its neighbours' median is the meter's: the grid does not turn so fast.
_SPIKE_HZ = 0.03


def hourly_series(log: Log, allowance: HandoverAllowance, short: Marks) -> Iterator[tuple[slice, Series]]:
    """Each hour in which a sold product was asked for anything, with its place in `log.each_second`."""
    rows = log.each_second
    known = ~log.in_gap[rows]
    capacities_mw, is_open = _capacities_mw(log, allowance)
    upset = ~known | is_open | short[rows]
    for product, capacity_mw in capacities_mw.items():
        upset |= (
            np.abs(np.diff(capacity_mw, prepend=capacity_mw[0]) * log.share[product][rows]) > log.accuracy_mw
        )
    spread_mw = allowance.highest_baseline_mw[rows] - allowance.lowest_baseline_mw[rows]
    # The power may be stamped early, and an hour's last second may reach into the next hour.
    lead = int(np.ceil(log.criteria.clock_lead_s)) + 1
    upset_soon, moving_soon = (
        seconds_since(each[::-1])[::-1] <= lead
        for each in (upset, (spread_mw > log.accuracy_mw) | allowance.ramping[rows])
    )
    for hour in log.hours:
        if not known[hour].any():
            continue
        first = hour.start + int(np.argmax(known[hour]))
        first -= min(int(log.known_for_s[rows[first]]), _LEAD_S, first)
        seconds = slice(first, hour.stop)
        settled_for_s = np.where(upset_soon[seconds], 0, seconds_since(upset[seconds]))
        series = _series(
            log, allowance, capacities_mw, seconds, hour.start, settled_for_s, ~moving_soon[seconds]
        )
        if series.demands:
            yield seconds, series


def _capacities_mw(log: Log, allowance: HandoverAllowance) -> tuple[dict[Product, Floats], Marks]:
    """Each second's capacity of each product, and the seconds in which that is not known.

    While FCR-D goes on past its hour, the old or the new hour's reserves will do. The log must say which.
    """
    rows = log.each_second
    sold_mw = {each: log.sold[each][rows] for each in FCR_PRODUCTS}
    claimed_mw = {
        each: np.clip(
            np.nan_to_num(log.maintained[each][rows]),
            allowance.least_mw[each][rows],
            allowance.most_mw[each][rows],
        )
        for each in FCR_PRODUCTS
    }
    is_claimed = np.any([claimed_mw[each] > sold_mw[each] for each in FCR_PRODUCTS], axis=0)
    capacities_mw = {each: np.where(is_claimed, claimed_mw[each], sold_mw[each]) for each in FCR_PRODUCTS}
    return capacities_mw, allowance.carrying[rows] & ~is_claimed


def _series(
    log: Log,
    allowance: HandoverAllowance,
    capacities_mw: dict[Product, Floats],
    seconds: slice,
    hour_start: int,
    settled_for_s: Floats,
    baseline_steady: Marks,
) -> Series:
    picked = log.each_second[seconds]
    rows = slice(picked[0], int(np.searchsorted(log.elapsed_s, seconds.stop)))
    elapsed_s, duration_s = log.elapsed_s[rows], log.duration_s[rows]
    row_edges_s = np.append(elapsed_s, elapsed_s[-1] + duration_s[-1])
    edges_s = np.clip(np.arange(seconds.start, seconds.stop + 1), row_edges_s[0], row_edges_s[-1])
    lengths_s = np.maximum(np.diff(edges_s), 1e-9)

    def means(values: Floats) -> Floats:
        if not values.any():
            return np.zeros(len(lengths_s))
        integral = np.concatenate([[0], np.cumsum(values * duration_s)])
        return np.asarray(np.diff(np.interp(edges_s, row_edges_s, integral)) / lengths_s)

    # To hold a value through empty cells would make it look late.
    frequency_hz, power_mw = (
        values[rows]
        if seen[rows].all() or not seen[rows].any()
        else np.interp(elapsed_s, elapsed_s[seen[rows]], values[rows][seen[rows]])
        for values, seen in ((log.frequency_hz, log.has_frequency), (log.power_mw, log.metered))
    )
    period_s = float(np.median(duration_s))
    logged_hz, frequency_hz = frequency_hz, _despiked(frequency_hz, period_s)
    known = ~log.in_gap[picked]
    demands = {}
    for product in FCR_PRODUCTS:
        droop = product.droop
        capacity_mw = capacities_mw[product][seconds]
        if not (capacity_mw * log.share[product][picked] * known).any():
            continue
        line = (frequency_hz - droop.zero_hz) / droop.span_hz
        errors = FREQUENCY_ERRORS * log.criteria.frequency_accuracy_hz / droop.span_hz
        shares = np.array([means(np.clip(line + each, droop.lowest, droop.highest)) for each in errors])
        beyond = np.zeros_like(shares)
        if np.abs(shares).max() > 1 - 1e-6:
            low, high = (bound * np.inf if bound else 0 for bound in (droop.lowest, droop.highest))
            beyond = np.array([means(np.clip(line + each, low, high)) for each in errors]) - shares
        demands[product] = Demand(capacity_mw, shares.round(9), beyond.round(9))
    baseline_mw = log.baseline_mw[picked]
    low_mw, high_mw = allowance.lowest_baseline_mw[picked], allowance.highest_baseline_mw[picked]
    response_mw = means(power_mw - log.baseline_mw[rows])
    floor_mw, ceiling_mw = log.min_mw[picked] - baseline_mw, log.max_mw[picked] - baseline_mw
    # Logged limits that the plant goes beyond are no limits.
    floor_mw[np.isnan(floor_mw) | (response_mw < floor_mw - 2 * log.accuracy_mw).any()] = -np.inf
    ceiling_mw[np.isnan(ceiling_mw) | (response_mw > ceiling_mw + 2 * log.accuracy_mw).any()] = np.inf
    return Series(
        log.settings,
        period_s,
        _resolution_mw(log.power_mw[rows]),
        demands,
        log.time_s[picked],
        response_mw,
        means(np.abs(logged_hz - frequency_hz)),
        (np.arange(seconds.start, seconds.stop) >= hour_start) & known,
        settled_for_s,
        baseline_steady,
        low_mw - baseline_mw,
        high_mw - baseline_mw,
        floor_mw,
        ceiling_mw,
    )


def _resolution_mw(power_mw: Floats) -> float:
    """The meter's step, or 0 if its noise spreads the rounding evenly. No step shows if nothing changes."""
    steps_mw = np.abs(np.diff(power_mw))
    changed = steps_mw > 1e-6
    return float(steps_mw[changed].min(initial=RESOLUTION_MW)) if 2 * changed.sum() <= len(changed) else 0.0


def _despiked(frequency_hz: Floats, period_s: float) -> Floats:
    if np.abs(np.diff(frequency_hz)).max(initial=0) <= _SPIKE_HZ:
        return frequency_hz
    median_hz = median_filter(frequency_hz, 5 if period_s < 0.25 else 3, mode="nearest")
    return np.where(np.abs(frequency_hz - median_hz) > _SPIKE_HZ, median_hz, frequency_hz)
