"""Logs of plants whose response is written out here, apart from the controller and the simulator."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from compliance.audit import audit
from fcr_core.products import Reserves
from fcr_core.rules import load_rules
from fcr_core.storage.journal.records import RECORD_COLUMNS
from plant_sim.nordic_grid import generate_trace

NOON = datetime(2025, 1, 6, 12, tzinfo=UTC).timestamp()
RULES = load_rules("nordic-2025")


def steps(*levels, before=50.0):
    """A function of seconds, from pairs of a second and the level from then on."""
    return lambda t: np.array([before, *levels[1::2]])[np.searchsorted(levels[::2], t + 1e-6)]


def wandering(seed=1):
    """Normal operation: the grid's usual movement, kept within the normal band."""

    def frequency(t):
        trace = generate_trace(t[-1] + 1, seed=seed)
        off_hz = np.interp(t, trace.time_s - trace.start_s, trace.frequency_hz) - 50
        return 50 + 0.09 * np.tanh(off_hz / 0.09)

    return frequency


def calm(t):
    """A live meter on a grid that asks for next to nothing."""
    return 50 + 0.006 * np.sin(t / 5)


def follow(wanted, dt, ramp=2.0, lag=0.2, delay=0.1):
    late = np.concatenate([np.full(round(delay / dt), wanted[0]), wanted])[: len(wanted)]
    ramped = power = late[0]
    most, weight, result = ramp * dt, 1 - np.exp(-dt / max(lag, 1e-9)), []
    for value in late.tolist():
        ramped += min(max(value - ramped, -most), most)
        power += weight * (ramped - power)
        result.append(power)
    return np.array(result)


def log_of(
    seconds,
    frequency,
    baseline,
    n=0.0,
    up=0.0,
    down=0.0,
    *,
    hz=10,
    start=NOON,
    respond=None,
    noise=0.0,
    **plant,
):
    """`respond(t, target)` is what the plant tries to give. Other arguments are numbers or functions of t."""
    t = np.arange(round(seconds * 10)) / 10
    f, baseline, n, up, down = (
        each(t) if callable(each) else np.full(len(t), float(each))
        for each in (frequency, baseline, n, up, down)
    )
    targets = (
        n * np.clip((f - 50) / 0.1, -1, 1),
        up * np.clip((f - 49.9) / 0.4, -1, 0),
        down * np.clip((f - 50.1) / 0.4, 0, 1),
    )
    response = respond(t, sum(targets)) if respond else sum(targets)
    power = follow(baseline + response, 0.1, **plant) + np.random.default_rng(7).normal(0, noise, len(t))
    values = (
        start + t,
        f,
        power,
        baseline,
        baseline + response,
        1.6,
        10.0,
        *Reserves(n, up, down),
        *Reserves(n, up, down),
        *Reserves(*targets),
        0.0,
        0.0,
        3,
        0,
    )
    return pd.DataFrame(dict(zip(RECORD_COLUMNS, [*values, np.nan, np.nan, np.nan], strict=True)))[
        :: 10 // hz
    ].reset_index(drop=True)


def judged(log, rules=RULES):
    return audit(log, rules)


def second(moment, start=NOON):
    return round(moment.timestamp() - start, 3)


def found(spans, start=NOON):
    return [(second(span.start, start), second(span.end, start)) for span in spans]


def rules_broken(result):
    return [breach.rule for breach in result.breaches]
