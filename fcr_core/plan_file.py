"""Reading `plan.csv`."""

from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.plan import Interval, Plan, PlannedState, why_undeliverable
from fcr_core.products import Product, Reserves
from fcr_core.site.model import Site
from fcr_core.tables import Row, read_rows
from fcr_core.times import HOUR_S

CONTROL_COLUMNS = ("start", "end", "state", "baseline_mw", "fcr_n_mw", "fcr_d_up_mw", "fcr_d_down_mw")
PLAN_COLUMNS = (*CONTROL_COLUMNS, "purchase_mw", "hydrogen_kg", "delivered_kg", "storage_kg")


def read_plan(path: Path, site: Site) -> Plan:
    """The plan in a file, refused if the site's plant could not carry it out."""
    intervals = [_interval(row, site) for row in read_rows(path, CONTROL_COLUMNS)]
    if not intervals:
        raise InputError(f"{path}: the plan has no rows.")
    try:
        return Plan(intervals)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _interval(row: Row, site: Site) -> Interval:
    try:
        state = PlannedState(row.cells["state"])
    except ValueError:
        raise InputError(f"{row.place}: state is '{row.cells['state']}', not off, standby or on.") from None
    start, end = row.time("start", site.timezone), row.time("end", site.timezone)
    hours = (end - start).total_seconds() / HOUR_S
    interval = Interval(
        start,
        end,
        state,
        row.number("baseline_mw"),
        Reserves(*(row.number(f"{product}_mw") for product in Product)),
        row.number("delivered_kg") / hours if "delivered_kg" in row.cells and hours > 0 else 0.0,
    )
    if reason := why_undeliverable(interval, site.electrolyzer):
        raise InputError(f"{row.place}: {reason}.")
    return interval
