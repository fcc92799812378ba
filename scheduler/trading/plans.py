"""The plan in force: its rows in the store, and `plan.csv` for the controller."""

import json
import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from fcr_core.errors import RunError
from fcr_core.inputs.plan_file import PLAN_COLUMNS
from fcr_core.plan import Interval, PlannedState, why_undeliverable
from fcr_core.products import Reserves
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.storage.store import PLAN_FILE
from fcr_core.terms import market_day, terms_on
from fcr_core.times import from_epoch, iso
from scheduler.trading.ledger import Ledger, archive


class PlanRow(NamedTuple):
    """The columns of `plan.csv`, then how the row stands to the power that was bought for it."""

    start: datetime
    end: datetime
    state: PlannedState
    baseline_mw: float
    fcr_n_mw: float
    fcr_d_up_mw: float
    fcr_d_down_mw: float
    purchase_mw: float
    hydrogen_kg: float
    delivered_kg: float
    storage_kg: float
    bought_mw: float | None
    """None until the day-ahead result is in."""
    departure_mw: float
    """What the row uses, less what was bought."""
    departure_eur: float
    """The expected cost of that departure."""

    @property
    def sold(self) -> Reserves:
        return Reserves(self.fcr_n_mw, self.fcr_d_up_mw, self.fcr_d_down_mw)


class PlanRecord(NamedTuple):
    id: int
    made_s: float
    start_s: float
    """Rows before this are from earlier plans."""
    last_result: int
    shortfall_kg: float


def plan_rows(ledger: Ledger, start: datetime, end: datetime | None = None) -> list[PlanRow]:
    """The rows that overlap a span, each as it is in force or was when its time came."""
    rows = ledger.execute(
        f"SELECT start_s, end_s, {', '.join(PlanRow._fields[2:])} FROM plan_rows "
        "WHERE start_s > ?1 - 3600 AND end_s > ?1 AND start_s < ?2 ORDER BY start_s",
        (start.timestamp(), end.timestamp() if end else math.inf),
    )
    return [
        PlanRow(from_epoch(start_s), from_epoch(end_s), PlannedState(state), *rest)
        for start_s, end_s, state, *rest in rows
    ]


def row_at(ledger: Ledger, moment: datetime) -> PlanRow | None:
    return next(iter(plan_rows(ledger, moment, moment + timedelta(milliseconds=1))), None)


def last_plan(ledger: Ledger) -> PlanRecord | None:
    row = ledger.execute(f"SELECT {', '.join(PlanRecord._fields)} FROM plans ORDER BY id DESC").fetchone()
    return PlanRecord(*row) if row else None


def put_in_force(
    ledger: Ledger,
    folder: Path,
    site: Site,
    rows: Sequence[PlanRow],
    inputs: Mapping[str, object],
    now: datetime,
    last_result: int,
    shortfall_kg: float,
) -> None:
    """Replace the plan from the first of these rows on. If the file cannot be written, nothing changes."""
    for row in rows:
        if reason := _why_refused(row, site):
            raise RunError(f"the new plan is not put in force, since from {iso(row.start)} {reason}.")
    start_s = rows[0].start.timestamp()
    file = archive(ledger, PLAN_FILE, plan_text(rows).encode(), now.timestamp())
    plan_id = ledger.execute(
        "INSERT INTO plans VALUES (NULL, ?, ?, ?, ?, ?, ?)",
        (now.timestamp(), start_s, last_result, shortfall_kg, json.dumps(inputs), file),
    ).lastrowid
    ledger.execute("DELETE FROM plan_rows WHERE start_s >= ?", (start_s,))
    ledger.executemany(
        f"INSERT INTO plan_rows VALUES ({'?, ' * len(PlanRow._fields)}?)",
        [(row.start.timestamp(), row.end.timestamp(), *row[2:], plan_id) for row in rows],
    )
    yesterday = terms_on(site.market, market_day(site.market, rows[0].start) - timedelta(days=1))
    # A row from before the site's limits were changed would make the controller refuse the whole file.
    in_force = [row for row in plan_rows(ledger, yesterday.start) if not _why_refused(row, site)]
    write_text(folder / PLAN_FILE, plan_text(in_force))


def plan_text(rows: Sequence[PlanRow]) -> str:
    """`plan.csv`, with the columns about bought power after the usual ones."""
    header = (*PLAN_COLUMNS, *PlanRow._fields[len(PLAN_COLUMNS) :])
    lines = [
        (
            iso(row.start),
            iso(row.end),
            row.state,
            *("" if each is None else str(round(each, 6) + 0.0) for each in row[3:]),
        )
        for row in rows
    ]
    return "".join(",".join(line) + "\n" for line in (header, *lines))


def _why_refused(row: PlanRow, site: Site) -> str | None:
    return why_undeliverable(
        Interval(row.start, row.end, row.state, row.baseline_mw, row.sold), site.electrolyzer
    )
