"""The model's parameters as the solver sees them, and the values from which it looks for further terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from compliance.operation.response.model import RAMPS, Key, PlantModel, ProductModel, delayed
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

METER_ERRORS: tuple[Key, ...] = ((None, "offset_mw"), (None, "frequency_error"))
SHARED_RAMPS: tuple[Key, ...] = tuple((None, name) for name in RAMPS)

# The fit so far has bent gain, dead time and lag towards the missing term. A large one is tried without that.
_QUICK = {"gain": 1.0, "dead_time_s": 0.1, "lag_s": 0.2}
# A slope over so many seconds has little of the meter's noise in it.
_RAMP_S = 8
# A quicker scan than this looks like a dead time in means over a second.
_SCAN_S = (2.2, 40)
# The periods of the scans that are tried on a disturbance, in times its delay. A period that is off by more
# than these differ is out of step before the disturbance is over.
_BRIEF_SCANS = np.geomspace(1.1, 1.9, 28)
# Smaller relay steps than these, as shares, stay within the droop line's tolerance.
_RELAY_STEPS = 1 / np.arange(1, 10, 0.05)
# A droop that is curved more than this leaves the droop line's tolerance, whatever its gain.
_MOST_CURVE = 0.4
# Noise alone seldom has a rhythm this strong.
_RELAY_SIGMAS = 3.5
_SHORT_RESONANCES_S, _DAMPING = (3, 4), 0.3
# The delay of `_QUICK`, and a lag that is plainly more than that.
_PROMPT_S, _SLOW_LAG_S = 0.3, 2.0


class _Range(NamedTuple):
    """What is known of a parameter before the log is seen."""

    lowest: float
    highest: float
    spread: float
    """Its standard deviation about the ideal plant's value."""


class Parameters:
    """Some parameters of a model as a vector: each one's distance from the ideal plant, over its spread.

    A short lag looks like a dead time, and only its square tells them apart. So that the two do not stand
    for each other, the vector holds `hypot(lag, 1) - 1` for the lag, and adds the rest to the dead time.
    """

    def __init__(self, series: Series, keys: Sequence[Key], fixed: PlantModel) -> None:
        self.keys, self._fixed = list(dict.fromkeys(keys)), fixed
        self._lagged = [product for product in fixed.products if (product, "lag_s") in self.keys]
        ideal = PlantModel(dict.fromkeys(fixed.products, ProductModel()))
        self._ideal = np.array([ideal.get(key) for key in self.keys])
        lowest, highest, self._spread = np.array([_range(series, *key) for key in self.keys]).T
        self.bounds = (lowest - self._ideal) / self._spread, (highest - self._ideal) / self._spread

    def values(self, model: PlantModel) -> Floats:
        plain = {key: model.get(key) for key in self.keys}
        for product in self._lagged:
            own = model.products[product]
            plain[product, "lag_s"] = math.hypot(own.lag_s, 1) - 1
            plain[product, "dead_time_s"] += own.lag_s - plain[product, "lag_s"]
        scaled: Floats = (np.array(list(plain.values())) - self._ideal) / self._spread
        return scaled

    def model(self, values: Floats) -> PlantModel:
        plain = dict(zip(self.keys, (self._ideal + values * self._spread).tolist(), strict=True))
        for product in self._lagged:
            held = plain[product, "lag_s"]
            plain[product, "lag_s"] = math.sqrt(max(held * (held + 2), 0))
            plain[product, "dead_time_s"] -= plain[product, "lag_s"] - held
        return self._fixed.changed(plain)


def _range(series: Series, owner: Product | None, name: str) -> _Range:
    settings = series.settings
    ramp = _Range(0, np.inf, 200 / min(each.capacity_mw.max() for each in series.demands.values()))
    if owner is None:
        return {
            "offset_mw": _Range(-np.inf, np.inf, settings.accuracy_mw / 3),
            "frequency_error": _Range(-1, 1, 1 / 3),
            **dict.fromkeys(RAMPS, ramp),
            "lag_s": _Range(0, np.inf, 10),
        }[name]
    slowest_s = max(settings.slowest_s(owner), 1)
    return {
        "gain": _Range(-np.inf, np.inf, 2),
        "dead_time_s": _Range(-settings.criteria.clock_lead_s, 2 * slowest_s, slowest_s),
        "lag_s": _Range(0, np.inf, slowest_s),
        "slow_share": _Range(-1, 1, 0.5),
        "slow_lag_s": _Range(1, 2 * slowest_s, slowest_s / 2),
        "fade_per_s": _Range(0, 1, 0.1),
        "resonance_s": _Range(0.01, np.inf, slowest_s),
        "damping": _Range(0.02, 1, 1),
        "asymmetry": _Range(-1, 1, 1),
        "output_asymmetry": _Range(-1, 1, 1),
        "limit": _Range(0, _highest_limit(series, owner), 2),
        "curve": _Range(-_MOST_CURVE, _MOST_CURVE, 1),
        "dead_band": _Range(0, 1, 1),
        "output_dead_band": _Range(0, 1, 1),
        "backlash": _Range(0, 2, 1),
        "left_behind": _Range(-1, 1, 1),
        "relay_step": _Range(0, 2, 1),
        **dict.fromkeys(RAMPS, ramp),
        "hold_s": _Range(0, 900, 60),
        "scan_s": _Range(0, np.inf, 30),
        "scan_at_s": _Range(-np.inf, np.inf, len(series.time_s)),
        "head_start": _Range(-2, 2, 0.25),
    }[name]


