"""Each product's verdict on its response in one series, with the reason."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from compliance.operation.findings import Blame, Breach, Gain, Response, Scatter
from compliance.operation.log import RESOLUTION_MW
from compliance.operation.response.doubt import deviation, white_noise
from compliance.operation.response.identification import TERM_SIGMAS, Fit, Identification, Rival
from compliance.operation.response.model import PlantModel, in_words, settling_s, steady_share
from compliance.operation.response.requirements import GAIN, Requirement, RequirementResult, results
from compliance.operation.response.series import Series
from compliance.operation.response.tracking import departures_mw, lapse, passing_gain
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.times import HOUR_S, from_epoch, iso
from fcr_core.verdict import Verdict, worst

# The least time that a plant gets after a gap or a change of sale, and the least that says anything of it.
_SETTLING_S = _FEWEST_S = 10
SAME_DEPARTURE_S = 120
_MOST_REFITS = 2
# Of the variance.
_UNEXPLAINED = 0.2
_FITS = Requirement(
    "fit",
    "its power is {} of its capacity away from any plant that the audit can fit",
    high=0.04,
    is_steady=True,
)
# A call this far beyond the capacity shows whether the plant stops there.
_BEYOND_SHOWS = 0.1
_GAIN_FROM_GOING_BEYOND = ("requirement 2", "requirement 3")
_IF_BEYOND = " That takes it to stop at its capacity; if it goes on, set electrolyzer.fcr_d_beyond_capacity."
_IF_KEPT_UP = " That takes {} to have kept up its own response meanwhile, which one meter cannot show."
_RIVAL = "rival"
_SCATTER_POINTS = 1500


class SeriesAssessment(NamedTuple):
    responses: dict[Product, Response]
    """Of the products that were called on."""
    fit: Fit | None
    departures_mw: Floats


def assess(series: Series) -> SeriesAssessment:
    """Fit the plant, leave out the times at which the power departs from it, and test what is left."""
    called = [product for product in series.demands if series.called(product).any()]
    settled = _settled(series, _SETTLING_S)
    if not called or (settled & series.baseline_steady).sum() < _FEWEST_S:
        return SeriesAssessment(
            {each: _unproven(series, each) for each in called}, None, np.zeros(len(settled))
        )
    found = Identification(series, settled & series.baseline_steady)
    capacity_mw = max(float(each.capacity_mw.max()) for each in series.demands.values())
    slowest_s = max(map(series.settings.slowest_s, series.demands))
    later = _settled(series, np.clip(settling_s(found.fit.model, capacity_mw), _SETTLING_S, slowest_s))
    # A slow plant may still have been on its way from a state that the log does not show.
    is_fewer = _FEWEST_S <= (later & series.baseline_steady).sum() < (settled & series.baseline_steady).sum()
    if is_fewer and not found.leaves_only_noise:
        settled, found = later, Identification(series, later & series.baseline_steady)
    whole, departed_mw = found, departures_mw(series, found.fit, settled)
    for _ in range(_MOST_REFITS):
        rest = whole.fit.counted & ~maximum_filter1d(departed_mw > 0, SAME_DEPARTURE_S // 2)
        if np.array_equal(rest, found.fit.counted) or 2 * rest.sum() < whole.fit.counted.sum():
            break
        found = Identification(series, rest)
        departed_mw = departures_mw(series, found.fit, settled)
    responses = {}
    for product in called:
        # A product that departed from its fit whenever it was called on is best described by the fit of it
        # all.
        kept, all_s = ((series.called(product) & each.fit.counted).sum() for each in (found, whole))
        responses[product] = _response(series, found if 3 * kept > all_s else whole, product, departed_mw > 0)
    return SeriesAssessment(responses, found.fit, departed_mw)


def _settled(series: Series, settling_s: float) -> Marks:
    return series.in_hour & (series.settled_for_s > settling_s)


def _span(series: Series, product: Product) -> tuple[datetime, datetime]:
    times_s = series.time_s[series.called(product)]
    last_s = min(times_s.max() + 1, (times_s.max() // HOUR_S + 1) * HOUR_S)
    return from_epoch(round(float(times_s.min()), 3)), from_epoch(round(float(last_s), 3))


def _unproven(series: Series, product: Product) -> Response:
    reason = (
        "It was called on only for moments, or only during a handover or beside a gap. "
        "A longer span, with a call on a steady baseline, would settle it."
    )
    return Response(*_span(series, product), product, Verdict.UNJUDGED, reason, series=series)


def _response(series: Series, found: Identification, product: Product, departed: Marks) -> Response:
    fit, demand, settings = found.fit, series.demands[product], series.settings
    called = np.flatnonzero(series.called(product) & fit.counted)
    if not len(called) or fit.counted[called[0] :].sum() < _FEWEST_S:
        return _unproven(series, product)
    moved = bool(np.ptp(demand.share[fit.counted]) > settings.criteria.called_share)
    capacity_mw = float(demand.capacity_mw[called].max())
    tested = results(fit, product, capacity_mw, series, moved)
    failed = _fails(tested)
    for rival in chain(found.rivals, _acquittals(found, series, product, tested)):
        doubts = [] if failed else _doubts_about(rival.model, fit, product)
        others = results(
            fit._replace(model=rival.model, doubts={product: doubts}), product, capacity_mw, series, moved
        )
        theirs = worst(each.verdict for each in others)
        if theirs is not (Verdict.FAIL if failed else Verdict.PASS):
            tested = [_or(each, other) for each, other in zip(tested, others, strict=True)]
            if not failed:
                tested.insert(1, _rivalled(rival, product, others))
            break
    free_s = (~_at_load_limit(series, product))[called].sum()
    is_shown = free_s >= _FEWEST_S and _shows_a_fault(series, fit, product, capacity_mw)
    left_mw2, departure_mw2, left_share = _unexplained(series, fit, product)
    for at, each in enumerate(tested):
        # The dynamics of a model that explains little of what went wrong prove nothing against the plant.
        is_proven = is_shown and (each.requirement.is_steady or left_mw2 < _UNEXPLAINED * departure_mw2)
        if each.verdict is Verdict.FAIL and not is_proven:
            tested[at] = each._replace(verdict=Verdict.UNJUDGED)
    if passing := passing_gain(series, fit, product, fit.counted):
        since = iso(from_epoch(series.time_s[passing.rows[0]]))
        subject = f"for {len(passing.rows)} s from {since} its gain is {{}}"
        tested.append(_open(tested[0].requirement._replace(subject=subject), passing.gain))
    if left_share > _FITS.high:
        tested.append(_open(_FITS, left_share))
    if astray := lapse(series, fit, product):
        since = iso(from_epoch(series.time_s[astray.row]))
        subject = f"for {astray.seconds} s from {since} its distance from any allowed response is {{}}"
        tested.append(
            _open(
                Requirement(_FITS.rule, f"{subject} of its capacity", high=settings.criteria.under),
                astray.share,
            )
        )
    verdict = worst(each.verdict for each in tested)
    gain, dynamics, own = tested[0], in_words(fit.model, product), fit.model.products[product]
    call = f"{100 * np.abs(demand.share[series.called(product)]).max():.0f} % of {capacity_mw:g} MW"
    reason = _reason(tested, verdict, call, dynamics, own.limit == 1 and not settings.may_exceed_capacity)
    shared_with: tuple[Product, ...] = ()
    if verdict is Verdict.FAIL:
        shared_with, reason = _whose_fault(series, found, product, capacity_mw, moved, reason)
    return Response(
        *_span(series, product),
        product,
        verdict,
        reason,
        Gain(
            round(gain.value, 3), math.floor(1000 * gain.lowest) / 1000, math.ceil(1000 * gain.highest) / 1000
        ),
        dynamics,
        tested,
        _scatter(series, fit, product, departed, capacity_mw),
        series if verdict is Verdict.UNJUDGED else None,
        own.gain * own.backlash / 2 * capacity_mw,
        shared_with,
    )


def _whose_fault(
    series: Series, found: Identification, product: Product, capacity_mw: float, moved: bool, reason: str
) -> tuple[tuple[Product, ...], str]:
    """The products that may be at fault in place of one that fails, and the reason as it then stands."""
    fit = found.fit
    for other in (each for each in series.demands if each is not product):
        is_disturbed = other.droop.for_disturbances and series.called(other).any()
        if (
            is_disturbed
            and not product.droop.for_disturbances
            and (model := found.fading_alternative(product, other))
        ):
            # The errors that the fit left on the stairs are not this plant's.
            faded = fit._replace(model=model, doubts={product: []}, response_mw=series.response_mw)
            if not _fails(results(faded, product, capacity_mw, series, moved)):
                return (other,), f"The response fell short during and after a call on {other.label}."
    if not (beside := _could_have_given_way(series, fit, product)):
        return (), reason
    if not _fails_by_a_steady_amount(series, fit, product, capacity_mw, moved):
        return (), reason + _IF_KEPT_UP.format(" and ".join(each.label for each in beside))
    own = fit.model.products[product]
    short_mw = own.gain * own.dead_band * capacity_mw
    return beside, f"While {product.label} was active, the response was a steady {short_mw:.2f} MW short."


def _could_have_given_way(series: Series, fit: Fit, product: Product) -> tuple[Product, ...]:
    """The products that were in full use throughout a disturbance, if they gave as much as this one lacked.

    Nothing in the log then shows whether they kept it up.
    """
    demand, rows = series.demands[product], fit.counted & series.called(product)
    way = np.sign(demand.share[rows])
    beside = tuple(
        other
        for other, each in series.demands.items()
        if other is not product and (way * each.share[rows] >= 1).all()
    )
    if not beside or fit.model.products[product].gain > series.settings.most_gain(product):
        return ()
    short_mw = way * (demand.owed_mw - fit.parts_mw[product])[rows]
    given_mw = way * sum(fit.parts_mw[each][rows] for each in beside)
    return beside if 0 < short_mw.mean() < given_mw.mean() else ()


def _fails_by_a_steady_amount(
    series: Series, fit: Fit, product: Product, capacity_mw: float, moved: bool
) -> bool:
    """Whether the product followed every move of its target, and fails only by its dead band.

    That takes the same from every call, and so does another product that gives way to this one.
    """

    def without(plant: PlantModel) -> PlantModel:
        return plant.changed({(product, "dead_band"): 0})

    if not fit.model.products[product].dead_band:
        return False
    doubts = {product: [tuple(map(without, each)) for each in fit.doubts[product]]}
    rest = fit._replace(model=without(fit.model), doubts=doubts)
    return not _fails(results(rest, product, capacity_mw, series, moved))


def _open(requirement: Requirement, value: float) -> RequirementResult:
    """A finding that stands in the way of a pass, and proves no breach."""
    return RequirementResult(requirement, value, value, value, Verdict.UNJUDGED)


def _fails(tested: list[RequirementResult]) -> bool:
    return any(each.verdict is Verdict.FAIL for each in tested)


def _doubts_about(rival: PlantModel, fit: Fit, product: Product) -> list[tuple[PlantModel, ...]]:
    """A rival's delay is known no better than the fit's."""

    def delay_s(plant: PlantModel) -> float:
        return plant.products[product].dead_time_s + plant.products[product].lag_s + plant.shared.lag_s

    key, fitted_s = (product, "dead_time_s"), delay_s(fit.model)
    doubt_s = math.hypot(
        *(max(abs(delay_s(each) - fitted_s) for each in group) for group in fit.doubts[product])
    )
    return [tuple(rival.changed({key: rival.get(key) + each}) for each in (-doubt_s, doubt_s))]


def _rivalled(rival: Rival, product: Product, tested: list[RequirementResult]) -> RequirementResult:
    """Other hours may show that a rival came about by chance, but not one that fits better beyond chance."""
    missed = next(each.requirement for each in tested if each.verdict is not Verdict.PASS)
    subject = (
        f"a plant with {in_words(rival.model, product)} fits the log as well, and may miss {missed.name}"
    )
    verdict = Verdict.UNJUDGED if rival.sigmas > TERM_SIGMAS else Verdict.PASS
    return RequirementResult(Requirement(_RIVAL, subject), rival.sigmas, rival.sigmas, rival.sigmas, verdict)


def _acquittals(
    found: Identification, series: Series, product: Product, tested: list[RequirementResult]
) -> Iterator[Rival]:
    """Before a plant fails: those of another form that fit the log about as well, and might not."""
    if not _fails(tested):
        return

    def alternatives() -> Iterator[PlantModel | None]:
        gain = tested[0]
        if gain.verdict is Verdict.FAIL and gain.value < gain.requirement.low:
            yield found.slower_alternative(product, gain.requirement.low + 0.005)
        yield found.ramping_alternative()
        yield found.sound_alternative(product)
        yield (prompt := found.prompt_alternative())
        if (limit := _unseen_limit(series, product)) > 1:
            for model in filter(None, [found.fit.model, prompt]):
                if model.products[product].limit >= 1:
                    yield model.changed({(product, "limit"): limit})
        if any(each.requirement.is_steady and each.verdict is Verdict.FAIL for each in tested):
            yield from found.curved_alternatives(product)
        yield from found.second_opinions

    yield from (Rival(each, 0) for each in alternatives() if each)


def _unseen_limit(series: Series, product: Product) -> float:
    """How far beyond its capacity the load range lets a product go, if no disturbance was deep enough to
    tell.
    """
    demand, called = series.demands[product], series.called(product)
    is_open = series.settings.may_exceed_capacity and np.abs(demand.beyond).max() < _BEYOND_SHOWS
    if not (product.droop.for_disturbances and is_open):
        return 1.0
    (way,) = product.droop.directions
    headroom_mw = series.ceiling_mw if way > 0 else -series.floor_mw
    return float(np.min(headroom_mw[called] / demand.capacity_mw[called]))


def _at_load_limit(series: Series, product: Product) -> Marks:
    """Where the plant gave all that it had in the direction called, and more than was owed.

    Another product's high gain can bring it there, and nothing then shows what this one would have added.
    """
    way, given_mw = np.sign(series.demands[product].share), series.response_mw
    left_mw = np.where(way > 0, series.ceiling_mw - given_mw, given_mw - series.floor_mw)
    return np.asarray((left_mw <= 2 * series.settings.accuracy_mw) & (way * (given_mw - series.owed_mw) > 0))


def _shows_a_fault(series: Series, fit: Fit, product: Product, capacity_mw: float) -> bool:
    """Whether the fitted plant was ever far from what it owed. A slight call says little of a full one."""
    demand, rows = series.demands[product], fit.counted & series.active(product)
    given_mw = fit.parts_mw[product] + fit.held_back_mw
    largest_mw = min(
        np.abs(given_mw - demand.with_error(error)[0] * demand.capacity_mw)[rows].max()
        for error in (0, fit.model.shared.frequency_error)
    )
    return bool(largest_mw >= max(series.settings.criteria.under * 0.8 * capacity_mw, series.resolution_mw))


def _unexplained(series: Series, fit: Fit, product: Product) -> tuple[float, float, float]:
    """Three measures of what the fit misses while the product was active.

    They are the variance left beyond the meter's noise, the variance of the power about its target, and the
    RMS left beyond wander too, as a share of the capacity.
    """
    rows = fit.counted & series.active(product)
    errors_mw = series.response_mw - fit.response_mw
    noise_mw2 = deviation(errors_mw[fit.counted]) ** 2 + RESOLUTION_MW**2 / 4
    weighed_mw = (errors_mw - np.median(errors_mw[rows]))[fit.counted] * fit.weights
    meter_mw2 = white_noise(weighed_mw) ** 2 + series.settings.accuracy_mw**2 / 2
    capacity_mw = sum(each.capacity_mw * series.active(name) for name, each in series.demands.items())
    shares2 = (weighed_mw[rows[fit.counted]] ** 2 - meter_mw2) / np.maximum(capacity_mw, RESOLUTION_MW)[
        rows
    ] ** 2
    return (
        float(errors_mw[rows].var() - noise_mw2),
        float((series.response_mw - series.owed_mw)[rows].var()),
        math.sqrt(max(shares2.mean(), 0)),
    )


def _or(result: RequirementResult, other: RequirementResult) -> RequirementResult:
    """What is known where two plants fit the log, of which only one misses a requirement."""
    verdict = result.verdict if result.verdict is other.verdict else Verdict.UNJUDGED
    lowest, highest = min(result.lowest, other.value), max(result.highest, other.value)
    return result._replace(lowest=lowest, highest=highest, verdict=verdict)


def _reason(
    tested: list[RequirementResult], verdict: Verdict, call: str, dynamics: str, stops_at_capacity: bool
) -> str:
    asked = f"It was asked for up to {call}"
    if verdict is Verdict.PASS:
        proven = "gain and dynamics are" if len(tested) > 1 else "gain is"
        return f"{asked}. Up to there, its {proven} within the limits."
    if verdict is Verdict.UNJUDGED and len(tested) > 1 and (rival := tested[1].requirement).rule == _RIVAL:
        finding = rival.subject[0].upper() + rival.subject[1:]
        return f"{finding}. {asked}. A larger or longer call, or a test with h2fcr hil, would settle it."
    result = next(each for each in tested if each.verdict is verdict)
    requirement, failed = result.requirement, verdict is Verdict.FAIL
    figures = (result.value,) if failed else (result.lowest, result.highest)
    digits = 2 + any(
        abs(each - bound) < 0.01 for each in figures for bound in (requirement.low, requirement.high)
    )
    value = " to ".join(dict.fromkeys(f"{round(each, digits) + 0:.{digits}f}" for each in figures))
    finding = f"{requirement.subject.format(value)}, and must be {requirement.bounds}."
    if requirement.rule in (GAIN, _FITS.rule):
        finding = finding[0].upper() + finding[1:]
    else:
        verb = "misses" if failed else "may miss"
        finding = f"It responds with {dynamics}, which {verb} {requirement.name}: {finding}"
    if failed:
        return finding + _IF_BEYOND * (requirement.rule in _GAIN_FROM_GOING_BEYOND and stops_at_capacity)
    margin = min(result.value - requirement.low, requirement.high - result.value)
    doubt = (result.highest - result.lowest) / 2
    evidence = "A larger or longer call, or a test with h2fcr hil,"
    if margin < -doubt:
        finding += " That is too near the meters' errors, or fits the log too poorly, to prove a breach."
    elif margin > doubt / 10:
        times = max(math.ceil((doubt / margin) ** 2), 2)
        evidence = f"About {times} times as much activation, or a quieter power meter,"
    return f"{finding} {asked}. {evidence} would settle it."


def _scatter(series: Series, fit: Fit, product: Product, departed: Marks, capacity_mw: float) -> Scatter:
    demand, droop = series.demands[product], product.droop
    others_mw = sum((mw for each, mw in fit.parts_mw.items() if each is not product), np.zeros(1))
    given_mw = series.response_mw - fit.model.shared.offset_mw - others_mw
    shown = (fit.counted | (departed & series.baseline_steady)) & series.active(product)
    rows = np.flatnonzero(shown)
    rows = rows[:: math.ceil(len(rows) / _SCATTER_POINTS)]
    share = demand.with_error(fit.model.shared.frequency_error)[0][rows]
    line = np.linspace(max(min(share.min(), 0), droop.lowest), min(max(share.max(), 0), droop.highest), 41)
    steady = steady_share(fit.model.products[product]._replace(backlash=0), line)
    owed_mw = share * demand.capacity_mw[rows]
    return Scatter(owed_mw, given_mw[rows], departed[rows], line * capacity_mw, steady * capacity_mw)


def as_breach(response: Response, start: datetime, end: datetime) -> Breach:
    rule = next(each.requirement.rule for each in response.results if each.verdict is Verdict.FAIL)
    cause = f"{response.reason[0].lower()}{response.reason[1:-1]}"
    if response.shared_with:
        return Blame((*response.shared_with, response.product), ()).breach((start, end), rule, cause)
    return Breach(start, end, rule, f"{response.product.label}: {cause}", response.product)
