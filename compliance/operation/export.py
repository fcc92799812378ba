"""The journal as operational files for the TSO: one for each UTC day and each service sold in it."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from compliance.operation.evidence import Evidence
from compliance.operation.sold import SOLD
from compliance.operation.stretch import JUDGED_FIELDS, Stretch, days_of
from compliance.operation.tso_columns import to_tso
from compliance.tso_files import OPERATION, file_name, write_tso_file
from fcr_core.files import replacing
from fcr_core.journal.day_file import Columns, joined
from fcr_core.products import Product
from fcr_core.progress import Progress, no_progress
from fcr_core.site.model import Site
from fcr_core.store import Origin


def export(
    evidence: Evidence, site: Site, origin: Origin, out: Path, progress: Progress = no_progress
) -> list[Path]:
    """Each file has every service's columns, since one meter measures them all.

    Where nothing was recorded, a few rows without measurements still tell what was sold.
    """
    written: list[Path] = []
    for records in _days(evidence, progress):
        sold = [product for product in Product if records[f"sold_{product}_mw"].any()] or [Product.FCR_N]
        first, *others = (out / file_name(site, each, OPERATION, records["time_s"], origin) for each in sold)
        write_tso_file(first, records["time_s"], to_tso(records))
        for path in others:
            with replacing(path) as draft:
                shutil.copyfile(first, draft)
        written += [first, *others]
    return written


def _days(evidence: Evidence, progress: Progress) -> Iterator[Columns]:
    """From the first row that was recorded or sold to the last."""
    if not evidence.days:
        return
    days = list(days_of(evidence.start_s, evidence.end_s, [(evidence.days[0][0], evidence.days[-1][0])]))
    for done, (start_s, end_s) in enumerate(days):
        records = joined([_own_records(stretch) for stretch in evidence.stretches(start_s, end_s)])
        telling = np.flatnonzero(
            ~np.isnan(records["baseline_mw"]) | np.any([records[name] for name in SOLD], axis=0)
        )
        first = 0 if done else int(telling.min(initial=len(records["time_s"])))
        stop = int(telling.max(initial=-1)) + 1 if done == len(days) - 1 else len(records["time_s"])
        if first < stop:
            yield {name: column[first:stop] for name, column in records.items()}
        progress(done + 1, len(days))


def _own_records(stretch: Stretch) -> Columns:
    records = stretch.records([*JUDGED_FIELDS, *(f"activated_{product}_mw" for product in Product)])
    inside = (records["time_s"] >= stretch.start_s) & (records["time_s"] < stretch.end_s)
    return {name: column[inside] for name, column in records.items()}
