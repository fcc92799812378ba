"""A seeded stand-in for the Nordic grid: its everyday wander, and trips from the swing equation."""

from collections.abc import Sequence

import numpy as np

from fcr_core.inputs.trace import Floats, Trace
from fcr_core.products import NOMINAL_HZ, Product
from fcr_core.times import HOUR_S

SAMPLE_S = 0.1

# Together these give a mean absolute deviation of 22 mHz. Days of August 2026 had 17 to 25 mHz.
_DRIFT_HZ, _DRIFT_S = 0.019, 300.0
_SWAY_HZ, _SWAY_PERIOD_S, _SWAY_DAMPING = 0.020, 70.0, 0.25

# The system that the TSOs' performance requirement assumes.
_RATED_MW, _INERTIA_S, _LOAD_DAMPING = 42_000.0, 4.5238, 0.5
_RESERVES = {product: product.row.grid for product in Product if product.row.grid}
# Assumed: how fast slower reserves replace the loss.
_RESTORATION_S = 120.0
_OVER_AFTER_S = 1200.0
_PEAK_WITHIN_S = 30.0
_LARGEST_LOSS_MW = 3000.0


def generate_trace(duration_s: float, trips: Sequence[tuple[float, float]] = (), seed: int = 1) -> Trace:
    """Ten samples a second. Each trip is its start in seconds and the generation lost in megawatts."""
    count = round(duration_s / SAMPLE_S) + 1
    frequency_hz = NOMINAL_HZ + _wander_hz(count, seed)
    for at_s, lost_mw in trips:
        after = frequency_hz[round(at_s / SAMPLE_S) :]
        deviation_hz = swing_hz(lost_mw, _OVER_AFTER_S)[: len(after)]
        after[: len(deviation_hz)] += deviation_hz
    return Trace(np.arange(count, dtype=np.float64) * SAMPLE_S, frequency_hz.round(4))


def _wander_hz(count: int, seed: int) -> Floats:
    """Noise with the spectrum of a slow drift plus the sway that the hydro governors keep up."""
    hour = round(HOUR_S / SAMPLE_S)
    length = -(-max(count - 1, 1) // hour) * hour
    omega = 2 * np.pi * np.fft.rfftfreq(length, SAMPLE_S)
    ratio = omega * _SWAY_PERIOD_S / (2 * np.pi)
    sway = 1 / ((1 - ratio**2) ** 2 + (2 * _SWAY_DAMPING * ratio) ** 2)
    # The system's inertia smooths the drift too.
    drift = 1 / (1 + (omega * _DRIFT_S) ** 2) / (1 + ratio**2)
    power = _SWAY_HZ**2 * sway / sway.mean() + _DRIFT_HZ**2 * drift / drift.mean()
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(length))
    return np.resize(np.fft.irfft(white * np.sqrt(power), length), count)


def swing_hz(lost_mw: float, duration_s: float) -> Floats:
    """The deviation after a loss: 2 H Sn / f0 * df/dt = -loss - the change in load and in reserves."""
    mws_per_hz = 2 * _INERTIA_S * _RATED_MW / NOMINAL_HZ
    load_mw_per_hz = _LOAD_DAMPING * _RATED_MW / NOMINAL_HZ
    given_mw, deviations_hz = dict.fromkeys(_RESERVES, 0.0), [0.0]
    for _ in range(round(duration_s / SAMPLE_S)):
        deviation_hz = deviations_hz[-1]
        deficit_mw = lost_mw + load_mw_per_hz * deviation_hz + sum(given_mw.values())
        deviations_hz.append(deviation_hz - deficit_mw / mws_per_hz * SAMPLE_S)
        for product, reserve in _RESERVES.items():
            zero_hz, span_hz, lowest, highest = product.droop
            share = min(max((NOMINAL_HZ + deviation_hz - zero_hz) / span_hz, lowest), highest)
            missing_mw = share * reserve.volume_mw - given_mw[product]
            given_mw[product] += missing_mw * SAMPLE_S / reserve.lag_s
        lost_mw -= lost_mw * SAMPLE_S / _RESTORATION_S
    return np.array(deviations_hz)


def loss_for_peak_mw(peak_hz: float) -> float:
    """The loss whose largest deviation is `peak_hz`."""
    losses_mw = np.linspace(0, _LARGEST_LOSS_MW, 31)
    depths_hz = [-swing_hz(float(lost_mw), _PEAK_WITHIN_S).min() for lost_mw in losses_mw]
    return float(-np.sign(peak_hz) * np.interp(abs(peak_hz), depths_hz, losses_mw))