def _highest_limit(series: Series, product: Product) -> float:
    """Where another product takes over at a product's full activation, what lies far beyond is the
    other's.
    """
    is_followed = not product.droop.for_disturbances and any(
        each.droop.for_disturbances for each in series.demands
    )
    return series.settings.most_gain(product) if is_followed else np.inf


def basic_keys(series: Series, counted: Marks) -> list[Key]:
    """The parameters that every fit has."""
    keys = list(METER_ERRORS)
    for product, demand in series.demands.items():
        keys += [(product, name) for name in ("gain", "dead_time_s", "lag_s")]
        if demand.owed_mw[0] and counted[: int(series.settings.slowest_s(product))].any():
            keys.append((product, "head_start"))
    return keys


def trials(series: Series, fitted: PlantModel, errors_mw: Floats) -> Iterator[dict[Key, float]]:
    """Starting points for a further term, and for a dead time or a lag far from the one found."""
    for product in series.demands:
        owed_mw, own = series.demands[product].owed_mw, fitted.products[product]
        scans = _brief_scans(owed_mw, own) if product.droop.for_disturbances else ()
        for trial in (*_product_trials(series, product), *_scans(owed_mw, errors_mw), *scans):
            yield {(product, name): value for name, value in trial.items()}
        yield from _left_behind(series, fitted, product)
    for s_per_mw in _ramps(series, series.owed_mw, 2):
        yield from (
            dict.fromkeys(keys, s_per_mw) for keys in (SHARED_RAMPS, SHARED_RAMPS[:1], SHARED_RAMPS[1:])
        )
    yield {(None, "lag_s"): fitted.shared.lag_s + 1}
    yield from faint_terms(series, fitted, errors_mw)
    for product, demand in series.demands.items():
        if demand.beyond.any():
            # A response beyond full activation is large, and bends the fit of the other products too.
            farthest = min(1.01 + float(np.abs(demand.beyond).max()), _highest_limit(series, product))
            for limit in (1.1, farthest):
                yield from (quick(each) | {(product, "limit"): limit} for each in ([product], series.demands))


def quick(products: Iterable[Product]) -> dict[Key, float]:
    """The gain, dead time and lag of an ordinary, sound plant."""
    return {(product, name): value for product in products for name, value in _QUICK.items()}


def faint_terms(series: Series, fitted: PlantModel, errors_mw: Floats) -> Iterator[dict[Key, float]]:
    """Starting points for the terms that can be certain, and yet leave errors far below the noise.

    Either they are spread over the whole log, or the other parameters can nearly stand in for them.
    """
    for product, own in fitted.products.items():
        if not series.called(product).any():
            continue
        starts = [{"limit": 0.9 * float(np.abs(series.demands[product].share).max())}]
        if len(product.droop.directions) > 1:
            starts += [{"asymmetry": share} for share in (-0.1, 0.1)]
            if own.slow_share or own.lag_s > _SLOW_LAG_S:
                starts += [{"asymmetry": 0, "output_asymmetry": share} for share in (-0.1, 0.1)]
                starts.append({"output_dead_band": 0.03})
        for period_s in _SHORT_RESONANCES_S:
            # A second-order lag delays by its damping ratio times its period, over pi.
            if (dead_time_s := own.dead_time_s + own.lag_s - _DAMPING * period_s / math.pi) > 0.2:
                starts.append(
                    {"resonance_s": period_s, "damping": _DAMPING, "dead_time_s": dead_time_s, "lag_s": 0}
                )
        for start in starts:
            yield {(product, name): value for name, value in start.items()}
        yield from _relays(series, fitted, product, errors_mw)
    if prompt := prompt_shares(fitted):
        yield prompt


