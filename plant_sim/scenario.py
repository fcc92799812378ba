"""A scenario file: the starting state, and timed faults of the plant, its signals, links and grid."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PlainValidator, PositiveFloat, model_validator

from fcr_core.errors import InputError
from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.inputs.settings import Section, checked, read_toml
from fcr_core.points import DeviceName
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


class SignalFault(StrEnum):
    NAN = "nan"
    BAD_QUALITY = "bad_quality"
    FROZEN = "frozen"
    WRONG = "wrong"
    SPIKE = "spike"
    """As `WRONG`, for one control cycle unless `for_s` says otherwise."""


FaultKind = PlantFault | SignalFault | LinkFault
_KINDS: dict[str, FaultKind] = {
    kind: kind for kinds in (PlantFault, SignalFault, LinkFault) for kind in kinds
}
_QUANTITY_OF: dict[FaultKind, str] = {
    PlantFault.DERATE: "mw",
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
    """The highest load while derated."""
    hz: float | None = None
    """What a wrong signal or a spike reads."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for quantity in ("mw", "hz"):
            needed = _QUANTITY_OF.get(self.kind) == quantity
            if needed != (getattr(self, quantity) is not None):
                raise ValueError(f"a '{self.kind}' fault {'needs' if needed else 'takes no'} {quantity}")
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
    if scenario.load_mw and not plant.min_mw <= scenario.load_mw <= plant.max_mw:
        raise InputError(
            f"{path}: load_mw is {scenario.load_mw:g}, but the plant runs from {plant.min_mw:g} to "
            f"{plant.max_mw:g} MW. Write 0 for off, or leave it out for standby."
        )
    if scenario.storage_kg > site.hydrogen.storage_max_kg:
        raise InputError(f"{path}: storage_kg is more than the tank's {site.hydrogen.storage_max_kg:g} kg.")
    for fault in scenario.faults:
        if not _has_victim(fault, site):
            raise InputError(
                f"{path}: the '{fault.kind}' fault at {fault.at_s:g} s strikes the {fault.device}, "
                "which this site lacks. Add it to the site, or leave out device."
            )
    return scenario


def _has_victim(fault: Fault, site: Site) -> bool:
    """Refuse a fault on a device or point that the site lacks, which would pass for one that was survived."""
    if isinstance(fault.kind, SignalFault):
        return fault.device != "standby_meter" or "standby_frequency_hz" in mapped_points(site)
    return getattr(site, fault.device) is not None
