"""What a survey shows to be wrong, or worth knowing before the plant is controlled."""

import statistics
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from controller.check.guesses import Guesses, is_plausible
from controller.check.survey import Survey, value_of
from fcr_core.fieldbus.certificates import load_certificate
from fcr_core.fieldbus.registers import INTEGERS
from fcr_core.fieldbus.wiring import Device, Tag, mapped_points
from fcr_core.points import PlantState, stack_prefix
from fcr_core.site import Site

_COARSEST_STEPS = {"frequency_hz": (0.005, "Hz"), "power_mw": (0.01, "MW"), "setpoint_mw": (0.01, "MW")}
_USUAL_NO_VALUE_CODES = (32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1)
_LARGEST_JUMP_HZ = 0.05
_SOURCES_AGREE_HZ, _STACKS_AGREE_SHARE = 0.02, 0.05
_EXPIRY_NOTICE = timedelta(days=90)
_WITHOUT = {
    "power_mw": "delivery can be neither watched nor proved",
    "controller_heartbeat": "the PLC cannot tell when the controller has gone",
    "state": "a tripped plant is taken to be running",
}


class CheckFinding(NamedTuple):
    level: Literal["error", "warning"]
    """With an error the plant must not be controlled."""
    device: str
    text: str


def of_values(result: Survey, doubtful: Sequence[Tag], guesses: Guesses) -> Iterator[CheckFinding]:
    name = result.device.name
    if guesses.whole_map:
        points = ", ".join(tag.name for tag in doubtful if not tag.written)
        text = f"No sense can be made of {points}. Every point would make sense with {guesses.whole_map}."
        if guesses.or_moved:
            text += f" So would these alone with {guesses.or_moved}."
            text += " The wrong one of the two only looks right, so go by the device's manual."
        yield CheckFinding("error", name, text)
        return
    for tag in doubtful:
        number, hint = result.numbers[tag.name], guesses.by_point.get(tag.name)
        value = value_of(tag, number)
        if isinstance(number, str):
            text = f"{tag.name} cannot be read: {number}."
        elif number in tag.scaling.no_value:
            text = f"{tag.name} shows its no-value code, {number:g}. Check the sensor."
        elif tag.scaling.states:
            text = (
                f"{tag.name} shows the code {number:g}, which the map does not list. List it, or add a mask."
            )
        elif number in _USUAL_NO_VALUE_CODES:
            text = f"{tag.name} reads {number:g}. If that means no value, list it under no_value."
        else:
            text = f"{tag.name} reads {number if value is None else value:.6g}, which makes no sense."
        # Until a controller has written to it, a register may hold anything.
        harmless = not isinstance(number, str) and (not tag.role or (tag.written and not hint))
        harmless |= tag.name == "hydrogen_kg_per_h" and value is None and not isinstance(number, str)
        yield CheckFinding(
            "warning" if harmless else "error", name, text + (f" It would be {hint}." if hint else "")
        )


def of_timing(result: Survey, site: Site) -> Iterator[CheckFinding]:
    device, cycle_s = result.device, site.control.cycle_s
    if result.failures:
        text = f"{len(result.failures)} of {len(result.failures) + len(result.samples)} reads failed"
        yield CheckFinding("error", device.name, f"{text}: {result.failures[0]}.")
    if (usual_s := result.round_trip_s) is None:
        return
    if usual_s > device.settings.timeout_s:
        text = f"A read takes {usual_s:.2f} s, which is longer than {device.name}.timeout_s."
        yield CheckFinding("error", device.name, text)
    elif usual_s > cycle_s / 2:
        text = f"A read takes {usual_s * 1000:.0f} ms, more than half of control.cycle_s."
        late = "Cycles will be missed." if device.name == "plc" else "Its values will be a cycle old."
        yield CheckFinding("warning", device.name, f"{text} {late}")
    if result.series("plant_heartbeat") and not result.moves("plant_heartbeat"):
        text = (
            "plant_heartbeat stands still, so the controller will take the PLC as stopped. Start its "
            "program, or write plant_heartbeat = false in the map if it has none."
        )
        yield CheckFinding("error", device.name, text)


