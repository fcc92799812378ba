"""The plant that is fitted to a log. Every default is the ideal plant's.

each product:  droop, curve ─► limit, dead band, backlash ─► relay ─► gain ─► hold ─► scan ─► ramp ─► lags
their sum:     load limits ─► ramp up and down ─► lag ─► the meter's offset
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from compliance.frequency_domain import Complexes
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

Key = tuple[Product | None, str]
"""A parameter: the product that it belongs to, or None for the whole plant, and its name."""

OF_THE_LOG = ("offset_mw", "frequency_error", "head_start", "scan_at_s", "left_behind")
"""The parameters that describe the meters or the log's start, and say nothing of the plant."""

RAMPS = ("up_s_per_mw", "down_s_per_mw")
"""The ramp limits, which each product has and the whole plant too."""

# Below this, a response is too small for its dynamics to mean anything.
_LEAST_GAIN = 0.2
# A relay switches over this range of shares, so that a fit can find where.
_SWITCHING = 0.02
_SINE = np.sin(2 * np.pi * np.arange(32) / 32)


class ProductModel(NamedTuple):
    """Shares are of the product's capacity."""

    gain: float = 1.0
    dead_time_s: float = 0.0
    """Negative where the power is stamped early."""
    lag_s: float = 0.0
    slow_share: float = 0.0
    slow_lag_s: float = 0.0
    """So much of the response comes with a second lag. A negative share is an overshoot."""
    fade_per_s: float = 0.0
    """So much of the response dies away each second, as where a slower loop pulls the load back."""
    resonance_s: float = 0.0
    damping: float = 0.7
    """The period and the damping ratio of a second-order lag, as of a loop that is tuned too hard."""
    asymmetry: float = 0.0
    """The gain is higher by this share towards more consumption, and lower by it towards less."""
    limit: float = 1.0
    """The largest share. Below 1 the plant saturates, and above 1 it goes on along the droop line."""
    curve: float = 0.0
    """The response goes as the share to the power of one and this, up to full activation."""
    dead_band: float = 0.0
    output_asymmetry: float = 0.0
    output_dead_band: float = 0.0
    """The same two after the lags. With a long lag, that is another response to a brief call."""
    backlash: float = 0.0
    """The whole play, as a share."""
    left_behind: float = 0.0
    """Where in its play the plant was when the log began, from -1 to 1."""
    relay_step: float = 0.0
    """The response is rounded to so large a share, as where loads are switched one by one."""
    up_s_per_mw: float = 0.0
    down_s_per_mw: float = 0.0
    hold_s: float = 0.0
    """How long it keeps a peak, as static FCR-D does."""
    scan_s: float = 0.0
    scan_at_s: float = 0.0
    """It takes up a new target only so often, as a slow control system does, and once at that time."""
    head_start: float = 0.0
    """How far the plant was from the first share when the log began."""


class SharedModel(NamedTuple):
    offset_mw: float = 0.0
    frequency_error: float = 0.0
    """Of the frequency that the plant acts on, in times the meter's accuracy."""
    up_s_per_mw: float = 0.0
    down_s_per_mw: float = 0.0
    lag_s: float = 0.0


class PlantModel(NamedTuple):
    products: dict[Product, ProductModel]
    shared: SharedModel = SharedModel()

    def get(self, key: Key) -> float:
        owner, name = key
        return float(getattr(self.products[owner] if owner else self.shared, name))

    def changed(self, values: dict[Key, float]) -> "PlantModel":
        def of(owner: Product | None) -> dict[str, float]:
            return {name: float(value) for (whose, name), value in values.items() if whose is owner}

        products = {product: each._replace(**of(product)) for product, each in self.products.items()}
        return PlantModel(products, self.shared._replace(**of(None)))


