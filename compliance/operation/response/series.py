"""What a plant is fitted to: each second's demand on each product, and the measured response."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from compliance.operation.audit_window import AuditSettings
from compliance.operation.rolling import Marks, seconds_since
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product

FREQUENCY_ERRORS = np.linspace(-1, 1, 5)
"""In times the frequency meter's accuracy."""


class Demand(NamedTuple):
    """What one product was asked for. The shares have a row for each of `FREQUENCY_ERRORS`."""

    capacity_mw: Floats
    shares: Floats
    """Of the capacity, by the droop curve."""
    beyond: Floats
    """What the droop line would add to them if it went on past full activation."""

    @property
    def share(self) -> Floats:
        """By the frequency as it was logged."""
        share: Floats = self.shares[len(FREQUENCY_ERRORS) // 2]
        return share

    @property
    def owed_mw(self) -> Floats:
        return self.share * self.capacity_mw

    def with_error(self, error: float) -> tuple[Floats, Floats]:
        """The share and what lies beyond it, if the frequency is off by `error` times its accuracy."""
        place = float(np.interp(error, FREQUENCY_ERRORS, np.arange(len(FREQUENCY_ERRORS))))
        row = min(int(place), len(FREQUENCY_ERRORS) - 2)
        share, beyond = (
            each[row] + (place - row) * (each[row + 1] - each[row]) for each in (self.shares, self.beyond)
        )
        return share, beyond


@dataclass(frozen=True)
class Series:
    settings: AuditSettings
    period_s: float
    """The time between the log's own records."""
    resolution_mw: float
    """How far the logged power may stay rounded."""
    demands: dict[Product, Demand]
    """Of the products that were asked for anything."""
    time_s: Floats
    response_mw: Floats
    """Measured power less the baseline."""
    spikes_hz: Floats
    """What was taken out of the logged frequency as a spike. The plant may have acted on it."""
    in_hour: Marks
    """The seconds that are judged. The others lead up to them."""
    settled_for_s: Floats
    """The time since a gap, a shortfall, or a change of capacity."""
    baseline_steady: Marks
    baseline_low_mw: Floats
    baseline_high_mw: Floats
    """How far from the baseline a plant may be that is still following it."""
    floor_mw: Floats
    ceiling_mw: Floats
    """The load limits, less the baseline."""

    @property
    def owed_mw(self) -> Floats:
        return sum((each.owed_mw for each in self.demands.values()), np.zeros(1))

    def called(self, product: Product) -> Marks:
        """The seconds of the hour in which the product was asked for more than a small share."""
        demand = self.demands[product]
        large = np.abs(demand.share) > self.settings.criteria.called_share + 1e-6
        return large & self.in_hour & (demand.capacity_mw > 0)

    def active(self, product: Product) -> Marks:
        """The seconds in which the product was asked for anything, or may still be letting go."""
        return seconds_since(self.demands[product].owed_mw != 0) <= self.settings.slowest_s(product)


def joined(parts: Sequence[Series]) -> Series:
    """Hours one after the other. The plant's state at each join is unknown, as it is after a gap."""
    demands = {}
    for product in dict.fromkeys(product for part in parts for product in part.demands):
        pieces = (part.demands.get(product) or _nothing(len(part.time_s)) for part in parts)
        demands[product] = Demand(*(np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)))
    columns = {
        field.name: np.concatenate([getattr(part, field.name) for part in parts])
        for field in fields(Series)
        if field.name not in ("settings", "period_s", "resolution_mw", "demands")
    }
    since_join_s = np.concatenate([np.arange(len(part.time_s)) for part in parts])
    columns["settled_for_s"] = np.minimum(columns["settled_for_s"], since_join_s)
    period_s, resolution_mw = max(part.period_s for part in parts), max(part.resolution_mw for part in parts)
    return Series(parts[0].settings, period_s, resolution_mw, demands, **columns)


def _nothing(seconds: int) -> Demand:
    return Demand(np.zeros(seconds), *np.zeros((2, len(FREQUENCY_ERRORS), seconds)))
