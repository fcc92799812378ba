"""Logs in the TSOs' format: their names, their stamps and their sign.

Callers deal in consumption, with `Pmin` as the lowest load. Only the files hold injection.
"""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcr_core.errors import InputError
from fcr_core.files import replacing
from fcr_core.products import Product
from fcr_core.site.model import Site
from fcr_core.store import Origin
from fcr_core.tables import Table, read_table_parts
from fcr_core.times import CENTRAL_EUROPE, from_epoch
from fcr_core.trace import Floats

SERVICE = {Product.FCR_N: "Fcrn", Product.FCR_D_UP: "FcrdUp", Product.FCR_D_DOWN: "FcrdDo"}
OPERATION = "Operation"
"""The test type of an operational log."""

_SIMULATED = "-SIMULATED"
_NUMBERS = ("InsAcPow", "GridFreq", "ApplFreqSig", "CalcBaseline", "Pmin", "Pmax", "ContSetP", "ContOutSig")
_NUMBERS_OF_SERVICE = ("Cap", "ContStatus", "RegStr", "Activated")
_INJECTION = ("InsAcPow", "CalcBaseline", "Pmin", "Pmax", "ContSetP", "ContOutSig", "Activated")
_OPPOSITE = {"Pmin": "Pmax", "Pmax": "Pmin"}
_DECIMALS = {"ContStatus": 0, "GridFreq": 4, "ApplFreqSig": 4, "RegStr": 4}
_ZONES: dict[str, tzinfo] = {"UTC": UTC, "CET": CENTRAL_EUROPE, "CEST": CENTRAL_EUROPE}
_NAME = re.compile(
    rf"(?P<resource>.+)_(?P<service>{'|'.join(SERVICE.values())})_(?P<test_type>.+)_(?P<area>[^_]+)"
    rf"_(?P<timezone>{'|'.join(_ZONES)})_\d{{8}}T\d{{4}}-\d{{8}}T\d{{4}}_",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"\d{1,6}([.,]\d*)?")
_ROWS_AT_ONCE = 100_000


class FileName(NamedTuple):
    resource: str
    product: Product
    test_type: str
    area: str
    timezone: str

    @property
    def origin(self) -> Origin | None:
        """Only a simulation is marked, so that a live log has the very name that the TSO expects."""
        return Origin.SIMULATED if self.resource.upper().endswith(_SIMULATED) else None


class TsoFile(NamedTuple):
    name: FileName | None
    """None if the file is not named as the TSOs ask."""
    suffix: str
    """The period that a sine test appends to its headers, or nothing."""
    time_s: Floats
    columns: dict[str, Floats]
    """The TSOs' columns of numbers that the file has, without the suffix. An empty cell is NaN."""


def typical_period_s(time_s: Floats) -> float:
    """The time between samples, to the millisecond. It is a second at most."""
    steps_s = np.diff(time_s[:2000])
    steps_s = steps_s[steps_s > 0]
    return max(round(min(float(np.median(steps_s)), 1.0), 3), 0.001) if len(steps_s) else 1.0


def file_name(site: Site, product: Product, test_type: str, time_s: Floats, origin: Origin) -> str:
    resource = site.journal.resource + (_SIMULATED if origin is Origin.SIMULATED else "")
    edges_s = time_s.min() // 60 * 60, math.ceil(round(time_s.max(), 3) / 60) * 60
    interval = "-".join(f"{from_epoch(edge_s):%Y%m%dT%H%M}" for edge_s in edges_s)
    # A loop on the wall clock jitters by a millisecond or two.
    rate_ms = max(round(1000 * typical_period_s(time_s), -1), 1)
    return f"{resource}_{SERVICE[product]}_{test_type}_{site.market.zone}_UTC_{interval}_{rate_ms:.0f}ms.csv"


def parse_name(path: Path) -> FileName | None:
    if not (found := _NAME.match(path.name)):
        return None
    product = next(each for each, name in SERVICE.items() if name.lower() == found["service"].lower())
    return FileName(found["resource"], product, found["test_type"], found["area"], found["timezone"].upper())


