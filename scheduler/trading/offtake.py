"""How much of the hydrogen contract has been delivered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.site import Site
from fcr_core.storage.journal.reader import first_record, last_record
from fcr_core.storage.journal.records import Record
from fcr_core.times import from_epoch
from scheduler.bidding.position import with_fixed_weeks
from scheduler.contract import offtake_share, period_around
from scheduler.trading.ledger import Ledger
from scheduler.trading.plans import PlanRow, plan_rows

_COUNTER = "delivered_kg"


@dataclass(frozen=True, slots=True)
class ContractStanding:
    start: datetime
    end: datetime
    required_kg: float
    """For the whole period."""
    measured_kg: float
    assumed_kg: float
    """For the time that the plant's counter does not cover: as planned, or else the contract's share."""

    @property
    def delivered_kg(self) -> float:
        return self.measured_kg + self.assumed_kg

    @property
    def owed_kg(self) -> float:
        return max(self.required_kg - self.delivered_kg, 0.0)


def last_known(folder: Path, site: Site, moment: datetime, point: str) -> Record | None:
    """The last record that holds a point. For one that the PLC lacks, the journal is not searched through."""
    record = last_record(folder, moment.timestamp())
    if record is None or getattr(record, point) is not None:
        return record
    return last_record(folder, moment.timestamp(), point) if point in mapped_points(site) else None


def note_counter(ledger: Ledger, folder: Path, site: Site, now: datetime) -> None:
    """Keep a reading of the running total, so that a reset of it loses no more than the time since."""
    if record := last_known(folder, site, now, _COUNTER):
        ledger.execute("INSERT OR IGNORE INTO offtake VALUES (?, ?)", (record.time_s, record.delivered_kg))


def contract_standing(
    ledger: Ledger, folder: Path, site: Site, at: datetime, now: datetime
) -> ContractStanding:
    """The period that holds `at`, up to then. What lies after `now` is taken from the plan."""
    opens, closes = period_around(with_fixed_weeks(site), at)
    required_kg = site.hydrogen.period_min_kg

    def assumed_kg(start: datetime, end: datetime) -> float:
        rows = plan_rows(ledger, start, end)
        covered = [(max(row.start, start), min(row.end, end)) for row in rows]
        shares = [offtake_share(site, each, (opens, closes)) for each in [(start, end), *covered]]
        return required_kg * (shares[0] - sum(shares[1:])) + planned(
            rows, start, end, lambda row: row.delivered_kg
        )

    last = last_known(folder, site, min(at, now), _COUNTER)
    first = last and last.time_s >= opens.timestamp() and first_record(folder, opens.timestamp(), _COUNTER)
    if not last or not first:
        return ContractStanding(opens, closes, required_kg, 0.0, assumed_kg(opens, at))
    between = ledger.execute(
        "SELECT total_kg FROM offtake WHERE time_s BETWEEN ? AND ? ORDER BY time_s",
        (first.time_s, last.time_s),
    )
    totals_kg = [first.delivered_kg or 0.0, *(kg for (kg,) in between), last.delivered_kg or 0.0]
    # A total that falls was reset or replaced. Counting nothing for that step errs towards delivering more.
    measured_kg = sum(max(after - before, 0.0) for before, after in pairwise(totals_kg))
    unmeasured_kg = assumed_kg(opens, from_epoch(first.time_s)) + assumed_kg(from_epoch(last.time_s), at)
    return ContractStanding(opens, closes, required_kg, measured_kg, unmeasured_kg)


def planned(
    rows: Sequence[PlanRow], start: datetime, end: datetime, amount: Callable[[PlanRow], float]
) -> float:
    """The sum of an amount over a span, where a row partly inside it gives that part."""
    shares = ((min(row.end, end) - max(row.start, start)) / (row.end - row.start) for row in rows)
    return sum((amount(row) * max(share, 0.0) for row, share in zip(rows, shares, strict=True)), 0.0)
