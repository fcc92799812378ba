"""What was sold at each moment, also while nothing was recorded."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from compliance.tso_files import typical_period_s
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, NO_RESERVES, Product, Reserves
from fcr_core.storage.journal.day_file import Columns
from fcr_core.storage.journal.notes import Sale
from fcr_core.times import DAY_S, HOUR_S, QUARTER_S

SOLD = [f"sold_{product}_mw" for product in FCR_PRODUCTS]

_LONGEST_PRESUMED_S = 31 * DAY_S


class JournalledPlan(NamedTuple):
    from_s: float
    """When it came into force."""
    sales: Sequence[Sale]
    ceilings: Sequence[Sale] = ()
    """Of the awards: no more than this is owed after a buy-back, whatever the controller's plan held."""

    def at(self, time_s: float) -> Reserves | None:
        index = bisect_right(self.sales, time_s, key=lambda sale: sale.start_s) - 1
        return self.sales[index].sold if index >= 0 and time_s < self.sales[index].end_s else None

    def within(self, start_s: float, end_s: float) -> "JournalledPlan":
        kept = ([sale for sale in each if sale.start_s < end_s and sale.end_s > start_s] for each in self[1:])
        return JournalledPlan(self.from_s, *kept)


NO_PLAN = JournalledPlan(-math.inf, ())


def sold_spans(plans: Sequence[JournalledPlan]) -> list[tuple[float, float]]:
    return [(sale.start_s, sale.end_s) for plan in plans for sale in plan.sales if any(sale.sold)]


def frr_spans(
    plans: Sequence[JournalledPlan], owed: JournalledPlan, start_s: float, end_s: float
) -> list[tuple[float, float]]:
    """When the plan in force or the awards sell aFRR or mFRR, between these times."""
    inner_s = (each for each in _edges_s([*plans, owed]) if start_s < each < end_s)
    spans: list[tuple[float, float]] = []
    for from_s, until_s in pairwise([start_s, *inner_s, end_s]):
        sales = (_sold_by(plans, _in_force(plans, from_s), from_s), owed.at(from_s))
        if any(sold.of(product) for sold in sales if sold for product in FRR_PRODUCTS):
            spans.append((spans.pop()[0] if spans and spans[-1][1] == from_s else from_s, until_s))
    return spans


