"""A site: everything that is known about one plant, as its TOML file gives it.

Each class is one table of the file, and `Site` holds them all. The string under a field is that key's entry
in `docs/site-keys.md` and in the file that `h2fcr init` writes. A site is checked once, as it is loaded,
and is read-only from then on.
"""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args
from urllib.parse import SplitResult, urlsplit
from zoneinfo import ZoneInfo

from pydantic import (
    AwareDatetime,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    SecretStr,
    create_model,
    field_validator,
    model_validator,
)

from fcr_core.errors import InputError
from fcr_core.fieldbus.endpoint import Endpoint, is_loopback, parse_endpoint
from fcr_core.inputs.settings import NameOrFile, Section, Table, checked, locate, merged, read_layered
from fcr_core.products import DEFAULT_PRODUCTS, FRR_PRODUCTS, Product, Reserves, listed_products
from fcr_core.terms import CodingScheme, NamedTerms
from fcr_core.times import parse_time, parse_zone

Zone = Literal["DK2", "FI", "SE1", "SE2", "SE3", "SE4", "NO1", "NO2", "NO3", "NO4", "NO5"]

COUNTRY_TIMEZONES = {
    "DK": "Europe/Copenhagen",
    "FI": "Europe/Helsinki",
    "SE": "Europe/Stockholm",
    "NO": "Europe/Oslo",
}


class _ByProduct(Section):
    def of(self, product: Product) -> float:
        """Infinite if it is unset."""
        value: float | None = getattr(self, product)
        return math.inf if value is None else value


def _by_product(name: str, kind: Any, default: float | None, meaning: str) -> type[_ByProduct]:
    """A table with a key for each product."""
    keys: dict[str, Any] = {
        product.value: (kind, Field(default, description=meaning.format(product.label)))
        for product in Product
    }
    return create_model(name, __base__=_ByProduct, __module__=__name__, **keys)


if TYPE_CHECKING:
    Qualified = _ByProduct
    QualifiedMinimum = _ByProduct
    ReductionFactor = _ByProduct
else:
    Qualified = _by_product(
        "Qualified",
        NonNegativeFloat | None,
        None,
        "The most {} to sell. Unset, all that the plant's range and ramps allow.",
    )
    QualifiedMinimum = _by_product(
        "QualifiedMinimum", NonNegativeFloat, 0.0, "The least {} to sell in an hour, or in one bid."
    )
    ReductionFactor = _by_product(
        "ReductionFactor", Annotated[float, Field(ge=0.5, le=1)], 1.0, "The factor for {}."
    )


class FrrSettings(Section):
    zone_sizes: bool = True
    """Whether they are sold in the zone's bid sizes, which are whole megawatts. Otherwise they are planned in
    those of FCR, which no TSO takes."""
    ramp_headroom: bool = True
    """Whether the hours before and after an mFRR sale keep headroom for the ramps of its orders."""
    activation_share: float = Field(default=0.25, ge=0, le=1)
    """The share of their time for which up reserves may be activated without harm to the contract. Each
    contract period plans that much hydrogen beyond what it owes."""
    market_share: float | None = Field(default=None, gt=0, le=1)
    """The most to sell in an hour, as a share of what the TSO bought, where the price files give that."""
    energy_margin_eur_per_mwh: NonNegativeFloat = 0.0
    """What an energy bid asks on top of the value of the hydrogen, as for wear."""


