"""A 10 MW electrolyzer as a block diagram, simulated at 10 Hz.

Each product's droop line feeds its own chain of blocks. The chains' outputs are added, pass through a
chain common to the whole plant, and are limited to the load range. Every signal is in MW of extra
consumption, and every block starts in the steady state of its first sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

Signal = NDArray[np.float64]

RATE_HZ = 10
MIN_LOAD_MW, MAX_LOAD_MW = 1.6, 10.0
FCR_N, FCR_D_UP, FCR_D_DOWN = "FCR-N", "FCR-D up", "FCR-D down"
WHOLE_PLANT = "whole plant"


def droop_share(product: str, frequency_hz: Signal, beyond_full: bool = False) -> Signal:
    """The activation asked for, as a share of the capacity. `beyond_full` extends FCR-D's line."""
    most = np.inf if beyond_full else 1.0
    if product == FCR_N:
        return np.clip((frequency_hz - 50.0) / 0.1, -1.0, 1.0)
    if product == FCR_D_UP:
        return np.clip((frequency_hz - 49.9) / 0.4, -most, 0.0)
    return np.clip((frequency_hz - 50.1) / 0.4, 0.0, most)


def gain(signal: Signal, factor: float) -> Signal:
    return factor * signal


def one_sided_gain(signal: Signal, factor: float, sign: float) -> Signal:
    """A gain that acts only on more consumption (`sign` 1) or only on less (-1)."""
    return np.where(sign * signal > 0, factor * signal, signal)


def saturation(signal: Signal, limit_mw: float) -> Signal:
    return np.clip(signal, -limit_mw, limit_mw)


def dead_band(signal: Signal, band_mw: float) -> Signal:
    """The response starts from zero at the band's edge, and so stays short by the band."""
    return signal - np.clip(signal, -band_mw, band_mw)


def dead_band_catching_up(signal: Signal, band_mw: float) -> Signal:
    """The response jumps to the droop line at the band's edge."""
    return np.where(np.abs(signal) > band_mw, signal, 0.0)


def curved_droop(signal: Signal, exponent: float, full_mw: float) -> Signal:
    """A power law that meets the droop line at zero and at full activation."""
    return np.where(np.abs(signal) < full_mw, signal * (np.abs(signal) / full_mw) ** (exponent - 1), signal)


def relay_steps(signal: Signal, step_mw: float) -> Signal:
    return np.round(signal / step_mw) * step_mw


def dead_time(signal: Signal, delay_s: float) -> Signal:
    """A pure delay. A negative one advances the signal."""
    samples = np.arange(len(signal), dtype=float)
    return np.asarray(np.interp(samples - delay_s * RATE_HZ, samples, signal))


def lag(signal: Signal, lag_s: float) -> Signal:
    """1 / (T s + 1), by Tustin's method, which adds no delay of its own."""
    k = 2 * RATE_HZ * lag_s
    return _filter(signal, [1, 1], [1 + k, 1 - k])


def two_lags(signal: Signal, first_s: float, second_s: float) -> Signal:
    return lag(lag(signal, first_s), second_s)


def prompt_then_lag(signal: Signal, prompt_share: float, lag_s: float) -> Signal:
    return prompt_share * signal + (1 - prompt_share) * lag(signal, lag_s)


def underdamped(signal: Signal, period_s: float, damping: float) -> Signal:
    """A second-order response with that natural period and damping ratio."""
    k = RATE_HZ * period_s / np.pi
    poles = [k * k + 2 * damping * k + 1, 2 - 2 * k * k, k * k - 2 * damping * k + 1]
    return _filter(signal, [1, 2, 1], poles)


def _filter(signal: Signal, numerator: list[float], denominator: list[float]) -> Signal:
    return np.asarray(signal[0] + lfilter(numerator, denominator, signal - signal[0]))


def ramp_limit(signal: Signal, up_mw_per_s: float, down_mw_per_s: float) -> Signal:
    rise_mw, fall_mw = up_mw_per_s / RATE_HZ, down_mw_per_s / RATE_HZ
    level_mw, levels_mw = float(signal[0]), []
    for asked_mw in signal.tolist():
        if asked_mw > level_mw + rise_mw:
            level_mw += rise_mw
        elif asked_mw < level_mw - fall_mw:
            level_mw -= fall_mw
        else:
            level_mw = asked_mw
        levels_mw.append(level_mw)
    return np.array(levels_mw)


