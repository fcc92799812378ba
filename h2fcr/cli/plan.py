"""`h2fcr plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from h2fcr.cli import options
from h2fcr.cli.output import console, new_table, print_json

if TYPE_CHECKING:
    from scheduler.planning import Schedule


def plan(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files.")],
    start: options.Start = None,
    hours: Annotated[int | None, Option(min=1, metavar="N", help="Plan only so many hours.")] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Find the best plan for these prices, and write plan.csv and plan.html.

    Example: h2fcr plan prices.csv --hours 168
    """
    from fcr_core.prices import horizon, read_prices
    from h2fcr.reports.plan import write_plan_report
    from scheduler.planning import make_plan, write_plan

    site = options.site_from(site_name, overrides)
    prices = horizon(read_prices(files, site), options.time_from(start, site), hours)
    schedule = make_plan(site, prices)
    write_plan(schedule.table, out / "plan.csv")
    write_plan_report(out / "plan.html", schedule, prices, site)
    if as_json:
        print_json(plan_json(schedule))
    else:
        print_plan(schedule)
        console.print(f"Wrote {out / 'plan.csv'} and {out / 'plan.html'}")


def plan_json(schedule: "Schedule") -> dict[str, object]:
    money = schedule.money
    return {
        "profit_eur": money.profit_eur,
        "bound_eur": schedule.bound_eur,
        "revenue_eur": money.revenue_eur,
        "cost_eur": money.cost_eur,
        "startups": money.startups,
        "shortfall_kg": schedule.shortfall_kg,
    }


def print_plan(schedule: "Schedule") -> None:
    from h2fcr.reports.plan import cash_flow

    table = new_table("Plan", "EUR", numbers=("EUR",))
    for name, eur in cash_flow(schedule.money).items():
        table.add_row(name, f"{round(eur):,}")
    console.print(table)
