"""Fits the plant model to a series by least squares, and works out how far the fit is in doubt.

The fit begins with a gain, a dead time and a lag for each product, and the errors of the two meters. While
more than noise is left, it takes up the further term that explains most of it, such as a ramp limit. So a
plant is given no fault that the log does not show.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import least_squares
from scipy.signal import lfilter

from compliance.operation.response import doubt
from compliance.operation.response.model import (
    OF_THE_LOG,
    RAMPS,
    Key,
    PlantModel,
    ProductModel,
    delayed,
    product_response_mw,
    shared_response_mw,
)
from compliance.operation.response.parameters import (
    METER_ERRORS,
    SHARED_RAMPS,
    Parameters,
    basic_keys,
    faint_terms,
    in_place_of_meter_errors,
    prompt_shares,
    quick,
    ramp_limited,
    trials,
)
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks, Rows
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

# How slowly the power meter may wander. The one that fits best is taken, as a share forgotten each second.
_WANDERS = (0.0, 1 / 300, 1 / 100, 1 / 30)
# Noise in the logged frequency swamps its real movement at periods much under the TSOs' shortest, 10 s.
_SMOOTHING = np.array([1, 3, 3, 1]) / 8
_SMOOTHED_NOISE = math.sqrt(_SMOOTHING @ _SMOOTHING)
# A further lag can take away this much of what is left of that noise, whatever the plant is like.
_SMOOTHING_GAINS = 0.1
_LAGS = {"lag_s", "slow_share", "slow_lag_s", "resonance_s", "damping"}
_LEAST_NOISE_MW = 0.0005
# Around a sudden change, for so many seconds, a mean over a second is off by about this share of it. So much
# more comes on top for each second between the log's records.
_SUDDEN_S, _SAMPLING_ERROR, _SAMPLING_ERROR_PER_S = 5, 0.02, 0.04
# No model is right to within less than this share of the response.
_MODEL_ERROR = 0.002
_MOST_TERMS = 5
_FADE_PER_S = 1 / 300
_QUICK_S, _NO_LAG_S = 1.0, 0.2
# A term is taken up if it explains this many standard deviations, and this much of the capacity for 10 s.
TERM_SIGMAS, _TERM_SHARE = 5.0, 0.003
# One that explains this many leaves the form of the plant in doubt.
_RIVAL_SIGMAS = 3.0
# A fault that would explain the meters' errors needs less, since no log can tell the two apart.
_METER_SIGMAS = 1.65
# These say much more about a full activation than a log shows, so they must have shown plainly for so long.
_FAR_REACHING = {"limit": 1, "up_s_per_mw": 1, "down_s_per_mw": 1, "asymmetry": 0.5, "output_asymmetry": 0.5}
_PLAINLY_S = 3
# The second means nothing without the first.
_COMPANIONS = {
    "slow_share": "slow_lag_s",
    "scan_s": "scan_at_s",
    "resonance_s": "damping",
    "backlash": "left_behind",
}


class Fit(NamedTuple):
    model: PlantModel
    doubts: dict[Product, list[tuple[PlantModel, ...]]]
    """Plants at the edge of what the log allows, in groups that differ from the fit in independent ways."""
    parts_mw: dict[Product, Floats]
    """Each product's fitted response."""
    response_mw: Floats
    """The plant's fitted response, as its meter shows it."""
    counted: Marks
    weights: Floats
    """Of the counted seconds: 1 where only the power meter's noise is in the way."""

    @property
    def held_back_mw(self) -> Floats:
        """What the limits and the lag that the products share do to the sum of their responses."""
        return self.response_mw - self.model.shared.offset_mw - sum(self.parts_mw.values(), np.zeros(1))


class Rival(NamedTuple):
    model: PlantModel
    sigmas: float
    """By how many standard deviations it fits the log better than the fit does."""


class _Solution(NamedTuple):
    model: PlantModel
    free: Parameters
    errors_mw: Floats
    slopes_mw: Floats
    """How the errors change with each free parameter."""


