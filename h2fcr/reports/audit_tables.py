"""The audit for a spreadsheet: the hourly statement, and the lists that the page cuts short."""

from pathlib import Path

import pandas as pd

from compliance.audit import Audit
from fcr_core.storage.csv_file import write_csv
from fcr_core.times import iso
from fcr_core.verdict import Verdict


def write_audit_tables(folder: Path, result: Audit, statement: pd.DataFrame) -> None:
    origin = result.origin or "unstated"
    write_csv(statement, folder / "statement.csv")
    limits = list(dict.fromkeys(name for event in result.events for name in event.response_s))
    events = [
        (
            each.product,
            iso(each.start),
            iso(each.end),
            each.peak_mw,
            each.verdict,
            *map(each.response_s.get, limits),
        )
        for each in result.events
    ]
    columns = ["product", "start", "end", "peak_mw", "verdict", *(f"response_{name}_s" for name in limits)]
    write_csv(pd.DataFrame(events, columns=columns).assign(origin=origin), folder / "events.csv")
    findings = [
        *((each, "breach", each.rule, each.cause) for each in result.breaches),
        *((each, "gap", "", each.cause) for each in result.gaps),
        *(
            (each, "unjudged", "", f"{each.product.label}: {each.reason}")
            for each in result.responses
            if each.verdict is Verdict.UNJUDGED
        ),
        *((each, "handover", "", each.kind) for each in result.handovers),
    ]
    rows = [
        (iso(span.start), iso(span.end), *rest)
        for span, *rest in sorted(findings, key=lambda row: row[0].start)
    ]
    table = pd.DataFrame(rows, columns=["start", "end", "finding", "rule", "cause"])
    write_csv(table.assign(origin=origin), folder / "findings.csv")
