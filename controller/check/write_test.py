"""Tries the PLC's written points by writing back the very values that they hold.

That shows whether the function codes, the types and the rights are as the map says. It must not move the
load, and a register need not read back what was last written to it. So nothing is written unless what the
points hold is what the plant is doing anyway. The heartbeat does not change, so the PLC's watchdog stays as
it is.
"""

import asyncio

from controller.check.findings import CheckFinding
from controller.links.driver import HEARTBEAT, Numbers, RefusedError
from controller.links.site_link import UNHURRIED_S, open_drivers, open_link
from fcr_core.fieldbus.device_map import LOADS
from fcr_core.fieldbus.registers import WORDS
from fcr_core.fieldbus.wiring import Tag, site_devices
from fcr_core.points import PlantState, Reading, by_point, split_point
from fcr_core.site import Site

# Longer than the slowest cycle, and than a heartbeat of one bit takes to change.
_WATCH_S = 1.3
_SAME_LOAD_SHARE = 0.02
_UNCHECKED = ("delivery_kg_per_h", "stacks_on", "stacks_warm")
"""No reading shows whether these read back truly, so they are written only to a plant that is off."""


async def try_writing(site: Site) -> list[CheckFinding]:
    """What went wrong. A warning says why nothing was written."""
    link = open_link(site)
    try:
        reading = await link.read()
    finally:
        await link.close()
    plc = site_devices(site)[0]
    driver, timeout_s = open_drivers([plc])["plc"], max(plc.settings.timeout_s, UNHURRIED_S)
    tags = tuple(tag for tag in plc.tags if tag.written)
    try:
        numbers = await driver.read(tags, timeout_s)
        for _ in range(2):
            await asyncio.sleep(_WATCH_S / 2)
            if await driver.read(tags, timeout_s) != numbers:
                return [_untried("the written points are changing, so a controller is running")]
        values = {}
        if reading.state is None and not reading.stacks:
            return [_untried("the PLC shows no state")]
        for tag in tags:
            if tag.scaling.codes is not None and _command_in(tag, reading) not in tag.scaling.codes:
                # The controller does not write it in this state either.
                continue
            if tag.kind in _UNCHECKED and reading.state is not PlantState.OFF:
                continue
            if (value := _harmless_value(tag, numbers, reading, site)) is None:
                return [_untried(f"{tag.name} does not read back as what the plant is doing now")]
            values[tag.name] = value
        for tag in (tag for tag in tags if tag.scaling.mask and tag.name in values):
            own = sum(
                each.scaling.mask or 0 for each in tags if each.place == tag.place and each.name in values
            )
            if int(numbers[tag.name]) % 2 ** (16 * WORDS[tag.type]) & ~own:
                return [
                    _untried(f"the word of {tag.name} has other bits set, which a controller would clear")
                ]
        await driver.write(values, timeout_s)
    except RefusedError as error:
        return [CheckFinding("error", "plc", f"The write test failed: {error}.")]
    finally:
        await driver.close()
    return []


def _untried(why: str) -> CheckFinding:
    return CheckFinding("warning", "plc", f"The write test could move the load, and was left out: {why}.")


def _command_in(tag: Tag, reading: Reading) -> PlantState:
    """The state command that leaves the tag's plant or stack as it is."""
    state = by_point(reading).get(f"{split_point(tag.name)[0]}state")
    return {PlantState.ON: PlantState.ON, PlantState.OFF: PlantState.OFF}.get(
        state or PlantState.OFF, PlantState.STANDBY
    )


def _harmless_value(tag: Tag, numbers: Numbers, reading: Reading, site: Site) -> float | None:
    """The value that puts the same number back, if that agrees with the plant's own state and load."""
    number, scaling, shown = numbers[tag.name], tag.scaling, by_point(reading)
    prefix = split_point(tag.name)[0]
    state, power_mw = shown.get(f"{prefix}state"), shown.get(f"{prefix}power_mw")
    if (
        isinstance(number, str)
        or state is None
        or (value := scaling._replace(states=None).value(number)) is None
    ):
        return None
    if scaling.codes is not None:
        command = _command_in(tag, reading)
        return command if scaling.codes[command] == value else None
    if tag.name == HEARTBEAT:
        return value * scaling.beats_per_toggle if scaling.is_one_bit(tag.type) else value
    if tag.kind in LOADS and state is PlantState.ON:
        is_same = (
            power_mw is not None and abs(value - power_mw) <= _SAME_LOAD_SHARE * site.electrolyzer.max_mw
        )
        return value if is_same else None
    return value if tag.role or value == tag.fixed else None