class Identification:
    """The fit of one series, over its `counted` seconds. With terms `barred`, it tries harder for others."""

    def __init__(self, series: Series, counted: Marks, barred: Collection[Key] = ()) -> None:
        self._barred = barred
        self._series, self._counted, self._rows = series, counted, np.flatnonzero(counted)
        self._part_mw = lru_cache(maxsize=8)(self._simulate_part)
        self._ideal = PlantModel(dict.fromkeys(series.demands, ProductModel()))
        self._basic = basic_keys(series, counted)
        self._least_mw2 = (
            5 * (_TERM_SHARE * min(float(each.capacity_mw.max()) for each in series.demands.values())) ** 2
        )
        self._weights, meter_mw = _weights(series, self._rows)
        target_noise_mw2 = np.sum(1 - self._weights**2) / 2 * (meter_mw * _SMOOTHED_NOISE) ** 2
        self._smoothing_mw2 = _SMOOTHING_GAINS * float(target_noise_mw2)
        start = self._ideal.changed({(product, "lag_s"): 0.3 for product in series.demands})
        self._wander, self._noise_mw = self._noise_of(start)[0], meter_mw * _SMOOTHED_NOISE
        self._tried: list[_Solution] = []
        self._adopt(self._solved(start, self._basic))
        for taken in range(_MOST_TERMS):
            if not (better := self._with_another_term(first=not taken)):
                break
            self._adopt(better)
            self._drop_idle_terms()

    @cached_property
    def fit(self) -> Fit:
        model = self._best.model
        parts_mw = {
            product: self._part_mw(product, own, model.shared.frequency_error)
            for product, own in model.products.items()
        }
        covariance = self._covariance()
        doubts = {product: list(self._doubts(product, covariance)) for product in model.products}
        return Fit(model, doubts, parts_mw, self._response_mw(model), self._counted, self._weights)

    @property
    def leaves_only_noise(self) -> bool:
        return doubt.unexplained(self._best.errors_mw) < self._least_mw2

    @cached_property
    def rivals(self) -> list[Rival]:
        """The plants of another form that were not taken up, and yet fit at least as well. The best is first.

        Each further term must earn its place, though by less than it takes to be taken up.
        """
        best = self._best
        variance_mw2 = max(doubt.long_run_variance(best.errors_mw), _LEAST_NOISE_MW**2)

        def misfit(solution: _Solution) -> float:
            errors_mw = self._errors_mw(solution.model)
            meters = Parameters(self._series, METER_ERRORS, solution.model).values(solution.model)
            return float(errors_mw @ errors_mw / variance_mw2 + meters @ meters)

        starts = in_place_of_meter_errors(self._series, best.model)
        others = [self._solved(best.model.changed(each), [*best.free.keys, *each]) for each in starts]
        found = []
        for each, sigmas in (*zip(self._tried, repeat(_RIVAL_SIGMAS)), *zip(others, repeat(_METER_SIGMAS))):
            gain = misfit(best) - misfit(each) - self._gained_by_smoothing_mw2(each) / variance_mw2
            is_new = not set(each.free.keys) <= set(best.free.keys)
            if is_new and gain > sigmas**2 * (_terms(each) - _terms(best)):
                found.append(Rival(each.model, math.sqrt(max(gain, 0))))
        return sorted(found, key=lambda each: -each.sigmas)

    def slower_alternative(self, product: Product, gain: float) -> PlantModel | None:
        """A plant with this gain that fits about as well, if there is one. What is slow can look weak."""
        best = self._best
        missing = min(max(1 - best.model.products[product].gain / gain, -0.9), 0.9)
        changes: dict[Key, float] = {
            (product, "slow_share"): missing,
            (product, "slow_lag_s"): self._series.settings.slowest_s(product) / 4,
            (product, "dead_band"): 0.005,
        }
        keys = [key for key in (*best.free.keys, *changes) if key != (product, "gain")]
        other = self._solved(best.model.changed(changes | {(product, "gain"): gain}), keys)
        return None if self._is_worse(other.errors_mw, best.errors_mw) else other.model

    def curved_alternatives(self, product: Product) -> Iterator[PlantModel]:
        """Plants with a curved droop that fit about as well: the best, and the best with a gain of 1.

        Over a partial call a curve looks like a dead band and a wrong gain, which misjudge a full one.
        """
        best, gain = self._best, (product, "gain")
        bands = [(product, "dead_band"), (product, "output_dead_band")]
        start = best.model.changed(dict.fromkeys(bands, 0.0) | {(product, "curve"): 0.05, gain: 1.0})
        for fixed in (bands, [*bands, gain]):
            keys = [key for key in best.free.keys if key not in fixed]
            other = self._solved(start, [*keys, (product, "curve")])
            if self._is_worse(other.errors_mw, best.errors_mw):
                return
            yield other.model

    def sound_alternative(self, product: Product) -> PlantModel | None:
        """A plant in which this product is sound that fits about as well. Another may be the faulty one."""
        best, keys = self._best, [key for key in self._best.free.keys if key[0] is not product]
        start = best.model._replace(products=best.model.products | {product: ProductModel()})
        other = self._solved(start.changed(quick([product])), keys)
        return None if self._is_worse(other.errors_mw, best.errors_mw) else other.model

    def fading_alternative(self, product: Product, other: Product) -> PlantModel | None:
        """A plant that fits about as well, in which this product is sound and the other's response fades.

        What has faded is missing for minutes after the other's call, and so looks like this one's fault.
        """
        fade, series = (other, "fade_per_s"), self._series
        start = self._ideal.changed(quick(series.demands) | {fade: _FADE_PER_S})
        keys = [key for key in self._basic if key[0] is not product]
        found = self._solved(start, [*keys, fade])
        timing = [(product, "dead_time_s"), (product, "lag_s"), (product, "gain")]
        found = self._solved(found.model, [*found.free.keys, *timing])
        return None if self._is_worse(found.errors_mw, self._best.errors_mw) else found.model

    @cached_property
    def second_opinions(self) -> list[PlantModel]:
        """Plants that fit about as well without the fit's far-reaching terms, or without any of its terms.

        Terms are taken up one by one, and a wrong one that comes early can keep the right ones out.
        """
        terms = frozenset(self._best.free.keys).difference(self._basic)
        owners = {owner for owner, name in terms if name in _FAR_REACHING}
        far_reaching = frozenset((owner, name) for owner in owners for name in _FAR_REACHING)
        others = (Identification(self._series, self._counted, each) for each in (far_reaching, terms) if each)
        models = (each._best.model for each in others)
        return [each for each in models if not self._is_worse(self._errors_mw(each), self._best.errors_mw)]

    def prompt_alternative(self) -> PlantModel | None:
        """A plant with a prompt share that fits about as well, if there is one.

        That can look early and slow.
        """
        best = self._best
        if not (start := prompt_shares(best.model)):
            return None
        other = self._solved(best.model.changed(start), [*best.free.keys, *start])
        return None if self._is_worse(other.errors_mw, best.errors_mw) else other.model

    def ramping_alternative(self) -> PlantModel | None:
        """A quick plant with a ramp limit that fits about as well, if there is one. That can look late."""
        for other in self._ramp_limited:
            if not self._is_worse(self._errors_mw(other.model), self._best.errors_mw):
                return other.model
        return None

    @cached_property
    def _ramp_limited(self) -> list[_Solution]:
        """The commonest form of an electrolyzer, to which small steps from a linear fit do not lead.

        There is none if the fit is quick, and a plant with no limit at all comes nearer.
        """
        lag_s = min(own.lag_s for own in self._best.model.products.values())
        starts = [self._ideal.changed(each) for each in ramp_limited(self._series, lag_s)]
        starts = [each for each in starts if each.shared.up_s_per_mw or not self._is_slow]
        start = min(starts, key=lambda each: float(np.std(self._errors_mw(each))), default=self._ideal)
        if not start.shared.up_s_per_mw:
            return []
        return [self._solved(start, [*self._basic, *SHARED_RAMPS, (None, "lag_s")])]

    @property
    def _is_disturbed(self) -> bool:
        """A disturbance is brief, so a fault in the response to it leaves little more than noise."""
        return any(
            each.droop.for_disturbances and self._series.called(each).any() for each in self._series.demands
        )

    @property
    def _is_slow(self) -> bool:
        """A ramp limit can hide in a dead time or a lag, and leave errors only where they count little."""
        return any(own.dead_time_s + own.lag_s > _QUICK_S for own in self._best.model.products.values())

    def _simulate_part(self, product: Product, model: ProductModel, frequency_error: float) -> Floats:
        demand = self._series.demands[product]
        return product_response_mw(model, *demand.with_error(frequency_error), demand.capacity_mw)

    def _response_mw(self, model: PlantModel) -> Floats:
        series, before_mw = self._series, 0.0
        for product, own in model.products.items():
            demand = series.demands[product]
            before_mw += demand.capacity_mw[0] * (demand.share[0] * own.gain + own.head_start)
        # A delay smears a jump over two samples, and a ramp would set off at the first. So what the products
        # have in common of it comes last.
        limited = model.shared.up_s_per_mw or model.shared.down_s_per_mw
        common_s = min(own.dead_time_s for own in model.products.values()) if limited else 0.0
        wanted_mw = np.zeros(1)
        for product, own in model.products.items():
            sooner = own._replace(dead_time_s=own.dead_time_s - common_s)
            wanted_mw = wanted_mw + self._part_mw(product, sooner, model.shared.frequency_error)
        wanted_mw = np.minimum(np.maximum(wanted_mw, series.floor_mw), series.ceiling_mw)
        change_mw = delayed(shared_response_mw(model.shared, wanted_mw, before_mw) - before_mw, common_s)
        return change_mw + (before_mw + model.shared.offset_mw)

    def _errors_mw(self, model: PlantModel, wander: float | None = None) -> Floats:
        """Measured less fitted, with the meter's wander and its fastest noise filtered out."""
        errors_mw = (self._series.response_mw - self._response_mw(model))[self._rows] * self._weights
        wander = self._wander if wander is None else wander
        filtered: Floats = lfilter(np.convolve(_SMOOTHING, [1, -1]), [1, wander - 1], errors_mw)[1::2]
        return filtered

    def _solved(self, start: PlantModel, keys: list[Key]) -> _Solution:
        """The errors, in times the noise, are weighed with each parameter's distance from the ideal."""
        free = Parameters(self._series, keys, start)

        def errors(values: Floats) -> Floats:
            return np.concatenate([self._errors_mw(free.model(values)) / self._noise_mw, values])

        first = np.clip(free.values(start), *free.bounds)
        found = least_squares(errors, first, bounds=free.bounds, x_scale="jac", ftol=3e-4, max_nfev=20)
        logged = slice(-len(first))
        return _Solution(
            free.model(found.x), free, found.fun[logged] * self._noise_mw, found.jac[logged] * self._noise_mw
        )

    def _adopt(self, solution: _Solution) -> None:
        """Take this fit, and repeat it if the noise that it leaves is not what it assumed."""
        for _ in range(3):
            wander, noise_mw = self._noise_of(solution.model)
            if wander == self._wander and 0.7 < noise_mw / self._noise_mw < 1.4:
                break
            self._wander, self._noise_mw = wander, noise_mw
            solution = self._solved(solution.model, solution.free.keys)
        self._best = solution

    def _noise_of(self, model: PlantModel) -> tuple[float, float]:
        """The wander that leaves the least errors, and their size."""
        noise_mw, wander = min((doubt.rms(self._errors_mw(model, each)), each) for each in _WANDERS)
        return wander, max(noise_mw, _LEAST_NOISE_MW)

    def _is_worse(self, errors_mw: Floats, than_mw: Floats, least_mw2: float = 0.0) -> bool:
        """Whether the first errors are larger by more than chance."""
        chance_mw2 = TERM_SIGMAS**2 * max(doubt.long_run_variance(than_mw), _LEAST_NOISE_MW**2)
        return bool(errors_mw @ errors_mw - than_mw @ than_mw > max(chance_mw2, least_mw2))

    def _with_another_term(self, first: bool) -> _Solution | None:
        best = self._best
        left_mw = (self._series.response_mw - self._response_mw(best.model)) * self._counted
        if (
            self.leaves_only_noise
            and not (first and (self._is_slow or self._is_disturbed))
            and not self._barred
        ):
            starts, ramping = faint_terms(self._series, best.model, left_mw), []
        else:
            starts, ramping = (
                trials(self._series, best.model, left_mw),
                self._ramp_limited if first else [],
            )
            if self._is_slow and not first:
                starts = chain(starts, ramp_limited(self._series, 0))
        better: list[_Solution] = []
        others = (self._solved(start, [*best.free.keys, *keys]) for start, keys in self._promising(starts))
        for other in chain(ramping, others):
            self._tried.append(other)
            # A ramp limit put after the lag comes out too slow, so it must fit better than one put before.
            is_ramping = any(map(other.model.get, SHARED_RAMPS))
            if is_ramping and any(doubt.rms(each.errors_mw) < doubt.rms(other.errors_mw) for each in ramping):
                continue
            better += filter(None, [self._if_better(other)])
            if len(better) == 2 + len(ramping):
                break
        return min(better, key=lambda each: doubt.rms(each.errors_mw), default=None)

    def _if_better(self, other: _Solution) -> _Solution | None:
        """The other solution, without the terms that the log does not show, if it is worth taking up."""
        errors_mw = self._best.errors_mw
        if not self._is_worse(errors_mw, other.errors_mw, self._least_mw2):
            return None
        if hidden := [key for key in other.free.keys if not self._shows(other.model, key)]:
            other = self._without(other, hidden)
        least_mw2 = max(self._least_mw2, self._gained_by_smoothing_mw2(other))
        return other if self._is_worse(errors_mw, other.errors_mw, least_mw2) else None

    def _gained_by_smoothing_mw2(self, other: _Solution) -> float:
        """What the other's further lags may explain merely by smoothing the logged frequency's noise."""
        new = {name for owner, name in other.free.keys if (owner, name) not in self._best.free.keys}
        return self._smoothing_mw2 * (bool(new) and new <= _LAGS)

    def _promising(self, starts: Iterable[dict[Key, float]]) -> list[tuple[PlantModel, list[Key]]]:
        """The kinds of trial that explain most of what the free parameters cannot, the best first."""
        best = self._best
        # A lag that is next to nothing can only grow, so it cannot stand in for a term that would shrink it.
        slopes_mw = best.slopes_mw[
            :, [key[1] != "lag_s" or best.model.get(key) > _NO_LAG_S for key in best.free.keys]
        ]
        basis = np.linalg.qr(np.vstack([slopes_mw, self._noise_mw * np.eye(slopes_mw.shape[1])]))[0]
        basis = basis[: len(best.errors_mw)]
        errors_mw = best.errors_mw - basis @ (best.errors_mw @ basis)
        kinds: dict[frozenset[Key], tuple[float, PlantModel, list[Key]]] = {}
        for trial in (each for each in starts if each.keys().isdisjoint(self._barred)):
            model = best.model.changed(trial)
            change_mw = best.errors_mw - self._errors_mw(model)
            size_mw2 = float(change_mw @ change_mw - np.sum((change_mw @ basis) ** 2))
            match_mw2 = float(change_mw @ errors_mw)
            share = min(max(match_mw2 / max(size_mw2, 1e-12), 0), 1.5)
            gained_mw2 = share * (2 * match_mw2 - share * size_mw2)
            kind = frozenset(trial.keys() - self._basic)
            if gained_mw2 > kinds.get(kind, (0,))[0]:
                kinds[kind] = gained_mw2, model, list(trial)
        ranked = sorted(kinds.values(), key=lambda each: -each[0])[:3]
        chance_mw2 = TERM_SIGMAS**2 * min(
            doubt.long_run_variance(errors_mw), float(errors_mw @ errors_mw) / 100
        )
        least_mw2 = max(chance_mw2 / 4, self._least_mw2 / 4, ranked[0][0] / 3) if ranked else 0
        return [(model, keys) for gained_mw2, model, keys in ranked if gained_mw2 > least_mw2]

    def _shows(self, model: PlantModel, key: Key) -> bool:
        """Whether a far-reaching term took the plant away from what it owed by more than is allowed."""
        (owner, name), series = key, self._series
        if name not in _FAR_REACHING or (name == "limit" and model.get(key) > 1):
            return True
        products = [owner] if owner else [each for each in series.demands if series.called(each).any()]
        capacity_mw = max(
            float(series.demands[each].capacity_mw.max()) for each in products or series.demands
        )
        owed_mw = series.owed_mw + model.shared.offset_mw
        with_mw, without_mw = (
            np.abs(self._response_mw(each) - owed_mw)[self._rows]
            for each in (model, model.changed({key: self._ideal.get(key)}))
        )
        allowed_mw = _FAR_REACHING[name] * series.settings.criteria.under * capacity_mw
        return bool(np.count_nonzero(with_mw - without_mw > allowed_mw) >= _PLAINLY_S)

    def _without(self, solution: _Solution, keys: list[Key]) -> _Solution:
        keys = [*keys, *((owner, _COMPANIONS[name]) for owner, name in keys if name in _COMPANIONS)]
        start = solution.model.changed({key: self._ideal.get(key) for key in keys})
        return self._solved(start, [key for key in solution.free.keys if key not in keys])

    def _drop_idle_terms(self) -> None:
        """A term may come to nothing once a better one is taken up."""
        for key in [
            key
            for key in self._best.free.keys
            if key not in self._basic and key[1] not in _COMPANIONS.values()
        ]:
            best, at = self._best, self._best.free.keys.index(key)
            if abs(best.free.values(best.model)[at]) > TERM_SIGMAS * math.sqrt(self._covariance()[at, at]):
                continue
            other = self._without(best, [key])
            if not self._is_worse(other.errors_mw, best.errors_mw, self._least_mw2):
                self._adopt(other)
            elif key[1] == "limit" and best.model.get(key) > 1:
                # The plant went on as far as the frequency did, so there is no limit to be found.
                self._adopt(self._solved(best.model, [each for each in best.free.keys if each != key]))

    def _covariance(self) -> Floats:
        return doubt.covariance(self._best.slopes_mw / self._noise_mw, self._best.errors_mw / self._noise_mw)

    def _doubts(self, product: Product, covariance: Floats) -> Iterator[tuple[PlantModel, ...]]:
        model, free, errors_mw, slopes_mw = self._best
        tested = np.array([owner in (product, None) and name not in OF_THE_LOG for owner, name in free.keys])
        fitted = free.values(model)

        def allowed(step: Floats) -> PlantModel:
            """The doubt is worked out for small steps. A large one may go far beyond what the log allows."""
            while len(free.keys) > len(self._basic):
                expected_mw = np.linalg.norm(slopes_mw @ step) + TERM_SIGMAS * self._noise_mw
                if np.linalg.norm(self._errors_mw(free.model(fitted + step)) - errors_mw) < 2 * expected_mw:
                    break
                step = 0.7 * step
            return free.model(fitted + step)

        for steps in doubt.steps(fitted, covariance, tested, *free.bounds):
            yield tuple(map(allowed, steps))
        alternatives = (*self._ramp_limited_both_ways(None), *self._ramp_limited_both_ways(product))
        yield from ((each,) for each in alternatives)

    def _ramp_limited_both_ways(self, owner: Product | None) -> list[PlantModel]:
        """A ramp limit that shows one way may well hold the other way too."""
        (model, free, errors_mw, _), ramps = self._best, [(owner, name) for name in RAMPS]
        if (both := model.changed(dict.fromkeys(ramps, max(map(model.get, ramps))))) == model:
            return []
        if self._is_worse(self._errors_mw(both), errors_mw):
            both = self._solved(both, [key for key in free.keys if key not in ramps]).model
        return [] if self._is_worse(self._errors_mw(both), errors_mw) else [both]