def in_words(plant: PlantModel, product: Product) -> str:
    """The product's dynamics and its departures from the droop line, without the terms that are ideal."""
    own, shared = plant.products[product], plant.shared
    if abs(own.gain) < _LEAST_GAIN:
        return "next to no gain"
    # Where the dead time is negative, a part of the lag is noise that the fit has smoothed.
    lag_s = max(own.lag_s + shared.lag_s + min(own.dead_time_s, 0) * (own.lag_s < 2), 0)
    terms = [f"a dead time of {max(own.dead_time_s, 0):.1f} s", f"a lag of {lag_s:.1f} s"]
    if own.slow_share:
        kind = "a slow part" if own.slow_share > 0 else "an overshoot"
        terms.append(f"{kind} of {100 * abs(own.slow_share):.0f} % with a lag of {own.slow_lag_s:.0f} s")
    for way, name in zip(("up", "down"), RAMPS, strict=True):
        if slowest := max(getattr(shared, name), getattr(own, name)):
            terms.append(f"a ramp limit {way} of {1 / slowest:.2g} MW/s")
    dead_band = own.dead_band + own.output_dead_band
    others = {
        f"a resonance at {own.resonance_s:.0f} s with a damping of {own.damping:.2f}": own.resonance_s >= 1,
        f"a peak held for {own.hold_s:.0f} s": own.hold_s >= 0.5,
        f"a new target only every {own.scan_s:.1f} s": own.scan_s > 0,
        "a curved droop": bool(own.curve),
        f"a dead band of {100 * dead_band:.0f} %": dead_band >= 0.005,
        f"a backlash of {100 * own.backlash:.0f} %": own.backlash >= 0.005,
        f"relay steps of {100 * own.relay_step:.0f} %": own.relay_step > _SWITCHING,
        f"saturation at {100 * own.limit * own.gain:.0f} %": own.limit < 1,
        "unequal gains up and down": bool(own.asymmetry or own.output_asymmetry),
    }
    terms += (words for words, present in others.items() if present)
    return f"{', '.join(terms[:-1])} and {terms[-1]}"


def steady_share(model: ProductModel, share: Floats, beyond: Floats | float = 0.0) -> Floats:
    """The response to each share in turn, once it has settled."""
    if model.limit != 1:
        extra = max(model.limit - 1, 0)
        share = np.clip(share, -model.limit, model.limit) + np.clip(beyond, -extra, extra)
    if model.curve:
        share = share * np.clip(np.abs(share), 1e-9, 1) ** model.curve
    if model.dead_band:
        share = share - np.clip(share, -model.dead_band, model.dead_band)
    if model.backlash:
        share = _with_backlash(share, model.backlash / 2, model.left_behind)
    if model.relay_step > _SWITCHING:
        whole, rest = np.divmod(share, model.relay_step)
        share = model.relay_step * (whole + np.clip((rest - model.relay_step / 2) / _SWITCHING + 0.5, 0, 1))
    return _distorted(
        model.gain * _distorted(share, model.asymmetry, 0), model.output_asymmetry, model.output_dead_band
    )


def _distorted(values: Floats, asymmetry: float, dead_band: float, full: Floats | float = 1.0) -> Floats:
    if dead_band:
        values = values - np.clip(values, -dead_band * full, dead_band * full)
    return values + asymmetry * np.abs(values) if asymmetry else values


def product_response_mw(
    model: ProductModel, share: Floats, beyond: Floats | float, capacity_mw: Floats, step_s: float = 1.0
) -> Floats:
    steady = steady_share(model._replace(output_asymmetry=0, output_dead_band=0), share, beyond)
    wanted_mw = _held(steady, model.hold_s / step_s) * capacity_mw
    wanted_mw = _scanned(wanted_mw, model.scan_s / step_s, model.scan_at_s / step_s)
    before_mw = wanted_mw[0] + model.head_start * capacity_mw[0]
    change_mw = _ramped(wanted_mw - before_mw, model.up_s_per_mw / step_s, model.down_s_per_mw / step_s)
    change_mw = delayed(change_mw, model.dead_time_s / step_s)
    change_mw = _lagged(change_mw, model.lag_s / step_s)
    if model.resonance_s:
        rate = step_s * np.pi / model.resonance_s
        poles = rate**2 * np.array([1, 2, 1]) + 2 * model.damping * rate * np.array([1, 0, -1]) + [1, -2, 1]
        change_mw = lfilter(rate**2 * np.array([1, 2, 1]), poles, change_mw)
    if model.slow_share:
        change_mw = change_mw + model.slow_share * (_lagged(change_mw, model.slow_lag_s / step_s) - change_mw)
    if model.fade_per_s > 0:
        change_mw = change_mw - _lagged(change_mw, 1 / (model.fade_per_s * step_s))
    return _distorted(before_mw + change_mw, model.output_asymmetry, model.output_dead_band, capacity_mw)


