"""Draws the trial's cases, and audits them.

A case first draws its label, with even odds, and the form of its main feature. It then draws plants of
that form, with their sales, trace and meters, until one earns the label. Each form has a mild range and a
severe one, which meet or overlap near the limit; the ranges only propose, and `labels` decides.

A log can show only a fault that its trace calls on. So an unsound plant is made from a sound one by adding
a fault, and counts only if the two behave differently on the trace: see `is_called_on`.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import h2fcr
from benchmarks.trial import plants
from benchmarks.trial.labels import Label, label_product
from benchmarks.trial.logs import Logger, Trace, Traces, grid_frequency_hz, operational_log, write_log
from benchmarks.trial.plants import FCR_D_DOWN, FCR_D_UP, FCR_N, WHOLE_PLANT, Block, Plant, Signal, block

CALLED_SHARE = 0.10
"""A product is active while more than this share of its capacity is asked for or given."""
MATERIAL_SHARE = 0.05
"""Of the capacity: the TSOs' own tolerance for a shortfall."""
MATERIAL_MW = 0.02
"""Two steps of the coarsest power meter allowed."""
MATERIAL_S = 3.0

_LEAST_SALE_MW = 0.3
_DRAWS_OF_A_FORM = 40
_SECOND_FAULT_SHARE = 0.1


class Draw(NamedTuple):
    """What a form needs to make its block."""

    place: str
    size: float
    """From the form's mild or severe range."""
    capacity_mw: float
    trace: Trace
    random: Generator

    def block(self, function: Callable[..., Signal], **parameters: float) -> Block:
        return block(self.place, function, **parameters)

    def uniform(self, low: float, high: float) -> float:
        return self.random.uniform(low, high)

    @property
    def size_mw(self) -> float:
        return self.size * self.capacity_mw


class Form(NamedTuple):
    name: str
    mild: tuple[float, float] | None
    severe: tuple[float, float]
    make: Callable[[Draw], Block]
    places: tuple[str, ...] = (FCR_N, FCR_D_UP, FCR_D_DOWN, WHOLE_PLANT)


def _ramp_limit(draw: Draw, ratio: float) -> Block:
    up, down = draw.random.permutation([draw.size_mw, draw.size_mw * ratio]).tolist()
    return draw.block(plants.ramp_limit, up_mw_per_s=up, down_mw_per_s=down)


def _episode(draw: Draw, function: Callable[..., Signal], **parameters: float) -> Block:
    """A fault of `size` minutes. One of FCR-D covers the trip or starts during it."""
    duration_s, onset_s = 60 * draw.size, draw.trace.onset_s
    if onset_s is not None and draw.place in _FCR_D:
        start_s = max(0.0, onset_s + draw.uniform(-0.8 * duration_s, 20))
    else:
        start_s = draw.uniform(0, max(draw.trace.duration_s - duration_s, 60))
    return draw.block(function, **parameters, start_s=round(start_s), duration_s=round(duration_s))


def _giving_up(draw: Draw) -> Block:
    factor = max(0.0, draw.uniform(-0.5, 0.7))
    return draw.block(plants.giving_up, after_s=draw.size, above_mw=0.15 * draw.capacity_mw, factor=factor)


_FCR_D = (FCR_D_UP, FCR_D_DOWN)
_PRODUCTS = (FCR_N, *_FCR_D)

