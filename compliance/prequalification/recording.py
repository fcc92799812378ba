"""The log of one test, as the judge sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compliance.prequalification.findings import Unjudgeable
from fcr_core.products import DROOP, Product, Reserves
from fcr_core.trace import Floats

POWER_RESOLUTION_MW = 0.01
"""The coarsest that the TSOs allow a meter."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in order of time. Power is consumption, and what is missing is NaN."""

    test: str
    product: Product
    """The product under test."""
    capacity: Reserves
    """The theoretical full response of each product that was active."""
    time_s: Floats
    """Seconds from the log's start."""
    applied_hz: Floats
    measured_hz: Floats
    power_mw: Floats
    baseline_mw: Floats
    setpoint_mw: Floats

    @property
    def capacity_mw(self) -> float:
        return self.capacity.of(self.product)

    @cached_property
    def sample_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @cached_property
    def usable(self) -> tuple[Floats, Floats, Floats]:
        """Time, applied frequency and power, where all three are known."""
        known = np.isfinite(self.applied_hz) & np.isfinite(self.power_mw)
        return self.time_s[known], self.applied_hz[known], self.power_mw[known]

    def power_between(self, start_s: float, end_s: float, max_gap_s: float) -> tuple[Floats, Floats]:
        """Time and power from exactly one moment to exactly the other."""
        time_s, _, power_mw = self.usable
        first, last = time_s.searchsorted(start_s, "right"), time_s.searchsorted(end_s)
        if min(start_s - time_s[0], time_s[-1] - end_s) < -self.sample_s / 2:
            raise Unjudgeable(f"the log does not cover seconds {start_s:.1f} to {end_s:.1f}")
        around_s = time_s[max(first - 1, 0) : last + 1]
        gaps_s = np.diff(around_s)
        if gaps_s.max(initial=0) > max_gap_s:
            widest = gaps_s.argmax()
            raise Unjudgeable(f"the log has a gap of {gaps_s[widest]:.1f} s at second {around_s[widest]:.1f}")
        inside_s = np.concatenate([[start_s], time_s[first:last], [end_s]])
        return inside_s, np.interp(inside_s, time_s, power_mw)

    def mean_mw(self, start_s: float, end_s: float, max_gap_s: float) -> float:
        time_s, power_mw = self.power_between(start_s, end_s, max_gap_s)
        return float(running_integral(time_s, power_mw)[-1] / (end_s - start_s))


def asked_mw(capacity: Reserves, frequency_hz: Floats | float) -> Floats:
    """The summed droop curves, positive for more consumption."""
    shares = [
        np.clip((np.asarray(frequency_hz) - droop.zero_hz) / droop.span_hz, droop.lowest, droop.highest)
        for droop in (DROOP[product] for product in Product)
    ]
    return np.tensordot(capacity, shares, axes=1)


def direction_of(product: Product) -> int:
    """Which way FCR-D moves consumption."""
    return -1 if product is Product.FCR_D_UP else 1


def running_integral(time_s: Floats, values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.diff(time_s) * (values[1:] + values[:-1]) / 2)])


def moving_mean(time_s: Floats, values: Floats, window_s: float) -> Floats:
    """The mean of the window that ends at each sample, from the first whole window on."""
    integral = running_integral(time_s, values)
    whole = time_s >= min(time_s[0] + window_s, time_s[-1])
    means: Floats = (integral[whole] - np.interp(time_s[whole] - window_s, time_s, integral)) / window_s
    return means