class Market(Section):
    zone: Zone
    """The bidding zone. It also sets the site's local time."""
    rules: NameOrFile = "nordic-2025"
    """The rule set that tests and audits judge by: `nordic-2022`, `nordic-2025` or a file."""
    terms: NamedTerms | None = None
    """A file of gates, payment and bid sizes, to use in place of the zone's shipped market terms."""
    products: tuple[Product, ...] = DEFAULT_PRODUCTS
    """The reserves that may be sold."""
    min_bid_mw: NonNegativeFloat = 0.1
    """The smallest quantity of a reserve that can be sold."""
    bid_step_mw: NonNegativeFloat = 0.1
    """Reserves are sold in multiples of this; 0 allows any quantity."""
    qualified_mw: Qualified = Qualified()
    """The prequalified capacity of each product: paste the site keys that `h2fcr hil` prints."""
    qualified_min_mw: QualifiedMinimum = QualifiedMinimum()
    """The smallest capacity tested of each product, which `h2fcr hil` prints too. The TSOs let a unit sell
    only within the range tested."""
    reduction_factor: ReductionFactor = ReductionFactor()
    """The reduction factor of each product, where `h2fcr hil` prints one. The plant is then driven as for the
    capacity sold divided by this, and keeps headroom for that."""
    frr: FrrSettings = FrrSettings()
    """For aFRR and mFRR, where `products` names any of `afrr_up`, `afrr_down`, `mfrr_up` and `mfrr_down`."""

    @property
    def sells_frr(self) -> bool:
        return any(product in FRR_PRODUCTS for product in self.products)

    @property
    def listed_products(self) -> tuple[Product, ...]:
        """Those that this site's plans and prices have columns for."""
        return listed_products(self.products)

    def driven(self, sold: Reserves) -> Reserves:
        """The capacities whose droop the plant follows when it has sold these."""
        return Reserves(
            *(mw / self.reduction_factor.of(each) for each, mw in zip(Product, sold, strict=True))
        )


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class WeeklyHours(Section):
    days: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1)
    """The days on which it applies, from `mon` to `sun`."""
    from_hour: int = Field(0, ge=0, le=23)
    """The local hour at which it starts."""
    to_hour: int = Field(24, ge=0, le=24)
    """The local hour at which it ends. Below `from_hour`, it runs over midnight."""

    @model_validator(mode="after")
    def _has_hours(self) -> Self:
        if self.from_hour == self.to_hour:
            raise ValueError("from_hour equals to_hour. For the whole day, leave both out")
        return self

    @property
    def hours(self) -> list[int]:
        end = self.to_hour if self.to_hour > self.from_hour else self.to_hour + 24
        return [hour % 24 for hour in range(self.from_hour, end)]


class TimeOfUse(WeeklyHours):
    eur_per_mwh: float
    """What is added to the flat tariffs at these times. It may be negative."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(tuple(range(1, 13)), min_length=1)
    """The months in which it applies, from 1 to 12."""


class Tariffs(Section):
    tso_eur_per_mwh: float = 0.0
    """The transmission tariff on all power bought. It may be negative."""
    dso_eur_per_mwh: float = 0.0
    """The distribution tariff on all power bought. It may be negative."""
    time_of_use: tuple[TimeOfUse, ...] = ()
    """Tariffs by season, day and hour. All that apply are added to the flat ones."""


class Outage(Section):
    start: datetime
    """When the window opens. Without an offset it is local time."""
    end: datetime
    """When it closes."""
    max_mw: NonNegativeFloat = 0.0
    """The highest load meanwhile. At 0 the plant is off, and its warm-up can begin only at `end`."""

    def span(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        try:
            start, end = (parse_time(moment.isoformat(), zone) for moment in (self.start, self.end))
        except InputError as error:
            raise InputError(f"electrolyzer.outages: {error}") from None
        if end <= start:
            raise InputError(
                f"electrolyzer.outages: the window from {self.start} does not end after it starts."
            )
        return start, end


class Electrolyzer(Section):
    curve: tuple[tuple[PositiveFloat, NonNegativeFloat], ...] = Field(min_length=2)
    """Points of load in MW and production in kg/h, from the minimum load to the maximum."""
    stacks: int = Field(default=1, ge=1, le=64)
    """The number of identical stacks. The curve, standby load, start-up cost and ramps are the whole plant's,
    and each stack has an equal share."""
    standby_mw: NonNegativeFloat
    """The consumption in standby."""
    startup_cost_eur: NonNegativeFloat
    """The cost of leaving `off`, warm-up energy included."""
    wear_eur_per_stack_hour: NonNegativeFloat = 0.0
    """The cost of wear for each hour that one stack runs."""
    startup_minutes: NonNegativeFloat = 0.0
    """The warm-up time from `off` to standby."""
    wake_s: NonNegativeFloat = 0.0
    """The time from standby to on."""
    outages: tuple[Outage, ...] = ()
    """Planned windows in which the plant is out or derated."""
    dead_time_s: NonNegativeFloat = 0.1
    """The wait before the plant reacts to a new setpoint."""
    ramp_mw_per_s: PositiveFloat
    """The fastest rise of load, and the fastest fall unless the next key is set."""
    ramp_down_mw_per_s: PositiveFloat | None = None
    """The fastest fall of load, where it differs."""
    lag_s: NonNegativeFloat = 0.2
    """The time constant of the first-order lag that follows the ramp limit."""
    fcr_d_beyond_capacity: bool = False
    """For the audit of another controller's logs: whether its FCR-D goes on along the droop line beyond 49.5
    and 50.5 Hz. h2fcr's controller stops at the capacity."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(left[0] >= right[0] for left, right in pairwise(self.curve)):
            raise ValueError("the loads in curve must rise from each point to the next")
        if self.standby_mw > self.min_mw:
            raise ValueError(f"standby_mw is above the minimum load of {self.min_mw:g} MW")
        return self

    @property
    def min_mw(self) -> float:
        """The minimum load with every stack running."""
        return self.curve[0][0]

    @property
    def lowest_mw(self) -> float:
        """The minimum load of one stack, which is the least that a running plant draws."""
        return self.curve[0][0] / self.stacks

    @property
    def down_mw_per_s(self) -> float:
        return self.ramp_down_mw_per_s or self.ramp_mw_per_s

    @property
    def cold_start_minutes(self) -> float:
        """The time from `off` to on."""
        return self.startup_minutes + self.wake_s / 60

    def load_range_mw(self, on: int, standby: int) -> tuple[float, float]:
        """The plant's lowest and highest load with so many stacks running, and so many in standby."""
        idle_mw = self.standby_mw * standby / self.stacks
        return self.min_mw * (on / self.stacks) + idle_mw, self.max_mw * (on / self.stacks) + idle_mw

    @property
    def max_mw(self) -> float:
        return self.curve[-1][0]


