"""For each of many hours, the operating points that are best at some value of hydrogen."""

from typing import NamedTuple

import numpy as np

from scheduler.optimiser.problem import Floats, Ints

_ANY_VALUE_EUR_PER_KG = 1e7
_NO_GAIN_EUR = 1e-7


class Menu(NamedTuple):
    """What hours of one kind choose from: a band of loads, and for each of their rows a load within it."""

    bands: Ints
    """The places of each band's lowest and highest load, in order."""
    revenue_eur: Floats
    """By band and hour: what the best sale that leaves this band earns."""
    profit_eur: Floats
    """By load, hour and row, without reserves or hydrogen. Minus infinity where the load is barred."""
    hydrogen_kg: Floats
    """By load and row."""


class Choices(NamedTuple):
    hour: Ints
    band: Ints
    loads: Ints
    hydrogen_kg: Floats
    profit_eur: Floats

    def where(self, which: "np.typing.NDArray[np.bool_] | Ints") -> "Choices":
        return Choices(*(field[which] for field in self))  # type: ignore[arg-type]


def _joined(*parts: Choices) -> Choices:
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def frontier(menu: Menu) -> Choices:
    """The corners of each hour's upper hull of profit over hydrogen, found by splitting its chords."""
    hours = np.arange(menu.revenue_eur.shape[1])
    left, right = (_best(menu, hours, np.full(len(hours), sign * _ANY_VALUE_EUR_PER_KG)) for sign in (-1, 1))
    possible = np.isfinite(left.profit_eur)
    apart = possible & (right.hydrogen_kg > left.hydrogen_kg + 1e-9)
    found = [left.where(possible), right.where(apart)]
    left, right = left.where(apart), right.where(apart)
    while len(left.hour):
        eur_per_kg = (left.profit_eur - right.profit_eur) / (right.hydrogen_kg - left.hydrogen_kg)
        best = _best(menu, left.hour, eur_per_kg)
        gain_eur = best.profit_eur - left.profit_eur + eur_per_kg * (best.hydrogen_kg - left.hydrogen_kg)
        between = (best.hydrogen_kg > left.hydrogen_kg) & (best.hydrogen_kg < right.hydrogen_kg)
        above = between & (gain_eur > _NO_GAIN_EUR)
        found.append(best := best.where(above))
        left, right = _joined(left.where(above), best), _joined(best, right.where(above))
    return _joined(*found)


def _best(menu: Menu, hours: Ints, eur_per_kg: Floats) -> Choices:
    worth_eur = menu.profit_eur[:, hours] + eur_per_kg[:, None] * menu.hydrogen_kg[:, None]
    band = (_best_within(menu.bands, worth_eur) + menu.revenue_eur[:, hours]).argmax(axis=0)
    lowest, highest = menu.bands[band].T
    rows = np.arange(worth_eur.shape[2])
    if len(rows) == 1:
        loads = lowest[:, None]
    else:
        places = np.arange(len(worth_eur))[:, None]
        loads = np.where(((places >= lowest) & (places <= highest))[..., None], worth_eur, -np.inf).argmax(
            axis=0
        )
        loads = loads.clip(lowest[:, None], highest[:, None])
    profit_eur = menu.revenue_eur[band, hours] + menu.profit_eur[loads, hours[:, None], rows].sum(axis=1)
    return Choices(hours, band, loads, menu.hydrogen_kg[loads, rows].sum(axis=1), profit_eur)


def _best_within(bands: Ints, worth_eur: Floats) -> Floats:
    """By band and hour, the sum of each row's best load. With one row, each load is a band of its own."""
    if worth_eur.shape[2] == 1:
        return worth_eur[:, :, 0]
    total_eur = np.empty((len(bands), worth_eur.shape[1]))
    by_row = np.ascontiguousarray(worth_eur.transpose(0, 2, 1))
    best_eur, opened, reached = by_row[0], -1, -1
    for band, (lowest, highest) in enumerate(bands.tolist()):
        if lowest != opened:
            best_eur, opened, reached = by_row[lowest], lowest, lowest
        for load in range(reached + 1, highest + 1):
            best_eur = np.maximum(best_eur, by_row[load])
        reached = highest
        total_eur[band] = best_eur.sum(axis=0)
    return total_eur
