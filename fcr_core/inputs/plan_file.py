"""Reading `plan.csv`."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcr_core.errors import H2fcrError, InputError
from fcr_core.inputs.tables import Table, read_table
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.header import key
from fcr_core.plan import Interval, Plan, PlannedState, why_undeliverable
from fcr_core.products import DEFAULT_PRODUCTS, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.journal.index import last_note
from fcr_core.storage.journal.notes import Sale, sales_in
from fcr_core.storage.journal.records import NoteKind
from fcr_core.times import HOUR_S, from_epoch

STACK_COLUMNS = ("stacks_on", "stacks_standby")
_CONTROL_COLUMNS = ("start", "end", "state", "baseline_mw", *(f"{each}_mw" for each in DEFAULT_PRODUCTS))


def plan_columns(site: Site) -> tuple[str, ...]:
    """The columns of `plan.csv`. A product that is not sold by default comes last, so that none moves."""
    others = (f"{each}_mw" for each in site.market.listed_products if each not in DEFAULT_PRODUCTS)
    stacks = STACK_COLUMNS if site.electrolyzer.stacks > 1 else ()
    return (*_CONTROL_COLUMNS, "purchase_mw", "hydrogen_kg", "delivered_kg", "storage_kg", *stacks, *others)


def read_plan(path: Path, site: Site) -> Plan:
    """The plan in a file, refused if the site's plant could not carry it out."""
    table = read_table(path, site, _CONTROL_COLUMNS)
    intervals = list(_intervals(table))
    if not intervals:
        raise InputError(f"{path}: the plan has no rows.")
    table.tell_use()
    for index, interval in enumerate(intervals):
        if reason := why_undeliverable(interval, site):
            raise InputError(f"{table.place(index)}: {reason}.")
    try:
        return Plan(intervals)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def salvaged_plan(path: Path, site: Site) -> Plan | None:
    """What can be followed of a data folder's plan that `read_plan` refuses, within the plant's limits.

    If the file cannot be read at all, that is the plan which the folder's journal noted last.
    """
    try:
        intervals = list(Plan(_intervals(read_table(path, site, _CONTROL_COLUMNS))).intervals)
    except InputError:
        intervals = []
    with suppress(H2fcrError):
        if (
            not intervals
            and (note := last_note(path.parent, NoteKind.PLAN))
            and note.name == str(path.resolve())
        ):
            intervals = [_as_interval(each, site) for each in sales_in(note)]
    sound = (
        replace(each, stacks_on=None, stacks_standby=None) if why_undeliverable(each, site) else each
        for each in intervals
        if min(each.sold) >= 0
    )
    return Plan(sound) if intervals else None


def _as_interval(sale: Sale, site: Site) -> Interval:
    plant = site.electrolyzer
    runs = any(sale.sold) or (
        sale.baseline_mw > plant.standby_mw and sale.baseline_mw >= plant.lowest_mw - 1e-3
    )
    state = PlannedState.ON if runs else PlannedState.STANDBY if sale.baseline_mw else PlannedState.OFF
    span = from_epoch(sale.start_s), from_epoch(sale.end_s)
    return Interval(*span, state, sale.baseline_mw, sale.sold)


def _intervals(table: Table) -> Iterator[Interval]:
    starts_s, ends_s = table.spans("start", "end")
    megawatts = [
        table.numbers(column) if table.find(column) else np.zeros(len(table))
        for column in ("baseline_mw", *(f"{name}_mw" for name in Product))
    ]
    has_deliveries = table.find("delivered_kg")
    delivered_kg = table.numbers("delivered_kg", blanks=True) if has_deliveries else np.zeros(len(table))
    rows = np.column_stack((starts_s, ends_s, np.nan_to_num(delivered_kg), *megawatts)).tolist()
    on, standby = (_counts(table, column) for column in STACK_COLUMNS)
    for index, (state, row) in enumerate(zip(table.texts("state"), rows, strict=True)):
        start_s, end_s, delivery_kg, baseline_mw, *sold_mw = row
        if key(state) not in tuple(PlannedState):
            raise InputError(f"{table.place(index)}: state is {quoted(state)}, not off, standby or on.")
        if end_s <= start_s:
            raise InputError(f"{table.place(index)}: the interval does not end after it starts.")
        yield Interval(
            from_epoch(start_s),
            from_epoch(end_s),
            PlannedState(key(state)),
            baseline_mw,
            Reserves(*sold_mw),
            delivery_kg * HOUR_S / (end_s - start_s),
            on[index],
            standby[index],
        )


def _counts(table: Table, column: str) -> list[int | None]:
    numbers = table.numbers(column, blanks=True).tolist() if table.find(column) else [math.nan] * len(table)
    for index, number in enumerate(numbers):
        if number < 0 or number % 1 > 0:
            raise InputError(f"{table.place(index)}: {column} is {number:g}. Give a whole number of stacks.")
    return [None if math.isnan(number) else int(number) for number in numbers]
