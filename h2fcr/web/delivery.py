"""The answer at a glance: is the plant delivering what was sold?"""

from collections.abc import Sequence
from typing import NamedTuple

from compliance.audit import Audit
from compliance.operation.log import RESOLUTION_MW
from fcr_core.products import Reserves
from fcr_core.storage.journal.records import Flag, Record
from fcr_core.verdict import Verdict
from h2fcr.reports.page import rule_in_words
from scheduler.trading.exposure import STALE_S

LATELY_S = 30.0
"""A breach or a gap colours the answer for this long after it ends."""


class Delivery(NamedTuple):
    verdict: Verdict
    headline: str
    reason: str


def is_stale(record: Record | None, now_s: float) -> bool:
    return record is None or abs(now_s - record.time_s) > STALE_S


def delivery(record: Record | None, audits: Sequence[Audit] | None, sold: Reserves, now_s: float) -> Delivery:
    """`audits` cover the last `LATELY_S`, and are None if they could not be made. `sold` is for this hour."""
    owed = f" Sold for this hour: {sold.in_words()}."
    if record is None:
        return _unknown(f"The controller has recorded nothing that can be read in this data folder.{owed}")
    if is_stale(record, now_s):
        return _unknown(f"The controller has stopped, or cannot write its journal.{owed}")
    if record.flags & Flag.DRY_RUN:
        return _unknown("This is a dry run: nothing is written to the PLC.")
    if max(missing := record.sold.less(record.maintained)) > RESOLUTION_MW:
        return _failing(f"The plant is short of {missing.in_words()}.")
    if audits is None:
        return _unknown("The audit cannot read the data folder.")
    since_s = now_s - LATELY_S
    if breaches := [each for audit in audits for each in audit.breaches if each.end.timestamp() > since_s]:
        return _failing(f"{rule_in_words(breaches[-1].rule)}: {breaches[-1].cause}.")
    if not any(record.sold):
        return _nothing_sold(record)
    gaps = [each for audit in audits for each in audit.gaps if each.end.timestamp() > since_s]
    if gaps or record.power_mw is None:
        return _unknown(f"The audit cannot judge: {gaps[-1].cause if gaps else 'no measured power'}.")
    return Delivery(Verdict.PASS, "Delivering", f"Sold and held: {record.sold.in_words()}.")


def _nothing_sold(record: Record) -> Delivery:
    if record.flags & Flag.NO_PLAN:
        return _unknown("The controller has no plan for this time, and holds no reserve.")
    if record.flags & Flag.NO_LINK:
        return _unknown("The PLC does not answer. No reserve is sold for this hour.")
    return Delivery(Verdict.PASS, "Nothing sold", "No reserve is owed in this hour.")


def _unknown(reason: str) -> Delivery:
    return Delivery(Verdict.UNJUDGED, "No evidence", reason)


def _failing(reason: str) -> Delivery:
    return Delivery(Verdict.FAIL, "Not delivering", reason)
