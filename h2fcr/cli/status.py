"""`h2fcr status`."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from fcr_core.errors import InputError
from fcr_core.times import from_epoch, local
from h2fcr.cli import options
from h2fcr.cli.output import NOT_A_PASS, console, new_table, print_json

if TYPE_CHECKING:
    from fcr_core.site import Site
    from h2fcr.web.status import Status
    from scheduler.trading.alarms import Alarm

_ANY_WIDTH = 1000


def status(
    hours: Annotated[bool, Option("--hours", help="Add the coming hours as a table.")] = False,
    history: Annotated[
        bool, Option("--history", help="Add the last day's alarms, and the last week's changes by hand.")
    ] = False,
    as_notice: Annotated[
        bool, Option("--notice", help="Print only the notice of the sold hours at risk.")
    ] = False,
    acknowledge_all: Annotated[
        bool, Option("--acknowledge", help="Acknowledge the alarms that it shows.")
    ] = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Say whether the plant delivers, what is wrong and what is to be done. It exits with 1 if a sale is in
    danger.

    Example: h2fcr status --site site.toml --data data
    """
    from fcr_core.storage.instructions import current_user
    from h2fcr.web.audits import HourlyAudits
    from h2fcr.web.status import read_status
    from scheduler.trading.alarms import Priority, acknowledge
    from scheduler.trading.exposure import notice
    from scheduler.trading.ledger import open_ledger

    site = options.site_from(site_name, overrides)
    if not data.is_dir():
        raise InputError(f"{data} is no data folder. Name the services' one with --data.")
    found = read_status(data, site, HourlyAudits(data, site), time.time())
    text = notice(found.exposures, found.sold, site, found.now)
    if as_json:
        print_json(_json(found, site) | {"notice": text or None})
    elif as_notice:
        console.print(text or "No sold hour is at risk.\n", end="")
    else:
        _print(found, site)
        if hours:
            _print_hours(found, site, data)
        if history:
            _print_history(found, site, data)
    if acknowledge_all and found.alarms:
        with open_ledger(data) as ledger:
            acknowledge(ledger, (each.key for each in found.alarms), found.now_s, current_user())
    is_grave = found.delivery.verdict == "fail" or any(
        each.priority is Priority.HIGH for each in found.alarms
    )
    if is_grave and not (as_notice or acknowledge_all):
        raise Exit(NOT_A_PASS)


def _print(found: "Status", site: "Site") -> None:
    from h2fcr.web import answers

    simulated = ", simulated" * (found.origin == "simulated")
    console.print(
        f"{site.plant_name}, {site.electrolyzer.max_mw:g} MW in {site.market.zone}{simulated}, at "
        f"{local(found.now_s, site.timezone)}\n"
    )
    for name, answer in (
        ("Delivery", answers.delivering(found)),
        ("Reserves", answers.activation(found)),
        ("Plant", answers.plant(found, site)),
    ):
        console.print(f"{name + ':':<10}{answer.headline}. {answer.detail}")
    console.print("\nAlarms:" if found.alarms or found.unreadable else "\nNo alarms.")
    for line in (
        *(_alarm_line(each, site) for each in found.alarms),
        *([] if found.fault else found.unreadable),
    ):
        console.print(f"  {line}")
    console.print("\nTo do:")
    for task in answers.tasks(found, site):
        console.print(
            f"  {'Now' if task.due <= found.now else 'By ' + local(task.due.timestamp(), site.timezone)}: "
            f"{task.text}"
        )
    if found.instructions:
        console.print("\nDeclared:", *(f"  {each.describe(site)}" for each in found.instructions), sep="\n")


def _alarm_line(alarm: "Alarm", site: "Site") -> str:
    line = f"{alarm.priority.upper()}, {local(alarm.raised_s, site.timezone)}: {alarm.text}"
    if alarm.acknowledged_s:
        line += f" Acknowledged {local(alarm.acknowledged_s, site.timezone)} by {alarm.acknowledged_by}."
    return line + (f" Cleared {local(alarm.cleared_s, site.timezone)}." if alarm.cleared_s else "")


def _print_hours(found: "Status", site: "Site", data: Path) -> None:
    from h2fcr.web.hours import Trades

    products = found.products(site)
    numbers = ("Baseline", *(each.label for each in products), "Bought", "To trade")
    table = new_table("Hour", "State", *numbers, "", numbers=numbers)
    for hour in Trades(data, site, found).hours():
        figures = (
            hour.baseline_mw,
            *(hour.sold.of(each) or None for each in products),
            hour.bought_mw,
            hour.departure_mw or None,
        )
        remark = ", ".join(filter(None, (hour.remark, "at risk" * any(hour.at_risk))))
        start = f"{hour.start.astimezone(site.timezone):%a %H:%M}"
        table.add_row(start, hour.state, *("" if mw is None else f"{mw:.1f}" for mw in figures), remark)
    # Squeezed into a narrow terminal, each hour would take several lines.
    table.width = console.measure(table, options=console.options.update_width(_ANY_WIDTH)).maximum
    console.print("\nThe hours, in MW:", table, sep="\n")


def _print_history(found: "Status", site: "Site", data: Path) -> None:
    from fcr_core.times import DAY_S
    from scheduler.trading.ledger import view_ledger

    console.print(
        "\nAlarms of the last day:", *(f"  {_alarm_line(each, site)}" for each in found.history), sep="\n"
    )
    with view_ledger(data) as ledger:
        rows = ledger.execute("SELECT * FROM actions WHERE time_s > ?", (found.now_s - 7 * DAY_S,)).fetchall()
    lines = (f"  {local(time_s, site.timezone)}, {user}: {text}" for time_s, user, text in rows)
    console.print("\nChanges by hand in the last week:", *lines, sep="\n")


def _json(found: "Status", site: "Site") -> dict[str, object]:
    from h2fcr.reports.trading import hours_json
    from h2fcr.web import answers

    def alarm(each: "Alarm") -> dict[str, object]:
        cells = asdict(each) | {"priority": each.priority}
        return {
            name.removesuffix("_s"): from_epoch(value) if isinstance(value, float) else value
            for name, value in cells.items()
        }

    return {
        "delivery": found.delivery.verdict,
        "answers": {
            "delivery": answers.delivering(found)._asdict(),
            "activation": answers.activation(found)._asdict(),
            "plant": answers.plant(found, site)._asdict(),
        },
        "alarms": list(map(alarm, found.alarms)),
        "endangered": [
            row | {"cause": each.words} for each in found.exposures for row in hours_json(each.short)
        ],
        "tasks": [{"due": each.due, "text": each.text} for each in answers.tasks(found, site)],
        "instructions": [each.model_dump() for each in found.instructions],
    }
