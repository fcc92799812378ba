"""`h2fcr plan`."""

import logging
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from h2fcr.cli import options, reading
from h2fcr.cli.output import NOT_A_PASS, console, new_table, print_json
from h2fcr.cli.progress import progress_bar

if TYPE_CHECKING:
    from fcr_core.site import Site
    from scheduler.schedule import Schedule
    from scheduler.situation import StartingState

_SHORTFALLS_SHOWN = 12

log = logging.getLogger(__name__)


@reading.price_options
def plan(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files.")],
    start: options.Start = None,
    hours: options.Hours = None,
    state: Annotated[
        Literal["on", "standby", "off"] | None,
        Option(help="The plant's state at the start; by default, warm."),
    ] = None,
    storage_kg: Annotated[
        float | None, Option(metavar="KG", help="The tank's level at the start; by default, empty.")
    ] = None,
    delivered_kg: Annotated[
        float | None, Option(metavar="KG", help="What this contract period has delivered before the start.")
    ] = None,
    time_limit_s: options.TimeLimit = options.DEFAULT_TIME_LIMIT_S,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Start from the state that this folder's journal measured.")
    ] = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Find the best plan for these prices, and write plan.csv and plan.html.

    Exits with 1 if the contract cannot be met.

    Example: h2fcr plan prices.csv --hours 168
    """
    from fcr_core.inputs.prices import horizon, read_prices
    from h2fcr.reports.plan import write_plan_report
    from scheduler.contributions import with_contributions
    from scheduler.planning import make_plan, write_plan

    site = options.site_from(site_name, overrides)
    prices = horizon(read_prices(files, site), options.time_from(start, site), hours)
    told: dict[str, Any] = {"state": state, "storage_kg": storage_kg, "delivered_kg": delivered_kg}
    measured = _measured_state(data, site, prices.index[0].to_pydatetime())
    if state:
        plant = site.electrolyzer
        told |= {"ready_in_minutes": plant.cold_start_minutes, "awake_in_minutes": plant.wake_s / 60}
        measured = replace(measured, stacks_warm=None, above_minimum_mw=None if state == "on" else 0.0)
    begins = replace(measured, **{name: value for name, value in told.items() if value is not None})
    with progress_bar(f"Planning, with --time-limit {time_limit_s:g} s") as report:
        schedule = make_plan(site, prices, begins, time_limit_s=time_limit_s, progress=report)
        schedule = with_contributions(site, prices, schedule, begins, time_limit_s)
    write_plan(schedule.table, out / "plan.csv")
    write_plan_report(out / "plan.html", schedule, prices, site)
    if as_json:
        print_json(plan_json(schedule))
    else:
        print_plan(schedule)
        console.print(f"Wrote {out / 'plan.csv'} and {out / 'plan.html'}")
    _warn(schedule, site)
    if schedule.shortfalls:
        raise Exit(NOT_A_PASS)


def _measured_state(data: Path | None, site: "Site", at: datetime) -> "StartingState":
    from scheduler.situation import WARM_AND_EMPTY

    if data is None:
        return WARM_AND_EMPTY
    from fcr_core.storage.journal.reader import last_record
    from scheduler.trading.ledger import open_ledger
    from scheduler.trading.measured import starting_state

    if last_record(data, at.timestamp()) is None:
        log.warning("Warning: %s holds no measurement from before the plan's start, and is not used.", data)
        return WARM_AND_EMPTY
    with open_ledger(data) as ledger:
        begins = starting_state(ledger, data, site, at, datetime.now(UTC))
    log.info(
        "From %s: the plant is %s, the tank holds %.0f kg, and this period has delivered %.0f kg.",
        data,
        begins.state,
        begins.storage_kg,
        begins.delivered_kg or 0,
    )
    return begins


def _warn(schedule: "Schedule", site: "Site") -> None:
    for warning in schedule.warnings:
        log.warning("Warning: %s", warning)
    for shortfall in schedule.shortfalls[:_SHORTFALLS_SHOWN]:
        log.warning("%s", shortfall.describe(site.timezone))
    if len(schedule.shortfalls) > _SHORTFALLS_SHOWN:
        log.warning(
            "In all, %d periods are %s kg short. plan.html lists them.",
            len(schedule.shortfalls),
            f"{schedule.shortfall_kg:,.1f}",
        )


def plan_json(schedule: "Schedule") -> dict[str, object]:
    money = schedule.money
    return {
        "profit_eur": money.profit_eur,
        "bound_eur": schedule.bound_eur,
        "gap": schedule.gap,
        "outcome": schedule.outcome,
        "revenue_eur": money.revenue_eur,
        "cost_eur": money.cost_eur,
        "startups": money.startups,
        "shortfall_kg": schedule.shortfall_kg,
        "shortfalls": [asdict(each) | {"unit": each.unit} for each in schedule.shortfalls],
        "warnings": schedule.warnings,
    } | ({"added_eur": schedule.added_eur} if schedule.added_eur else {})


def print_plan(schedule: "Schedule") -> None:
    from h2fcr.reports.plan import by_market, cash_flow, proof

    for title, amounts_eur in (("Plan", cash_flow(schedule.money)), ("By market", by_market(schedule))):
        table = new_table(title, "EUR", numbers=("EUR",))
        for name, eur in amounts_eur.items():
            table.add_row(name, f"{round(eur):,}")
        if amounts_eur:
            console.print(table)
            console.print()
    console.print(proof(schedule))
