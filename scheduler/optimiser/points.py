"""Operating points: whole answers for a row or an hour, which the model then only has to mix.

Nothing that the plant can do in an hour earns more than some mix of its points with as much hydrogen.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.optimiser.frontier import Menu, frontier
from scheduler.optimiser.offers import HAIR, corner_sales_mw
from scheduler.optimiser.problem import (
    Flags,
    Floats,
    Ints,
    Leeway,
    Problem,
    most_upward_mw,
    power_cost_eur,
    production_kg_per_h,
    purchase_mw,
)

ROWS_AN_HOUR = 4
_HOURS_AT_ONCE = 1024


class Points(NamedTuple):
    first_row: Ints
    row_count: Ints
    running: Flags
    """False for standby."""
    load_mw: Floats
    """For each of the point's rows, padded with NaN."""
    reserves_mw: Floats
    hydrogen_kg: Floats
    profit_eur: Floats
    """Against being off, and without the hydrogen."""

    def where(self, which: Flags | Ints) -> "Points":
        return Points(*(field[which] for field in self))  # type: ignore[arg-type]

    def covered(self) -> tuple[Ints, Ints, Floats]:
        """The point, the row and the load of each row that a point covers."""
        point, offset = np.nonzero(~np.isnan(self.load_mw))
        return point, self.first_row[point] + offset, self.load_mw[point, offset]


NO_POINTS = Points(
    *(np.empty(0, kind) for kind in (int, int, bool)),
    *(np.empty(shape) for shape in ((0, ROWS_AN_HOUR), (0, 3), 0, 0)),
)


def operating_points(problem: Problem) -> tuple[Points, Flags]:
    """The points of every hour in order of row and hydrogen, and the hours that points cannot describe."""
    rows, hours = problem.rows, problem.hours
    irregular = _irregular(problem)
    counts = np.diff(hours.edges)
    awarded = hours.awarded_mw.any(axis=1)
    # A quarter hour has points of its own, without reserves, so that the state can change within the hour.
    alone = np.flatnonzero((~irregular & ((counts == 1) | ~awarded))[rows.hour])
    found = list(_points_of(problem, alone[:, None]))
    for count in range(2, ROWS_AN_HOUR + 1):
        whole = ~irregular & (counts == count) & (hours.is_open | awarded)
        found += _points_of(problem, hours.edges[:-1][whole, None] + np.arange(count))
    points = Points(*map(np.concatenate, zip(NO_POINTS, *found, strict=True)))
    covered = np.isin(np.arange(len(rows.hours)), points.covered()[1])
    irregular |= hours.any(~covered & (rows.may_run | ~rows.may_be_off))
    return points.where(np.lexsort((points.hydrogen_kg, points.row_count, points.first_row))), irregular


def _irregular(problem: Problem) -> Flags:
    rows, hours = problem.rows, problem.hours
    irregular = hours.any(rows.available_mw != rows.available_mw[hours.edges[rows.hour]])
    irregular |= [min(each.step_mw) != max(each.step_mw) for each in hours.limits]
    irregular[rows.hour[np.setdiff1d(problem.period_edges, hours.edges)]] = True
    if problem.leeway is Leeway.MARKETS:
        irregular |= hours.awarded_mw.any(axis=1)
    return irregular


def _points_of(problem: Problem, blocks: Ints) -> Iterator[Points]:
    """Each line of `blocks` lists rows. Blocks that differ only in their prices are worked out together."""
    rows, hours = problem.rows, problem.hours
    hour = rows.hour[blocks[:, 0]]
    sells = hours.is_open[hour] & (np.diff(hours.edges)[hour] == blocks.shape[1])
    by_row = (
        rows.hours,
        rows.available_mw,
        rows.bought_load_mw,
        rows.pinned,
        rows.may_run,
        rows.may_stand_by,
    )
    traits = np.column_stack([sells, hours.awarded_mw[hour], *(each[blocks] for each in by_row)])
    kinds = defaultdict(list)
    for place, (each, trait) in enumerate(zip(hour.tolist(), traits, strict=True)):
        kinds[hours.limits[each], trait.tobytes()].append(place)
    for places in kinds.values():
        for first in range(0, len(places), _HOURS_AT_ONCE):
            yield _points_of_kind(problem, blocks[places[first : first + _HOURS_AT_ONCE]], sells[places[0]])


