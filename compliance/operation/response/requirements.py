"""Puts a fitted plant through the rule set's tests, at the capacity that was sold."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from compliance import frequency_domain
from compliance.operation.audit_window import AuditSettings
from compliance.operation.response.identification import Fit
from compliance.operation.response.model import (
    RAMPS,
    Key,
    PlantModel,
    ProductModel,
    SharedModel,
    linear_response,
    product_response_mw,
    ramp_sine_gain,
    ramp_sine_mean,
    settling_s,
    shared_response_mw,
    steady_share,
    steady_sine_gain,
)
from compliance.operation.response.series import Series
from compliance.operation.response.tracking import errors_at
from compliance.prequalification import sequences
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.rules import Prequalification
from fcr_core.verdict import Verdict

GAIN = "gain"

_STEP_S, _STAIR_STEP_S = 0.1, 2.0
_SMOOTHING_LAG_S = 3.0
_POINTS_OF_A_STEP = 100
# A lag never quite arrives.
_ALL = 0.99
# What a log cannot show, however little noise it has: in gain, in time, and as a share of a ramp limit.
# A log with more records than one in that time shows up to twice as much of the timing.
_FINEST_GAIN, _FINEST_S, _FINEST_RAMP = 0.002, 0.2, 0.03
# A requirement is missed only beyond so many times the doubt. A month has 720 hours, and none of a sound
# plant's may fail by chance.
_DOUBTS_TO_FAIL = 2.4


class Requirement(NamedTuple):
    rule: str
    """`gain`, a limit's name such as `5s`, or the TSOs' number as in `requirement 8`."""
    subject: str
    """What is measured, with `{}` for its value."""
    low: float = -math.inf
    high: float = math.inf
    is_steady: bool = False
    """Whether it concerns the settled response."""

    @property
    def name(self) -> str:
        return self.rule if " " in self.rule else f"the {self.rule} limit"

    @property
    def bounds(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"at most {self.high:.3g}" if math.isinf(self.low) else f"at least {self.low:.3g}"
        return f"{self.low:.2f} to {self.high:.2f}"


class RequirementResult(NamedTuple):
    requirement: Requirement
    value: float
    lowest: float
    highest: float
    """The values that the log does not rule out."""
    verdict: Verdict


def results(
    fit: Fit, product: Product, capacity_mw: float, series: Series, moved: bool
) -> list[RequirementResult]:
    """The gain first. Dynamics are tested only if the target `moved`, since nothing else asks for any.

    A requirement is met if it is within its bounds over the whole range of doubt, and missed if it is outside
    them by four standard deviations and the power meter's accuracy. Timing that is finer than the log can
    show counts in the plant's favour.
    """

    settings = series.settings
    stair_errors = errors_at(series, fit, product, _stairs(product))

    @cache
    def values(own: ProductModel, shared: SharedModel) -> dict[Requirement, float]:
        plant = PlantModel({product: own}, shared)
        return dict(_tests(plant, product, capacity_mw, settings, moved, stair_errors))

    def changes(plants: tuple[PlantModel, ...]) -> tuple[Floats, Floats]:
        """How far below and above the fit's values these plants reach."""
        found = np.array([list(values(*_as_tested(each, product)).values()) for each in plants])
        return np.maximum(centre - found.min(axis=0), 0), np.maximum(found.max(axis=0) - centre, 0)

    def with_gain(share: float) -> tuple[PlantModel, ...]:
        return tuple(fit.model.changed({(product, "gain"): fitted.gain + each}) for each in (-share, share))

    fitted = fit.model.products[product]
    tested = values(*_as_tested(fit.model, product))
    centre = np.array(list(tested.values()))
    # Rounding tilts a line that crosses only a few of the meter's steps.
    steps = np.abs(series.demands[product].owed_mw[fit.counted]).max() / max(series.resolution_mw, 1e-9)
    rounded = with_gain(max(_FINEST_GAIN, 2 / max(steps, 1) ** 2))
    below, above = np.sqrt(np.sum(np.square([*map(changes, [*fit.doubts[product], rounded])]), axis=0))
    found = [_result(each, *figures) for each, *figures in zip(tested, centre, below, above, strict=True)]
    if all(each.verdict is Verdict.PASS for each in found):
        return found
    finest_s = min(max(series.period_s, _FINEST_S / 2), _FINEST_S)
    finer = changes((_quicker(fit.model, product, finest_s),))
    coarser = changes((_quicker(fit.model, product, _FINEST_S + series.period_s / 2),))
    meter = changes(with_gain(settings.accuracy_mw / settings.rated_mw))
    columns = zip(tested, centre, below, above, np.transpose(finer), np.add(coarser, meter).T, strict=True)
    return [_result(*each) for each in columns]


