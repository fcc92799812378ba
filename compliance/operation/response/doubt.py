"""The statistics of a fit: how large its errors are, and how far they leave its parameters in doubt."""

import math
from collections.abc import Iterator

import numpy as np

from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats

# The guard band that is usual in conformity assessment: 95 % sure of being on the right side of a limit.
_SIGMAS = 1.65
# Errors that are further apart than this many samples count as independent.
_MEMORY = 30
# Half of normal errors lie within this many standard deviations.
_MEDIAN_SIGMAS = 0.6745


def rms(values: Floats) -> float:
    return math.sqrt(values @ values / len(values))


def deviation(values: Floats) -> float:
    """A standard deviation that a fault in less than half of the values hardly changes."""
    return float(np.median(np.abs(values - np.median(values)))) / _MEDIAN_SIGMAS


def white_noise(values: Floats) -> float:
    """The standard deviation of the part that is new in each value."""
    return deviation(np.diff(values, 2)) / math.sqrt(6)


def unexplained(errors: Floats) -> float:
    """The most by which the squared errors, all together or for a while, exceed noise by more than chance."""
    # Smoothing leaves neighbours a correlation of 0.3.
    noise = deviation(np.diff(errors)) ** 2 / (2 * 0.7)
    sums = np.concatenate([[0], np.cumsum(errors**2)])
    widths = [each for each in (5, _MEMORY) if each < len(errors)] + [len(errors)]
    return max(float((sums[n:] - sums[:-n]).max()) - noise * (n + 6 * math.sqrt(n) + 15) for n in widths)


def long_run_variance(errors: Floats) -> float:
    """The variance of independent errors that would add up as these do, but no less than their own."""
    covariances = _autocovariances(errors, min(_MEMORY // 3, len(errors) // 4 + 1))
    return float(max(2 * covariances.sum() - covariances[0], covariances[0]))


def covariance(slopes: Floats, errors: Floats) -> Floats:
    """Of parameters whose variance was 1 before the fit. `slopes` are those of the errors, a column for each.

    The errors are neither independent nor always of the same size, so this is a sandwich estimate. It takes
    them as spread evenly, unless they are plainly larger just where a parameter shows.
    """
    count, known = len(errors), np.eye(slopes.shape[1])
    width = min(_MEMORY, count // 4 + 1)
    covariances = _autocovariances(errors, width)
    kernel = np.concatenate([covariances[:0:-1], covariances])
    even = slopes.T @ np.column_stack([np.convolve(each, kernel, "same") for each in slopes.T])
    sums = np.cumsum(np.pad(slopes * errors[:, np.newaxis], ((width, width), (0, 0))), axis=0)
    moving = sums[width:] - sums[:-width]
    plain = np.linalg.inv(slopes.T @ slopes + known).astype(np.float64)
    # The fit has taken some of the errors away.
    kept = max(1 - 2 * float(np.trace(plain @ slopes.T @ slopes)) / count, 1 / count)
    evenly, locally = (plain @ (each / kept + known) @ plain for each in (even, moving.T @ moving / width))
    return _larger(_larger(plain, evenly), locally / 1.5)


def steps(
    fitted: Floats, covariance: Floats, chosen: Marks, lowest: Floats, highest: Floats
) -> Iterator[list[Floats]]:
    """The steps to both ends of each principal axis of the doubt in the `chosen` parameters.

    The others follow as the fit would have them, and all stay within their bounds.
    """
    deviations = np.sqrt(np.diag(covariance))[chosen]
    sizes, axes = np.linalg.eigh(covariance[np.ix_(chosen, chosen)] / np.outer(deviations, deviations))
    for axis in (covariance[:, chosen] / deviations @ axes / np.sqrt(np.maximum(sizes, 1e-12))).T:
        yield [
            _within(fitted + way * _SIGMAS * axis, lowest, highest, covariance) - fitted for way in (-1, 1)
        ]


def _autocovariances(errors: Floats, width: int) -> Floats:
    """Tapered, so that no variance made of them is negative."""
    products = np.array([errors[lag:] @ errors[: len(errors) - lag] for lag in range(width)])
    tapered: Floats = products / len(errors) * (1 - np.arange(width) / width)
    return tapered


def _larger(one: Floats, other: Floats) -> Floats:
    """A covariance that is at least as large as both, in every direction."""
    root = np.linalg.cholesky((one + one.T) / 2 + 1e-9 * np.diag(np.diag(one)))
    inverse = np.linalg.inv(root)
    sizes, axes = np.linalg.eigh(inverse @ other @ inverse.T)
    larger: Floats = root @ (axes * np.maximum(sizes, 1)) @ axes.T @ root.T
    return larger


def _within(values: Floats, lowest: Floats, highest: Floats, covariance: Floats) -> Floats:
    """Back within bounds, with the parameters that depend on each other moving together."""
    for _ in values:
        beyond = values - np.clip(values, lowest, highest)
        at = int(np.argmax(np.abs(beyond) / np.sqrt(np.diag(covariance))))
        if not beyond[at]:
            break
        values = values - covariance[at] / covariance[at, at] * beyond[at]
    return np.clip(values, lowest, highest)