class Hydrogen(Section):
    price_eur_per_kg: NonNegativeFloat
    """What the off-taker pays."""
    weekly_min_kg: NonNegativeFloat = 0.0
    """The least that the contract asks for each week."""
    daily_min_kg: NonNegativeFloat = 0.0
    """The least that it asks for each local day, for a contract by day. `weekly_min_kg` must then be 0."""
    week_starts: Literal["horizon", "monday"] | AwareDatetime = "monday"
    """`monday`: calendar weeks in local time, where part of a week owes its share.
    `horizon`: 168-hour blocks from the plan's first hour, where a last, partial block owes nothing.
    A time with its offset: 168-hour blocks from then, where part of one owes its share."""
    storage_max_kg: NonNegativeFloat
    """The tank's size."""
    delivery_max_kg_per_h: NonNegativeFloat
    """The most that the off-taker can take."""
    offtake_windows: tuple[WeeklyHours, ...] = ()
    """The hours in which hydrogen can leave, as by truck. With none, it always can. A window that runs over
    midnight belongs to the day on which it opens."""
    compressor_kwh_per_kg: NonNegativeFloat = 0.0
    """The compressor's energy for each kilogram produced."""
    keep_storage_kg: NonNegativeFloat = 0.0
    """A plan ends with as much in the tank as it began with, up to this much. At 0 it may empty the tank."""
    activation_room_hours: NonNegativeFloat = 0.0
    """An hour that sells FCR-N or a down reserve keeps space in the tank for this long a full activation."""

    @model_validator(mode="after")
    def _one_contract(self) -> Self:
        if self.daily_min_kg and self.weekly_min_kg:
            raise ValueError("a contract is by day or by week. For one by day, set weekly_min_kg = 0")
        return self

    @property
    def period_min_kg(self) -> float:
        return self.daily_min_kg or self.weekly_min_kg


SecurityPolicy = Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
_CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")


