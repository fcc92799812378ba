"""When hydrogen leaves the tank, row by row, once production is known."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scheduler.limits import room_kg_per_mw
from scheduler.optimiser.dispatch import Dispatch
from scheduler.optimiser.problem import Floats, Problem


class Deliveries(NamedTuple):
    delivered_kg: Floats
    storage_kg: Floats
    """At the start, and then at each row's end."""


def deliver_soonest(problem: Problem, hydrogen_kg: Floats, period_kg: Floats) -> Deliveries:
    """The model's deliveries in all, each kilogram as soon as the contract's later periods allow.

    No other timing leaves the tank lower at any moment, so this one fits in the tank if any does.
    """
    most_kg = np.append(0, np.cumsum(problem.site.hydrogen.delivery_max_kg_per_h * problem.rows.hours))
    made_kg = problem.start.storage_kg + np.append(0, np.cumsum(hydrogen_kg))
    sent_kg = np.minimum(made_kg, period_kg.sum())

    def limit_rate() -> Floats:
        sent_kg[0] = 0.0
        limited_kg: Floats = most_kg + np.minimum.accumulate(sent_kg - most_kg)
        return np.maximum(limited_kg, 0.0)

    sent_kg = limit_rate()
    due_kg = np.minimum(period_kg, [period.owed_kg for period in problem.periods])
    for (first, last), due in zip(reversed(list(pairwise(problem.period_edges))), due_kg[::-1], strict=True):
        sent_kg[first:last] = np.minimum(sent_kg[first:last], sent_kg[last])
        sent_kg[first] = min(sent_kg[first], sent_kg[last] - due)
    sent_kg = limit_rate()
    return Deliveries(np.diff(sent_kg), made_kg - sent_kg)


def spare_kg(problem: Problem, dispatch: Dispatch, storage_kg: Floats) -> Floats:
    """By hour, the least room in the tank beyond what the hour's reserves need."""
    edges = problem.hours.edges
    highest_kg = np.maximum(np.maximum.reduceat(storage_kg[1:], edges[:-1]), storage_kg[edges[:-1]])
    needed_kg = room_kg_per_mw(problem.site) * dispatch.reserves_mw[:, ::2].sum(axis=1)
    spare: Floats = problem.site.hydrogen.storage_max_kg - highest_kg - needed_kg
    return spare
