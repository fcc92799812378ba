"""`h2fcr backtest`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from h2fcr.cli import options, reading
from h2fcr.cli.output import NOT_A_PASS, console, new_table, print_json
from h2fcr.cli.progress import progress_bar

if TYPE_CHECKING:
    from fcr_core.site import Site
    from scheduler.backtest.study import Backtest

log = logging.getLogger(__name__)


@reading.price_options
def backtest(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files.")],
    start: options.Start = None,
    end: options.End = None,
    strategy: Annotated[str, Option(metavar="NAME", help="default, simple or paper.")] = "default",
    frequency: options.FrequencyFile = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Trade day by day without foresight, and write backtest.csv, bids.csv and backtest.html.

    Prices before --start serve as the past that forecasts learn from.

    Example: h2fcr backtest prices.csv --start 2025-02-01 --end 2025-03-01
    """
    from fcr_core.inputs.frequency import read_frequency_days
    from fcr_core.inputs.prices.read import read_prices_and_balancing
    from h2fcr.cli.workers import open_executor
    from h2fcr.reports.backtest import warnings_of, write_backtest_report
    from scheduler.backtest.study import run_backtest
    from scheduler.bidding.orders import write_bids
    from scheduler.planning import write_plan

    site = options.site_from(site_name, overrides)
    prices, balancing = read_prices_and_balancing(files, site)
    with open_executor(workers, cluster) as executor, progress_bar("Trading") as progress:
        result = run_backtest(
            site,
            prices,
            executor,
            start=options.time_from(start, site),
            end=options.time_from(end, site),
            strategy=strategy,
            traces=None if frequency is None else read_frequency_days([frequency], site),
            balancing=balancing,
            progress=progress,
        )
    for warning in warnings_of(result, site):
        log.warning("%s", warning)
    for assumption in result.assumptions:
        log.info("%s", assumption)
    write_plan(result.traded.table, out / "backtest.csv")
    write_bids(result.bids, out / "bids.csv")
    write_backtest_report(out / "backtest.html", result, site)
    if as_json:
        print_json(_backtest_json(result, site))
    else:
        _print_backtest(result, site)
        console.print(f"Wrote {out / 'backtest.csv'}, {out / 'bids.csv'} and {out / 'backtest.html'}")
    if result.traded.shortfalls:
        raise Exit(NOT_A_PASS)


def _backtest_json(result: "Backtest", site: "Site") -> dict[str, object]:
    from scheduler.backtest.summary import by_month, by_source

    return {
        "profit_eur": result.traded.profit_eur,
        "perfect_foresight_eur": result.perfect_foresight.profit_eur,
        "no_reserves_eur": result.no_reserves.profit_eur,
        "simple_eur": result.simple.profit_eur,
        "distance_closed": result.distance_closed,
        "assumptions": result.assumptions,
        "shortfall_kg": result.traded.shortfall_kg,
        "strategy": result.strategy,
        "start": result.traded.table["start"].iloc[0],
        "end": result.traded.table["end"].iloc[-1],
        "storage_kg": result.traded.left_kg,
        "sources_eur": by_source(result)["profit_eur"].to_dict(),
        "months": by_month(result, site).reset_index(names="month").to_dict("records"),
    }


def _print_backtest(result: "Backtest", site: "Site") -> None:
    from h2fcr.reports.backtest import distance_text, headers, month_rows, source_rows

    names = headers(result)
    for title, rows in (("Month", month_rows(result, site)), ("Source", source_rows(result))):
        table = new_table(f"{title}, EUR", *names, numbers=tuple(names))
        for label, *amounts in rows:
            table.add_row(str(label), *(f"{round(float(each)):,}" for each in amounts))
        console.print(table)
        console.print()
    if distance := distance_text(result):
        console.print(distance)
