"""The answer at a glance: is the plant delivering what was sold?"""

from collections.abc import Sequence
from typing import NamedTuple

from compliance.audit import Audit
from compliance.operation.log import RESOLUTION_MW
from fcr_core.products import Product, Reserves
from fcr_core.storage.journal.records import Flag, Record
from fcr_core.verdict import Verdict

STALE_S = 5.0
LATELY_S = 30.0
"""A breach or a gap colours the answer for this long after it ends."""


class Delivery(NamedTuple):
    verdict: Verdict
    headline: str
    reason: str


def is_stale(record: Record | None, now_s: float) -> bool:
    return record is None or abs(now_s - record.time_s) > STALE_S


def delivery(record: Record | None, audits: Sequence[Audit], now_s: float) -> Delivery:
    """`audits` cover the last `LATELY_S`."""
    if record is None:
        return _unknown("The controller has recorded nothing in this data folder.")
    if is_stale(record, now_s):
        return _unknown("The controller's last record is stale. It has stopped, or cannot write its journal.")
    if record.flags & Flag.DRY_RUN:
        return _unknown("This is a dry run: nothing is written to the PLC.")
    sold, maintained = record.sold, record.maintained
    breaches = [
        each for audit in audits for each in audit.breaches if each.end.timestamp() > now_s - LATELY_S
    ]
    if breaches:
        return _failing(f"The audit finds a breach of '{breaches[-1].rule}': {breaches[-1].cause}.")
    if missing := _short(sold, maintained):
        return _failing(f"The plant is short of {missing}.")
    if not any(sold):
        return _nothing_sold(record)
    gaps = [each for audit in audits for each in audit.gaps if each.end.timestamp() > now_s - LATELY_S]
    if gaps or record.power_mw is None:
        return _unknown(f"The audit cannot judge: {gaps[-1].cause if gaps else 'no measured power'}.")
    return Delivery(Verdict.PASS, "Delivering", f"Sold and held: {_listed(sold)}.")


def _nothing_sold(record: Record) -> Delivery:
    if record.flags & Flag.NO_PLAN:
        return _unknown("The controller has no plan for this time, and holds no reserve.")
    if record.flags & Flag.NO_LINK:
        return _unknown("The PLC does not answer. No reserve is sold for this hour.")
    return Delivery(Verdict.PASS, "Nothing sold", "No reserve is owed in this hour.")


def _unknown(reason: str) -> Delivery:
    return Delivery(Verdict.UNJUDGED, "Unknown", reason)


def _failing(reason: str) -> Delivery:
    return Delivery(Verdict.FAIL, "Not delivering", reason)


def _short(owed: Reserves, held: Reserves) -> str:
    return _listed(Reserves(*(max(owes - holds, 0.0) for owes, holds in zip(owed, held, strict=True))))


def _listed(reserves: Reserves) -> str:
    return ", ".join(
        f"{mw:.2f} MW {product.label}"
        for product, mw in zip(Product, reserves, strict=True)
        if mw > RESOLUTION_MW
    )
