"""The highest load allowed now: the rating, less what the PLC or a full tank takes away."""

import math
from itertools import pairwise

from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag
from fcr_core.times import HOUR_S

# In seconds of full production: how near the top is full, and how far down there is room again.
_FULL_WITHIN_S = 1.0
_ROOM_AGAIN_S = 300.0
_ROOM_AGAIN_SHARE = 0.05

_WARM = (PlantState.ON, PlantState.STANDBY)
_DERATED, _TANK_FULL = Flag.DERATED.value, Flag.TANK_FULL.value


class Ceiling:
    def __init__(self, site: Site) -> None:
        self._curve, self._max_mw = site.electrolyzer.curve, site.electrolyzer.max_mw
        self._most_drawn_kg_per_h = site.hydrogen.delivery_max_kg_per_h
        size_kg, kg_per_s = site.hydrogen.storage_max_kg or math.inf, self._curve[-1][1] / HOUR_S
        margin_kg = min(_ROOM_AGAIN_S * kg_per_s, _ROOM_AGAIN_SHARE * size_kg)
        self._room_kg = size_kg - margin_kg
        self._full_kg = size_kg - margin_kg * _FULL_WITHIN_S / _ROOM_AGAIN_S
        self._full = False

    def step(
        self,
        state: PlantState,
        available_mw: float | None,
        storage_kg: float | None,
        delivery_kg_per_h: float,
    ) -> tuple[float, int]:
        """The ceiling, and the flag that names its cause if it is below the rating."""
        if storage_kg is not None:
            self._full = storage_kg >= (self._room_kg if self._full else self._full_kg)
        ceiling_mw = self._balanced_mw(delivery_kg_per_h) if self._full else self._max_mw
        # A cold or tripped plant may well report no load as available, and must still be started.
        if state in _WARM and available_mw is not None and available_mw < ceiling_mw:
            ceiling_mw = max(available_mw, 0.0)
        return ceiling_mw, _TANK_FULL if self._full else _DERATED

    def _balanced_mw(self, delivery_kg_per_h: float) -> float:
        """With a full tank the plant may make only what is drawn."""
        drawn = min(delivery_kg_per_h, self._most_drawn_kg_per_h)
        for (low_mw, low_kg), (high_mw, high_kg) in pairwise(((0.0, 0.0), *self._curve)):
            if low_kg <= drawn < high_kg:
                return low_mw + (high_mw - low_mw) * (drawn - low_kg) / (high_kg - low_kg)
        return self._max_mw if drawn > 0 else 0.0