def _result(
    requirement: Requirement,
    value: float,
    below: float,
    above: float,
    to_pass: Sequence[float] = (0, 0),
    to_fail: Sequence[float] = (0, 0),
) -> RequirementResult:
    """`to_pass` and `to_fail` are how much less and more the value may be, beyond the doubt."""
    low, high = requirement.low, requirement.high
    met = low <= value - below + to_pass[1] and value + above - to_pass[0] <= high
    missed = (
        not low - to_fail[1] - _DOUBTS_TO_FAIL * above <= value <= high + to_fail[0] + _DOUBTS_TO_FAIL * below
    )
    verdict = Verdict.PASS if met else Verdict.FAIL if missed else Verdict.UNJUDGED
    return RequirementResult(requirement, float(value), float(value - below), float(value + above), verdict)


def _quicker(plant: PlantModel, product: Product, seconds: float) -> PlantModel:
    dead_time_s = plant.products[product].dead_time_s
    ramps: list[Key] = [(owner, name) for owner in (product, None) for name in RAMPS]
    plant = plant.changed({key: (1 - _FINEST_RAMP) * plant.get(key) for key in ramps})
    return plant.changed({(product, "dead_time_s"): max(dead_time_s - seconds, min(dead_time_s, 0))})


def _as_tested(plant: PlantModel, product: Product) -> tuple[ProductModel, SharedModel]:
    """Without what belongs to the meters, their clocks and the log's start."""
    own = plant.products[product]
    # The fit smooths a noisy frequency with a short lag, and makes up for it with a negative dead time.
    lag_s = own.lag_s + plant.shared.lag_s
    return (
        own._replace(
            dead_time_s=max(own.dead_time_s, -lag_s * (lag_s <= _SMOOTHING_LAG_S)),
            head_start=0,
            scan_at_s=0,
            left_behind=0,
        ),
        plant.shared._replace(offset_mw=0, frequency_error=0),
    )


def _tests(
    plant: PlantModel,
    product: Product,
    capacity_mw: float,
    settings: AuditSettings,
    moved: bool,
    stair_errors: Floats,
) -> Iterator[tuple[Requirement, float]]:
    droop, model = product.droop, plant.products[product]
    rules, factor = settings.rules, settings.reduction.of(product)
    numbered = rules.numbered_for(product)
    lowest, highest = 1 - rules.audit.under, settings.most_gain(product)
    # Requirement 1: each way from the mean of the levels at rest, which backlash leaves apart.
    levels = steady_share(
        model, np.array([0, *(each for way in droop.directions for each in (way, 0))], float)
    )
    gains = (levels[1::2] - levels[2::2].mean()) * droop.directions
    gain = min(gains, key=lambda each: min(each - lowest, highest - each))
    yield Requirement(GAIN, "its gain is {}", lowest, highest, is_steady=True), float(gain)
    if not moved:
        return
    for limit in rules.limits_of(product):
        if limit.step_test:
            step_s = limit.within_s / _POINTS_OF_A_STEP
            steps = (np.insert(np.full(_POINTS_OF_A_STEP + 1, float(way)), 0, 0) for way in droop.directions)
            reached = min(
                each[-1] * _response(plant, product, capacity_mw, (each, 0 * each), step_s)[-1]
                for each in steps
            )
            subject = f"it gives {{}} of a full step in {limit.within_s:g} s"
            if limit.share < 1 or numbered:
                yield Requirement(limit.name, subject, low=min(limit.share, lowest)), float(reached)
            else:
                # As in the step test, only requirement 1 would let "all of it" mean less.
                subject = f"it gives {{}} of its settled response in {limit.within_s:g} s"
                yield Requirement(limit.name, subject, low=_ALL), float(reached / np.clip(gain, lowest, 1))
    if numbered:
        if droop.for_disturbances:
            yield from _ramp_tests(plant, product, capacity_mw, numbered, factor)
        yield from _sine_tests(plant, product, capacity_mw, numbered, factor)
        asked = _stairs(product)
        given = _on_stairs(plant, product, capacity_mw, numbered)
        short = (given + stair_errors - asked) * np.sign(asked)
        subject = "its distance from the droop line is {} of its capacity"
        yield (
            Requirement("requirement 11", subject, low=-numbered.linearity.under, is_steady=True),
            float(short[asked != 0].min()),
        )


@cache
def _stairs(product: Product) -> Floats:
    return _shares(product, np.array([stage.hz for stage in sequences.stairs(product).stages]))[0]


def _on_stairs(plant: PlantModel, product: Product, capacity_mw: float, rules: Prequalification) -> Floats:
    """The response on each stair when its judged part begins. A slow plant is then still on its way."""
    asked, limits = _stairs(product), rules.linearity
    judged_s = sequences.STAIR_S - limits.window_s - limits.mean_s / 2
    if settling_s(plant, capacity_mw) < judged_s / 2:
        return steady_share(plant.products[product], asked)
    steps = round(sequences.STAIR_S / _STAIR_STEP_S)
    given = _response(
        plant, product, capacity_mw, (asked.repeat(steps), 0 * asked.repeat(steps)), _STAIR_STEP_S
    )
    return given[int(judged_s / _STAIR_STEP_S) :: steps]


def _shares(product: Product, frequency_hz: Floats) -> tuple[Floats, Floats]:
    """By the droop curve, and what its line would add beyond full activation."""
    droop = product.droop
    line = ((frequency_hz - droop.zero_hz) / droop.span_hz).round(9)
    return np.clip(line, droop.lowest, droop.highest), line - np.clip(line, -1, 1)