def prompt_shares(fitted: PlantModel) -> dict[Key, float]:
    """What looks like a lag that begins early may be a prompt share, and then the lag."""
    start: dict[Key, float] = {}
    for product, own in fitted.products.items():
        if own.dead_time_s < 0 and own.lag_s > _SLOW_LAG_S and not own.slow_share:
            share = max(1 + (own.dead_time_s - _PROMPT_S) / own.lag_s, 0.1)
            values = _QUICK | {"gain": own.gain, "slow_share": share, "slow_lag_s": own.lag_s}
            start |= {(product, name): value for name, value in values.items()}
    return start


def in_place_of_meter_errors(series: Series, fitted: PlantModel) -> Iterator[dict[Key, float]]:
    """Starting points for the faults that look like errors of the meters while a call stays mostly one way.

    A dead band shifts the droop line, as either error does. Early saturation looks like two that cancel.
    """
    criteria, ideal_meters = series.settings.criteria, dict.fromkeys(METER_ERRORS, 0.0)
    for product, demand in series.demands.items():
        if len(product.droop.directions) == 1:
            continue
        error = fitted.shared.frequency_error * criteria.frequency_accuracy_hz / product.droop.span_hz
        offset = fitted.shared.offset_mw / demand.capacity_mw.max()
        band = -(error + offset) * np.sign(demand.share.sum())
        if band > criteria.under and demand.share.min() * demand.share.max() >= 0:
            yield ideal_meters | {(product, "dead_band"): band}
        if error * offset < 0 and min(abs(error), abs(offset)) > criteria.under / 2:
            yield ideal_meters | {(product, "limit"): 1 - abs(error)}


def ramp_limited(series: Series, lag_s: float) -> Iterator[dict[Key, float]]:
    """Starting points for a plant that is quick but for a ramp limit, or for that and this lag after it."""
    for shared_lag_s in (0.1, lag_s) if lag_s > 0.5 else (0.1,):
        for s_per_mw in (0, *_ramps(series, series.owed_mw, 1.5)):
            yield (
                quick(series.demands)
                | dict.fromkeys(SHARED_RAMPS, s_per_mw)
                | {(None, "lag_s"): shared_lag_s}
            )


