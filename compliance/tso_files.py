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
from numpy.typing import NDArray

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table, read_table_parts
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.storage.files import replacing
from fcr_core.storage.store import Origin
from fcr_core.times import CENTRAL_EUROPE, from_epoch

SERVICE = {product: product.row.tso_service for product in FCR_PRODUCTS}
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
# The logging thresholds that clause 4.3 allows in place of a sampling rate.
_THRESHOLDS = {"InsAcPow": 0.01, "GridFreq": 0.005, "ApplFreqSig": 0.005}
# A signal that has moved by this many thresholds since the last row did not just cross one.
_JUMP = 2.5
# Noise that keeps turning by a jump in this share of the rows is never still for so many samples.
_NOISY_SHARE, _NOISY_STILL_SAMPLES = 0.1, 20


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


def read_tso_file(path: Path, site: Site, running_seconds: bool = False, modes: bool = False) -> TsoFile:
    """With `running_seconds`, `DateTime` may count from the start instead, as it may in a test's log.

    With `modes`, the `ContMode_` columns are read too, with a number for each different id.
    """
    parts = list(read_tso_parts(path, site, running_seconds, modes))
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
    return parts[0]._replace(time_s=np.concatenate([part.time_s for part in parts]), columns=columns)


def read_tso_parts(
    path: Path, site: Site, running_seconds: bool = False, modes: bool = False
) -> Iterator[TsoFile]:
    """The file in consecutive parts, of which there is at least one. None is empty."""
    rows, mode_numbers = 0, {"": math.nan}
    for table in read_table_parts(path, site):
        stamps, suffix = _stamp_column(table)
        if len(table):
            counts = running_seconds and _SECONDS.fullmatch(table.cells(stamps)[0].strip())
            time_s = table.numbers(stamps, small=True) if counts else table.times(stamps, _zone(path, table))
            columns = _numbers(table, suffix) | (_modes(table, suffix, mode_numbers) if modes else {})
            table.tell_use()
            yield TsoFile(parse_name(path), suffix, time_s.round(3), columns)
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


def _modes(table: Table, suffix: str, numbers: dict[str, float]) -> dict[str, Floats]:
    columns = {}
    for name in (f"ContMode_{service}" for service in SERVICE.values()):
        if header := table.find(name + suffix, name):
            ids = table.texts(header)
            columns[name] = np.array([numbers.setdefault(each.strip(), len(numbers)) for each in ids], float)
    return columns


def fill_unchanged(file: TsoFile, period_s: float, longest_s: float = math.inf) -> TsoFile:
    """Give a log that has rows only on a change (clause 4.3) a row every `period_s`, with the values held.

    Any other file is returned as it is, so a hole in a regularly sampled log stays a gap. The two kinds
    differ where the signals are still: a sampled log repeats itself there, and the other falls silent.
    A silence stays a gap too if it is longer than `longest_s`, or if the signals jump across it.
    A logger that scans more slowly than `period_s` is filled at its own pace. Rows must be in order of time.
    """
    steps_s = np.diff(file.time_s)
    if not (steps_s > 0).any() or "InsAcPow" not in file.columns:
        return file
    scan_s = float(np.quantile(steps_s[steps_s > 0], 0.1))
    silent = steps_s > 1.5 * scan_s
    if silent.sum() < 2:
        return file
    changes = {
        name: np.nan_to_num(np.diff(_held(file.columns[name]))) / threshold
        for name, threshold in _THRESHOLDS.items()
        if name in file.columns
    }
    largest = np.abs(list(changes.values())).max(axis=0)
    holes = silent & (_lost_rows(changes, steps_s / scan_s) | (steps_s > longest_s))
    # Values are rounded in the file, so a change may look a tenth smaller than it was.
    repeats = ~silent & (steps_s > 0) & (largest < 0.85)
    if (silent & ~holes).sum() < 2 * max(repeats.sum(), holes.sum(), 1):
        return file
    if (largest[~silent] > _JUMP).any():
        period_s = max(period_s, scan_s)
    counts = np.append(np.where(holes, 1, np.maximum(np.rint(steps_s / period_s), 1)), 1).astype(np.intp)
    rows = np.repeat(np.arange(len(counts)), counts)
    since = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    return file._replace(
        time_s=(file.time_s[rows] + since * period_s).round(3),
        columns={name: _held(values)[rows] for name, values in file.columns.items()},
    )


def _held(values: Floats) -> Floats:
    """Each empty cell takes the last value above it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _lost_rows(changes: Mapping[str, Floats], samples: Floats) -> NDArray[np.bool_]:
    """Between which rows the signals cannot have been still. `changes` are counted in thresholds."""
    jumps = {
        name: np.abs(change)
        > _JUMP + 2 * np.abs(np.append(change[1:], 0)) / np.append(samples[1:], 1).clip(1)
        for name, change in changes.items()
    }
    power = changes["InsAcPow"]
    turns = (power[1:] * power[:-1] < 0) & (np.minimum(np.abs(power[1:]), np.abs(power[:-1])) > _JUMP)
    too_still = (samples > _NOISY_STILL_SAMPLES) & (turns.sum() > max(_NOISY_SHARE * len(turns), 20))
    # A test signal does jump, but the power takes time to follow it.
    tested = "ApplFreqSig" in changes and changes["ApplFreqSig"].any()
    jumped = jumps["ApplFreqSig"] & jumps["InsAcPow"] if tested else jumps.get("GridFreq", jumps["InsAcPow"])
    lost: NDArray[np.bool_] = too_still | jumped
    return lost
