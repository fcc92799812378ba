"""The log of one test, as the judge sees it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from compliance.prequalification.findings import Unjudgeable
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product, Reserves

POWER_RESOLUTION_MW = 0.01
"""The coarsest that the TSOs allow a meter."""

# A baseline this closely opposed to the test signal, and by this share of the response, depends on it.
_MIRROR_CORRELATION, _MIRROR_SHARE = 0.9, 0.02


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
    mode_shifts_s: tuple[float, ...] = field(default=(), kw_only=True)
    """When the control mode of the product under test changed."""

    @property
    def capacity_mw(self) -> float:
        return self.capacity.of(self.product)

    @cached_property
    def sample_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @cached_property
    def baseline_move_mw(self) -> Floats:
        """How far the logged baseline is from its median. It may be logged less often than the power."""
        known = np.isfinite(self.baseline_mw)
        if not known.any():
            return np.zeros_like(self.time_s)
        baseline_mw = np.interp(self.time_s, self.time_s[known], self.baseline_mw[known])
        return baseline_mw - float(np.median(baseline_mw))

    @cached_property
    def usable(self) -> tuple[Floats, Floats, Floats]:
        """Time, applied frequency, and power less the baseline's moves (clause 3.4.1), where known."""
        known = np.isfinite(self.applied_hz) & np.isfinite(self.power_mw)
        return self.time_s[known], self.applied_hz[known], (self.power_mw - self.baseline_move_mw)[known]

    @property
    def baseline_mirrors_signal(self) -> bool:
        """Whether subtracting the baseline would make a response, which clause 3.10 does not allow."""
        known = np.isfinite(self.applied_hz)
        if not self.baseline_move_mw.any():
            return False
        (asked, both), (_, moved) = np.cov(
            asked_mw(self.capacity, self.applied_hz[known]), self.baseline_move_mw[known]
        )
        return bool(-both > max(_MIRROR_CORRELATION * np.sqrt(asked * moved), _MIRROR_SHARE * asked))

    @property
    def loads_mw(self) -> tuple[float, float]:
        """The lowest and the highest load of a full activation, around the load measured with none."""
        _, applied_hz, power_mw = self.usable
        droop_mw = asked_mw(self.capacity, applied_hz)
        load_mw = float(np.linalg.lstsq(np.vander(droop_mw, 2), power_mw, rcond=None)[0][1])
        return load_mw - self.capacity.up_mw, load_mw + self.capacity.down_mw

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
        for droop in (product.droop for product in FCR_PRODUCTS)
    ]
    return np.tensordot(capacity[: len(shares)], shares, axes=1)


def direction_of(product: Product) -> int:
    """Which way FCR-D moves consumption."""
    return product.droop.directions[0]


def running_integral(time_s: Floats, values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.diff(time_s) * (values[1:] + values[:-1]) / 2)])


def moving_mean(time_s: Floats, values: Floats, window_s: float) -> Floats:
    """The mean of the window that ends at each sample, from the first whole window on."""
    integral = running_integral(time_s, values)
    whole = time_s >= min(time_s[0] + window_s, time_s[-1])
    means: Floats = (integral[whole] - np.interp(time_s[whole] - window_s, time_s, integral)) / window_s
    return means
