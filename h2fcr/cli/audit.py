"""`h2fcr audit`."""

import logging
import math
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from fcr_core.errors import InputError
from fcr_core.verdict import Verdict
from h2fcr.cli import options, reading
from h2fcr.cli.audit_output import audit_json, print_audit
from h2fcr.cli.output import NOT_A_PASS, console, print_json
from h2fcr.cli.progress import progress_bar
from h2fcr.cli.workers import open_executor

if TYPE_CHECKING:
    from compliance.operation.evidence import Evidence
    from compliance.operation.journal_evidence import JournalQuery
    from fcr_core.site import Site

_CLUSTER_DAYS_AT_ONCE = 32

log = logging.getLogger(__name__)


@reading.price_options
def audit(
    logs: Annotated[
        list[Path] | None,
        Argument(
            metavar="[LOG]...", help="Logs in the TSOs' format, or folders of them. By default, the journal."
        ),
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    price_files: Annotated[
        list[Path] | None,
        Option(
            "--prices", metavar="FILE", help="Reserve and balancing prices for the statement; repeatable."
        ),
    ] = None,
    plan_file: Annotated[
        Path | None, Option("--plan", metavar="FILE", help="What was sold. By default, the records tell.")
    ] = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Judge whether what was sold was delivered: audit.html, statement.csv, events.csv and findings.csv.

    Example: h2fcr audit --start 2025-03-01T14:00 --end 2025-03-01T15:00 --prices prices.csv
    """
    from compliance.audit import audit_evidence
    from compliance.operation.awards import as_plan
    from compliance.operation.journal_evidence import JournalQuery
    from compliance.operation.log_evidence import log_evidence
    from compliance.operation.sold import JournalledPlan
    from compliance.operation.statement import statement, totals
    from fcr_core.inputs.plan_file import read_plan
    from fcr_core.inputs.prices import read_known_prices
    from fcr_core.storage.journal.notes import sales_of
    from h2fcr.awarded import awarded_reserves
    from h2fcr.reports.audit import write_audit_report
    from h2fcr.reports.audit_tables import write_audit_tables

    site = options.site_from(site_name, overrides)
    span = asked_span(start, end, site)
    prices = read_known_prices(price_files, site, holes=True) if price_files else None
    override = any(each.partition("=")[0].strip() == "market.rules" for each in overrides or [])
    plan = read_plan(plan_file, site) if plan_file else None
    awards = [] if logs else awarded_reserves(data, *span)
    owed = JournalledPlan(-math.inf, sales_of(plan)) if plan else as_plan(awards)
    opened = (
        nullcontext(log_evidence(logs, site, *span, plan))
        if logs
        else open_journal(JournalQuery(data, site, *span, owed, override))
    )
    at_once = _CLUSTER_DAYS_AT_ONCE if cluster else 2 * (workers or os.cpu_count() or 1)
    with opened as evidence, open_executor(workers, cluster) as executor, progress_bar("Auditing") as report:
        result = audit_evidence(evidence, executor, report, at_once)
    money = statement(result, site.market, prices, awards)
    _warn(result.caveats, result.rules, site)
    if prices is not None and totals(money)["capacity_eur"] is None:
        log.warning("The prices do not cover every sold hour. Those hours have no payment in the statement.")
    write_audit_report(out / "audit.html", result, site, money)
    write_audit_tables(out, result, money)
    if as_json:
        print_json(audit_json(result) | totals(money))
    else:
        print_audit(result, totals(money) if prices is not None or awards else None)
        console.print(f"Wrote audit.html, statement.csv, events.csv and findings.csv to {out}")
    if result.verdict is not Verdict.PASS:
        raise Exit(NOT_A_PASS)


def asked_span(start: str | None, end: str | None, site: "Site") -> tuple[float | None, float | None]:
    first, last = options.time_from(start, site), options.time_from(end, site)
    if first and last and last <= first:
        raise InputError(f"--end {end} is not after --start {start}.")
    return first.timestamp() if first else None, last.timestamp() if last else None


def open_journal(query: "JournalQuery") -> AbstractContextManager["Evidence"]:
    from compliance.operation.journal_evidence import journal_evidence
    from fcr_core.storage.journal.index import JOURNAL_FILE
    from fcr_core.storage.store import STORE_FILE, origin_of

    origin, has_journal = origin_of(query.folder), (query.folder / JOURNAL_FILE).is_file()
    if has_journal and origin is None:
        raise InputError(f"{query.folder / STORE_FILE} is missing or empty. Restore it with the journal.")
    if not has_journal:
        raise InputError(f"{query.folder} has no journal. Name the controller's data folder with --data.")
    return journal_evidence(query)


def _warn(caveats: Sequence[str], rules: Sequence[str], site: "Site") -> None:
    for caveat in caveats:
        log.warning("%s", caveat)
    if others := [name for name in rules if name != site.market.rules]:
        log.warning(
            "Judged by %s, as journalled at the time. To overrule that, pass --set market.rules=%s.",
            " and ".join(others),
            site.market.rules,
        )
