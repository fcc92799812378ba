"""`h2fcr export`."""

import logging

from typer import Exit

from fcr_core.errors import InputError
from h2fcr.cli import options
from h2fcr.cli.audit import asked_span, open_journal
from h2fcr.cli.output import NOT_A_PASS, console, print_json
from h2fcr.cli.progress import progress_bar

log = logging.getLogger(__name__)


def export(
    start: options.Start,
    end: options.End,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Write the journal as operational logs in the TSOs' format, a file for each UTC day and service.

    Example: h2fcr export --start 2025-03-01T14:00 --end 2025-03-01T15:00 --set journal.resource=Plant1
    """
    from compliance.operation.awards import as_plan
    from compliance.operation.export import export as write_logs
    from compliance.operation.journal_evidence import JournalQuery
    from fcr_core.store import Origin
    from h2fcr.awarded import awarded_reserves

    site = options.site_from(site_name, overrides)
    span = asked_span(start, end, site)
    query = JournalQuery(data, site, *span, as_plan(awarded_reserves(data, *span)))
    with (
        open_journal(query) as evidence,
        progress_bar("Exporting") as report,
    ):
        origin = evidence.origin or Origin.SIMULATED
        files = write_logs(evidence, site, origin, out, report)
    damage = evidence.chain.damage if evidence.chain else []
    problems = [
        f"{each.file_name} fails the chain's check ({each.problem}) and is no part of this export."
        for each in damage
    ]
    problems += [f"{gap.start.date()} has been pruned from the journal." for gap in evidence.pruned]
    if not files:
        raise InputError(
            " ".join([f"{data}: nothing was recorded or sold from {start} to {end}.", *problems])
        )
    for problem in problems:
        log.warning("%s", problem)
    head = evidence.chain.head if evidence.chain else None
    if as_json:
        print_json({"files": files, "origin": origin, "chain_head": head, "problems": problems})
    else:
        console.print("\n".join(map(str, [f"Exported {origin} records:", *files])))
    if problems:
        raise Exit(NOT_A_PASS)
