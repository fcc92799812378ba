"""The loads allowed now: the plant's range, less what the PLC, the operator or a full tank takes away."""

import math
from itertools import pairwise
from typing import NamedTuple

from controller.inputs import Confirmation
from fcr_core.points import PlantState, Reading
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag
from fcr_core.times import HOUR_S

# In seconds of full production: how near the top counts as full, and how far down as no longer full.
_FULL_WITHIN_S = 1.0
_RELEASE_S = 300.0
_RELEASE_SHARE = 0.05
_SAME_LOAD_MW = 0.1

_OFF, _WARM = PlantState.OFF, (PlantState.ON, PlantState.STANDBY)
_DERATED, _TANK_FULL = Flag.DERATED.value, Flag.TANK_FULL.value


class LoadLimits(NamedTuple):
    min_mw: float
    max_mw: float
    """Below `min_mw` if the plant may not run."""
    cause: int
    """The flag to set if `max_mw` takes anything away."""


class AvailablePower:
    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._curve, self._min_mw, self._max_mw = plant.curve, plant.lowest_mw, plant.max_mw
        self._most_drawn_kg_per_h = site.hydrogen.delivery_max_kg_per_h
        size_kg, kg_per_s = site.hydrogen.storage_max_kg or math.inf, self._curve[-1][1] / HOUR_S
        margin_kg = min(_RELEASE_S * kg_per_s, _RELEASE_SHARE * size_kg)
        self._release_kg = size_kg - margin_kg
        self._full_kg = size_kg - margin_kg * _FULL_WITHIN_S / _RELEASE_S
        self._full, self._filling = False, Confirmation[bool]()

    def step(
        self, state: PlantState, reading: Reading, delivery_kg_per_h: float, declared_mw: float, dt_s: float
    ) -> LoadLimits:
        """`declared_mw` is the highest load that the operator allows."""
        available_mw, storage_kg, minimum_mw = reading.available_mw, reading.storage_kg, reading.minimum_mw
        if storage_kg is not None:
            full = storage_kg >= (self._release_kg if self._full else self._full_kg)
            self._full = self._filling.step(full, full, dt_s)
        limit_mw = self._balanced_mw(delivery_kg_per_h) if self._full else self._max_mw
        if declared_mw < limit_mw:
            limit_mw = declared_mw
        # A cold or tripped plant may well report no load as available, and must still be started.
        if state in _WARM and available_mw is not None and available_mw < limit_mw:
            limit_mw = max(available_mw, 0.0)
        min_mw = minimum_mw if minimum_mw is not None and minimum_mw > self._min_mw + 1e-6 else self._min_mw
        return LoadLimits(min_mw, limit_mw, _TANK_FULL if self._full else _DERATED)

    def reported_mw(self, state: PlantState, reading: Reading, delivery_kg_per_h: float) -> float | None:
        """What the PLC says that the plant can draw, where that can be believed of a cold plant too.

        A limit that a full tank explains says nothing of the plant. Plans know the tank, and when it empties.
        """
        available_mw = reading.available_mw
        if available_mw is None or not (state in _WARM or (state is _OFF and available_mw >= self._min_mw)):
            return None
        if self._full and abs(available_mw - self._balanced_mw(delivery_kg_per_h)) <= _SAME_LOAD_MW:
            return None
        return available_mw if available_mw > 0 else 0.0

    def _balanced_mw(self, delivery_kg_per_h: float) -> float:
        """The load that makes just what the off-taker draws, which is the most that a full tank allows."""
        drawn = min(delivery_kg_per_h, self._most_drawn_kg_per_h)
        for (low_mw, low_kg), (high_mw, high_kg) in pairwise(((0.0, 0.0), *self._curve)):
            if low_kg <= drawn < high_kg:
                return low_mw + (high_mw - low_mw) * (drawn - low_kg) / (high_kg - low_kg)
        return self._max_mw if drawn > 0 else 0.0