FORMS = (
    Form("low gain", (0.93, 1), (0.6, 0.95), lambda d: d.block(plants.gain, factor=d.size)),
    Form("high gain", (1, 1.2), (1.15, 1.6), lambda d: d.block(plants.gain, factor=d.size)),
    Form("dead", None, (1, 1), lambda d: d.block(plants.gain, factor=0)),
    Form("reversed", None, (0.5, 1), lambda d: d.block(plants.gain, factor=-d.size)),
    Form("dead time", (0.2, 1.3), (1, 6), lambda d: d.block(plants.dead_time, delay_s=d.size)),
    Form("long dead time", None, (5, 120), lambda d: d.block(plants.dead_time, delay_s=d.size)),
    Form("lag", (0.5, 4), (3, 60), lambda d: d.block(plants.lag, lag_s=d.size)),
    Form(
        "two lags",
        (0.3, 2),
        (1.5, 15),
        lambda d: d.block(plants.two_lags, first_s=d.size, second_s=d.size * d.uniform(0.3, 1)),
    ),
    Form(
        "prompt share, then a lag",
        (2, 20),
        (5, 120),
        lambda d: d.block(plants.prompt_then_lag, prompt_share=d.uniform(0.1, 0.9), lag_s=d.size),
    ),
    Form(
        "prompt share, then a long lag",
        (20, 50),
        (45, 200),
        lambda d: d.block(plants.prompt_then_lag, prompt_share=d.uniform(0.3, 0.6), lag_s=d.size),
        (FCR_N,),
    ),
    Form("ramp limit", (0.13, 1), (0.01, 0.25), lambda d: _ramp_limit(d, 1)),
    Form("unequal ramp limits", (0.13, 1), (0.01, 0.25), lambda d: _ramp_limit(d, d.uniform(2, 10))),
    Form("backlash", (0.005, 0.06), (0.05, 0.35), lambda d: d.block(plants.backlash, play_mw=d.size_mw)),
    Form("dead band", (0.005, 0.06), (0.05, 0.4), lambda d: d.block(plants.dead_band, band_mw=d.size_mw)),
    Form(
        "dead band, catching up",
        (0.01, 0.06),
        (0.2, 0.6),
        lambda d: d.block(plants.dead_band_catching_up, band_mw=d.size_mw),
    ),
    Form(
        "overshoot",
        (1, 6),
        (3, 25),
        lambda d: d.block(plants.underdamped, period_s=d.size, damping=d.uniform(0.15, 0.7)),
    ),
    Form(
        "saturation",
        (0.96, 1.1),
        (0.3, 0.95),
        lambda d: d.block(plants.saturation, limit_mw=d.size_mw),
        _PRODUCTS,
    ),
    Form(
        "unequal gain",
        (0.9, 1.2),
        (0.5, 1.6),
        lambda d: d.block(plants.one_sided_gain, factor=d.size, sign=d.random.choice([-1, 1])),
        (FCR_N, WHOLE_PLANT),
    ),
    Form(
        "curved droop",
        (1, 1.25),
        (1.2, 2.5),
        lambda d: d.block(plants.curved_droop, exponent=d.size, full_mw=d.capacity_mw),
        _PRODUCTS,
    ),
    Form("relay steps", (0.02, 0.1), (0.15, 1), lambda d: d.block(plants.relay_steps, step_mw=d.size_mw)),
    Form("sample and hold", (0.3, 2), (2, 30), lambda d: d.block(plants.sample_and_hold, period_s=d.size)),
    Form(
        "holding the peak", (0.3, 2.5), (2.5, 60), lambda d: d.block(plants.peak_hold, hold_s=d.size), _FCR_D
    ),
    Form("giving up", None, (5, 90), _giving_up, _PRODUCTS),
    Form("off for a while", None, (2, 15), lambda d: _episode(d, plants.gain_for_a_while, factor=0)),
    Form("stuck for a while", None, (2, 15), lambda d: _episode(d, plants.stuck_for_a_while)),
    Form(
        "weak for a while",
        None,
        (3, 20),
        lambda d: _episode(d, plants.gain_for_a_while, factor=d.uniform(0.3, 0.8)),
    ),
)
_MILD_FORMS = tuple(form for form in FORMS if form.mild)


@dataclass(frozen=True)
class Case:
    plant: Plant
    label: Label
    form: str
    trace: Trace
    logger: Logger
    log: pd.DataFrame
    left_out: Counter[str]
    """How many plants drawn before this one were "too close" to a limit, or "not called on"."""

    @property
    def description(self) -> str:
        label = f"{self.label.kind}, {self.form}" + f" ({self.label.reason})" * bool(self.label.reason)
        return f"{label} | {self.plant} | {self.trace} | {self.logger}"


