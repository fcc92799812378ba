"""`h2fcr check`."""

import asyncio
import logging
import math
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fcr_core.errors import RunError
from h2fcr.cli import options
from h2fcr.cli.output import NOT_A_PASS, confirm, console, new_table, print_json

if TYPE_CHECKING:
    from controller.check.survey import Survey
    from fcr_core.fieldbus.wiring import Tag

_WRITING = {
    "untried": "Nothing was written, so writing is untried: --write-test tries it without moving the load.",
    "passed": "The PLC took the values that were written back to it.",
    "failed": "The write test failed.",
}

log = logging.getLogger(__name__)


def check(
    write_test: Annotated[
        bool, typer.Option("--write-test", help="Also write back to the PLC the very values that it holds.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before the write test.")] = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Validate the site, read every mapped point for a few seconds, and write nothing unless asked to.

    Example: h2fcr check --site site.toml
    """
    from controller.check.site_check import check_site
    from controller.check.write_test import try_writing
    from fcr_core.rules import load_rules
    from fcr_core.terms import market_day, terms_on
    from fcr_core.verdict import Verdict

    site = options.site_from(site_name, overrides)
    load_rules(site.market.rules)
    terms_on(site.market, market_day(site.market, datetime.now(UTC)))
    result = asyncio.run(check_site(site))
    writing = "untried"
    if write_test and result.verdict is Verdict.PASS:
        log.warning(
            "This writes to %s the values that it holds now, which cannot move the load.", site.plc.url
        )
        if not yes:
            confirm()
        missed = asyncio.run(try_writing(site))
        result.findings.extend(missed)
        writing = (
            "failed" if any(each.level == "error" for each in missed) else "untried" if missed else "passed"
        )
    devices = {survey.device.name: _described(survey) for survey in result.surveys}
    if as_json:
        findings = [finding._asdict() for finding in result.findings]
        print_json(
            {
                "verdict": result.verdict,
                "devices": devices,
                "unreachable": result.unreachable,
                "findings": findings,
                "writing": writing,
            }
        )
    else:
        for name, device in devices.items():
            _show(name, device)
        for level, where, text in result.findings:
            console.print(f"{level.capitalize()}, {where}: {text}")
        if not result.unreachable:
            outcome = "The site is ready." if result.verdict is Verdict.PASS else "Mend the errors first."
            console.print(f"{outcome} {_WRITING[writing]}")
    if result.unreachable:
        problems = " ".join(f"{name}: {why}." for name, why in result.unreachable.items())
        raise RunError(
            f"{problems} The site's keys are valid: check the URL and the device, or start `h2fcr sim`."
        )
    if result.verdict is not Verdict.PASS:
        raise typer.Exit(NOT_A_PASS)


def _described(survey: "Survey") -> dict[str, Any]:
    return {
        "url": survey.device.endpoint.url,
        "points": {tag.name: _point(tag, survey) for tag in survey.tags},
        "round_trip_s": survey.round_trip_s,
        "longest_round_trip_s": survey.longest_round_trip_s,
        "frequency_update_s": survey.update_s,
    }


def _point(tag: "Tag", survey: "Survey") -> dict[str, Any]:
    from controller.check.survey import value_of
    from fcr_core.points import PlantState

    number = survey.numbers[tag.name]
    value, on_modbus = value_of(tag, number), survey.device.endpoint.protocol == "modbus"
    return {
        "place": f"unit {tag.unit} {tag.table} {tag.address}" if on_modbus else tag.node,
        "raw": number if isinstance(number, str) or math.isfinite(number) else str(number),
        "value": value.name.lower() if isinstance(value, PlantState) else value,
        "used_as": tag.role or ("constant" if tag.written else None),
    }


def _show(name: str, device: dict[str, Any]) -> None:
    console.print(f"{name} at {device['url']}")
    table = new_table("Point", "Place", "Raw", "Value", numbers=("Raw", "Value"))
    for point, shown in device["points"].items():
        uses = {None: " (unused)", "standby_frequency_hz": " (stand-by)"} | {point: ""}
        use = uses.get(shown["used_as"], "")
        table.add_row(point + use, shown["place"], _cell(shown["raw"]), _cell(shown["value"]))
    console.print(table)
    if device["round_trip_s"] is not None:
        usual_ms, longest_ms = device["round_trip_s"] * 1000, device["longest_round_trip_s"] * 1000
        console.print(f"Round trip: {usual_ms:.1f} ms, at most {longest_ms:.1f} ms.")
    if update_s := device["frequency_update_s"]:
        console.print(
            f"Update rate of the frequency: {1 / update_s:.1f} a second, every {update_s * 1000:.0f} ms."
        )
    console.print()


def _cell(content: float | str | None) -> str:
    if content is None or isinstance(content, str):
        return content or "none"
    return f"{content:.0f}" if content == int(content) and abs(content) < 1e10 else f"{content:.6g}"
