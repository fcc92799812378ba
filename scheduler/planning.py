"""From prices to the most profitable plan."""

import gc
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.plan_file import STACK_COLUMNS, plan_columns
from fcr_core.inputs.prices import RESERVE_PRICE, SPOT, interval_ends
from fcr_core.inputs.trace import Floats
from fcr_core.plan import PlannedState
from fcr_core.products import Product
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.times import iso, local
from scheduler.checker import broken_limits
from scheduler.limits import ramp_notices
from scheduler.market_share import share_warnings
from scheduler.money import count_money
from scheduler.optimiser.extension import Extension
from scheduler.optimiser.model import PURCHASE_ROUNDING_MW
from scheduler.optimiser.problem import Problem, make_problem
from scheduler.optimiser.search import Dispatch, Effort, optimise, tank_spare_kg
from scheduler.schedule import HYDROGEN, PURCHASE, Shortfall, SolveStatus
from scheduler.schedule import Schedule as Schedule
from scheduler.situation import UNCOMMITTED, WARM_AND_EMPTY, Commitments, StartingState, StorageValue

_GAUGE_ERROR = 0.05
"""The share of the tank by which a reading may lie outside it."""
_CENT_EUR = 0.01
_NOTICED_KG, _NOTICED_MW = 0.01, 1e-5

TOLERANCE_EUR_PER_MW_AND_DAY = 0.3
TIME_LIMIT_S = 300


def make_plan(
    site: Site,
    prices: pd.DataFrame,
    start: StartingState = WARM_AND_EMPTY,
    fixed: Commitments = UNCOMMITTED,
    *,
    storage_values: Sequence[StorageValue] | None = None,
    warm_value_eur: float = 0.0,
    steady_delivery: bool = False,
    extend: Extension | None = None,
    tolerance_eur_per_mw_and_day: float = TOLERANCE_EUR_PER_MW_AND_DAY,
    time_limit_s: float | None = TIME_LIMIT_S,
    progress: Progress = no_progress,
) -> Schedule:
    """The best plan for these prices, checked against the plant's limits.

    Where the commitments cannot all be kept, bought power gives way first, then the tank's closing level
    and the contract, and last the awards. The schedule names what is short.

    `storage_values` value what is left in the tank, in place of the site's `hydrogen.keep_storage_kg`,
    and `warm_value_eur` a plant that ends warm. Neither counts towards the profit.
    `steady_delivery` keeps to the contract's even rate, where otherwise hydrogen leaves as soon as it can.
    `extend` is called with the Pyomo model before it is solved. The search ends when no plan can earn more
    by 0.01 % or by the tolerance, or at the first plan after `time_limit_s`.
    """
    if time_limit_s is not None and not time_limit_s >= 0:
        raise InputError(f"the time limit is {time_limit_s:g}. Give it in seconds, from 0 up.")
    deadline_s = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
    _check_inputs(site, prices, start, fixed)
    start, warnings = _within_tank(site, start)
    problem = make_problem(site, prices, start, fixed, storage_values, warm_value_eur, steady_delivery)
    tolerance_eur = tolerance_eur_per_mw_and_day * site.electrolyzer.max_mw * sum(problem.length_h) / 24
    with _no_collection():
        found = optimise(problem, Effort(max(tolerance_eur, _CENT_EUR), deadline_s, progress), extend)

    table = _table(problem, found.dispatch)
    if broken := broken_limits(table, site, start, fixed):
        raise RunError(f"the solver's plan failed its check, and is withheld. {'; '.join(broken)}.")
    money = count_money(table, prices, site, start)
    if abs(found.extension_eur) >= _CENT_EUR / 2:
        money = money.adding("extension", found.extension_eur)
    schedule = Schedule(
        table,
        money,
        bound_eur=money.profit_eur + found.gap_eur,
        outcome=SolveStatus.OPTIMAL if found.proven else SolveStatus.TIME_LIMIT,
        hydrogen_eur_per_kg=found.hydrogen_eur_per_kg,
        shortfalls=tuple(_shortfalls(problem, table)),
    )
    warnings += [
        *ramp_notices(site),
        *_tank_warnings(problem, found.dispatch),
        *share_warnings(site, table, prices),
    ]
    if not found.proven:
        warnings.append(
            "The time limit ended the search. This is the best plan found; "
            f"another may earn up to {found.gap_eur:,.2f} EUR more."
        )
    return replace(schedule, warnings=tuple(warnings))


def _check_inputs(site: Site, prices: pd.DataFrame, start: StartingState, fixed: Commitments) -> None:
    if prices.empty:
        raise InputError("there are no prices to plan for.")
    minutes = (interval_ends(prices) - prices.index) / pd.Timedelta(minutes=1)
    if (odd := ~np.isin(minutes, (15, 60))).any():
        raise InputError(f"the price row from {iso(prices.index[odd][0])} lasts neither 15 nor 60 minutes.")
    for column in (SPOT, *(RESERVE_PRICE[product] for product in site.market.listed_products)):
        if (missing := ~np.isfinite(prices[column].to_numpy(float))).any():
            raise InputError(f"{column} has no price for {iso(prices.index[missing][0])}.")
    amounts = {
        "the hydrogen already delivered": [start.delivered_kg or 0],
        "the time until the plant is ready": [start.ready_in_minutes or 0],
        "an award": [each for reserves in fixed.reserves.values() for each in reserves],
        "a purchase": list(fixed.purchases_mw.values()),
    }
    for name, values in amounts.items():
        for value in values:
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is {value:g}. Give a number from 0 up.")


