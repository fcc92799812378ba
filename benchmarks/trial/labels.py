"""Labels a plant by simulating the TSOs' prequalification tests on it, each product alone.

The label comes from the test results, never from the plant's parameters. A plant is sound if every result
clears its limit by a margin, even with the response a little later. It is unsound if some result misses its
limit by a margin, even with the response a little earlier. Any other plant is too close to label.

A fault that comes and goes is tested while it is present. Responses are shares of the capacity sold.
"""

from dataclasses import replace
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.trial.plants import (
    FCR_D_DOWN,
    FCR_N,
    INTERMITTENT,
    MEMORYLESS,
    RATE_HZ,
    Plant,
    Signal,
    alone,
    block,
    dead_time,
    droop_share,
    response_mw,
)

Phasors = NDArray[np.complex128]

GAIN_MARGIN = 0.02
"""Of the capacity, on steady levels."""
TRANSIENT_MARGIN = 0.05
"""Of the capacity, on the levels at 5 and 7.5 s."""
RELATIVE_MARGIN = 0.10
"""Of the limit, for requirements 3, 4, 8 and 9."""
TIMING_MARGIN_S = {10: 0.1, 1: 0.4}
"""By the log's rate in Hz."""
STABILITY_MARGIN = 0.25
"""The least distance of a sound plant's Nyquist curve from -1, at periods down to 1 s."""


class Limit(NamedTuple):
    """A result is clear of its limit from `sound` outwards, and a breach from `unsound` outwards."""

    sound: float
    unsound: float


def _at_least(limit: float, margin: float) -> Limit:
    return Limit(limit + margin, limit - margin)


def _at_most(limit: float, margin: float) -> Limit:
    return Limit(limit - margin, limit + margin)


# An infinite bound marks a result that a sound plant must meet, but that makes no plant unsound: the
# TSOs' tests do not measure it, or their text can be read in two ways.
LIMITS = {
    "req. 1, least gain": _at_least(0.95, GAIN_MARGIN),
    "req. 1, greatest gain": _at_most(1.20, GAIN_MARGIN),
    "req. 11, shortfall": _at_most(0.05, GAIN_MARGIN),
    "shortfall between the stairs": Limit(0.05, np.inf),
    "excess over 1.2 times the droop line": Limit(0.03, np.inf),
    "response at 5 s": _at_least(0.5, TRANSIENT_MARGIN),
    "response at 30 s": _at_least(0.95, GAIN_MARGIN),
    "response at 150 s": _at_least(0.95, GAIN_MARGIN),
    "req. 2, power": _at_least(0.86, TRANSIENT_MARGIN),
    "fall after 7.5 s": Limit(GAIN_MARGIN, np.inf),
    "req. 3, energy": _at_least(3.2, 3.2 * RELATIVE_MARGIN),
    "req. 4, deactivation": _at_most(2.5, 2.5 * RELATIVE_MARGIN),
    "req. 8, distance": Limit(0.43 * (1 + RELATIVE_MARGIN), 0.4085 * (1 - RELATIVE_MARGIN)),
    "req. 8, distance when closed to the origin": Limit(0.43 * (1 + RELATIVE_MARGIN), -np.inf),
    "req. 8, loop gain at 180 degrees": _at_most(1.0, RELATIVE_MARGIN),
    "distance at short periods": Limit(STABILITY_MARGIN, -np.inf),
    "req. 9, performance": _at_most(1.0, RELATIVE_MARGIN),
}

# A sine's period in seconds, its settled cycles and all its cycles.
_LONG_SINES = ((300, 2, 3), (150, 3, 4), (90, 5, 7))
_SINES = ((70, 5, 7), (60, 5, 7), (50, 5, 7), (40, 5, 7), (25, 5, 10), (15, 5, 15), (10, 5, 20))
_SHORT_SINES = tuple((period_s, 5, 10) for period_s in (9, 8, 7, 6, 5.5, 5, 4.5, 4, 3.5, 3, 2.5, 2, 1.5, 1))
_STAIR_S = 120
_STEP_AT_S = 10


class Label(NamedTuple):
    kind: Literal["sound", "unsound", "too close"]
    reason: str


def label_product(plant: Plant, product: str, log_rate_hz: int, power_lead_s: float = 0.0) -> Label:
    """Power that is stamped early hides as much delay, so a breach must outlast that lead too."""
    margin_s = TIMING_MARGIN_S[log_rate_hz]
    results = prequalification_results(plant, product)
    if breaches := _breaches(results):
        earlier = _breaches(prequalification_results(plant, product, -margin_s - power_lead_s))
        lasting = [name for name in breaches if name in earlier]
        return Label("unsound" if lasting else "too close", _quote(product, results, lasting or breaches))
    doubts = _doubts(results) or _doubts(prequalification_results(plant, product, margin_s))
    return Label("too close", _quote(product, results, doubts)) if doubts else Label("sound", "")


