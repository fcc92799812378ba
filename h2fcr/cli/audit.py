"""`h2fcr audit`."""

import math
from typing import TYPE_CHECKING

from typer import Exit

from fcr_core.errors import InputError
from fcr_core.times import iso
from fcr_core.verdict import Verdict
from h2fcr.cli import options
from h2fcr.cli.output import NOT_A_PASS, console, new_table, print_json

if TYPE_CHECKING:
    from compliance.audit import Audit


def audit(
    start: options.Start = None,
    end: options.End = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Judge from the journal whether what was sold was delivered, and write audit.html.

    Example: h2fcr audit --start 2025-03-01T14:00 --end 2025-03-01T15:00
    """
    from compliance.audit import audit as judge
    from fcr_core.journal.reader import read_records
    from fcr_core.rules import load_rules
    from fcr_core.store import origin_of
    from h2fcr.reports.audit import write_audit_report

    site = options.site_from(site_name, overrides)
    first, last = options.time_from(start, site), options.time_from(end, site)
    origin = origin_of(data)
    records = read_records(
        data, first.timestamp() if first else -math.inf, last.timestamp() if last else math.inf
    )
    if origin is None or records.empty:
        raise InputError(f"{data}: the journal has no records in that time.")
    result = judge(records, load_rules(site.market.rules))
    write_audit_report(out / "audit.html", result, origin, site)
    if as_json:
        print_json(audit_json(result) | {"origin": origin})
    else:
        print_audit(result)
        console.print(f"Wrote {out / 'audit.html'}, from {origin} records")
    if result.verdict is not Verdict.PASS:
        raise Exit(NOT_A_PASS)


def audit_json(result: "Audit") -> dict[str, object]:
    event_keys = ("product", "start", "end", "peak_mw", "verdict")
    return {
        "verdict": result.verdict,
        "events": [{key: getattr(event, key) for key in event_keys} for event in result.events],
        "breaches": [vars(breach) for breach in result.breaches],
        "gaps": [vars(gap) for gap in result.gaps],
    }


def print_audit(result: "Audit") -> None:
    console.print(f"Audit of {iso(result.start)} to {iso(result.end)}: {result.verdict.upper()}")
    table = new_table("Event", "Start", "Seconds", "Peak MW", "Verdict", numbers=("Seconds", "Peak MW"))
    for event in result.events:
        seconds = (event.end - event.start).total_seconds()
        table.add_row(
            event.product.label, iso(event.start), f"{seconds:.0f}", f"{event.peak_mw:.2f}", event.verdict
        )
    console.print(table if result.events else "No events.")
    for breach in result.breaches:
        console.print(f"Breach of {breach.rule}: {iso(breach.start)} to {iso(breach.end)}")
    for gap in result.gaps:
        console.print(f"Gap: {iso(gap.start)} to {iso(gap.end)}")
