"""The highest load allowed now: the rating, less what the PLC or a full tank takes away."""

import math
from itertools import pairwise

from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag
from fcr_core.times import HOUR_S

# In seconds of full production: how near the top counts as full, and how far down as no longer full.
_FULL_WITHIN_S = 1.0
_RELEASE_S = 300.0
_RELEASE_SHARE = 0.05

_WARM = (PlantState.ON, PlantState.STANDBY)
_DERATED, _TANK_FULL = Flag.DERATED.value, Flag.TANK_FULL.value


class AvailablePower:
    def __init__(self, site: Site) -> None:
        self._curve, self._max_mw = site.electrolyzer.curve, site.electrolyzer.max_mw
        self._most_drawn_kg_per_h = site.hydrogen.delivery_max_kg_per_h
        size_kg, kg_per_s = site.hydrogen.storage_max_kg or math.inf, self._curve[-1][1] / HOUR_S
        margin_kg = min(_RELEASE_S * kg_per_s, _RELEASE_SHARE * size_kg)
        self._release_kg = size_kg - margin_kg
        self._full_kg = size_kg - margin_kg * _FULL_WITHIN_S / _RELEASE_S
        self._full = False

    def step(
        self,
        state: PlantState,
        available_mw: float | None,
        storage_kg: float | None,
        delivery_kg_per_h: float,
    ) -> tuple[float, int]:
        """The available power in MW, and the flag that names the cause if it is below the rating."""
        if storage_kg is not None:
            self._full = storage_kg >= (self._release_kg if self._full else self._full_kg)
        limit_mw = self._balanced_mw(delivery_kg_per_h) if self._full else self._max_mw
        # A cold or tripped plant may well report no load as available, and must still be started.
        if state in _WARM and available_mw is not None and available_mw < limit_mw:
            limit_mw = max(available_mw, 0.0)
        return limit_mw, _TANK_FULL if self._full else _DERATED

    def _balanced_mw(self, delivery_kg_per_h: float) -> float:
        """The load that makes just what the off-taker draws, which is the most that a full tank allows."""
        drawn = min(delivery_kg_per_h, self._most_drawn_kg_per_h)
        for (low_mw, low_kg), (high_mw, high_kg) in pairwise(((0.0, 0.0), *self._curve)):
            if low_kg <= drawn < high_kg:
                return low_mw + (high_mw - low_mw) * (drawn - low_kg) / (high_kg - low_kg)
        return self._max_mw if drawn > 0 else 0.0
