"""Where a finished plan falls short of its promises, read from its own rows."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

import numpy as np
import pandas as pd

from fcr_core.products import Product
from scheduler.optimiser.answer import Answer
from scheduler.optimiser.deliveries import spare_kg
from scheduler.optimiser.problem import ROUNDING_MW, Floats, Problem
from scheduler.schedule import HYDROGEN, PURCHASE, Shortfall

_NOTICED_KG = 0.01
_NOTICED_MW = 1e-5


def find_shortfalls(problem: Problem, table: pd.DataFrame, purchases_bind: bool) -> Iterator[Shortfall]:
    delivered_kg = np.diff(np.append(0, table["delivered_kg"].to_numpy(float).cumsum())[problem.period_edges])
    for period, sent_kg in zip(problem.periods, delivered_kg.tolist(), strict=True):
        if period.owed_kg - sent_kg > _NOTICED_KG:
            yield Shortfall(HYDROGEN, period.start, period.end, round(period.owed_kg - sent_kg, 3))
    for product, awarded_mw in zip(Product, problem.hours.awarded_mw[problem.rows.hour].T, strict=True):
        short_mw = awarded_mw - table[f"{product}_mw"].to_numpy(float)
        yield from _runs(problem, product, np.where(short_mw > _NOTICED_MW, short_mw, 0))
    if purchases_bind:
        unused_mw = problem.rows.bought_mw - table["purchase_mw"].to_numpy(float)
        yield from _runs(problem, PURCHASE, np.where(abs(unused_mw) > 2 * ROUNDING_MW, unused_mw, 0))


def _runs(problem: Problem, what: str, amounts_mw: Floats) -> Iterator[Shortfall]:
    """Rows in a row that are short by the same amount are named together."""
    amounts_mw = amounts_mw.round(5)
    edges = np.flatnonzero(np.diff(amounts_mw, prepend=0, append=0))
    for first, last in pairwise(edges.tolist()):
        if amounts_mw[first]:
            start, end = problem.rows.starts[first], problem.rows.ends[last - 1]
            yield Shortfall(what, start.to_pydatetime(), end.to_pydatetime(), float(amounts_mw[first]))


def tank_warnings(problem: Problem, plan: Answer) -> Iterator[str]:
    storage_kg = plan.deliveries.storage_kg
    if storage_kg[-1] < problem.keep_kg - _NOTICED_KG:
        yield f"The tank cannot be refilled to {problem.keep_kg:,.0f} kg. It ends at {storage_kg[-1]:,.0f}."
    cramped = np.flatnonzero(spare_kg(problem, plan.dispatch, storage_kg) < -_NOTICED_KG)
    if len(cramped):
        first: datetime = problem.rows.starts[problem.hours.edges[cramped[0]]].astimezone(
            problem.site.timezone
        )
        yield (
            f"The tank lacks room for a full activation of the awards in {len(cramped)} h, "
            f"first at {first:%Y-%m-%d %H:%M %Z}."
        )