def of_frequency(result: Survey, site: Site) -> Iterator[CheckFinding]:
    name, hertz = result.device.name, [value for _, value in result.series("frequency_hz")]
    if not hertz or not any(tag.role and tag.name == "frequency_hz" for tag in result.tags):
        return
    if not result.moves("frequency_hz"):
        yield CheckFinding("warning", name, "frequency_hz never changed. Is the meter alive?")
    elif (update_s := result.update_s) and update_s > max(1.5 * site.control.cycle_s, 0.15):
        text = f"frequency_hz changes only every {update_s:.2f} s. That delay counts in the prequalification."
        yield CheckFinding("warning", name, text)
    if (jump_hz := max((abs(b - a) for a, b in pairwise(hertz)), default=0)) > _LARGEST_JUMP_HZ:
        text = f"frequency_hz jumps by {jump_hz:.3f} Hz. Its low word may be another register's"
        yield CheckFinding("warning", name, f"{text}: check address and byte_order together.")


def of_settings(device: Device) -> Iterator[CheckFinding]:
    for tag in device.tags:
        coarsest, unit = _COARSEST_STEPS.get(tag.kind, (None, ""))
        if tag.role and coarsest and tag.type in INTEGERS and abs(tag.scaling.factor) > coarsest * 1.001:
            text = f"{tag.name} moves in steps of {abs(tag.scaling.factor):g} {unit}"
            yield CheckFinding("warning", device.name, f"{text}; the TSOs measure to {coarsest:g} {unit}.")
    if device.endpoint.protocol == "modbus" and (device.settings.certificate or device.settings.user):
        yield CheckFinding(
            "warning", device.name, "Modbus has no security: the certificates and user are not used."
        )
    for path in (device.settings.certificate, device.settings.server_certificate):
        if path and device.endpoint.protocol == "opcua":
            end = load_certificate(Path(path)).not_valid_after_utc
            if end < datetime.now(UTC) + _EXPIRY_NOTICE:
                yield CheckFinding("warning", device.name, f"{path} is valid only until {end:%Y-%m-%d}.")


def of_site(results: Sequence[Survey], site: Site) -> Iterator[CheckFinding]:
    mapped = mapped_points(site)
    for point, consequence in _WITHOUT.items():
        if not {point, stack_prefix(1) + point} & mapped:
            yield CheckFinding("warning", "plc", f"No map has {point}, so {consequence}.")
    usual = {
        tag.role: statistics.median_low(value for _, value in series)
        for result in results
        for tag in result.tags
        if (series := result.series(tag.name)) and is_plausible(tag.name, series[0][1], site)
    }
    main_hz, standby_hz = usual.get("frequency_hz"), usual.get("standby_frequency_hz")
    if main_hz and standby_hz and _SOURCES_AGREE_HZ < abs(main_hz - standby_hz) < 1:
        text = f"The frequency is {main_hz:.3f} Hz, but the stand-by says {standby_hz:.3f} Hz."
        yield CheckFinding("warning", "site", text)
    power_mw = usual.get("power_mw", -1)
    if usual.get("state") == PlantState.ON and 0 <= power_mw < site.electrolyzer.lowest_mw / 2:
        text = f"The plant is on, but power_mw is {power_mw:.3g}, far below its minimum load."
        yield CheckFinding("warning", "site", f"{text} Check power_unit and scale.")
    prefixes = [stack_prefix(number + 1) for number in range(site.electrolyzer.stacks)]
    stacks_mw = [usual.get(f"{prefix}power_mw") for prefix in prefixes]
    if power_mw >= 0 and None not in stacks_mw:
        total_mw = sum(filter(None, stacks_mw))
        if abs(total_mw - power_mw) > _STACKS_AGREE_SHARE * site.electrolyzer.max_mw:
            text = f"The stacks draw {total_mw:.3g} MW together, but power_mw is {power_mw:.3g}."
            yield CheckFinding("warning", "site", f"{text} Check electrolyzer.stacks and address_step.")
    for number, prefix in enumerate(prefixes, 1):
        if usual.get(f"{prefix}state") == PlantState.TRIPPED or usual.get(f"{prefix}tripped") == 1:
            yield CheckFinding("warning", "plc", f"Stack {number} has tripped.")
    if len(prefixes) > 1 and not {"stacks_on", f"{prefixes[0]}setpoint_mw"} & mapped:
        text = "No map has stacks_on or a stack's points, so the PLC is not told how many stacks to run."
        yield CheckFinding("warning", "plc", text)
    if usual.get("remote") == 0:
        yield CheckFinding("warning", "plc", "The PLC is in local mode, and will ignore commands.")
