"""`h2fcr sweep`."""

import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from h2fcr.cli import options, reading
from h2fcr.cli.output import COULD_NOT_RUN, NOT_A_PASS, console, new_table, print_json
from h2fcr.cli.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from fcr_core.site import Site
    from scheduler.sweep.cases import Case

SAVED_FOLDER = "sweep-cases"

log = logging.getLogger(__name__)


@reading.price_options
def sweep(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files.")],
    vary: Annotated[list[str], Option(metavar="KEY=V1,V2...", help="A site key's values; repeatable.")],
    start: options.Start = None,
    hours: options.Hours = None,
    time_limit_s: options.TimeLimit = options.DEFAULT_TIME_LIMIT_S,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Plan every combination of some site keys, and write sweep.csv and sweep.html.

    Run the same command again to resume an interrupted sweep.

    Example: h2fcr sweep prices.csv --vary hydrogen.price_eur_per_kg=1,2,3 --hours 168
    """
    from fcr_core.inputs.prices import interval_ends
    from fcr_core.storage.csv_file import write_csv
    from h2fcr.cli.workers import open_executor
    from h2fcr.reports.page import local_time
    from h2fcr.reports.sweep import case_rows, write_sweep_report
    from scheduler.sweep.cases import case_table, make_cases, parse_grid
    from scheduler.sweep.run import run_sweep

    site, grid = options.site_from(site_name, overrides), parse_grid(vary)
    cases = make_cases(site, grid)
    sites = [case.site for case in cases if case.site]
    prices_of = _price_reader(files, sites, options.time_from(start, site), hours)
    prices = prices_of(sites[0])
    with open_executor(workers, cluster) as executor, progress_bar("Planning cases") as progress:
        cases = run_sweep(cases, prices_of, executor, out / SAVED_FOLDER, time_limit_s, progress)

    warnings = _warnings(cases)
    for warning in warnings:
        log.warning("%s", warning)
    span = " to ".join(
        local_time(each, site.timezone) for each in (prices.index[0], interval_ends(prices)[-1])
    )
    write_csv(case_table(cases), out / "sweep.csv")
    write_sweep_report(out / "sweep.html", cases, grid, span, warnings)
    if as_json:
        print_json({"cases": [{"set": case.keys, **case.figures(), "error": case.error} for case in cases]})
    else:
        headers, rows = case_rows(cases)
        table = new_table(*headers, numbers=tuple(headers[len(grid) :]))
        for row in rows:
            table.add_row(*row)
        console.print(table)
        console.print(f"Wrote {out / 'sweep.csv'} and {out / 'sweep.html'}")
    if all(case.error for case in cases):
        raise Exit(COULD_NOT_RUN)
    if any(not case.totals or case.totals.shortfall_kg for case in cases):
        raise Exit(NOT_A_PASS)


def _price_reader(
    files: list[Path], sites: list["Site"], start: datetime | None, hours: int | None
) -> Callable[["Site"], "pd.DataFrame"]:
    """Reads once for each zone, with every product that any case sells, so that cases share their hours."""
    from fcr_core.inputs.prices import horizon, read_prices
    from fcr_core.site import with_keys

    products = sorted({product for site in sites for product in site.market.products})
    tables = {
        zone: horizon(read_prices(files, with_keys(site, {"market.products": products})), start, hours)
        for zone, site in {site.market.zone: site for site in sites}.items()
    }
    return lambda site: tables[site.market.zone]


def _warnings(cases: list["Case"]) -> list[str]:
    from scheduler.sweep.cases import YEAR_HOURS

    warnings = [f"The case {case.label} failed: {case.error}" for case in cases if case.error]
    planned = [case.totals for case in cases if case.totals]
    if short := sum(totals.shortfall_kg > 0 for totals in planned):
        warnings.append(
            f"{short} of {len(cases)} cases fall short of their contract, at no cost to their profit."
        )
    if large := [case for case in cases if case.totals and case.totals.warnings]:
        of_first = large[0].totals.warnings if large[0].totals else []
        warnings += [f"With {large[0].label}: {each}" for each in of_first]
        warnings += [f"In all, {len(large)} cases have warnings of this kind."] * (len(large) > 1)
    if unproven := sum(not totals.optimal for totals in planned):
        warnings.append(f"{unproven} of {len(cases)} cases met the time limit: sweep.csv has their bounds.")
    if (
        planned
        and planned[0].hours < 0.99 * YEAR_HOURS
        and any(case.site and case.site.investment for case in cases)
    ):
        warnings.append(f"The owner's figures scale {planned[0].hours:,.0f} hours of prices up to a year.")
    return warnings
