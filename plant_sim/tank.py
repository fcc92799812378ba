"""Hydrogen: what a load makes, what the off-taker draws, and the load that a full tank allows."""

from bisect import bisect_left
from itertools import pairwise

from fcr_core.site import Site
from fcr_core.times import HOUR_S

# A full tank counts as full until this much is drawn, or the plant would hunt about the limit.
_RELEASE_HOURS = 5 / 60
_RELEASE_SHARE = 0.05


class Tank:
    def __init__(self, site: Site, storage_kg: float) -> None:
        # Below the minimum load, which a plant of one stack only passes through, production falls in
        # proportion.
        self._pieces = [
            (low_mw, low_kg, (high_kg - low_kg) / (high_mw - low_mw))
            for (low_mw, low_kg), (high_mw, high_kg) in pairwise(((0.0, 0.0), *site.electrolyzer.curve))
        ]
        self._ends_mw = [load_mw for load_mw, _ in site.electrolyzer.curve]
        self._corners_mw = self._ends_mw[:-1]
        self._size_kg = site.hydrogen.storage_max_kg
        self._most_drawn_kg_per_h = site.hydrogen.delivery_max_kg_per_h
        margin_kg = min(site.electrolyzer.curve[-1][1] * _RELEASE_HOURS, self._size_kg * _RELEASE_SHARE)
        self._release_kg = self._size_kg - margin_kg
        self.storage_kg = min(storage_kg, self._size_kg)
        self.made_kg_per_h = self.delivered_kg = self._drawn_kg_per_h = 0.0
        self.full = 0 < self._size_kg <= storage_kg

    def production_kg_per_h(self, load_mw: float) -> float:
        low_mw, low_kg, slope = self._pieces[bisect_left(self._corners_mw, load_mw)]
        return low_kg + slope * (load_mw - low_mw)

    def step(self, made_kg_per_h: float, asked_kg_per_h: float, dt_s: float) -> None:
        self.made_kg_per_h = made_kg_per_h
        if asked_kg_per_h > self._most_drawn_kg_per_h:
            asked_kg_per_h = self._most_drawn_kg_per_h
        self._drawn_kg_per_h = asked_kg_per_h if asked_kg_per_h > 0 else 0.0
        held_kg = self.storage_kg + self.made_kg_per_h * dt_s / HOUR_S
        taken_kg = self._drawn_kg_per_h * dt_s / HOUR_S
        if taken_kg > held_kg:
            taken_kg = held_kg
        self.delivered_kg += taken_kg
        self.storage_kg = held_kg - taken_kg
        if self.storage_kg >= self._size_kg:
            self.fill()
        elif self.storage_kg < self._release_kg:
            self.full = False

    def fill(self) -> None:
        """What does not fit is vented. A site without a tank is never held back by it."""
        self.storage_kg, self.full = self._size_kg, self._size_kg > 0

    def balanced_mw(self) -> float:
        """The load at which the plant makes just what is drawn."""
        for (low_mw, low_kg, slope), end_mw in zip(self._pieces, self._ends_mw, strict=True):
            if low_kg + slope * (end_mw - low_mw) > self._drawn_kg_per_h:
                return low_mw + (self._drawn_kg_per_h - low_kg) / slope
        return self._ends_mw[-1]