def make_case(seed: int, number: int, traces: Traces) -> Case:
    """One labelled plant with its log. It depends on the seed and its number alone."""
    random = np.random.default_rng([seed, number])
    unsound = random.random() < 0.5
    wanted, forms = ("unsound", FORMS) if unsound else ("sound", _MILD_FORMS)
    left_out: Counter[str] = Counter()
    while True:
        # The form is kept over several draws, so that those which are often left out do not become rare.
        form = forms[random.integers(len(forms))]
        for _ in range(_DRAWS_OF_A_FORM):
            trace, logger = _draw_trace(random), _draw_logger(random)
            ordinary = _draw_plant(random, trace, form)
            plant = _with_form(ordinary, form, unsound, trace, random)
            label = _worst(_label_products(plant, logger))
            if label.kind == "too close":
                left_out["too close"] += 1
            if label.kind != wanted:
                continue
            frequency_hz = grid_frequency_hz(trace, traces)
            if unsound:
                if _worst(_label_products(ordinary, logger)).kind != "sound":
                    continue
                if not (reason := _breaches_shown(plant, ordinary, logger, frequency_hz)):
                    left_out["not called on"] += 1
                    continue
                if random.random() < _SECOND_FAULT_SHARE:
                    worse = _with_form(plant, FORMS[random.integers(len(FORMS))], True, trace, random)
                    if both := _breaches_shown(worse, ordinary, logger, frequency_hz):
                        plant, reason = worse, both
                label = Label("unsound", reason)
            log = operational_log(plant, frequency_hz, logger, random)
            return Case(plant, label, form.name, trace, logger, log, left_out)


def _breaches_shown(faulty: Plant, sound: Plant, logger: Logger, frequency_hz: Signal) -> str:
    """The test results missed by the unsound products whose fault the trace calls on. Empty if none."""
    return "; ".join(
        label.reason
        for product, label in _label_products(faulty, logger).items()
        if label.kind == "unsound" and is_called_on(faulty, sound, product, frequency_hz)
    )


def _label_products(plant: Plant, logger: Logger) -> dict[str, Label]:
    return {
        product: label_product(plant, product, logger.rate_hz, logger.power_lead_s)
        for product, _ in plant.sales_mw
    }


def _worst(labels: dict[str, Label]) -> Label:
    return max(labels.values(), key=lambda label: ("sound", "too close", "unsound").index(label.kind))


def is_called_on(faulty: Plant, sound: Plant, product: str, frequency_hz: Signal) -> bool:
    """Whether the trace brings out the fault in a product.

    For `MATERIAL_S` in all, while the product is active, the noise-free power must differ from that of the
    sound plant by `MATERIAL_SHARE` of the product's capacity and by `MATERIAL_MW`. That must hold for the
    product alone and for all products together. It must also hold against the sound plant at a gain of 1,
    since a fault that only takes away over-delivery leaves no breach in the log.
    """
    capacity_mw = dict(faulty.sales_mw)[product]
    material_mw = max(MATERIAL_SHARE * capacity_mw, MATERIAL_MW)
    unity = replace(sound, blocks=tuple(each for each in sound.blocks if each.function is not plants.gain))
    alone_mw = plants.response_mw(plants.alone(faulty, product), frequency_hz)
    together_mw = plants.response_mw(faulty, frequency_hz)
    asked = np.abs(plants.droop_share(product, frequency_hz))
    shows = np.maximum(asked, np.abs(alone_mw) / capacity_mw) > CALLED_SHARE
    for twin in {sound, unity}:
        shows &= (
            np.abs(alone_mw - plants.response_mw(plants.alone(twin, product), frequency_hz)) > material_mw
        )
        shows &= np.abs(together_mw - plants.response_mw(twin, frequency_hz)) > material_mw
    return bool(asked.max() > CALLED_SHARE and shows.sum() >= MATERIAL_S * plants.RATE_HZ)


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _draw_trace(random: Generator) -> Trace:
    kind, mirrored = random.random(), random.random() < 0.35
    if kind < 0.2:
        return Trace(mirrored=mirrored)
    recovery_s = int(random.integers(60, 300))
    only_s = (110, 170 + recovery_s)[random.integers(2)] if kind < 0.35 else None
    depth = random.uniform(1.6, 2.6) if random.random() < 0.25 else 1.0
    return Trace(int(random.integers(60, 3100)), recovery_s, only_s, depth, mirrored)


def _draw_logger(random: Generator) -> Logger:
    logger = Logger(
        rate_hz=(1, 10)[random.integers(2)],
        noise_mw=random.uniform(0, 0.03) if random.random() < 0.9 else random.uniform(0.03, 0.1),
        resolution_mw=(0.001, 0.005, 0.01)[random.integers(3)],
        power_lead_s=random.uniform(0, 2) if random.random() < 0.15 else 0.0,
        baseline_every_s=10 if random.random() < 0.15 else 0,
    )
    if random.random() < 0.7:
        error_mw, steady_share = random.uniform(-0.05, 0.05), random.uniform(0.4, 1)
        logger = logger._replace(
            error_mw=error_mw * steady_share, wander_mw=abs(error_mw) * (1 - steady_share)
        )
    if random.random() < 0.5:
        logger = logger._replace(
            offset_hz=random.uniform(-0.01, 0.01),
            noise_hz=random.uniform(0, 0.002),
            resolution_hz=(0.0001, 0.001, 0.005)[random.integers(3)],
        )
    return logger