def _response(
    plant: PlantModel,
    product: Product,
    capacity_mw: float,
    asked: tuple[Floats, Floats],
    step_s: float = _STEP_S,
) -> Floats:
    """As a share of the capacity."""
    capacities_mw = np.full(len(asked[0]), capacity_mw)
    wanted_mw = product_response_mw(plant.products[product], *asked, capacities_mw, step_s)
    return shared_response_mw(plant.shared, wanted_mw, 0.0, step_s) / capacity_mw


@cache
def _ramp(product: Product, number: int, seconds: float) -> tuple[Floats, Floats]:
    """What the TSOs' sequence asks for, from the start of one of its ramps."""
    sequence = sequences.ramps(product)
    start_s = sum(stage.lasts_s for stage in sequence.stages[:number])
    times_s = start_s + _STEP_S * np.arange(round(seconds / _STEP_S) + 1)
    return _shares(product, np.array([sequence(time_s) for time_s in times_s]))


def _ramp_tests(
    plant: PlantModel, product: Product, capacity_mw: float, rules: Prequalification, factor: float
) -> Iterator[tuple[Requirement, float]]:
    """Requirement 4 has no reduction factor, so it is judged against the driven capacity."""
    (way,), rise, fall = product.droop.directions, rules.activation, rules.deactivation
    given = way * _response(plant, product, capacity_mw, _ramp(product, 5, rise.after_s))
    subject = f"it gives {{}} of its capacity in {rise.after_s:g} s"
    yield Requirement("requirement 2", subject, low=rise.share), float(given[-1])
    subject = f"its energy in the first {rise.after_s:g} s is {{}} s of its capacity"
    yield Requirement("requirement 3", subject, low=rise.energy_s), float(np.trapezoid(given, dx=_STEP_S))
    given = way * _response(plant, product, capacity_mw, _ramp(product, 1, fall.nadir_s + fall.watched_s))
    after = factor * given[round(fall.nadir_s / _STEP_S) :]
    excess_s = np.cumsum(after - min(abs(after[0]), fall.share)).max() * _STEP_S
    subject = "its excess energy on deactivation is {} s of its capacity"
    yield Requirement("requirement 4", subject, high=fall.energy_s), float(excess_s)


def _sine_tests(
    plant: PlantModel, product: Product, capacity_mw: float, rules: Prequalification, factor: float
) -> Iterator[tuple[Requirement, float]]:
    """Requirement 8 has no reduction factor, so it is judged against the driven capacity."""
    droop, model, shared = product.droop, plant.products[product], plant.shared
    amplitude = sequences.SINE_AMPLITUDE_HZ / droop.span_hz
    steady = steady_sine_gain(model, (product.droop.middle_hz - droop.zero_hz) / droop.span_hz, amplitude)
    periods_s = np.array(sorted((sine.period_s for sine in rules.sines_of(product)), reverse=True), float)
    response = steady * linear_response(plant, product, periods_s)
    for at, period_s in enumerate(periods_s.tolist()):
        swing_mw = amplitude * capacity_mw
        response[at] *= ramp_sine_gain(
            swing_mw * abs(steady), period_s, model.up_s_per_mw, model.down_s_per_mw
        )
        response[at] *= ramp_sine_gain(
            swing_mw * abs(response[at]), period_s, shared.up_s_per_mw, shared.down_s_per_mw
        )
    tested = frequency_domain.open_loop(product, periods_s, factor * response, rules)
    subject = "the stability margin is {}"
    yield (
        Requirement("requirement 8", subject, low=rules.stability.radius * rules.stability.accepted_share),
        frequency_domain.nyquist_margin(np.append(tested, 0)),
    )
    # An oscillation starts small, so no ramp limit holds it back.
    all_s = np.concatenate([periods_s, frequency_domain.shorter_periods_s(periods_s[-1])])
    whole = frequency_domain.open_loop(
        product, all_s, factor * abs(steady) * linear_response(plant, product, all_s), rules
    )
    yield (
        Requirement(
            "requirement 8",
            f"at periods shorter than those tested, {subject}",
            low=rules.stability.untested_radius,
        ),
        frequency_domain.nyquist_margin(whole),
    )
    ratios = frequency_domain.performance_ratios(product, periods_s, response, rules)
    yield (
        Requirement("requirement 9", "a disturbance moves the frequency {} times as far as allowed", high=1),
        float(ratios.max()),
    )
    if not droop.for_disturbances:
        ramps = max(model.up_s_per_mw, shared.up_s_per_mw), max(model.down_s_per_mw, shared.down_s_per_mw)
        swing_mw = amplitude * capacity_mw * abs(steady)
        quick, slowest = (
            ramp_sine_mean(swing_mw, each, *ramps) for each in (rules.linearity.drift_period_s, periods_s[0])
        )
        subject = "its unequal ramps shift the mean of a sine by {} of its capacity"
        yield Requirement("requirement 10", subject, high=rules.linearity.drift), abs(quick - slowest)