def shared_response_mw(
    model: SharedModel, wanted_mw: Floats, before_mw: float, step_s: float = 1.0
) -> Floats:
    """From rest at `before_mw`, and without the meter's offset."""
    change_mw = _ramped(wanted_mw - before_mw, model.up_s_per_mw / step_s, model.down_s_per_mw / step_s)
    return before_mw + _lagged(change_mw, model.lag_s / step_s)


def settling_s(plant: PlantModel, capacity_mw: float) -> float:
    """About how long the slowest product takes to follow a step of `capacity_mw`."""
    shared = plant.shared
    own_s = (
        each.dead_time_s
        + each.hold_s
        + each.scan_s
        + (4 / each.fade_per_s if each.fade_per_s else 0)
        + each.resonance_s / each.damping
        + 4 * (each.lag_s + abs(each.slow_share) * each.slow_lag_s)
        + max(each.up_s_per_mw, each.down_s_per_mw) * capacity_mw
        for each in plant.products.values()
    )
    return max(own_s) + 4 * shared.lag_s + max(shared.up_s_per_mw, shared.down_s_per_mw) * capacity_mw


def linear_response(plant: PlantModel, product: Product, periods_s: Floats) -> Complexes:
    """What dead time and lags do to a sine of each period."""
    model, jw = plant.products[product], np.asarray(2j * np.pi / periods_s, np.complex128)
    lags = (1 - model.slow_share + model.slow_share / (1 + jw * model.slow_lag_s)) / (1 + jw * model.lag_s)
    swing = jw * model.resonance_s / (2 * np.pi)
    lags = lags / (1 + 2 * model.damping * swing + swing**2)
    scan = np.sinc(model.scan_s / periods_s) * np.exp(-jw * model.scan_s / 2)
    return np.exp(-jw * model.dead_time_s) * scan * lags / (1 + jw * plant.shared.lag_s)


def steady_sine_gain(model: ProductModel, centre: float, amplitude: float) -> complex:
    """What the parts without dynamics do to the fundamental of a sine, given in shares."""
    return _fundamental(steady_share(model, centre + amplitude * np.tile(_SINE, 2))) / amplitude


def ramp_sine_gain(amplitude_mw: float, period_s: float, up_s_per_mw: float, down_s_per_mw: float) -> complex:
    """What a ramp limit does to the fundamental of a sine."""
    if 2 * np.pi * amplitude_mw / period_s * max(up_s_per_mw, down_s_per_mw) <= 1:
        return 1
    step_s, sine_mw = period_s / len(_SINE), amplitude_mw * np.tile(_SINE, 6)
    return _fundamental(_ramped(sine_mw, up_s_per_mw / step_s, down_s_per_mw / step_s)) / amplitude_mw


def ramp_sine_mean(amplitude_mw: float, period_s: float, up_s_per_mw: float, down_s_per_mw: float) -> float:
    """How far unequal ramp limits shift the mean of a sine, as a share of its amplitude."""
    if 2 * np.pi * amplitude_mw / period_s * max(up_s_per_mw, down_s_per_mw) <= 1:
        return 0.0
    step_s, sine_mw = period_s / len(_SINE), amplitude_mw * np.tile(_SINE, 6)
    return (
        float(_ramped(sine_mw, up_s_per_mw / step_s, down_s_per_mw / step_s)[-len(_SINE) :].mean())
        / amplitude_mw
    )