def write_tso_file(path: Path, time_s: Floats, columns: Mapping[str, Floats | str], suffix: str = "") -> None:
    """A column is numbers, with NaN for an empty cell, or one word for all rows."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(",".join(name + suffix for name in ("DateTime", *columns)).encode("ascii") + b"\r\n")
        for first in range(0, len(time_s), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cells = [
                _cells(name, columns.get(_OPPOSITE.get(name, name), columns[name]), rows) for name in columns
            ]
            lines = pc.binary_join_element_wise(_stamps(time_s[rows]), *cells, ",").to_pylist()
            file.write("\r\n".join([*lines, ""]).encode("ascii"))


def _cells(name: str, values: Floats | str, rows: slice) -> object:
    if isinstance(values, str):
        return values
    kind = name.partition("_")[0]
    decimals = _DECIMALS.get(kind, 3)
    # A measurement has few distinct values, so each is formatted once.
    coded = pa.array(
        ((-1 if kind in _INJECTION else 1) * values[rows]).round(decimals) + 0.0
    ).dictionary_encode()
    texts = [
        f"{value:.{decimals}f}" if math.isfinite(value) else "" for value in coded.dictionary.to_pylist()
    ]
    return pa.array(texts, pa.string()).take(coded.indices)


def _stamps(time_s: Floats) -> object:
    """`YYYYMMDDThhmmss.nnn`, in UTC."""
    moments = pa.array(np.rint(time_s * 1000).astype(np.int64), pa.timestamp("ms")).cast(pa.string())
    return pc.replace_substring(pc.replace_substring_regex(moments, "[-:]", ""), " ", "T")


def read_tso_file(path: Path, site: Site, running_seconds: bool = False) -> TsoFile:
    """With `running_seconds`, `DateTime` may count from the start instead, as it may in a test's log."""
    parts = list(read_tso_parts(path, site, running_seconds))
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
    return parts[0]._replace(time_s=np.concatenate([part.time_s for part in parts]), columns=columns)


def read_tso_parts(path: Path, site: Site, running_seconds: bool = False) -> Iterator[TsoFile]:
    """The file in consecutive parts, of which there is at least one. None is empty."""
    rows = 0
    for table in read_table_parts(path, site):
        stamps, suffix = _stamp_column(table)
        if len(table):
            counts = running_seconds and _SECONDS.fullmatch(table.cells(stamps)[0].strip())
            time_s = table.numbers(stamps, small=True) if counts else table.times(stamps, _zone(path, table))
            yield TsoFile(parse_name(path), suffix, time_s.round(3), _numbers(table, suffix))
        rows += len(table)
    if not rows:
        raise InputError(f"{path}: the log has no rows.")


def _zone(path: Path, table: Table) -> tzinfo:
    """The user's, else the one in the file's name. The format knows no local time but CET."""
    if zone := table.source.site.reading.zone:
        return zone
    if named := [word for word in re.split(r"[^A-Z]", path.stem.upper()) if word in _ZONES]:
        return _ZONES[named[-1]]
    table.source.notify(
        "its name gives no zone, so stamps without one are read as UTC. If not, pass --timezone."
    )
    return UTC


def _stamp_column(table: Table) -> tuple[str, str]:
    periods = (re.fullmatch(r"\s*DateTime(\d+)\s*", header, re.IGNORECASE) for header in table.headers)
    if not table.find("DateTime") and (period := next(filter(None, periods), None)):
        return period[0], period[1]
    table.require("DateTime")
    return "DateTime", ""


def _numbers(table: Table, suffix: str) -> dict[str, Floats]:
    names = [
        *_NUMBERS,
        *(f"{kind}_{service}" for kind in _NUMBERS_OF_SERVICE for service in SERVICE.values()),
    ]
    columns = {}
    for name in names:
        if header := table.find(name + suffix, name):
            values = table.numbers(header, blanks=True, small=True)
            columns[_OPPOSITE.get(name, name)] = (
                0.0 - values if name.partition("_")[0] in _INJECTION else values
            )
    return columns
