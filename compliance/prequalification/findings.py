"""What the judge says of one requirement, and of one test."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fcr_core.products import Product
from fcr_core.rules import Suite
from fcr_core.verdict import Verdict, worst

_FACTORS = np.arange(999, 0, -1) / 1000


class Unjudgeable(Exception):
    """The log cannot show whether the requirement is met. The message says why."""


@dataclass(frozen=True)
class Finding:
    requirement: str
    subject: str
    """What `value` measures."""
    low: float | None = None
    high: float | None = None
    value: float | None = None
    """None when it could not be judged, and `note` then says why."""
    note: str = ""
    allowance: float = 0.0
    """How far beyond the limit the meter alone may put the value."""
    factor: float = 0.0
    """Of a failure, the largest reduction factor that mends it; 0 where none does."""
    warns: bool = False
    """Whether `note` is a warning, although the requirement is met."""

    @property
    def limit(self) -> float | None:
        """The bound that the value is nearest to, or beyond."""
        if self.low is None or self.high is None:
            return self.high if self.low is None else self.low
        return self.high if self.value is not None and 2 * self.value > self.low + self.high else self.low

    @property
    def bounds(self) -> str:
        if self.low is None or self.high is None:
            return "" if self.limit is None else f"{'<=' if self.low is None else '>='} {self.limit:.4g}"
        return f"{self.low:.4g} to {self.high:.4g}"

    @property
    def margin(self) -> float | None:
        """The distance to the limit, negative on the wrong side of it."""
        if self.value is None:
            return None
        below = np.inf if self.high is None else self.high - self.value
        above = np.inf if self.low is None else self.value - self.low
        return min(below, above) + self.allowance

    @property
    def verdict(self) -> Verdict:
        if self.margin is None:
            return Verdict.UNJUDGED
        return Verdict.PASS if self.margin >= 0 else Verdict.FAIL

    def measured(self, measure: Callable[[], float]) -> "Finding":
        return self.judged(lambda blank: replace(blank, value=float(measure())))

    def judged(self, judge: Callable[["Finding"], "Finding"]) -> "Finding":
        try:
            return judge(self)
        except Unjudgeable as reason:
            return replace(self, note=str(reason))

    def scalable(self) -> "Finding":
        """Where the value is a share of the capacity, a shortfall is mended by selling that much less."""
        if self.value is None or self.low is None or not 0 < self.value + self.allowance < self.low:
            return self
        return replace(self, factor=(self.value + self.allowance) / self.low)

    def mended_by(self, passes_at: Callable[[float], bool]) -> "Finding":
        """With the largest reduction factor at which a failed requirement is met."""
        if self.verdict is not Verdict.FAIL:
            return self
        return replace(self, factor=next(filter(passes_at, _FACTORS.tolist()), 0.0))


@dataclass(frozen=True)
class Curve:
    """The frequency response at each tested period, the longest first."""

    periods_s: tuple[float, ...]
    open_loop: tuple[complex, ...]
    closed_loop: tuple[float, ...]
    """The scaled gain from a disturbance to the frequency."""
    allowed: tuple[float, ...]
    meter_lag_s: float
    """What was added for a signal that did not pass through the meter."""
    shorter_periods_s: tuple[float, ...] = ()
    continued: tuple[complex, ...] = ()
    """The open loop at those periods, from the plant's fitted dynamics."""


@dataclass(frozen=True)
class Judged:
    """One test, or one series of sines."""

    test: str
    suite: Suite | None
    """None when the log shows no known test."""
    product: Product | None
    capacity_mw: float
    findings: tuple[Finding, ...]
    curve: Curve | None = None
    sines: tuple[str, ...] = ()
    """The tests that a series is made of."""
    loads_mw: tuple[float, float] | None = None
    """The lowest and the highest load that the test's reserves could ask for."""
    stepwise: bool = False
    """Whether a series shows power that moves in steps, for which the TSOs ask for the stairs."""

    @property
    def verdict(self) -> Verdict:
        return worst(finding.verdict for finding in self.findings)
