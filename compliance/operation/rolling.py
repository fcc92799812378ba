"""The least and the most of the recent past, for samples at any spacing."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats

Marks = NDArray[np.bool_]
Rows = NDArray[np.intp]


class Window:
    """Each row's last `seconds`, from the sample that was in force when they began."""

    def __init__(self, elapsed_s: Floats, seconds: float) -> None:
        # Unlike a search, interpolation makes use of its keys' order, and is several times as fast.
        place = np.interp(elapsed_s - (seconds - 1e-6), elapsed_s, np.arange(len(elapsed_s), dtype=float))
        self.first: Rows = place.astype(np.intp)

    def least(self, values: Floats) -> Floats:
        return self._extreme(np.minimum, values)

    def most(self, values: Floats) -> Floats:
        return self._extreme(np.maximum, values)

    def _extreme(self, pick: Callable[[Floats, Floats], Floats], values: Floats) -> Floats:
        """Two blocks of a power of two in length cover any window, and doubling gives all such blocks.

        Only windows in which the value changes need the work, and for FCR-D or a baseline those are few.
        """
        changes = np.cumsum(np.concatenate([[False], values[1:] != values[:-1]]), dtype=np.int32)
        rows = np.flatnonzero(changes != changes[self.first])
        result = values.copy()
        if not len(rows):
            return result
        first = self.first[rows]
        level = np.frexp(rows - first + 1)[1] - 1
        blocks = values
        for power in range(1, int(level.max()) + 1):
            half = 2 ** (power - 1)
            blocks = pick(blocks[:-half], blocks[half:])
            these = np.flatnonzero(level == power)
            result[rows[these]] = pick(blocks[first[these]], blocks[rows[these] - 2 * half + 1])
        return result


def held(values: Floats, otherwise: float) -> Floats:
    """Each NaN replaced by the last number before it, or at the very start by the first."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all():
        return np.full(len(values), otherwise)
    return values[np.maximum.accumulate(np.where(missing, np.argmin(missing), np.arange(len(values))))]


def seconds_since(marked: Marks) -> Floats:
    """For samples a second apart: the time since the last marked one, or infinity before the first."""
    seconds = np.arange(len(marked), dtype=float)
    since_s: Floats = seconds - np.maximum.accumulate(np.where(marked, seconds, -np.inf))
    return since_s
