"""The control law: the setpoint is the baseline plus each product's droop. No deadband, no delay."""

import math

from fcr_core.products import BY_RANK, FCR_PRODUCTS, FRR_PRODUCTS, Reserves

_DROOPS = [tuple(map(float, product.droop)) for product in FCR_PRODUCTS]
_NO_FRR = [0.0] * len(FRR_PRODUCTS)

ROUNDING_MW = 1e-3
"""Plan files and 32-bit registers round. Headroom that is short by less than this is not short."""


def clamp(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


def activation(capacity: Reserves, frequency_hz: float) -> Reserves:
    """The megawatts that each product's droop curve asks for, positive for more consumption."""
    activated_mw = []
    for capacity_mw, (zero_hz, span_hz, lowest, highest) in zip(capacity, _DROOPS):  # noqa: B905 (for speed)
        share = (frequency_hz - zero_hz) / span_hz
        activated_mw.append(
            capacity_mw * (lowest if share < lowest else highest if share > highest else share)
        )
    return tuple.__new__(Reserves, activated_mw + _NO_FRR)


def fit_reserves(wanted: Reserves, below_mw: float, above_mw: float) -> Reserves:
    """What can be delivered all at once in the headroom below and above the baseline, served by rank."""
    held_mw: dict[str, float] = {}
    for product in BY_RANK:
        up, down, wanted_mw = product.row.share_up, product.row.share_down, wanted.of(product)
        most_mw = min(below_mw / up if up else math.inf, above_mw / down if down else math.inf)
        held_mw[product] = mw = wanted_mw if wanted_mw <= most_mw + ROUNDING_MW else max(most_mw, 0.0)
        below_mw, above_mw = below_mw - up * mw, above_mw - down * mw
    return Reserves(**held_mw)


def leave_headroom(baseline_mw: float, activated_mw: float, min_mw: float, max_mw: float) -> float:
    """The reserve has priority: a baseline still on its way gives the activation the headroom it needs."""
    return clamp(clamp(baseline_mw, min_mw - activated_mw, max_mw - activated_mw), min_mw, max_mw)
