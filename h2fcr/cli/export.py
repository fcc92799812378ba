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
    from fcr_core.storage.store import Origin
    from h2fcr.awarded import awarded_reserves

    site = options.site_from(site_name, overrides)
    span = asked_span(start, end, site)
    query = JournalQuery(data, site, *span, as_plan(awarded_reserves(data, *span)))
    with (
        open_journal(query) as evidence,
        progress_bar("Exporting") as report,
    ):
        origin = evidence.origin or Origin.SIMULATED
        files, lead_s, live_list = write_logs(evidence, site, origin, out, report)
    damage = evidence.chain.damage if evidence.chain else []
    problems = [
        f"{each.file_name} fails the chain's check ({each.problem}) and is no part of this export."
        for each in damage
    ]
    problems += [f"{gap.start.date()} has been pruned from the journal." for gap in evidence.gaps]
    if not files:
        raise InputError(
            " ".join([f"{data}: nothing was recorded or sold from {start} to {end}.", *problems])
        )
    if lead_s:
        log.warning(
            "The files begin %d s before --start: the first minutes cannot be judged without.", lead_s
        )
    elif lead_s is None:
        log.warning("An audit of these files may not give the journal's verdict. Choose an earlier --start.")
    for problem in problems:
        log.warning("%s", problem)
    head = evidence.chain.head if evidence.chain else None
    if as_json:
        told = {"files": files, "live_list": live_list, "lead_s": lead_s or 0, "origin": origin}
        print_json(told | {"chain_head": head, "problems": problems})
    else:
        console.print("\n".join(map(str, filter(None, [f"Exported {origin} records:", *files, live_list]))))
    if problems:
        raise Exit(NOT_A_PASS)
