"""Checking each device of a site. Drivers are only ever asked to read."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.check import findings
from controller.check.findings import CheckFinding
from controller.check.guesses import guess, is_plausible
from controller.check.survey import Survey, another_controller_beats, needed_pause_s, survey, value_of
from controller.links.driver import Driver
from controller.links.link import LinkError
from controller.links.site_link import open_drivers
from fcr_core.fieldbus.wiring import Device, lines_of, site_devices
from fcr_core.site import Site
from fcr_core.verdict import Verdict

SURVEY_S = 3.0


class SiteCheck(NamedTuple):
    surveys: list[Survey]
    unreachable: dict[str, str]
    """By device, why."""
    findings: list[CheckFinding]

    @property
    def verdict(self) -> Verdict:
        if any(finding.level == "error" for finding in self.findings):
            return Verdict.FAIL
        return Verdict.UNJUDGED if self.unreachable else Verdict.PASS


async def check_site(site: Site, duration_s: float = SURVEY_S) -> SiteCheck:
    devices = site_devices(site)
    drivers, check = open_drivers(devices), SiteCheck([], {}, [])
    try:
        await asyncio.gather(
            *(_check_line(line, drivers, site, duration_s, check) for line in lines_of(devices))
        )
    finally:
        await asyncio.gather(*(driver.close() for driver in drivers.values()))
    check.surveys.sort(key=lambda result: devices.index(result.device))
    check.findings.extend(findings.of_site(check.surveys, site))
    check.findings.sort(key=lambda finding: finding[:2])
    return check


async def _check_line(
    line: Sequence[Device], drivers: Mapping[str, Driver], site: Site, duration_s: float, check: SiteCheck
) -> None:
    """One device after the other, so that none slows another's answers."""
    for device in line:
        check.findings.extend(findings.of_settings(device))
        if pause_s := await needed_pause_s(device, drivers[device.name]):
            text = (
                f"It drops a request that follows a reply at once. Set pause_s = {pause_s:g} under [modbus]."
            )
            check.findings.append(CheckFinding("error", device.name, text))
        try:
            result = await survey(device, drivers[device.name], duration_s)
        except LinkError as error:
            check.unreachable[device.name] = str(error)
        else:
            check.surveys.append(result)
            check.findings.extend(await _judge(result, drivers[device.name], site))


async def _judge(result: Survey, driver: Driver, site: Site) -> list[CheckFinding]:
    name, numbers = result.device.name, result.numbers
    doubtful = [
        tag for tag in result.tags if not is_plausible(tag.name, value_of(tag, numbers[tag.name]), site)
    ]
    found = [
        *findings.of_values(result, doubtful, await guess(result, doubtful, driver, site)),
        *findings.of_timing(result, site),
    ]
    if all(tag.name != "frequency_hz" for tag in doubtful):
        found += findings.of_frequency(result, site)
    for point, why in driver.unwritable.items():
        if not isinstance(numbers[point], str):
            found.append(CheckFinding("error", name, f"{point} cannot be written: {why}."))
    if await another_controller_beats(result, driver):
        found.append(CheckFinding("warning", name, "controller_heartbeat moves, so a controller is running."))
    return found
