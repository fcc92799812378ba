"""From prices to the most profitable plan."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from fcr_core.errors import InputError
from fcr_core.files import write_text
from fcr_core.plan import PlannedState
from fcr_core.plan_file import PLAN_COLUMNS
from fcr_core.products import Product
from fcr_core.progress import Progress, no_progress
from fcr_core.site.model import Site
from scheduler.model import Model, build_model
from scheduler.money import count_money
from scheduler.schedule import Outcome
from scheduler.schedule import Schedule as Schedule
from scheduler.situation import UNCOMMITTED, WARM_AND_EMPTY, Commitments, StartingState, StockValue

_GAP = 5e-5


def make_plan(
    site: Site,
    prices: pd.DataFrame,
    start: StartingState = WARM_AND_EMPTY,
    fixed: Commitments = UNCOMMITTED,
    *,
    stock: Sequence[StockValue] | None = None,
    tolerance_eur: float = 0.01,
    time_limit_s: float | None = None,
    progress: Progress = no_progress,
) -> Schedule:
    model = build_model(site, prices)
    result = SolverFactory("highs").solve(
        model, rel_gap=_GAP, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if result.incumbent_objective is None:
        raise InputError("the plant cannot deliver hydrogen.weekly_min_kg. Lower it.")
    result.solution_loader.load_vars()
    table = pd.DataFrame([_row(model, site, hour, start) for hour, start in enumerate(prices.index)])
    table.columns = pd.Index(PLAN_COLUMNS)
    return Schedule(
        table,
        count_money(table, prices, site),
        result.objective_bound,
        Outcome.OPTIMAL,
        np.full(len(table), site.hydrogen.price_eur_per_kg),
    )


def _row(model: Model, site: Site, hour: int, start: pd.Timestamp) -> tuple[object, ...]:
    state, baseline_mw = PlannedState.OFF, 0.0
    if model.on[hour].value > 0.5:
        state, baseline_mw = PlannedState.ON, pyo.value(model.load_mw[hour])
    elif model.standby[hour].value > 0.5:
        state, baseline_mw = PlannedState.STANDBY, site.electrolyzer.standby_mw
    hydrogen_kg = pyo.value(model.hydrogen_kg[hour])
    numbers = (
        baseline_mw,
        *(model.reserve_mw[hour, product].value for product in Product),
        baseline_mw + hydrogen_kg * site.hydrogen.compressor_kwh_per_kg / 1000,
        hydrogen_kg,
        model.delivered_kg[hour].value,
        model.storage_kg[hour].value,
    )
    return (start, start + pd.Timedelta(hours=1), state.value, *(abs(round(each, 6)) for each in numbers))


def write_plan(table: pd.DataFrame, path: Path) -> None:
    write_text(path, table.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"))
