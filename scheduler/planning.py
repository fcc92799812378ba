"""From prices to the most profitable plan."""

import gc
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.plan_file import PLAN_COLUMNS
from fcr_core.inputs.prices import PRICE_COLUMNS, interval_ends
from fcr_core.plan import PlannedState
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.times import iso
from scheduler.checker import broken_limits
from scheduler.money import count_money
from scheduler.optimiser.answer import Answer
from scheduler.optimiser.problem import Leeway, Problem, pose
from scheduler.optimiser.search import Effort, Search
from scheduler.schedule import Outcome
from scheduler.schedule import Schedule as Schedule
from scheduler.shortfalls import find_shortfalls, tank_warnings
from scheduler.situation import UNCOMMITTED, WARM_AND_EMPTY, Commitments, StartingState, StockValue

_GAUGE_ERROR = 0.05
"""The share of the tank by which a reading may lie outside it."""
_CENT_EUR = 0.01


def make_plan(
    site: Site,
    prices: pd.DataFrame,
    start: StartingState = WARM_AND_EMPTY,
    fixed: Commitments = UNCOMMITTED,
    *,
    stock: Sequence[StockValue] | None = None,
    tolerance_eur: float = _CENT_EUR,
    time_limit_s: float | None = None,
    progress: Progress = no_progress,
) -> Schedule:
    """The best plan for these prices, checked against the plant's limits.

    Where the promises cannot all be kept, awards come first, then bought power, the contract and the
    stock in the tank, and the schedule names what is short.

    `stock` values what is left in the tank, in place of the site's `hydrogen.keep_storage_kg`. The search
    ends when no plan can earn 0.01 % or `tolerance_eur` more, or at the first plan after `time_limit_s`.
    """
    if time_limit_s is not None and not time_limit_s >= 0:
        raise InputError(f"the time limit is {time_limit_s:g}. Give it in seconds, from 0 up.")
    deadline_s = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
    effort = Effort(max(tolerance_eur, _CENT_EUR), deadline_s, progress)
    _check_inputs(prices, start, fixed)
    start, warnings = _gauged(site, start)
    with _no_collection():
        for leeway in Leeway:
            problem = pose(site, prices, start, fixed, stock, leeway)
            if found := Search(problem, effort).run():
                break
        else:
            raise RunError("the solver found no plan. Look for a price or a site key of the wrong magnitude.")
    table = _table(problem, found.plan)
    if broken := broken_limits(table, site, start, fixed):
        raise RunError(f"the solver's plan failed its check, and is withheld. {'; '.join(broken)}.")
    money = count_money(table, prices, site, start.state)
    schedule = Schedule(
        table,
        money,
        bound_eur=money.profit_eur + found.gap_eur,
        outcome=Outcome.OPTIMAL if found.proven else Outcome.TIME_LIMIT,
        hydrogen_eur_per_kg=found.hydrogen_eur_per_kg,
        shortfalls=tuple(find_shortfalls(problem, table, fixed.departure_eur_per_mwh is None)),
    )
    warnings += tank_warnings(problem, found.plan)
    if not found.proven:
        warnings.append(
            "The time limit ended the search. This is the best plan found; "
            f"another may earn up to {found.gap_eur:,.2f} EUR ({100 * schedule.gap:,.3f} %) more."
        )
    return replace(schedule, warnings=tuple(warnings))


def _check_inputs(prices: pd.DataFrame, start: StartingState, fixed: Commitments) -> None:
    if prices.empty:
        raise InputError("there are no prices to plan for.")
    minutes = (interval_ends(prices) - prices.index) / pd.Timedelta(minutes=1)
    if (odd := ~np.isin(minutes, (15, 60))).any():
        raise InputError(f"the price row from {iso(prices.index[odd][0])} lasts neither 15 nor 60 minutes.")
    for column in PRICE_COLUMNS:
        if (missing := ~np.isfinite(prices[column].to_numpy(float))).any():
            raise InputError(f"{column} has no price for {iso(prices.index[missing][0])}.")
    amounts = {
        "the hydrogen already delivered": [start.delivered_kg or 0],
        "the time until the plant is ready": [start.ready_in_minutes or 0],
        "an award": [each for reserves in fixed.reserves.values() for each in reserves],
        "a purchase": list(fixed.purchases_mw.values()),
        "the cost of departing from a purchase": [fixed.departure_eur_per_mwh or 0],
    }
    for name, values in amounts.items():
        for value in values:
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is {value:g}. Give a number from 0 up.")


def _gauged(site: Site, start: StartingState) -> tuple[StartingState, list[str]]:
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


def _table(problem: Problem, plan: Answer) -> pd.DataFrame:
    dispatch, rows = plan.dispatch, problem.rows
    states = np.array([PlannedState.OFF.value, PlannedState.STANDBY.value, PlannedState.ON.value])
    numbers = (
        dispatch.baseline_mw,
        *dispatch.reserves_mw[rows.hour].T,
        dispatch.purchase_mw(problem),
        dispatch.hydrogen_kg,
        plan.deliveries.delivered_kg,
        plan.deliveries.storage_kg[1:],
    )
    state = states[(dispatch.warm + dispatch.running).round().astype(int)]
    columns = (rows.starts, rows.ends, state, *(np.maximum(each, 0).round(6) + 0.0 for each in numbers))
    return pd.DataFrame(dict(zip(PLAN_COLUMNS, columns, strict=True)))


def write_plan(table: pd.DataFrame, path: Path) -> None:
    stamps = {
        name: np.datetime_as_string(table[name].dt.tz_convert(None).to_numpy(), unit="s", timezone="UTC")
        for name in ("start", "end")
    }
    write_text(path, table.assign(**stamps).to_csv(index=False, lineterminator="\n"))