def _points_of_kind(problem: Problem, blocks: Ints, sells: bool) -> Points:
    rows, hours, site = problem.rows, problem.hours, problem.site
    sample, hour = blocks[0], rows.hour[blocks[:, 0]]
    reserves_mw, edges_mw, loads_mw = _sales_and_loads(problem, sample, sells)
    running = np.ones(len(loads_mw), bool)
    reach = np.searchsorted(loads_mw, edges_mw - 10 * HAIR)
    if len(sample) == 1:
        places = np.arange(len(loads_mw))[:, None]
        bands, leaves = places.repeat(2, axis=1), (places >= reach[:, 0]) & (places <= reach[:, 1])
    else:
        bands = np.unique(reach, axis=0)
        leaves = (bands[:, None] == reach).all(axis=2)
    if len(sample) == 1 and rows.may_stand_by[sample[0]]:
        loads_mw, running = np.append(loads_mw, site.electrolyzer.standby_mw), np.append(running, False)
        bands = np.vstack([bands, [len(bands)] * 2])
        reserves_mw = np.vstack([reserves_mw, np.zeros(3)])
        leaves = np.pad(leaves, (0, 1))
        leaves[-1, -1] = True
    if not len(bands):
        return NO_POINTS

    sale, revenue_eur = _best_sales(reserves_mw @ hours.reserve_eur_per_mw[hour].T, leaves)
    rate_kg_per_h = production_kg_per_h(site, loads_mw) * running
    used_mw = purchase_mw(site, loads_mw, rate_kg_per_h)[:, None, None]
    profit_eur = power_cost_eur(problem, blocks, np.zeros(1)) - power_cost_eur(problem, blocks, used_mw)
    pinned_elsewhere = rows.pinned[sample] & ~(
        abs(loads_mw[:, None] - rows.bought_load_mw[sample]) < 10 * HAIR
    )
    barred = running[:, None] & (pinned_elsewhere | ~rows.may_run[sample])
    profit_eur = np.where(barred[:, None], -np.inf, profit_eur)
    best = frontier(Menu(bands, revenue_eur, profit_eur, rate_kg_per_h[:, None] * rows.hours[sample]))
    load_mw = np.full((len(best.hour), ROWS_AN_HOUR), np.nan)
    load_mw[:, : len(sample)] = loads_mw[best.loads]
    return Points(
        blocks[best.hour, 0],
        np.full(len(best.hour), len(sample)),
        running[best.loads[:, 0]],
        load_mw,
        reserves_mw[sale[best.band, best.hour]],
        best.hydrogen_kg,
        best.profit_eur,
    )


def _sales_and_loads(problem: Problem, sample: Ints, sells: bool) -> tuple[Floats, Floats, Floats]:
    """The reserves worth holding, the edges of the band that each leaves, and the loads worth running at."""
    rows, hours, plant = problem.rows, problem.hours, problem.site.electrolyzer
    hour = rows.hour[sample[0]]
    limits, awarded_mw = hours.limits[hour], hours.awarded_mw[hour]
    normal, up, down = awarded_mw.tolist()
    lowest_mw, highest_mw = plant.min_mw + normal + up, rows.available_mw[sample[0]] - normal - down
    beyond_limits = (awarded_mw > np.add(limits.max_mw, HAIR)).any() or (
        normal + max(up, down) > limits.direction_mw + HAIR
    )
    if highest_mw < lowest_mw - HAIR or beyond_limits:
        return np.empty((0, 3)), np.empty((0, 2)), np.empty(0)
    corners_mw = [] if rows.pinned[sample].all() else [load_mw for load_mw, _ in plant.curve]
    kinks_mw = np.append(corners_mw, rows.bought_load_mw[sample])
    kinks_mw = kinks_mw[(kinks_mw > lowest_mw - HAIR) & (kinks_mw < highest_mw + HAIR)]
    sales_mw = np.zeros((1, 3))
    if sells:
        range_mw = max(highest_mw - lowest_mw, 0.0)
        upward_mw = most_upward_mw(problem.site, awarded_mw)
        sales_mw = corner_sales_mw(
            limits, (normal, up, down), upward_mw, range_mw, tuple(kinks_mw - lowest_mw)
        )
    edges_mw = [lowest_mw, highest_mw] + (sales_mw[:, :1] + sales_mw[:, 1:]) * [1, -1]
    return awarded_mw + sales_mw, edges_mw, np.unique(np.append(edges_mw, kinks_mw).round(9))


def _best_sales(revenue_eur: Floats, leaves: Flags) -> tuple[Ints, Floats]:
    """By band and hour, the best of the sales that leave the band, and its revenue."""
    sale = np.zeros((len(leaves), revenue_eur.shape[1]), int)
    for band, sales in enumerate(map(np.flatnonzero, leaves)):
        sale[band] = sales[revenue_eur[sales].argmax(axis=0)]
    return sale, np.take_along_axis(revenue_eur, sale, axis=0)
