"""The test signals: the TSOs' sequences, and the plain step of the 5, 30 and 150 s limits."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from fcr_core.products import NOMINAL_HZ, Product

LEVEL_S = 300.0
"""How long a level is held for its steady response."""
STAIR_S = 120.0
SINE_AMPLITUDE_HZ = 0.1

NORMAL = next(product for product in Product if product.row.tests and not product.droop.for_disturbances)
"""The product for normal operation. The TSOs test it by steps, and the others by ramps beside it."""

_FAST_HZ_PER_S = 0.24
_AROUND_STEP_S = 5.0
# So that the sample at a step's own moment sees it, however its time was rounded.
_EARLY_S = 1e-4


class Stage(NamedTuple):
    """A change to a new frequency, and the stay there."""

    hz: float
    lasts_s: float
    """From the start of this change to the start of the next."""
    rate_hz_per_s: float = math.inf


@dataclass(frozen=True)
class Sequence:
    """Hertz at so many seconds from its start. The first level holds before it, and the last after."""

    stages: tuple[Stage, ...]

    @property
    def duration_s(self) -> float:
        return sum(stage.lasts_s for stage in self.stages)

    @cached_property
    def _starts_s(self) -> list[float]:
        return [sum(stage.lasts_s for stage in self.stages[:index]) for index in range(len(self.stages))]

    def __call__(self, time_s: float) -> float:
        index = bisect_right(self._starts_s, time_s + _EARLY_S) - 1
        if index <= 0:
            return self.stages[0].hz
        from_hz, (to_hz, _, rate_hz_per_s) = self.stages[index - 1].hz, self.stages[index]
        since_s = max(0.0, time_s - self._starts_s[index])
        if since_s >= abs(to_hz - from_hz) / rate_hz_per_s:
            return to_hz
        return from_hz + math.copysign(rate_hz_per_s * since_s, to_hz - from_hz)


@dataclass(frozen=True)
class Sine:
    centre_hz: float
    period_s: int
    cycles: int

    @property
    def duration_s(self) -> float:
        return self.period_s * self.cycles

    def __call__(self, time_s: float) -> float:
        return self.centre_hz + SINE_AMPLITUDE_HZ * math.sin(2 * math.pi * time_s / self.period_s)


def full_step(product: Product, direction: int, held_s: float) -> Sequence:
    """From 50 Hz at once to full activation, above (1) or below (-1), and back."""
    droop = product.droop
    rest = Stage(NOMINAL_HZ, _AROUND_STEP_S)
    return Sequence((rest, Stage(droop.zero_hz + direction * droop.span_hz, held_s + _AROUND_STEP_S), rest))


def normal_steps(held_s: float = LEVEL_S) -> Sequence:
    """The FCR-N steps. The small first one takes up any backlash."""
    levels = ((50.0, 30), (49.95, 30), (50.0, LEVEL_S), (49.9, held_s), (50.1, held_s), (50.0, LEVEL_S))
    return Sequence(tuple(Stage(hz, lasts_s) for hz, lasts_s in levels))


def ramps(product: Product, held_s: float = LEVEL_S, with_normal: bool = False) -> Sequence:
    """The FCR-D ramps. A stage's index is its ramp's number."""
    stages = (
        Stage(49.9, 30),
        Stage(49.45, 4.9, 0.14),
        Stage(49.9, 55.1, 0.09),
        Stage(49.5, held_s, _FAST_HZ_PER_S),
        Stage(49.9, LEVEL_S, _FAST_HZ_PER_S),
        Stage(49.0, 60, _FAST_HZ_PER_S),
        Stage(50.0, LEVEL_S, _FAST_HZ_PER_S),
    )
    combined = (Stage(49.7, LEVEL_S, _FAST_HZ_PER_S), Stage(49.89, LEVEL_S, _FAST_HZ_PER_S))
    return _facing(product, Sequence(stages + combined if with_normal else stages))


def stairs(product: Product) -> Sequence:
    if product is NORMAL:
        levels_hz = [50 + 0.02 * stair for stair in (*range(0, -5, -1), *range(-5, 5), *range(5, -1, -1))]
    else:
        # The last stair is a little higher, to end inside the normal band.
        levels_hz = [49.9, 49.8, 49.7, 49.6, 49.5, 49.6, 49.7, 49.8, 49.91]
    return _facing(product, Sequence(tuple(Stage(round(hz, 2), STAIR_S) for hz in levels_hz)))


def _facing(product: Product, upward: Sequence) -> Sequence:
    """FCR-D down mirrors FCR-D up about 50 Hz."""
    if product.droop.lowest:
        return upward
    mirrored = (stage._replace(hz=round(2 * NOMINAL_HZ - stage.hz, 2)) for stage in upward.stages)
    return replace(upward, stages=tuple(mirrored))