def _within_tank(site: Site, start: StartingState) -> tuple[StartingState, list[str]]:
    """The state with a level that fits in the tank."""
    size_kg, read_kg = site.hydrogen.storage_max_kg, start.storage_kg
    level_kg = float(min(max(read_kg, 0), size_kg))
    reading = f"reads {read_kg:,.1f} kg, outside its range of 0 to {size_kg:,.0f} kg"
    if not abs(read_kg - level_kg) <= max(_GAUGE_ERROR * size_kg, 1.0):
        raise InputError(f"the tank {reading}. Check the reading, its unit and hydrogen.storage_max_kg.")
    warnings = (
        [f"The tank {reading}. The plan starts from {level_kg:,.0f} kg."] if read_kg != level_kg else []
    )
    return replace(start, state=PlannedState(start.state), storage_kg=level_kg), warnings


@contextmanager
def _no_collection() -> Iterator[None]:
    """Python would search the growing model for garbage again and again, for a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _table(problem: Problem, dispatch: Dispatch) -> pd.DataFrame:
    states = np.array([PlannedState.OFF.value, PlannedState.STANDBY.value, PlannedState.ON.value])
    on, standby = dispatch.on.round().astype(int), dispatch.standby.round().astype(int)
    numbers = dispatch._asdict() | {
        f"{product}_mw": mw * (on > 0)
        for product, mw in zip(problem.products, dispatch.reserves_mw.T, strict=True)
    }
    names = plan_columns(problem.site)
    return pd.DataFrame(
        {
            "start": problem.starts,
            "end": problem.ends,
            "state": states[np.where(on, 2, standby > 0)],
            **{name: np.maximum(numbers[name], 0).round(6) + 0.0 for name in names if name in numbers},
            **dict(zip(STACK_COLUMNS, (on, standby), strict=True)),
        }
    )[list(names)]


def _shortfalls(problem: Problem, table: pd.DataFrame) -> Iterator[Shortfall]:
    """Where the plan falls short of the contract, an award or a purchase, read from its own rows."""
    delivered_kg = table["delivered_kg"].to_numpy(float)
    for intervals, period in problem.periods.items():
        if (short_kg := period.owed_kg - float(delivered_kg[intervals].sum())) > _NOTICED_KG:
            yield Shortfall(HYDROGEN, period.start, period.end, round(short_kg, 3))
    for product, awarded_mw in zip(Product, np.transpose(problem.awarded), strict=True):
        short_mw = awarded_mw - np.asarray(table.get(f"{product}_mw", 0.0))
        yield from _spans(problem, product, np.where(short_mw > _NOTICED_MW, short_mw, 0))
    unused_mw = table.index.map(problem.bought_mw).to_numpy(float) - table["purchase_mw"].to_numpy(float)
    departs = abs(unused_mw) > PURCHASE_ROUNDING_MW + _NOTICED_MW
    yield from _spans(problem, PURCHASE, np.where(departs, unused_mw, 0))


def _spans(problem: Problem, what: str, amounts_mw: Floats) -> Iterator[Shortfall]:
    """Consecutive intervals that are short by the same amount are named together."""
    amounts_mw = amounts_mw.round(5)
    for first, last in pairwise(np.flatnonzero(np.diff(amounts_mw, prepend=0, append=0)).tolist()):
        if amounts_mw[first]:
            start, end = problem.starts[first], problem.ends[last - 1]
            yield Shortfall(what, start.to_pydatetime(), end.to_pydatetime(), float(amounts_mw[first]))


def _tank_warnings(problem: Problem, dispatch: Dispatch) -> Iterator[str]:
    if (left_kg := dispatch.storage_kg[-1]) < problem.keep_kg - _NOTICED_KG:
        yield f"The tank cannot be refilled to {problem.keep_kg:,.0f} kg. It ends at {left_kg:,.0f}."
    too_full = np.flatnonzero(tank_spare_kg(problem, dispatch) < -_NOTICED_KG).tolist()
    if hours := sorted({problem.hour[i][0] for i in too_full}):
        yield (
            f"The tank lacks headroom for a full activation of the awards in {len(hours)} h, "
            f"first at {local(problem.start_s[hours[0]], problem.site.timezone)}."
        )


def write_plan(table: pd.DataFrame, path: Path) -> None:
    stamps = {
        name: np.datetime_as_string(table[name].dt.tz_convert(None).to_numpy(), unit="s", timezone="UTC")
        for name in ("start", "end")
    }
    write_text(path, table.assign(**stamps).to_csv(index=False, lineterminator="\n"))