class DeviceSettings(Section):
    url: str
    """`modbus://HOST:PORT`, `opc.tcp://HOST:PORT`, `modbus-rtu:///dev/PORT?baud=19200&parity=E&stop_bits=1`,
    or `modbus-rtu://HOST:PORT` for a transparent gateway."""
    map: NameOrFile
    """The map of its points: a shipped name or a file."""
    unit: int | None = Field(default=None, ge=0, le=255)
    """The Modbus unit id, where it is not the map's."""
    timeout_s: float = Field(default=0.5, gt=0, le=60)
    """How long to wait for a reply."""
    certificate: NameOrFile | None = None
    """OPC UA: this client's certificate, as `h2fcr certificate` makes it."""
    private_key: NameOrFile | None = None
    """OPC UA: the key of this client's certificate."""
    server_certificate: NameOrFile | None = None
    """OPC UA: the one certificate that the server may show. With it the connection is signed and
    encrypted."""
    security_policy: SecurityPolicy = "Basic256Sha256"
    """OPC UA: `Basic256Sha256`, `Aes128Sha256RsaOaep` or `Aes256Sha256RsaPss`."""
    user: str | None = None
    """OPC UA: the user to log in as. Unset, it is `H2FCR_<SECTION>_USER` from the environment, or nobody."""
    password_file: NameOrFile | None = None
    """OPC UA: a file that holds the password. Unset, it is `H2FCR_<SECTION>_PASSWORD` from the
    environment."""
    allow_unsecured: bool = False
    """OPC UA: whether a server away from loopback may be used without certificates."""

    @field_validator("url")
    @classmethod
    def _parses(cls, url: str) -> str:
        return parse_endpoint(url).url

    @model_validator(mode="after")
    def _all_certificates_or_none(self) -> Self:
        missing = [key for key in _CERTIFICATE_KEYS if getattr(self, key) is None]
        if 0 < len(missing) < len(_CERTIFICATE_KEYS):
            raise ValueError(f"a secured connection also needs {' and '.join(missing)}")
        return self

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)


class PlcSettings(DeviceSettings):
    url: str = "modbus://127.0.0.1:5020"
    """`modbus://HOST:PORT`, `opc.tcp://HOST:PORT`, `modbus-rtu:///dev/PORT?baud=19200&parity=E&stop_bits=1`,
    or `modbus-rtu://HOST:PORT` for a transparent gateway."""
    map: NameOrFile = "reference"
    """The map of its points: a shipped name or a file."""
    simulated: bool | None = None
    """Whether records made against it are marked as simulated. Unset, they are on loopback alone."""

    @property
    def is_simulated(self) -> bool:
        return is_loopback(self.endpoint.host) if self.simulated is None else self.simulated


class MeterSettings(DeviceSettings):
    provides: tuple[Literal["frequency_hz", "power_mw"], ...] | None = Field(default=None, min_length=1)
    """The points taken from this meter instead of the PLC. Unset, those of the two that its map has."""


class ControlSettings(Section):
    cycle_s: float = Field(default=0.1, ge=0.01, le=1)
    """The time from one setpoint to the next."""
    baseline_ramp_share: float = Field(default=0.5, gt=0, le=1)
    """The share of the plant's ramp rate at which the baseline moves to a new interval's."""
    hold_s: float = Field(default=2.0, ge=0, le=30)
    """How long a drop-out of the frequency or the link is borne before the reserves count as lost."""
    frozen_s: NonNegativeFloat = 60.0
    """A frequency that repeats exactly for this long is a dead meter's. A meter finer than 5 mHz gets less
    time, and a test signal's step five times as much. 0: never."""
    safe_state: Literal["standby", "off"] = "standby"
    """Where the plant goes when no plan covers the time. A cold plant stays off."""
    feedback: bool = False
    """Whether the setpoint is corrected from the measured power."""
    setpoint_margin_mw: NonNegativeFloat = 0.0
    """How far that correction may take the setpoint outside the load range. Set it only for a PLC that takes
    such a setpoint, and keeps the real load within the range itself."""


LEAST_RETENTION_DAYS = 14