def _draw_plant(random: Generator, trace: Trace, form: Form) -> Plant:
    """An ordinary plant that sells a product which `form` can act on. Some have a mild feature already."""
    called, other = _FCR_D[::-1] if trace.mirrored else _FCR_D
    mixes = [[FCR_N], [called], [called, other], [FCR_N, called], [FCR_N, called], [FCR_N, called, other]]
    mixes = [mix for mix in mixes if set(mix) & set(form.places)]
    sales_mw = _draw_sales_mw(random, mixes[random.integers(len(mixes))])
    lowest_mw = plants.MIN_LOAD_MW + sales_mw.get(FCR_N, 0) + sales_mw.get(FCR_D_UP, 0)
    highest_mw = plants.MAX_LOAD_MW - sales_mw.get(FCR_N, 0) - sales_mw.get(FCR_D_DOWN, 0)
    blocks = [
        block(product, plants.gain, factor=random.uniform(0.97, 1.18))
        for product in sales_mw
        if random.random() < 0.4
    ]
    blocks.append(block(WHOLE_PLANT, plants.dead_time, delay_s=random.uniform(0, 0.3)))
    blocks.append(block(WHOLE_PLANT, plants.lag, lag_s=_log_uniform(random, 0.05, 0.8)))
    baseline_mw = round(lowest_mw + random.random() * (highest_mw - lowest_mw), 2)
    beyond_full = called in sales_mw and random.random() < 0.3
    plant = Plant(baseline_mw, tuple(sales_mw.items()), tuple(blocks), beyond_full)
    if random.random() < 0.3:
        return _with_form(plant, _MILD_FORMS[random.integers(len(_MILD_FORMS))], False, trace, random)
    return plant


def _draw_sales_mw(random: Generator, products: list[str]) -> dict[str, float]:
    """Capacities in steps of 0.1 MW that fit the load range together. FCR-N needs headroom both ways."""
    range_mw = plants.MAX_LOAD_MW - plants.MIN_LOAD_MW
    while True:
        sales_mw = {
            product: round(
                _log_uniform(random, _LEAST_SALE_MW, range_mw)
                if random.random() < 0.5
                else random.uniform(_LEAST_SALE_MW, range_mw),
                1,
            )
            for product in products
        }
        if sum(sales_mw.values()) + sales_mw.get(FCR_N, 0) <= range_mw:
            return sales_mw


def _with_form(plant: Plant, form: Form, severe: bool, trace: Trace, random: Generator) -> Plant:
    """Add the form to a product or to the whole plant. It is sized for the largest sale that it acts on."""
    capacities_mw = dict(plant.sales_mw) | {WHOLE_PLANT: max(sale[1] for sale in plant.sales_mw)}
    places = [place for place in capacities_mw if place in form.places]
    if not places:
        return plant
    place = places[random.integers(len(places))]
    size = _log_uniform(random, *(form.mild if form.mild and not severe else form.severe))
    return plants.with_blocks(plant, form.make(Draw(place, size, capacities_mw[place], trace, random)))


def audit_verdict(log: pd.DataFrame, beyond_full: bool = False) -> str:
    """The audit's verdict on the log: "pass", "fail" or "unjudged".

    The site tells it only whether FCR-D is set up to go beyond its capacity.
    """
    site = h2fcr.load_site("dk2", {"electrolyzer.fcr_d_beyond_capacity": beyond_full})
    with TemporaryDirectory() as folder:
        return str(h2fcr.audit(write_log(log, Path(folder)), site).verdict)


class Outcome(NamedTuple):
    number: int
    label: str
    verdict: str
    description: str
    left_out: Counter[str]

    @property
    def wrong(self) -> bool:
        return (self.label, self.verdict) in (("sound", "fail"), ("unsound", "pass"))

    def __str__(self) -> str:
        return f"{self.number} {self.verdict.upper()}: {self.description}"


def run_case(seed: int, number: int, traces: Traces) -> Outcome:
    case = make_case(seed, number, traces)
    return Outcome(
        number,
        case.label.kind,
        audit_verdict(case.log, case.plant.beyond_full),
        case.description,
        case.left_out,
    )