def presumed_sales(time_s: Floats, sold_mw: Floats) -> list[Sale]:
    """For logs that come with no plan: whole hours missing between two sold hours count as sold."""
    order = np.argsort(time_s, kind="stable")
    sales = []
    for at in np.flatnonzero(np.diff(time_s[order]) > HOUR_S):
        before, after = order[at], order[at + 1]
        start_s, end_s = (time_s[before] // HOUR_S + 1) * HOUR_S, time_s[after] // HOUR_S * HOUR_S
        if sold_mw[before].any() and sold_mw[after].any() and 0 < end_s - start_s <= _LONGEST_PRESUMED_S:
            sales.append(Sale(float(start_s), float(end_s), Reserves(*map(float, sold_mw[before]))))
    return sales


def complete(
    columns: Columns,
    plans: Sequence[JournalledPlan],
    owed: JournalledPlan,
    cuts_s: Sequence[float],
    max_gap_s: float,
) -> Columns:
    """The records with the plans' sales in place of their own, and with blank rows in each hole.

    A blank row has a time and what was sold, and nothing else. Holes are filled from the first of `cuts_s`
    to the last, with rows on both sides of each cut, quarter hour and plan interval. No row sells less than
    is `owed`. `columns` is used up, to save memory.
    """
    for name, mw in _as_planned(columns["time_s"], plans).items():
        np.copyto(columns[name], mw, where=~np.isnan(mw))
    columns = _with_blanks(
        columns, plans, [*cuts_s[1:-1], *_edges_s([*plans, owed])], cuts_s[0], cuts_s[-1], max_gap_s
    )
    for name, mw in _as_planned(columns["time_s"], [JournalledPlan(owed.from_s, owed.ceilings)]).items():
        columns[name] = np.fmin(mw, columns[name])
    return columns | {
        name: np.fmax(mw, columns[name]) for name, mw in _as_planned(columns["time_s"], [owed]).items()
    }


def _with_blanks(
    columns: Columns,
    plans: Sequence[JournalledPlan],
    edges_s: list[float],
    from_s: float,
    end_s: float,
    max_gap_s: float,
) -> Columns:
    time_s, period_s = columns["time_s"], typical_period_s(columns["time_s"])
    rows, blanks = [], []
    for before, after in _holes(time_s, from_s, end_s, max_gap_s):
        opens_s = from_s if before is None else max(from_s, time_s[before] + period_s)
        closes_s = end_s if after is None else min(end_s, time_s[after])
        for first_s, last_s in _pieces(opens_s, closes_s, edges_s):
            sold = _planned_in_hole(plans, first_s) or _sold_that_hour(columns, before, after, first_s)
            for stamp_s in sorted({first_s, max(first_s, last_s - period_s)}):
                rows.append(0 if before is None else len(time_s) if after is None else before + 1)
                blanks.append((round(stamp_s, 3), *sold[: len(SOLD)]))
    if not blanks:
        return columns
    known = dict(zip(["time_s", *SOLD], np.array(blanks).T, strict=True))
    return {name: np.insert(columns.pop(name), rows, known.get(name, np.nan)) for name in list(columns)}


def _edges_s(plans: Sequence[JournalledPlan]) -> list[float]:
    bounds_s = {bound_s for plan in plans for sale in plan.sales for bound_s in (sale.start_s, sale.end_s)}
    return sorted(bounds_s | {plan.from_s for plan in plans}) if bounds_s else []


def _as_planned(time_s: Floats, plans: Sequence[JournalledPlan]) -> Columns:
    """What the plan in force sold, with NaN where it does not say. No columns if no plan says anything."""
    if not (edges_s := _edges_s(plans)):
        return {}
    unknown = (math.nan,) * len(Product)
    steps = np.array([unknown, *(_sold_by(plans, _in_force(plans, s), s) or unknown for s in edges_s)])
    step = np.searchsorted(edges_s, time_s, side="right")
    return {name: steps[:, at].round(3).take(step) for at, name in enumerate(SOLD)}


def _in_force(plans: Sequence[JournalledPlan], time_s: float) -> int:
    return bisect_right(plans, time_s, key=lambda plan: plan.from_s) - 1


def _sold_by(plans: Sequence[JournalledPlan], index: int, time_s: float) -> Reserves | None:
    return plans[index].at(time_s) if 0 <= index < len(plans) else None


def _planned_in_hole(plans: Sequence[JournalledPlan], time_s: float) -> Reserves | None:
    """The next plan counts too: it holds the awards that came while the controller was down."""
    index = _in_force(plans, time_s)
    told = [sold for each in (index, index + 1) if (sold := _sold_by(plans, each, time_s))]
    return Reserves(*map(max, zip(*told, strict=True))) if told else None


def _sold_that_hour(columns: Columns, before: int | None, after: int | None, time_s: float) -> Reserves:
    """FCR is sold by the hour, so a record tells of its whole hour. An export's blank row overrules."""
    sold = NO_RESERVES
    for row in (before, after):
        if row is not None and columns["time_s"][row] // HOUR_S == time_s // HOUR_S:
            sold = Reserves(
                *(max(mw, float(columns[name][row])) for mw, name in zip(sold, SOLD, strict=False))
            )
            if np.isnan(columns["baseline_mw"][row]):
                break
    return sold


def _holes(
    time_s: Floats, from_s: float, end_s: float, max_gap_s: float
) -> Iterator[tuple[int | None, int | None]]:
    """The rows on either side of each hole, in order of time."""
    order = np.argsort(time_s, kind="stable")
    for at in np.flatnonzero(np.diff(time_s[order], prepend=from_s, append=end_s) > max_gap_s):
        yield (int(order[at - 1]) if at else None, int(order[at]) if at < len(order) else None)


def _pieces(opens_s: float, closes_s: float, edges_s: list[float]) -> Iterator[tuple[float, float]]:
    quarters_s = range(math.ceil(opens_s / QUARTER_S) * QUARTER_S, math.ceil(closes_s), QUARTER_S)
    cuts_s = (float(s) for s in (opens_s, closes_s, *quarters_s, *edges_s) if opens_s <= s <= closes_s)
    return pairwise(sorted(set(cuts_s)))
