"""The plan in force: its rows in the store, and `plan.csv` for the controller."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.plan_file import plan_columns
from fcr_core.plan import Interval, PlannedState, why_undeliverable
from fcr_core.products import Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.files import read_bytes, write_text
from fcr_core.storage.store import PLAN_FILE
from fcr_core.terms import market_day, terms_on
from fcr_core.times import from_epoch, iso
from scheduler.trading.ledger import Ledger, archive, insert, mark, marked_text, rows_by_name

_SOLD_COLUMNS = tuple(f"{product}_mw" for product in Product)
_PURCHASE_COLUMNS = ("bought_mw", "departure_mw", "departure_eur")


class PlanRow(NamedTuple):
    """The columns of `plan.csv`, then how the row stands to the power that was bought for it."""

    start: datetime
    end: datetime
    state: PlannedState
    baseline_mw: float
    sold: Reserves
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
    stacks_on: int | None = None
    stacks_standby: int | None = None
    """None in the plan of a single stack."""

    @property
    def interval(self) -> Interval:
        counts = self.stacks_on, self.stacks_standby
        return Interval(self.start, self.end, self.state, self.baseline_mw, self.sold, 0.0, *counts)

    def cells(self) -> dict[str, Any]:
        """By column name."""
        cells = self._asdict() | dict(zip(_SOLD_COLUMNS, self.sold, strict=True))
        del cells["sold"]
        return cells

    @classmethod
    def from_cells(cls, cells: Mapping[Any, Any]) -> "PlanRow":
        """A reserve that has no column is zero."""
        sold = Reserves(*(cells.get(name, 0.0) for name in _SOLD_COLUMNS))
        known = cls._field_defaults | {**cells, "state": PlannedState(cells["state"]), "sold": sold}
        return cls._make(known[name] for name in cls._fields)


class PlanRecord(NamedTuple):
    id: int
    made_s: float
    start_s: float
    """Rows before this are from earlier plans."""
    last_result: int
    shortfall_kg: float
    inputs: str

    @property
    def basis(self) -> str | None:
        """The fingerprint of the site and the conditions that it was made for."""
        basis: str | None = json.loads(self.inputs).get("basis")
        return basis


def plan_rows(ledger: Ledger, start: datetime, end: datetime | None = None) -> list[PlanRow]:
    """The rows that overlap a span, each as it is in force or was when its time came."""
    cursor = ledger.execute(
        "SELECT * FROM plan_rows WHERE start_s > ?1 - 3600 AND end_s > ?1 AND start_s < ?2 ORDER BY start_s",
        (start.timestamp(), end.timestamp() if end else math.inf),
    )
    return [
        PlanRow.from_cells(row | {"start": from_epoch(row["start_s"]), "end": from_epoch(row["end_s"])})
        for row in rows_by_name(cursor)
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
        if reason := why_undeliverable(row.interval, site):
            raise RunError(f"the new plan is not put in force, since from {iso(row.start)} {reason}.")
    start_s = rows[0].start.timestamp()
    file = archive(ledger, PLAN_FILE, plan_text(rows, site).encode(), now.timestamp())
    plan_id = ledger.execute(
        "INSERT INTO plans VALUES (NULL, ?, ?, ?, ?, ?, ?)",
        (now.timestamp(), start_s, last_result, shortfall_kg, json.dumps(inputs), file),
    ).lastrowid
    ledger.execute("DELETE FROM plan_rows WHERE start_s >= ?", (start_s,))
    for row in rows:
        cells = row.cells()
        cells |= {
            "start_s": cells.pop("start").timestamp(),
            "end_s": cells.pop("end").timestamp(),
            "plan": plan_id,
        }
        insert(ledger, "plan_rows", cells)
    write_plan_file(ledger, folder, site, rows[0].start)


def plan_file_is_whole(ledger: Ledger, folder: Path) -> bool:
    """Whether `plan.csv` is as it was written."""
    try:
        digest = hashlib.sha256(read_bytes(folder / PLAN_FILE)).hexdigest()
    except InputError:
        return False
    return marked_text(ledger, "plan_sha256") in (None, digest)


def write_plan_file(ledger: Ledger, folder: Path, site: Site, start: datetime) -> None:
    """The rows in force, from the day before `start`."""
    yesterday = terms_on(site.market, market_day(site.market, start) - timedelta(days=1))
    # A row from before the site's limits were changed would make the controller refuse the whole file.
    in_force = [
        row for row in plan_rows(ledger, yesterday.start) if not why_undeliverable(row.interval, site)
    ]
    text = plan_text(in_force, site)
    write_text(folder / PLAN_FILE, text)
    mark(ledger, "plan_sha256", hashlib.sha256(text.encode()).hexdigest())


def plan_text(rows: Sequence[PlanRow], site: Site) -> str:
    """`plan.csv`, with the columns about bought power after the usual ones."""
    # The site may have stopped selling a product that these rows still hold.
    held = (name for name, *mw in zip(_SOLD_COLUMNS, *(row.sold for row in rows), strict=True) if any(mw))
    header = tuple(dict.fromkeys((*plan_columns(site), *held, *_PURCHASE_COLUMNS)))
    lines = [
        (
            iso(row.start),
            iso(row.end),
            row.state,
            *("" if each is None else str(round(each, 6) + 0.0) for each in map(row.cells().get, header[3:])),
        )
        for row in rows
    ]
    return "".join(",".join(line) + "\n" for line in (header, *lines))