def _position(name: str, result: float) -> tuple[bool, bool]:
    sound, unsound = LIMITS[name]
    return (result >= sound, result <= unsound) if sound > unsound else (result <= sound, result >= unsound)


def _breaches(results: dict[str, float]) -> list[str]:
    return [name for name, result in results.items() if _position(name, result)[1]]


def _doubts(results: dict[str, float]) -> list[str]:
    return [name for name, result in results.items() if not _position(name, result)[0]]


def _quote(product: str, results: dict[str, float], names: list[str]) -> str:
    return f"{product}: " + ", ".join(f"{name} {results[name]:.2f}" for name in names)


def prequalification_results(plant: Plant, product: str, delay_s: float = 0.0) -> dict[str, float]:
    """The results named in `LIMITS`, with the response shifted later by `delay_s`."""
    tested = _with_faults_present(alone(plant, product))

    def run(sequence: str) -> Signal:
        return dead_time(_record(tested, sequence), delay_s) if delay_s else _record(tested, sequence)

    step = run("step")
    if product == FCR_N:
        results = _step_results(run("steps")) | {"response at 150 s": _at(step, _STEP_AT_S + 150)}
    else:
        results = _ramp_results(run("ramps"))
        results |= {f"response at {time_s} s": _at(step, _STEP_AT_S + time_s) for time_s in (5, 30)}
    return (
        results
        | _stair_results(_record(tested, "stairs"), product == FCR_N)
        | _droop_results(tested)
        | _sine_results(_record(tested, "sines"), product == FCR_N, delay_s)
    )


def _with_faults_present(plant: Plant) -> Plant:
    blocks = tuple(
        block(each.place, each.function, **dict(each.parameters) | {"start_s": 0, "duration_s": np.inf})
        if each.function in INTERMITTENT
        else each
        for each in plant.blocks
    )
    return replace(plant, blocks=blocks)


@lru_cache(maxsize=64)
def _record(plant: Plant, sequence: str) -> Signal:
    """The one product's response, positive in the direction that the sequence's low frequency asks for."""
    ((product, capacity_mw),) = plant.sales_mw
    frequency_hz = _sequences_hz(product == FCR_N)[sequence]
    if product == FCR_D_DOWN:
        return response_mw(plant, 100 - frequency_hz) / capacity_mw
    return -response_mw(plant, frequency_hz) / capacity_mw


@cache
def _sequences_hz(normal: bool) -> dict[str, Signal]:
    """The test signals of FCR-N (`normal`), or else of FCR-D up."""
    idle_hz, span_hz = (50.0, 0.1) if normal else (49.9, 0.4)
    sines = [np.sin(_angles(period_s, cycles)) for period_s, _, cycles in _sines(normal)]
    return {
        "step": _levels((idle_hz, _STEP_AT_S), (idle_hz - span_hz, 160)),
        "steps": _levels((50, 30), (49.95, 30), (50, 300), (49.9, 300), (50.1, 300), (50, 300)),
        "ramps": _ramps_hz(),
        "stairs": _levels(*((idle_hz - span_hz * share, _STAIR_S) for share in _stairs(normal))),
        "sines": (50.0 if normal else 49.7) - 0.1 * np.concatenate(sines),
    }


def _levels(*levels: tuple[float, int]) -> Signal:
    return np.concatenate([np.full(duration_s * RATE_HZ, float(hz)) for hz, duration_s in levels])


def _ramps_hz() -> Signal:
    ramps = [(30, 0.14, 49.45), (34.9, 0.09, 49.9), (90, 0.24, 49.5), (390, 0.24, 49.9)]
    ramps += [(690, 0.24, 49.0), (750, 0.24, 50.0)]
    corners_s, corners_hz = [0.0], [49.9]
    for start_s, hz_per_s, to_hz in ramps:
        corners_s += [start_s, start_s + abs(to_hz - corners_hz[-1]) / hz_per_s]
        corners_hz += [corners_hz[-1], to_hz]
    return np.asarray(np.interp(np.arange(760 * RATE_HZ) / RATE_HZ, corners_s, corners_hz))


def _stairs(normal: bool) -> Signal:
    return np.asarray(np.r_[0:5, 5:-5:-1, -5:1] / 5 if normal else np.r_[0:4, 4:-1:-1] / 4)


def _sines(normal: bool) -> tuple[tuple[float, int, int], ...]:
    return (_LONG_SINES if normal else ()) + _SINES + _SHORT_SINES


def _angles(period_s: float, cycles: int) -> Signal:
    return 2 * np.pi * np.arange(round(period_s * cycles * RATE_HZ)) / (period_s * RATE_HZ)


def _at(response: Signal, time_s: float) -> float:
    return float(response[round(time_s * RATE_HZ)])


def _between(response: Signal, start_s: float, end_s: float) -> Signal:
    return response[round(start_s * RATE_HZ) : round(end_s * RATE_HZ) + 1]


def _steady(response: Signal, end_s: float) -> float:
    """The mean of a level's last minute, short of the seconds that an advance would bring forward."""
    return float(_between(response, end_s - 60, end_s - 3).mean())


