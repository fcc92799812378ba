"""A scenario file: the starting state, and timed faults of the plant, its signals, links and grid."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PlainValidator, PositiveFloat, PositiveInt, model_validator

from fcr_core.errors import InputError
from fcr_core.fieldbus.wiring import commanded_stacks, mapped_points
from fcr_core.inputs.settings import Section, checked, read_toml
from fcr_core.points import DeviceName, PlantState, Reading, split_point
from fcr_core.site import Site
from fcr_core.times import DAY_S
from plant_sim.link_faults import LinkFault


class PlantFault(StrEnum):
    TRIP = "trip"
    LOCAL = "local"
    DERATE = "derate"
    STUCK = "stuck"
    TANK_FULL = "tank_full"
    NO_OFFTAKE = "no_offtake"
    HALT = "halt"
    """The PLC's program stops: it serves its last values, heartbeat included, and takes no commands."""
    IGNORES_STOP = "ignores_stop"
    RAISED_MINIMUM = "raised_minimum"


class PointFault(StrEnum):
    MISREAD = "misread"
    """The point reads `value`, for one control cycle unless `for_s` says otherwise."""
    NO_VALUE = "no_value"
    REFUSED = "refused"
    """The point cannot be read, or cannot be written. With `value`, only what is below that is refused."""
    SET_BITS = "set_bits"


class SignalFault(StrEnum):
    NAN = "nan"
    BAD_QUALITY = "bad_quality"
    FROZEN = "frozen"
    WRONG = "wrong"
    SPIKE = "spike"
    """As `WRONG`, for one control cycle unless `for_s` says otherwise."""


FaultKind = PlantFault | PointFault | SignalFault | LinkFault
_KINDS: dict[str, FaultKind] = {
    kind: kind for kinds in (PlantFault, PointFault, SignalFault, LinkFault) for kind in kinds
}
_QUANTITY_OF: dict[FaultKind, str] = {
    PlantFault.DERATE: "mw",
    PlantFault.RAISED_MINIMUM: "mw",
    PointFault.MISREAD: "value",
    PointFault.SET_BITS: "value",
    SignalFault.WRONG: "hz",
    SignalFault.SPIKE: "hz",
}


def _known_kind(name: object) -> FaultKind:
    if not isinstance(name, str) or name not in _KINDS:
        raise ValueError(f"{name!r} is none of {', '.join(_KINDS)}")
    return _KINDS[name]


class Fault(Section):
    kind: Annotated[FaultKind, PlainValidator(_known_kind)]
    at_s: NonNegativeFloat
    """Seconds from the simulation's start."""
    for_s: PositiveFloat | None = None
    """Unset, the fault stays."""
    device: DeviceName = "plc"
    """Whose link fails. A signal fault strikes the stand-by source if this names it, else the main one."""
    mw: NonNegativeFloat | None = None
    """The highest load while derated, or the raised minimum."""
    hz: float | None = None
    """What a wrong signal or a spike reads."""
    stack: PositiveInt | None = None
    """The one stack that trips or is derated, counted from 1."""
    point: str | None = None
    value: float | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {_QUANTITY_OF.get(self.kind), "point" if isinstance(self.kind, PointFault) else None}
        optional = {PointFault.REFUSED: "value", PlantFault.TRIP: "stack", PlantFault.DERATE: "stack"}
        for key in ("mw", "hz", "stack", "point", "value"):
            if (key in needed) != (getattr(self, key) is not None) and (
                self.kind,
                key,
            ) not in optional.items():
                raise ValueError(f"a '{self.kind}' fault {'needs' if key in needed else 'takes no'} {key}")
        if isinstance(self.kind, PlantFault) and self.device != "plc":
            raise ValueError(f"a '{self.kind}' fault befalls the plant, so it takes no device")
        return self


class GridTrip(Section):
    at_s: float = Field(ge=0, lt=DAY_S)
    lost_mw: float = Field(ge=-2000, le=2000)
    """The generation that the grid loses. Negative for lost load or export."""


class Scenario(Section):
    load_mw: NonNegativeFloat | None = None
    """The load at the start: 0 is off and cold. Unset, the plant begins in standby."""
    storage_kg: NonNegativeFloat = 0.0
    faults: tuple[Fault, ...] = ()
    grid_trips: tuple[GridTrip, ...] = ()


def read_scenario(path: Path, site: Site) -> Scenario:
    scenario, plant = checked(Scenario, read_toml(path), str(path)), site.electrolyzer
    if scenario.load_mw and not plant.lowest_mw <= scenario.load_mw <= plant.max_mw:
        raise InputError(
            f"{path}: load_mw is {scenario.load_mw:g}, but the plant runs from {plant.lowest_mw:g} to "
            f"{plant.max_mw:g} MW. Write 0 for off, or leave it out for standby."
        )
    if scenario.storage_kg > site.hydrogen.storage_max_kg:
        raise InputError(f"{path}: storage_kg is more than the tank's {site.hydrogen.storage_max_kg:g} kg.")
    for fault in scenario.faults:
        if lacking := _lacking(fault, site):
            raise InputError(
                f"{path}: the '{fault.kind}' fault at {fault.at_s:g} s strikes {lacking}, "
                "which this site lacks. Add it to the site or its map, or change the fault."
            )
    return scenario


def _lacking(fault: Fault, site: Site) -> str | None:
    """What the fault strikes, if the site lacks it. Such a fault would pass for one that was survived."""
    if fault.stack and fault.stack > commanded_stacks(site):
        return f"stack {fault.stack}"
    if fault.point:
        kind = split_point(fault.point)[1]
        is_read = kind in Reading._fields and (kind != "state" or fault.value in (None, *PlantState))
        falsified = fault.kind in (PointFault.MISREAD, PointFault.NO_VALUE)
        if fault.point not in mapped_points(site) or (falsified and not is_read):
            return f"a point {fault.point} that can take it"
    if isinstance(fault.kind, SignalFault):
        present = fault.device != "standby_meter" or "standby_frequency_hz" in mapped_points(site)
    else:
        present = getattr(site, fault.device) is not None
    return None if present else f"the {fault.device}"