class JournalSettings(Section):
    retention_days: int = Field(default=400, ge=LEAST_RETENTION_DAYS)
    """How many days of records `h2fcr run` keeps. The TSOs ask for at least 14."""
    resource: str = Field(default="Electrolyzer", pattern=r"^[A-Za-z0-9][A-Za-z0-9-]{0,63}$")
    """The plant's name at the TSO, with which the names of log files begin: letters, digits and hyphens."""
    plant_name: str | None = Field(default=None, pattern=r"^[^\x00-\x1f\x7f]{1,80}$")
    """The plant's name on the status page, in `h2fcr status` and in the webhook's posts: any one line of up
    to 80 characters. Unset, it is `resource`."""
    low_disk_mb: NonNegativeFloat = 500
    """With less free space than this on the data folder's disk, an alarm warns."""


class SimulatorSettings(Section):
    watchdog_s: PositiveFloat = 3.0
    """How long the PLC bears a still heartbeat before it goes to the fallback."""
    frequency_noise_hz: NonNegativeFloat = 0.0
    """The standard deviation of the frequency meter's noise."""
    frequency_resolution_hz: NonNegativeFloat = 0.0
    """The frequency meter's smallest step. 0: any value."""
    power_noise_mw: NonNegativeFloat = 0.0
    """The standard deviation of the power meter's noise."""
    power_resolution_mw: NonNegativeFloat = 0.0
    """The power meter's smallest step. 0: any value."""
    meter_update_s: NonNegativeFloat = 0.0
    """The time from one measurement of frequency and power to the next. 0: each read is fresh."""
    ramp_down_mw_per_s: PositiveFloat | None = None
    """The fastest fall of load, for a simulated plant that differs from what `electrolyzer` states."""
    gain: PositiveFloat = 1.0
    """The plant draws this times the setpoint, plus the next key."""
    offset_mw: float = 0.0
    """What it draws on top of that."""
    scan_s: NonNegativeFloat = 0.0
    """The period of the PLC's task, which takes up commands only that often. 0: at once."""
    seed: NonNegativeInt = 1
    """The same seed gives the same meter noise and the same generated frequency."""
    strict_opcua: bool = False
    """Whether the OPC UA server refuses what a Siemens PLC refuses."""


class BenchSettings(Section):
    largest_mw: dict[Product, PositiveFloat] = Field(default_factory=dict)
    """The largest capacity to test of each product, as in `bench.largest_mw.fcr_d_up = 6`. Unset, it is
    all that the plant's range allows."""
    smallest_mw: dict[Product, PositiveFloat] = Field(default_factory=dict)
    """The smallest capacity to test of each product. Unset, it is a quarter of the largest."""
    meter_lag_s: NonNegativeFloat | None = None
    """The frequency meter's time constant, measured or from its data sheet. It is added in requirements
    8 and 9 when the test signal does not pass through the meter. Unset, it is the rule set's 1 s."""


_EIC_ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
_MASKED = str(SecretStr("any"))


def _web_parts(url: str) -> SplitResult | None:
    """None for what is no web address. The parser's own message would quote a part, which may be secret."""
    try:
        parts = urlsplit(url)
        return parts if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 else None
    except ValueError:
        return None


class FrrTrading(Section):
    party_code: str | None = Field(default=None, pattern=r"^[0-9A-Za-z-]{1,16}$", coerce_numbers_to_str=True)
    """The provider's code, where the TSO does not know it by `trading.participant_eic`."""
    party_scheme: CodingScheme = "A01"
    """The kind of that code: `A01` for an EIC, `A10` for GS1, or a national `NDK`, `NFI`, `NNO` or `NSE`."""
    agent_code: str | None = Field(default=None, pattern=r"^[0-9A-Za-z-]{1,16}$", coerce_numbers_to_str=True)
    """The code of an agent who sends and receives the documents for the provider."""
    agent_scheme: CodingScheme = "A01"
    """The kind of that code."""
    location: str | None = Field(default=None, pattern=r"^[ -~]{1,60}$", coerce_numbers_to_str=True)
    """Where capacity bids say that the plant is: the station group in Norway, and for mFRR the region's EIC
    in Finland and the location in Denmark."""
    location_scheme: CodingScheme | None = None
    """The kind of that code. Unset, it is the market terms'."""
    resource: str | None = Field(default=None, pattern=r"^[ -~]{1,60}$", coerce_numbers_to_str=True)
    """The TSO's code for the plant in mFRR energy bids. In Denmark it is a list of substations."""
    resource_scheme: CodingScheme | None = None
    """The kind of that code. Unset, it is the market terms'."""
    needs_acknowledgement: bool = True
    """Whether a bid document counts only once its acknowledgement is read. Otherwise, once written."""
    acknowledgement_minutes: float = Field(default=5, ge=1, le=60)
    """How long an acknowledgement may take. Then an alarm is raised, and energy bids are written again."""
    transit_s: float = Field(default=30, ge=0, le=900)
    """How long a document may take to reach the TSO. Energy bids take each gate to close that much sooner."""
    reprice_eur_per_mwh: PositiveFloat = 5
    """An energy bid is updated when its price has moved by this much."""


