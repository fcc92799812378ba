"""How often the audit's verdict is wrong on model-labelled plants, and the smallest fault that it detects."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.figure import Figure
from benchmarks.trial import plants
from benchmarks.trial.cases import audit_verdict, run_case
from benchmarks.trial.logs import (
    REAL_DATA,
    Logger,
    Trace,
    Traces,
    grid_frequency_hz,
    operational_log,
    read_traces,
)
from benchmarks.trial.plants import FCR_D_UP, FCR_N, WHOLE_PLANT, Block, Plant, block

SEED = 5930871
"""Kept for this measurement. Tune the audit on other seeds."""
PLANTS = 500

# Each ladder runs from the mildest fault to the worst.
_GAINS = (0.94, 0.92, 0.9, 0.85, 0.8, 0.7, 0.5, 0.0)
_DEAD_TIMES_S = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 20.0)
_TIMES_OFF_S = (5, 10, 20, 30, 60, 120, 300, 600)
_OFF_FROM_S = 600


def measure() -> Iterator[Figure]:
    if not REAL_DATA.is_dir():
        yield Figure("Verdicts on random plants", "skipped: needs ../shared/data", "", "", "", None)
        return
    traces = read_traces()
    yield from trial_figures(SEED, PLANTS, traces)
    yield from smallest_faults(traces)


def trial_figures(seed: int, count: int, traces: Traces) -> Iterator[Figure]:
    outcomes = [run_case(seed, number, traces) for number in range(count)]
    labels = Counter(outcome.label for outcome in outcomes)
    table = Counter((outcome.label, outcome.verdict) for outcome in outcomes)
    left_out = sum((outcome.left_out for outcome in outcomes), Counter[str]())
    yield _rate("Unsound plants that pass", table["unsound", "pass"], labels["unsound"], 1)
    yield _rate("Sound plants that fail", table["sound", "fail"], labels["sound"], 1)
    yield _rate("Plants unjudged", table["sound", "unjudged"] + table["unsound", "unjudged"], count, 10)
    for label in ("sound", "unsound"):
        counts = ", ".join(f"{table[label, verdict]} {verdict}" for verdict in ("pass", "fail", "unjudged"))
        yield Figure(f"Verdicts on {labels[label]} plants model-labelled {label}", counts, "", "", "", None)
    reasons = f"{left_out['too close']} too close to a limit, {left_out['not called on']} not called on"
    yield Figure("Plants drawn and left out", reasons, "", "", "", None)


def _rate(work: str, count: int, total: int, most_percent: int) -> Figure:
    percent = f"{100 * count / max(total, 1):.1f} %"
    met = 100 * count <= most_percent * total
    return Figure(work, f"{count} of {total}", "", percent, f"at most {most_percent} %", met)


def smallest_faults(traces: Traces) -> Iterator[Figure]:
    """One fault in a sound plant, on the hour with the trip, logged at 1 Hz with 0.02 MW of noise."""
    frequency_hz = grid_frequency_hz(Trace(trip_at_s=1800), traces)

    def verdict(plant: Plant) -> str:
        logger = Logger(rate_hz=1, noise_mw=0.02)
        return audit_verdict(operational_log(plant, frequency_hz, logger, np.random.default_rng(0)))

    for product in (FCR_N, FCR_D_UP):
        for capacity_mw in (0.3, 2.0):
            sound = Plant(6.0, ((product, capacity_mw),), (block(WHOLE_PLANT, plants.lag, lag_s=0.2),))
            baseline = f"without the fault: {verdict(sound)}"
            for fault, ladder in _ladders(product).items():
                verdicts = [(rung, verdict(plants.with_blocks(sound, each))) for rung, each in ladder.items()]
                measured = (
                    f"no longer passes: {_mildest(verdicts, ('fail', 'unjudged'))}; "
                    f"fails: {_mildest(verdicts, ('fail',))}"
                )
                work = f"Smallest fault detected in {capacity_mw:g} MW of {product}: {fault}"
                yield Figure(work, measured, baseline, "", "", None)


def _ladders(product: str) -> dict[str, dict[str, Block]]:
    ladders = {
        "low gain": {f"{factor:g}": block(product, plants.gain, factor=factor) for factor in _GAINS},
        "dead time": {f"{s:g} s": block(product, plants.dead_time, delay_s=s) for s in _DEAD_TIMES_S},
    }
    if product == FCR_N:
        ladders["time switched off"] = {
            f"{s} s": block(product, plants.gain_for_a_while, factor=0, start_s=_OFF_FROM_S, duration_s=s)
            for s in _TIMES_OFF_S
        }
    return ladders


def _mildest(verdicts: Sequence[tuple[str, str]], detected: tuple[str, ...]) -> str:
    """The mildest rung that is detected along with every worse one."""
    mildest = f"none as far as {verdicts[-1][0]}"
    for rung, verdict in reversed(verdicts):
        if verdict not in detected:
            break
        mildest = f"from {rung}"
    return mildest