def _product_trials(series: Series, product: Product) -> Iterator[dict[str, float]]:
    demand, slowest_s = series.demands[product], series.settings.slowest_s(product)
    for share in (0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
        yield _QUICK | {"dead_time_s": share * slowest_s}
    yield from (_QUICK | {"gain": gain} for gain in (-1, 0))
    yield from (_QUICK | {"lag_s": share * slowest_s} for share in (0.1, 0.4, 2))
    for share in (0.04, 0.1, 0.3):
        slow = {"slow_lag_s": share * slowest_s}
        yield from (_QUICK | slow | {"slow_share": each} for each in (-0.3, 0.5))
        yield slow | {"slow_share": 0.1}
    yield from ({name: share} for name in ("dead_band", "backlash") for share in (0.015, 0.04, 0.1, 0.3))
    yield from (_QUICK | {"resonance_s": each, "damping": _DAMPING} for each in (4, 6, 9, 13, 20))
    reached = float(np.abs(demand.share).max())
    yield from (_QUICK | {"limit": share * reached} for share in (0.5, 0.7, 0.9))
    if len(product.droop.directions) == 1:
        yield from (_QUICK | {"hold_s": seconds} for seconds in (1, 3, 10, 30, 60))
    if len(series.demands) > 1 or product.droop.for_disturbances:
        # The plant's quickest moves may all be another product's, where this one is seldom called on.
        for s_per_mw in _ramps(series, demand.owed_mw, 1.7, every=product.droop.for_disturbances):
            yield from (_QUICK | dict.fromkeys(names, s_per_mw) for names in (RAMPS, RAMPS[:1], RAMPS[1:]))


def _scans(owed_mw: Floats, errors_mw: Floats) -> Iterator[dict[str, float]]:
    """A plant that takes up its target now and then moves in jerks. These are their strongest rhythms."""
    slopes_mw = uniform_filter1d(np.gradient(owed_mw), 5)
    jerks = np.diff(errors_mw, prepend=errors_mw[0]) * slopes_mw
    if not jerks.any():
        return
    length = 8 << (len(jerks) - 1).bit_length()
    spectrum = np.fft.rfft(jerks, length)
    lowest, highest = (round(length / each) for each in _SCAN_S[::-1])
    strongest = lowest + int(np.argmax(np.abs(spectrum[lowest:highest])))
    middle_s = np.average(np.arange(len(jerks)), weights=slopes_mw**2)
    # A train of jerks is as strong at each multiple of its own rate.
    for line in (round(strongest / each) for each in (1, 2, 3, 4) if strongest / each >= lowest):
        scan_s = length / line
        at_s = -np.angle(spectrum[line]) / (2 * np.pi) * scan_s - 0.3
        yield _QUICK | {"scan_s": scan_s, "scan_at_s": middle_s + (at_s - middle_s) % scan_s}


def _brief_scans(owed_mw: Floats, fitted: ProductModel) -> Iterator[dict[str, float]]:
    """A disturbance is too brief for a rhythm. A scan delays by half its period, so the delay suggests it."""
    delay_s, steepest_s = fitted.dead_time_s + fitted.lag_s, float(np.argmax(np.abs(np.diff(owed_mw))))
    for scan_s in (delay_s * _BRIEF_SCANS).tolist():
        if _SCAN_S[0] < scan_s < _SCAN_S[1]:
            rest = _QUICK | {"gain": fitted.gain, "lag_s": delay_s - scan_s / 2, "scan_s": scan_s}
            yield from (rest | {"scan_at_s": steepest_s + scan_s * phase / 6} for phase in range(6))


def _left_behind(series: Series, fitted: PlantModel, product: Product) -> Iterator[dict[Key, float]]:
    """An offset that is too large for the meter may be what backlash left of an earlier disturbance."""
    offset_mw, way = fitted.shared.offset_mw, product.droop.directions[0]
    if product.droop.for_disturbances and way * offset_mw > series.settings.accuracy_mw:
        play = abs(offset_mw) / series.demands[product].capacity_mw.max()
        values = _QUICK | {"backlash": 2 * play, "left_behind": way}
        yield {(None, "offset_mw"): 0.0} | {(product, name): value for name, value in values.items()}


def _relays(
    series: Series, fitted: PlantModel, product: Product, errors_mw: Floats
) -> Iterator[dict[Key, float]]:
    """Relay steps leave a sawtooth along the droop line. This is the strongest, if it may be more than noise.

    Its teeth are where the plant switches, so their place also tells the error of the frequency meter.
    """
    demand, own, shared = series.demands[product], fitted.products[product], fitted.shared
    share = delayed(demand.with_error(shared.frequency_error)[0], own.dead_time_s + own.lag_s + shared.lag_s)
    sloping = (errors_mw != 0) & (demand.shares[0] != demand.shares[-1])
    # The power meter's own steps are not the plant's, and one step alone may be a dead band or backlash.
    steps = _RELAY_STEPS[_RELAY_STEPS * demand.capacity_mw.max() > 1.5 * series.resolution_mw]
    steps = steps[1.5 * steps < np.ptp(share)]
    if not sloping.any() or not len(steps):
        return
    left_mw = (errors_mw - uniform_filter1d(errors_mw, 61))[sloping]
    hundredths = np.rint(100 * share[sloping]).astype(np.intp)
    sums_mw = np.bincount(hundredths - hundredths.min(), left_mw)
    shares = (hundredths.min() + np.arange(len(sums_mw))) / 100
    teeth_mw = np.exp(-2j * np.pi * shares / steps[:, np.newaxis]) @ sums_mw
    at = int(np.argmax(np.abs(teeth_mw)))
    if abs(teeth_mw[at]) ** 2 < _RELAY_SIGMAS**2 * (left_mw @ left_mw) / 2:
        return
    start: dict[Key, float] = {(product, "relay_step"): float(steps[at])}
    yield start
    shift = float(np.angle(teeth_mw[at] / 1j)) / (2 * np.pi) * steps[at]
    error = shift * product.droop.span_hz / series.settings.criteria.frequency_accuracy_hz
    if abs(shared.frequency_error + error) < 1:
        yield start | {
            (None, "frequency_error"): shared.frequency_error + error,
            (None, "offset_mw"): shared.offset_mw
            - shift * own.gain * demand.capacity_mw.max() * sloping.mean(),
        }


def _ramps(series: Series, owed_mw: Floats, ratio: float, every: bool = False) -> list[float]:
    """Ramp limits that would bind, in seconds a megawatt, each `ratio` times the last.

    Those so slow that the plant has plainly moved faster take the longest to try, and come only with `every`.
    """
    fastest_mw_per_s = max(float(np.abs(np.diff(owed_mw)).max()), 1e-6)
    steady = (
        series.baseline_steady[_RAMP_S:]
        & series.baseline_steady[:-_RAMP_S]
        & (series.settled_for_s[_RAMP_S:] > _RAMP_S)
    )
    slopes = ((series.response_mw[_RAMP_S:] - series.response_mw[:-_RAMP_S]) / _RAMP_S)[steady]
    seen_mw_per_s = min(np.abs(np.quantile(slopes, [0.005, 0.995]))) if len(slopes) else 0
    limits = (1.5 * ratio**step / fastest_mw_per_s for step in range(math.ceil(math.log(100, ratio))))
    return [each for each in limits if every or each * seen_mw_per_s < ratio]
