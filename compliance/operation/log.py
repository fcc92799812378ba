"""Some hours' records, on a time axis that never steps back."""

from datetime import datetime
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from compliance.operation.audit_window import AuditSettings
from compliance.operation.frozen import frozen
from compliance.operation.rolling import Marks, Rows, Window, held
from compliance.tso_files import typical_period_s
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, NOMINAL_HZ, Product
from fcr_core.storage.journal.day_file import Columns
from fcr_core.times import HOUR_S, QUARTER_S, from_epoch

RESOLUTION_MW = 0.01
"""What the TSOs ask of a power meter."""

# Of the rating. A lone sample so far from both its neighbours, with no other as near in rows, is the meter's.
_GLITCH_SHARE, _GLITCH_ROWS = 0.05, 30


class Log:
    """Frequency, power and baseline are held through drop-outs; `usable` says where they were measured."""

    def __init__(
        self, columns: Columns, start_s: float, end_s: float, settings: AuditSettings, simulated: bool
    ) -> None:
        self.start_s, self.end_s = start_s, end_s
        self.criteria, self.accuracy_mw = settings.criteria, settings.accuracy_mw
        self.settings = settings
        self.limits_of, self.slowest_s = settings.rules.limits_of, settings.slowest_s
        self.time_s = columns["time_s"]
        self.asked = (self.time_s >= self.start_s) & (self.time_s < self.end_s)
        self.blank = np.isnan(columns["baseline_mw"])
        power_mw = _without_glitches(columns["power_mw"], _GLITCH_SHARE * settings.rated_mw)
        self.metered = ~np.isnan(power_mw)
        self._splice()
        self.frequency_hz = held(columns["frequency_hz"], NOMINAL_HZ)
        self.frozen = frozen(columns["frequency_hz"], self.duration_s, simulated)
        self.has_frequency = ~np.isnan(columns["frequency_hz"]) & ~self.frozen
        self.usable = self.metered & ~self.blank & self.has_frequency
        self.power_mw, self.baseline_mw = held(power_mw, 0.0), held(columns["baseline_mw"], 0.0)
        self.min_mw, self.max_mw = columns["min_mw"], columns["max_mw"]
        self.flags = columns["flags"]
        self.sold = {product: np.fmax(columns[f"sold_{product}_mw"], 0) for product in FCR_PRODUCTS}
        self.maintained = {product: columns[f"maintained_{product}_mw"] for product in FCR_PRODUCTS}
        self.selling: Marks = sum(self.sold.values(), np.zeros(1)) > 0
        self.share = {
            product: np.clip((self.frequency_hz - zero_hz) / span_hz, lowest, highest)
            for product in FCR_PRODUCTS
            for zero_hz, span_hz, lowest, highest in [product.droop]
        }
        self.target_mw = {product: self.share[product] * self.sold[product] for product in FCR_PRODUCTS}
        self._windows: dict[float, Window] = {}

    def _splice(self) -> None:
        """Close each clock step, so that the records on its two sides follow each other."""
        steps_s = np.diff(self.time_s, append=np.inf)
        in_hole = self.blank & np.append(self.blank[1:], False)
        stepped = (steps_s < 0) | (steps_s > np.where(in_hole, QUARTER_S, self.criteria.max_gap_s))
        self.duration_s: Floats = np.where(
            stepped, typical_period_s(self.time_s[~self.blank]), steps_s
        ).round(3)
        self.elapsed_s: Floats = (np.cumsum(self.duration_s) - self.duration_s).round(3)
        self._steps_before: Rows = np.cumsum(stepped) - stepped

    def share_error(self, product: Product) -> float:
        """How far the product's share may be off, since the plant acts on a meter of its own."""
        return self.criteria.frequency_accuracy_hz / product.droop.span_hz

    def may_be_active(self, product: Product) -> Marks:
        """By a frequency meter that is off by as much as is allowed."""
        off_hz, error_hz = self.frequency_hz - product.droop.zero_hz, self.criteria.frequency_accuracy_hz
        return np.asarray(np.any([way * off_hz > -error_hz for way in product.droop.directions], axis=0))

    def window(self, seconds: float) -> Window:
        if seconds not in self._windows:
            self._windows[seconds] = Window(self.elapsed_s, seconds)
        return self._windows[seconds]

    @cached_property
    def response_mw(self) -> Floats:
        return self.power_mw - self.baseline_mw

    @cached_property
    def total_target_mw(self) -> Floats:
        return sum(self.target_mw.values(), np.zeros(1))

    @cached_property
    def in_gap(self) -> Marks:
        """Rows between two usable ones that are too far apart, or between such a one and the log's end."""
        in_gap = np.zeros(len(self.time_s), dtype=bool)
        for first, last in self.runs(~self.usable, across_steps=True):
            lasted_s = self.elapsed_s[last] + self.duration_s[last] - self.elapsed_s[max(first - 1, 0)]
            in_gap[first : last + 1] = lasted_s > self.criteria.max_gap_s + 1e-6
        return in_gap

    @cached_property
    def resumes(self) -> Marks:
        """The first row, and the first after each gap."""
        return np.insert(self.in_gap[:-1], 0, True) & ~self.in_gap

    @cached_property
    def known_for_s(self) -> Floats:
        """How far back the past is known."""
        return self.since_s(self.resumes | self.in_gap)

    def since_s(self, marked: Marks) -> Floats:
        """The time since the last marked row, or infinity before the first."""
        rows = np.flatnonzero(marked)
        marked_s = np.append(-np.inf, self.elapsed_s[rows])
        last_s: Floats = np.repeat(marked_s, np.diff(rows, prepend=0, append=len(marked)))
        return self.elapsed_s - last_s

    def runs(self, marked: Marks, join_s: float = 0.0, across_steps: bool = False) -> list[tuple[int, int]]:
        """The first and last row of each run of marked rows. Runs within `join_s` of each other are one."""
        rows = np.flatnonzero(marked)
        if not len(rows):
            return []
        apart = (np.diff(rows) > 1) & (np.diff(self.elapsed_s[rows]) > join_s)
        if not across_steps:
            apart |= np.diff(self._steps_before[rows]) > 0
        cuts = np.flatnonzero(apart)
        return list(zip(rows[np.r_[0, cuts + 1]].tolist(), rows[np.r_[cuts, -1]].tolist(), strict=True))

    def rows_between(self, from_s: float, until_s: float) -> Rows:
        if self._steps_before[-1]:
            return np.flatnonzero((self.time_s >= from_s) & (self.time_s < until_s))
        return np.arange(*np.searchsorted(self.time_s, [from_s, until_s]))

    def span(self, first: int, last: int) -> tuple[datetime, datetime] | None:
        """From one row until the end of another, as far as that was asked for."""
        if self.time_s[first] >= self.end_s or self.time_s[last] < self.start_s:
            return None
        start_s = max(float(self.time_s[first]), self.start_s)
        end_s = min(float(self.time_s[last] + self.duration_s[last]), self.end_s)
        return from_epoch(round(start_s, 3)), from_epoch(round(max(start_s, end_s), 3))

    @cached_property
    def each_second(self) -> Rows:
        """The row in force at each second."""
        return np.searchsorted(self.elapsed_s, np.arange(self.elapsed_s[-1] + 1e-6), side="right") - 1

    @cached_property
    def hours(self) -> list[slice]:
        """Of `each_second`: the clock hours that were asked for."""
        rows = self.each_second
        hour: NDArray[np.float64] = np.where(self.asked[rows], self.time_s[rows] // HOUR_S, np.inf)
        cuts = [0, *(np.flatnonzero(hour[1:] != hour[:-1]) + 1).tolist(), len(rows)]
        return [slice(a, b) for a, b in pairwise(cuts) if np.isfinite(hour[a])]


def _without_glitches(power_mw: Floats, least_mw: float) -> Floats:
    """A meter's drop-out is often logged as a single zero. It is no measurement."""
    steps_mw = np.diff(power_mw)
    jumps = np.flatnonzero(np.abs(steps_mw[:-1]) > least_mw)
    rows = jumps[np.abs(steps_mw[jumps] + steps_mw[jumps + 1]) < np.abs(steps_mw[jumps]) / 2] + 1
    apart = np.diff(rows, prepend=-_GLITCH_ROWS, append=len(power_mw) + _GLITCH_ROWS) >= _GLITCH_ROWS
    cleaned_mw = power_mw.copy() if len(rows) else power_mw
    for row in rows[apart[:-1] & apart[1:]]:
        cleaned_mw[row] = np.nan
    return cleaned_mw