def _step_results(response: Signal) -> dict[str, float]:
    idle = (_steady(response, 360) + _steady(response, 1260)) / 2
    gains = _steady(response, 660) - idle, idle - _steady(response, 960)
    return {"req. 1, least gain": min(gains), "req. 1, greatest gain": max(gains)}


def _ramp_results(response: Signal) -> dict[str, float]:
    idle = _steady(response, 690)
    steady_gain = _steady(response, 390) - idle
    held = _between(response, 697.5, 747) - idle
    returning = _between(response, 34.4, 74.4) - _at(response, 25)
    excess = returning - min(returning[0], 0.5)
    return {
        "req. 1, least gain": steady_gain,
        "req. 1, greatest gain": steady_gain,
        "req. 2, power": float(held.min()),
        "fall after 7.5 s": float(min(held[0], 1.0) - held.min()),
        "req. 3, energy": float(np.trapezoid(_between(response, 690, 697.5) - idle)) / RATE_HZ,
        "req. 4, deactivation": float(np.cumsum(excess[1:] + excess[:-1]).max()) / (2 * RATE_HZ),
    }


def _stair_results(response: Signal, normal: bool) -> dict[str, float]:
    asked = _stairs(normal)[:, None]
    ten_second_means = response.reshape(len(asked), -1, 10 * RATE_HZ).mean(axis=2)[:, 6:]
    return {"req. 11, shortfall": float((np.sign(asked) * (asked - ten_second_means)).max())}


def _droop_results(plant: Plant) -> dict[str, float]:
    """The static characteristic at every mHz, since a dead band or a relay can hide between two stairs."""
    ((product, capacity_mw),) = plant.sales_mw
    static = replace(plant, blocks=tuple(each for each in plant.blocks if each.function in MEMORYLESS))
    frequency_hz = np.linspace(49.5, 50.5, 1001)
    asked = droop_share(product, frequency_hz)
    given = np.sign(asked) * response_mw(static, frequency_hz) / capacity_mw
    return {
        "shortfall between the stairs": float((np.abs(asked) - given).max()),
        "excess over 1.2 times the droop line": float((given - 1.2 * np.abs(asked)).max()),
    }


@cache
def _fourier_weights(period_s: float, cycles: int) -> tuple[Signal, Signal]:
    angles = _angles(period_s, cycles)
    return 2 * np.sin(angles) / len(angles), 2 * np.cos(angles) / len(angles)


def _transfer_function(response: Signal, normal: bool) -> Phasors:
    """F at each period: the fundamental of the settled cycles, over the activation asked for."""
    phasors, end = [], 0
    for period_s, settled, cycles in _sines(normal):
        end += round(period_s * cycles * RATE_HZ)
        sine, cosine = _fourier_weights(period_s, settled)
        window = response[end - len(sine) : end]
        phasors.append(complex((window * sine).sum(), (window * cosine).sum()))
    return np.asarray(np.array(phasors) / (1.0 if normal else 0.25))


def _sine_results(response: Signal, normal: bool, delay_s: float) -> dict[str, float]:
    s = 2j * np.pi / np.array([sine[0] for sine in _sines(normal)])
    transfer = _transfer_function(response, normal) * np.exp(-s * delay_s)
    strength_mw_per_hz = 600 / 0.1 if normal else 1450 / 0.4
    low_inertia = strength_mw_per_hz * 50 / 23_000 / (2 * 5.2174 * s + 0.5)
    usual_inertia = strength_mw_per_hz * 50 / 42_000 / (2 * 4.5238 * s + 0.5)
    loop = transfer * low_inertia
    performance = 0.95 * np.abs(usual_inertia / (1 + transfer * usual_inertia) / (70 * s + 1))
    tested = slice(-len(_SHORT_SINES))
    return {
        "req. 8, distance": _distance_from_minus_one(loop[tested]),
        "req. 8, distance when closed to the origin": _distance_from_minus_one(np.append(loop[tested], 0)),
        "req. 8, loop gain at 180 degrees": _gain_at_phase_crossover(loop),
        "distance at short periods": _distance_from_minus_one(loop),
        "req. 9, performance": float(performance[tested].max()),
    }


def _distance_from_minus_one(curve: Phasors) -> float:
    start, chord = curve[:-1] + 1, np.diff(curve)
    along = np.clip(-(start * chord.conj()).real / np.maximum(np.abs(chord) ** 2, 1e-18), 0, 1)
    return float(np.abs(start + along * chord).min())


def _gain_at_phase_crossover(curve: Phasors) -> float:
    """How far left the curve crosses the real axis. Beyond 1 it is on the wrong side: an unstable loop."""
    crosses = curve[:-1].imag * curve[1:].imag < 0
    start, chord = curve[:-1][crosses], np.diff(curve)[crosses]
    return float(np.max(chord.real * start.imag / chord.imag - start.real, initial=0.0))