def _fundamental(values: Floats) -> complex:
    """Of the last cycle, against `_SINE`."""
    return complex(2j * np.fft.rfft(values[-len(_SINE) :])[1] / len(_SINE))


def delayed(values: Floats, steps: float) -> Floats:
    """From rest at zero. The interpolation is cubic, since a straight line would smooth as a lag does."""
    if not steps:
        return values
    whole = math.floor(steps)
    x = steps - whole
    taps = (
        np.array([-x * (1 - x) ** 2, 2 - x * x * (5 - 3 * x), x + x * x * (4 - 3 * x), x * x * (x - 1)]) / 2
    )
    margin = abs(whole) + 2
    padded = np.concatenate([np.zeros(margin), values, np.full(margin, values[-1])])
    return np.convolve(padded, taps)[margin - whole + 1 :][: len(values)]


def _lagged(values: Floats, steps: float) -> Floats:
    """A first-order lag from rest. The bilinear transform keeps its delay right, however short it is."""
    if steps < 1e-6:
        return values
    lagged: Floats = lfilter([1, 1], [1 + 2 * steps, 1 - 2 * steps], values)
    return lagged


def _ramped(values: Floats, up_steps_per_mw: float, down_steps_per_mw: float) -> Floats:
    """From rest at zero. Values in and out are means over a step. Only where the limit binds is a loop."""
    if not up_steps_per_mw and not down_steps_per_mw:
        return values
    up_mw, down_mw = 1 / max(up_steps_per_mw, 1e-9), 1 / max(down_steps_per_mw, 1e-9)
    changes_mw = np.diff(values, prepend=0)
    too_fast = np.flatnonzero((changes_mw > up_mw) | (changes_mw < -down_mw)).tolist()
    if not too_fast:
        return values
    # Within a step the input is a line, as steep as the gentler of its neighbours' slopes. A jump stays one.
    next_mw = np.append(changes_mw[1:], 0)
    slopes_mw = np.clip(changes_mw, np.minimum(next_mw, 0), np.maximum(next_mw, 0))
    slopes, ramped, caught_up = np.clip(slopes_mw, -down_mw, up_mw).tolist(), values.tolist(), -1
    for at in too_fast:
        if at <= caught_up:
            continue
        level = ramped[at - 1] + slopes[at - 1] / 2 if at else 0.0
        for caught_up in range(at, len(ramped)):
            behind = ramped[caught_up] - slopes[caught_up] / 2 - level
            rate = up_mw if behind > 0 else -down_mw
            if abs(behind) <= abs(rate - slopes[caught_up]):
                ramped[caught_up] -= behind * behind / (2 * (rate - slopes[caught_up])) if behind else 0
                break
            ramped[caught_up], level = level + rate / 2, level + rate
    return np.array(ramped)


def _held(values: Floats, steps: float) -> Floats:
    """The largest of the last so many steps, for values of one sign."""
    if not steps:
        return values
    whole = math.floor(steps)
    shorter, longer = (
        maximum_filter1d(np.abs(values), each + 1, mode="nearest", origin=each // 2)
        for each in (whole, whole + 1)
    )
    held: Floats = np.copysign(shorter + (steps - whole) * (longer - shorter), values.sum())
    return held


def _scanned(values: Floats, steps: float, at: float) -> Floats:
    """Each value is held for so many steps. Values in and out are means over a step."""
    if steps < 1:
        return values
    edges = np.arange(at % steps - steps, len(values) + steps + 1, steps)
    held = np.interp(edges[:-1], np.arange(len(values)) + 0.5, values)
    return np.asarray(
        np.diff(np.interp(np.arange(len(values) + 1), edges, np.append(0, held.cumsum() * steps)))
    )


def _with_backlash(values: Floats, play: float, left_behind: float) -> Floats:
    level, levels = float(values[0]) + left_behind * play, []
    for value in values.tolist():
        if value - play > level:
            level = value - play
        elif value + play < level:
            level = value + play
        levels.append(level)
    return np.array(levels)