def _terms(solution: _Solution) -> int:
    """A ramp limit is one term, whether it holds one way or both."""
    keys = {(owner, RAMPS[0] if name in RAMPS else name) for owner, name in solution.free.keys}
    return sum(name not in _COMPANIONS.values() for _, name in keys)


def _weights(series: Series, rows: Rows) -> tuple[Floats, float]:
    """How much each second counts, and the power meter's noise, at which it counts in full.

    It counts less beside a sudden change or a spike, and where the target has the noise of the frequency.
    """
    owed_mw = series.owed_mw
    noises_mw = (doubt.white_noise(each[rows]) for each in (series.response_mw, series.response_mw - owed_mw))
    meter_mw = max(min(noises_mw), _LEAST_NOISE_MW, _MODEL_ERROR * float(np.ptp(owed_mw)))
    bends_mw = np.abs(np.diff(owed_mw, 2, prepend=owed_mw[0], append=owed_mw[-1]))
    sampling_mw = (_SAMPLING_ERROR + _SAMPLING_ERROR_PER_S * series.period_s) * bends_mw
    variance = np.square(maximum_filter1d(sampling_mw, _SUDDEN_S))
    for product, demand in series.demands.items():
        sloping = demand.shares[0] != demand.shares[-1]
        spikes_mw = sloping * series.spikes_hz / product.droop.span_hz * demand.capacity_mw
        variance += np.square(maximum_filter1d(spikes_mw, _SUDDEN_S))
        if np.count_nonzero(moving := sloping & (demand.share % 1 != 0)) > _SUDDEN_S:
            variance += sloping * doubt.white_noise(demand.owed_mw[moving]) ** 2
    return meter_mw / np.sqrt(meter_mw**2 + variance[rows]), meter_mw
