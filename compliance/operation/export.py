"""Writes the journal as operational files for the TSO: one for each UTC day and each service sold in it.

An export begins early enough for an audit of the files to give the journal's own verdict.
"""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from compliance.operation.audit_window import AuditWindow, days_of
from compliance.operation.evidence import Evidence
from compliance.operation.judge import judge
from compliance.operation.live_list import write_live_list
from compliance.operation.sold import NO_PLAN, SOLD
from compliance.operation.summary import verdict_of
from compliance.operation.tso_columns import exported_records, from_tso, to_tso
from compliance.tso_files import OPERATION, file_name, write_tso_file
from fcr_core.products import FCR_PRODUCTS, PRODUCTS
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import replacing
from fcr_core.storage.journal.day_file import Columns
from fcr_core.storage.store import Origin
from fcr_core.verdict import Verdict

_LEADS_S = (0, 60, 180, 600, 1800)


def lead_in_s(evidence: Evidence) -> int | None:
    """How early the export must begin to show a breach at its very start. Mostly 0; None if nothing helps."""
    start_s, until_s = evidence.start_s, min(evidence.end_s, evidence.start_s + _LEADS_S[-1])
    verdict = _verdict(evidence.windows(start_s, until_s))
    for lead_s in _LEADS_S:
        if _verdict([_read_back(list(evidence.windows(start_s - lead_s, until_s)))]) is verdict:
            return lead_s
    return None


def _read_back(windows: list[AuditWindow]) -> AuditWindow:
    """As an audit of the files would have them."""
    records = exported_records(windows)
    logged = from_tso(pd.DataFrame({"time_s": records["time_s"], **to_tso(records)}))
    return replace(windows[0], end_s=windows[-1].end_s, parts=[logged], plans=[], owed=NO_PLAN)


def _verdict(windows: Iterable[AuditWindow]) -> Verdict:
    breached = incomplete = False
    for window in windows:
        findings = judge(window)
        breached |= bool(findings.breaches)
        incomplete |= any(gap.seconds > window.settings.criteria.max_gap_s for gap in findings.gaps)
        incomplete |= any(each.verdict is Verdict.UNJUDGED for each in findings.responses)
    return verdict_of(breached, incomplete)


class Export(NamedTuple):
    files: list[Path]
    lead_s: int | None
    """How long before the span they begin. None if, even so, they may not get the journal's verdict."""
    live_list: Path | None


def export(
    evidence: Evidence, site: Site, origin: Origin, out: Path, progress: Progress = no_progress
) -> Export:
    """Each file has every service's columns, since one meter measures them all.

    Where nothing was recorded, a few rows without measurements still tell what was sold.
    """
    written: list[Path] = []
    if not evidence.days:
        return Export(written, 0, None)
    lead_s = lead_in_s(evidence)
    for records in _days(evidence, lead_s or 0, progress):
        sold = [product for product in FCR_PRODUCTS if records[f"sold_{product}_mw"].any()] or PRODUCTS[:1]
        first, *others = (out / file_name(site, each, OPERATION, records["time_s"], origin) for each in sold)
        write_tso_file(first, records["time_s"], to_tso(records))
        for path in others:
            with replacing(path) as draft:
                shutil.copyfile(first, draft)
        written += [first, *others]
    head = evidence.chain.head if evidence.chain else None
    is_live = origin is Origin.LIVE and bool(written)
    return Export(written, lead_s, write_live_list(written, head) if is_live else None)


def _days(evidence: Evidence, lead_s: int, progress: Progress) -> Iterator[Columns]:
    """From the first row that was recorded or sold to the last."""
    occupied = evidence.days[0][0] - lead_s, evidence.days[-1][0]
    days = list(days_of(evidence.start_s - lead_s, evidence.end_s, [occupied]))
    for done, (start_s, end_s) in enumerate(days):
        records = exported_records(evidence.windows(start_s, end_s))
        telling = np.flatnonzero(
            ~np.isnan(records["baseline_mw"]) | np.any([records[name] for name in SOLD], axis=0)
        )
        first = 0 if done else int(telling.min(initial=len(records["time_s"])))
        stop = int(telling.max(initial=-1)) + 1 if done == len(days) - 1 else len(records["time_s"])
        if first < stop:
            yield {name: column[first:stop] for name, column in records.items()}
        progress(done + 1, len(days))