def backlash(signal: Signal, play_mw: float) -> Signal:
    """The output moves only once the input is `play_mw` from it, on either side."""
    level_mw, levels_mw = float(signal[0]), []
    for asked_mw in signal.tolist():
        if asked_mw > level_mw + play_mw:
            level_mw = asked_mw - play_mw
        elif asked_mw < level_mw - play_mw:
            level_mw = asked_mw + play_mw
        levels_mw.append(level_mw)
    return np.array(levels_mw)


def sample_and_hold(signal: Signal, period_s: float) -> Signal:
    samples = max(1, round(period_s * RATE_HZ))
    return signal[np.arange(len(signal)) // samples * samples]


def peak_hold(signal: Signal, hold_s: float) -> Signal:
    """A one-sided signal's largest value of the last `hold_s`."""
    size = round(hold_s * RATE_HZ) + 1
    peak_mw = maximum_filter1d(np.abs(signal), size, mode="nearest", origin=(size - 1) // 2)
    return np.asarray(np.sign(signal.sum()) * peak_mw)


def giving_up(signal: Signal, after_s: float, above_mw: float, factor: float) -> Signal:
    """The gain falls to `factor` once an activation has stayed above `above_mw` for `after_s`."""
    samples = np.arange(len(signal))
    last_calm = np.maximum.accumulate(np.where(np.abs(signal) > above_mw, 0, samples))
    return np.where(samples - last_calm > after_s * RATE_HZ, factor * signal, signal)


def gain_for_a_while(signal: Signal, factor: float, start_s: float, duration_s: float) -> Signal:
    return np.where(_during(signal, start_s, duration_s), factor * signal, signal)


def stuck_for_a_while(signal: Signal, start_s: float, duration_s: float) -> Signal:
    return np.where(_during(signal, start_s, duration_s), signal[round(start_s * RATE_HZ)], signal)


def _during(signal: Signal, start_s: float, duration_s: float) -> NDArray[np.bool_]:
    time_s = np.arange(len(signal)) / RATE_HZ
    return (time_s >= start_s) & (time_s < start_s + duration_s)


MEMORYLESS = (gain, one_sided_gain, saturation, dead_band, dead_band_catching_up, curved_droop, relay_steps)
INTERMITTENT = (gain_for_a_while, stuck_for_a_while)


class Block(NamedTuple):
    place: str
    """A product, or `WHOLE_PLANT`."""
    function: Callable[..., Signal]
    parameters: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters)
        return f"{self.place} {self.function.__name__}({values})"


def block(place: str, function: Callable[..., Signal], **parameters: float) -> Block:
    return Block(place, function, tuple(parameters.items()))


@dataclass(frozen=True)
class Plant:
    baseline_mw: float
    sales_mw: tuple[tuple[str, float], ...]
    """Each product sold, with its capacity."""
    blocks: tuple[Block, ...] = ()
    beyond_full: bool = False
    """Whether FCR-D goes on along its droop line beyond 49.5 and 50.5 Hz."""

    def __str__(self) -> str:
        sales = " + ".join(f"{capacity_mw:g} MW {product}" for product, capacity_mw in self.sales_mw)
        beyond = ["FCR-D linear beyond full"] if self.beyond_full else []
        return "; ".join([f"{sales} at {self.baseline_mw:g} MW", *map(str, self.blocks), *beyond])


def with_blocks(plant: Plant, *blocks: Block) -> Plant:
    return replace(plant, blocks=plant.blocks + blocks)


def alone(plant: Plant, product: str) -> Plant:
    """The plant with its other products switched off."""
    return replace(
        plant,
        sales_mw=tuple(sale for sale in plant.sales_mw if sale[0] == product),
        blocks=tuple(each for each in plant.blocks if each.place in (product, WHOLE_PLANT)),
    )


def response_mw(plant: Plant, frequency_hz: Signal) -> Signal:
    """The consumption above the baseline, free of noise, for a frequency sampled at 10 Hz."""
    total_mw = np.zeros(len(frequency_hz))
    for product, capacity_mw in plant.sales_mw:
        asked_mw = capacity_mw * droop_share(product, frequency_hz, plant.beyond_full)
        total_mw += _through(plant, product, asked_mw)
    total_mw = _through(plant, WHOLE_PLANT, total_mw)
    return np.clip(total_mw, MIN_LOAD_MW - plant.baseline_mw, MAX_LOAD_MW - plant.baseline_mw)


def _through(plant: Plant, place: str, signal: Signal) -> Signal:
    for each in plant.blocks:
        if each.place == place:
            signal = each.function(signal, **dict(each.parameters))
    return signal
