"""Telling from the logs' contents which of the operating points of clause 5.1 were tested.

The TSOs ask for the largest and the smallest capacity, each at the highest and the lowest load at which it
will be sold. A test is at high load if its full activation reaches the top of all the loads tested, and at
low load if it reaches the bottom. A capacity that takes up the whole range is at both in one test.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from compliance.prequalification.findings import Judged
from fcr_core.rules import Suite

# Shares of the capacity, and of the range of loads, within which two tests are at the same point.
_SAME_CAPACITY = 0.02
_SAME_LOAD = 0.1


def same_capacity(one_mw: float, other_mw: float) -> bool:
    return abs(one_mw - other_mw) <= _SAME_CAPACITY * max(one_mw, other_mw)


class _OperatingPoint(NamedTuple):
    capacity_mw: float
    lowest_mw: float
    highest_mw: float


@dataclass(frozen=True)
class TestedRange:
    points: tuple[_OperatingPoint, ...]

    @classmethod
    def of(cls, judged: Sequence[Judged], suite: Suite) -> "TestedRange | None":
        points = [
            _OperatingPoint(each.capacity_mw, *each.loads_mw)
            for each in judged
            if each.suite is suite and each.loads_mw
        ]
        return cls(tuple(points)) if points else None

    @property
    def lowest_mw(self) -> float:
        return min(point.lowest_mw for point in self.points)

    @property
    def highest_mw(self) -> float:
        return max(point.highest_mw for point in self.points)

    @property
    def largest_mw(self) -> float:
        return max(point.capacity_mw for point in self.points)

    @property
    def smallest_mw(self) -> float:
        """The least capacity that was tested at both high and low load, or else the largest."""
        both_mw = (point.capacity_mw for point in self.points if self._ends(point.capacity_mw) == 2)
        return min(both_mw, default=self.largest_mw)

    def spans(self, lowest_mw: float, highest_mw: float) -> bool:
        return max(self.lowest_mw - lowest_mw, highest_mw - self.highest_mw) <= self._near_mw

    def missing_points(self, single_capacity: bool) -> int:
        """How many of the four operating points no test is at."""
        smaller = [point for point in self.points if not same_capacity(point.capacity_mw, self.largest_mw)]
        at_largest = self._ends(self.largest_mw)
        if single_capacity:
            return 2 - at_largest
        if not smaller:
            loads_mw = [point.lowest_mw for point in self.points]
            return 2 if max(loads_mw) - min(loads_mw) > self._near_mw else 3
        return 4 - at_largest - max(self._ends(point.capacity_mw) for point in smaller)

    @property
    def _near_mw(self) -> float:
        return _SAME_LOAD * (self.highest_mw - self.lowest_mw)

    def _ends(self, capacity_mw: float) -> int:
        """At how many of the two ends of the range of loads this capacity was tested."""
        tests = [point for point in self.points if same_capacity(point.capacity_mw, capacity_mw)]
        low = any(point.lowest_mw <= self.lowest_mw + self._near_mw for point in tests)
        high = any(point.highest_mw >= self.highest_mw - self._near_mw for point in tests)
        return low + high