class TradingSettings(Section):
    participant_eic: str | None = None
    """The Energy Identification Code that sends bid documents: 16 characters, the last a check."""
    inbox: Path = Path("inbox")
    """Where `h2fcr trade` looks for results and prices. A relative path lies in the data folder."""
    outbox: Path = Path("outbox")
    """Where `h2fcr trade` writes bids. A relative path lies in the data folder."""
    fetch: bool = False
    """Whether `h2fcr trade` downloads prices from the public services."""
    bid_lead_minutes: float = Field(default=60, ge=1, le=180)
    """How long before each gate `h2fcr trade` makes its bids."""
    result_grace_minutes: NonNegativeFloat = 30
    """How long after its usual time an auction's result may come without an alarm."""
    solve_timeout_s: PositiveFloat = 240
    """A solve that takes longer is ended, and the plan in force stays."""
    contract_margin_hours: NonNegativeFloat = 1
    """A running plant aims above its contract by so many hours of the highest off-take, since
    what goes wrong in a period's last hour cannot be made up for."""
    departure_eur_per_mwh: NonNegativeFloat = 50
    """What it is assumed to cost, on top of the spot price, to use more or less than was bought."""
    webhook_url: SecretStr | None = None
    """Where each alarm, the controller's too, is posted as JSON. It is masked in journal and store."""
    frr: FrrTrading = FrrTrading()
    """For the documents of aFRR and mFRR."""

    @field_validator("participant_eic")
    @classmethod
    def _valid_code(cls, code: str | None) -> str | None:
        if code is None:
            return None
        if not re.fullmatch(r"[0-9]{2}[A-Z][0-9A-Z-]{12}[0-9A-Z]", code):
            raise ValueError(f"'{code}' is not an EIC of 16 characters, such as 10X1001A1001A264")
        total = sum(_EIC_ALPHABET.index(each) * (16 - place) for place, each in enumerate(code[:15]))
        if code[15] != _EIC_ALPHABET[36 - (total - 1) % 37]:
            raise ValueError(f"the check character of '{code}' does not fit. Look for a typing error")
        return code

    @field_validator("webhook_url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        # Settings that are read back from a journal hold only the mask.
        if url is None or url.get_secret_value() in ("", _MASKED):
            return None
        if not _web_parts(url.get_secret_value()):
            raise ValueError("write it as http://HOST/PATH or https://HOST/PATH")
        return url


class ReadingSettings(Section):
    timezone: str | None = None
    """The zone of stamps that state none, in files of no known layout. Unset, it is the site's own."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2025 where the file does not show it."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the file does not show whether 1,234 is about one or about a thousand."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Headers for columns that are not recognised, as in `{ spot = "Pris" }`."""
    area: str | None = None
    """The price area to take from files that hold it, in place of the site's zone."""
    eur_rate: dict[str, PositiveFloat] = Field(default_factory=dict)
    """What one euro costs in each other currency, as in `{ DKK = 7.46 }`."""
    fill_gaps: bool = False
    """Whether a missing price is replaced by the one before it. Otherwise it is an error."""
    keep_placeholders: bool = False
    """Whether a whole day of zeros, or -999, is read as a price. Otherwise it counts as not published."""
    good_quality: tuple[str, ...] = ()
    """The marks of a good sample in a historian's quality column, as in `["0"]`. Unset, Good and 192 are."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("eur_rate")
    @classmethod
    def _by_code(cls, rates: dict[str, float]) -> dict[str, float]:
        return {code.upper(): rate for code, rate in rates.items()}

    @property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else parse_zone(self.timezone)


class SourceSettings(Section):
    energinet_url: str = "https://api.energidataservice.dk"
    """Energi Data Service, or a mirror of it."""
    fingrid_url: str = "https://data.fingrid.fi"
    """Fingrid's open data, or a mirror of it. Its key is read from `FINGRID_API_KEY` in the environment."""
    entsoe_url: str = "https://web-api.tp.entsoe.eu"
    """ENTSO-E's platform, or a mirror of it. Its key is read from `ENTSOE_API_KEY` in the environment."""
    timeout_s: PositiveFloat = 30.0
    """How long a service may stay silent before the request is tried again."""

    @field_validator("energinet_url", "fingrid_url", "entsoe_url")
    @classmethod
    def _is_a_web_address(cls, url: str) -> str:
        parts = _web_parts(url)
        if not parts or parts.username or parts.password or parts.query or parts.fragment:
            raise ValueError("write it as https://HOST, with no password or query")
        return url.rstrip("/")


class Investment(Section):
    capital_eur: NonNegativeFloat
    """What the plant costs to build, paid at the start."""
    running_eur_per_year: NonNegativeFloat
    """Staff, upkeep and new stacks: whatever the plan does not count."""
    lifetime_years: int = Field(ge=1, le=100)
    """How long the plant earns."""
    interest_percent: float = Field(ge=0, le=100)
    """The yearly discount rate, as in 7 for 7 %."""


class Site(Section):
    """A site file, checked and read-only. Each table is an attribute, as in `site.market.zone`."""

    market: Market
    tariffs: Tariffs = Tariffs()
    electrolyzer: Electrolyzer
    hydrogen: Hydrogen
    plc: PlcSettings = PlcSettings()
    meter: MeterSettings | None = None
    """A separate meter for frequency and power. The PLC's frequency, if it has one, is then the stand-by."""
    standby_meter: DeviceSettings | None = None
    """A second source of frequency, used while the first cannot be trusted."""
    control: ControlSettings = ControlSettings()
    journal: JournalSettings = JournalSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    bench: BenchSettings = BenchSettings()
    trading: TradingSettings = TradingSettings()
    reading: ReadingSettings = ReadingSettings()
    sources: SourceSettings = SourceSettings()
    investment: Investment | None = None
    """What it costs to own the plant. With it, `h2fcr sweep` adds the owner's figures."""

    @property
    def plant_name(self) -> str:
        return self.journal.plant_name or self.journal.resource

    @property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(COUNTRY_TIMEZONES[self.market.zone[:2]])


def load_site(name: str | Path = "dk2", overrides: Mapping[str, object] | None = None) -> Site:
    """A shipped site or a TOML file, with overrides such as `{"hydrogen.price_eur_per_kg": 3}`."""
    path = locate("sites", name)
    table = _overridden(read_layered("sites", path), overrides or {})
    return checked(Site, table, f"site {name}", path.parent)


def with_keys(site: Site, overrides: Mapping[str, object]) -> Site:
    """A copy of the site with these dotted keys changed, checked like a file."""
    return checked(Site, _overridden(site.model_dump(exclude_unset=True), overrides), "site")


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not re.fullmatch(r"[\w. -]*\w[\w. -]*", key):
            shown = re.sub(r"\S*://.*", "…", assignment)
            raise InputError(f"--set {shown}: write KEY=VALUE, as in hydrogen.price_eur_per_kg=3.")
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> object:
    """A TOML value, where a bare word is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def _overridden(table: Table, overrides: Mapping[str, object]) -> Table:
    for key, value in overrides.items():
        *sections, last = key.split(".")
        change: Table = {last: value}
        for section in reversed(sections):
            change = {section: change}
        table = merged(table, change)
    return table
