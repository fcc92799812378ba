"""Files in the TSOs' operational format as evidence. They are held compressed, a day to a piece."""

import io
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from compliance.operation.audit_window import TAIL_S, AuditSettings, AuditWindow
from compliance.operation.evidence import Evidence, days_to_judge, plans_around, span_to_judge
from compliance.operation.findings import Gap
from compliance.operation.live_list import listed_as_live, sha256_of
from compliance.operation.log import RESOLUTION_MW
from compliance.operation.sold import SOLD, JournalledPlan, presumed_sales
from compliance.operation.tso_columns import below_hours_sale, from_tso
from compliance.tso_files import OPERATION, SERVICE, TsoFile, fill_unchanged, parse_name, read_tso_parts
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Floats
from fcr_core.plan import Plan
from fcr_core.rules import AuditCriteria, load_rules
from fcr_core.site import Site
from fcr_core.storage.journal.day_file import Columns, to_parquet
from fcr_core.storage.journal.notes import Sale, sales_of
from fcr_core.storage.store import Origin
from fcr_core.times import DAY_S, HOUR_S, from_epoch, iso

_MEASURED = ("InsAcPow", "GridFreq", "CalcBaseline")
_PLAUSIBLE_HZ = (45.0, 55.0)
_LARGEST_MW = 2000.0
# A clock steps back once in a while. Rows that do so more often are just not sorted.
_UNSORTED_SHARE = 0.01
# The grid does not stay within a logging threshold for longer.
_LONGEST_UNCHANGED_S = 120.0
_SAME_FALL_S = 120.0
_LOWERED = (
    "the capacity is lower than at other times of the hour, and FCR is sold by the hour. "
    "Pass --plan to say what was sold"
)


@dataclass(frozen=True)
class _Day:
    first_s: float
    last_s: float
    content: bytes
    edges: Floats
    """Time and sales of the first and last row of each hour."""
    lowest_mw: float
    highest_mw: float
    injecting: bool
    lowered_s: list[tuple[float, float]]
    """The times at which the capacity is lower than at others of the same hour."""


def log_evidence(
    paths: Sequence[Path], site: Site, start_s: float | None, end_s: float | None, plan: Plan | None = None
) -> Evidence:
    """The files may hold one service or all, and overlap. A `plan` overrules them on what was sold."""
    files = [file for path in paths for file in _files_in(path)]
    names = [name for name in map(parse_name, files) if name]
    if len(resources := sorted({name.resource for name in names})) > 1:
        raise InputError(f"these logs are of {' and '.join(resources)}. Audit one resource at a time.")
    pieces = _pieces_by_day(files, site)
    rules = load_rules(site.market.rules)
    days = [_day(pieces.pop(day), rules.audit) for day in sorted(pieces)]
    recorded = [(day.first_s, day.last_s) for day in days]
    start_s, end_s = span_to_judge(recorded, start_s, end_s)
    edges = np.concatenate([day.edges for day in days])
    presumed = [] if plan else presumed_sales(edges[:, 0], edges[:, 1:])
    plans = [JournalledPlan(-math.inf, sales_of(plan)) if plan else JournalledPlan(math.inf, presumed)]
    settings = AuditSettings(
        site.market.rules,
        rules,
        _rated_mw(days, site),
        site.market.reduction_factor,
        site.electrolyzer.fcr_d_beyond_capacity,
    )
    simulated = any(name.origin for name in names)

    def windows(from_s: float, until_s: float) -> Iterator[AuditWindow]:
        near = (
            day for day in days if day.last_s >= from_s - settings.lead_s and day.first_s < until_s + TAIL_S
        )
        yield AuditWindow(
            from_s,
            until_s,
            [day.content for day in near],
            plans_around(plans, from_s, until_s),
            settings,
            simulated=simulated,
        )

    caveats = list(_caveats(days, presumed, start_s, end_s))
    gaps = [
        Gap(from_epoch(max(first_s, start_s)), from_epoch(min(last_s, end_s)), _LOWERED)
        for day in ([] if plan else days)
        for first_s, last_s in day.lowered_s
        if first_s < end_s and last_s > start_s
    ]
    origin = Origin.SIMULATED if simulated else Origin.LIVE if listed_as_live(files) else None
    return Evidence(
        start_s, end_s, days_to_judge(start_s, end_s, recorded, plans), windows, origin, None, gaps, caveats
    )


def _caveats(days: Sequence[_Day], presumed: list[Sale], start_s: float, end_s: float) -> Iterator[str]:
    for sale in presumed:
        if sale.start_s < end_s and sale.end_s > start_s:
            yield (
                f"No log covers {iso(from_epoch(sale.start_s))} to {iso(from_epoch(sale.end_s))}. The hours "
                "on both sides were sold, so it counts as sold. If it was not, pass the plan with --plan."
            )
    if any(day.injecting for day in days):
        yield "InsAcPow is positive, which means production. In these files a load's power is negative."


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if not (files := sorted(path.glob(f"*_{OPERATION}_*.csv"))):
        raise InputError(
            f"{path}: no file in it is named as an operational log. Name the files, or use --data."
        )
    return files


def _pieces_by_day(files: Sequence[Path], site: Site) -> dict[int, dict[Path, list[bytes]]]:
    pieces: dict[int, dict[Path, list[bytes]]] = defaultdict(lambda: defaultdict(list))
    for path in _distinct(files):
        for part in read_tso_parts(path, site):
            log = _checked(path, fill_unchanged(part, 1.0, _LONGEST_UNCHANGED_S))
            day_of_row = log["time_s"].to_numpy() // DAY_S
            for day in np.unique(day_of_row):
                pieces[int(day)][path].append(
                    log[day_of_row == day].to_parquet(index=False, compression="zstd")
                )
    return pieces


def _distinct(files: Sequence[Path]) -> Iterator[Path]:
    """An export has the same rows under each service's name. They need reading only once."""
    seen = set()
    for path in files:
        digest: object = path
        if len(files) > 1 and path.is_file() and os.access(path, os.R_OK):
            digest = sha256_of(path)
        if digest not in seen:
            seen.add(digest)
            yield path


def _checked(path: Path, part: TsoFile) -> pd.DataFrame:
    capacities = [f"Cap_{service}" for service in SERVICE.values()]
    missing = [name for name in _MEASURED if name not in part.columns]
    if missing := missing + ([] if part.columns.keys() & capacities else [" or ".join(capacities)]):
        raise InputError(
            f"{path}: no column named {', '.join(missing)}. Pass --column NAME=HEADER if it has another name."
        )
    if "ApplFreqSig" in part.columns and np.isfinite(part.columns["ApplFreqSig"]).any():
        raise InputError(f"{path}: a test log, since it has ApplFreqSig. Judge it with h2fcr hil.")
    log = pd.DataFrame({"time_s": part.time_s, **part.columns})
    if log["InsAcPow"].abs().median() > _LARGEST_MW:
        raise InputError(
            f"{path}: InsAcPow is about {-log['InsAcPow'].median():g}, too much for MW. Convert it to MW."
        )
    # A meter's drop-out is often written as 0 Hz.
    log = log.assign(GridFreq=log["GridFreq"].where(log["GridFreq"].between(*_PLAUSIBLE_HZ)))
    response_mw = log["InsAcPow"] - log["CalcBaseline"].ffill()
    if (
        (log["InsAcPow"] < 0).mean() > 0.9
        and response_mw.std() > 0
        and response_mw.corr(log["GridFreq"]) < -0.5
    ):
        raise InputError(
            f"{path}: InsAcPow is positive and rises with the frequency, as consumption does. "
            "The TSOs' files hold injection: make it and CalcBaseline negative."
        )
    return log


def _day(pieces: dict[Path, list[bytes]], criteria: AuditCriteria) -> _Day:
    logs = {
        path: _in_order(pd.concat([pd.read_parquet(io.BytesIO(piece)) for piece in some], ignore_index=True))
        for path, some in pieces.items()
    }
    records = from_tso(_merged(logs))
    time_s = records["time_s"]
    return _Day(
        float(time_s.min()),
        float(time_s.max()),
        to_parquet(records, {}),
        _hourly(records),
        float(np.nanmin(records["min_mw"], initial=math.inf)),
        float(np.nanmax(np.fmax(np.abs(records["min_mw"]), np.abs(records["max_mw"])), initial=0)),
        bool((records["power_mw"] < 0).sum() > len(time_s) / 2),
        _lowered_s(records, criteria),
    )


def _lowered_s(records: Columns, criteria: AuditCriteria) -> list[tuple[float, float]]:
    times_s = np.sort(records["time_s"][below_hours_sale(records, criteria.carry_s)])
    runs = np.split(times_s, np.flatnonzero(np.diff(times_s) > _SAME_FALL_S) + 1)
    return [(float(run[0]), float(run[-1])) for run in runs if len(run) and np.ptp(run) > criteria.max_gap_s]


def _in_order(log: pd.DataFrame) -> pd.DataFrame:
    unsorted = (log["time_s"].diff() < 0).sum() > max(1, _UNSORTED_SHARE * len(log))
    return log.sort_values("time_s", kind="stable") if unsorted else log


def _merged(logs: dict[Path, pd.DataFrame]) -> pd.DataFrame:
    """Rows with the same stamp in several files are one row, and must agree on what was measured."""
    (_, merged), *others = sorted(logs.items(), key=lambda item: item[1]["time_s"].min())
    for path, log in others:
        if log["time_s"].min() > merged["time_s"].max():
            merged = pd.concat([merged, log], ignore_index=True)
            continue
        ours, theirs = (
            each.set_index([each.groupby("time_s").cumcount(), "time_s"]) for each in (merged, log)
        )
        if not len(ours.index.intersection(theirs.index)) or _differing(ours, theirs):
            raise InputError(
                f"{path} overlaps another of the logs from {iso(from_epoch(log['time_s'].min()))}, "
                "with other stamps or measurements. Audit them apart."
            )
        merged = ours.combine_first(theirs).reset_index("time_s").reset_index(drop=True)
    return merged


def _differing(ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    return bool(((ours[list(_MEASURED)] - theirs[list(_MEASURED)]).abs() > RESOLUTION_MW).any(axis=None))


def _hourly(records: Columns) -> Floats:
    order = np.argsort(records["time_s"], kind="stable")
    turns = np.flatnonzero(np.diff(records["time_s"][order] // HOUR_S))
    rows = order[np.unique(np.concatenate([[0, len(order) - 1], turns, turns + 1]))]
    return np.column_stack([records[name][rows] for name in ("time_s", *SOLD)])


def _rated_mw(days: Sequence[_Day], site: Site) -> float:
    """The site's, unless the logs' load limits show another plant."""
    lowest_mw, highest_mw = min(day.lowest_mw for day in days), max(day.highest_mw for day in days)
    plant = site.electrolyzer
    is_this_plant = (
        plant.lowest_mw - RESOLUTION_MW <= lowest_mw <= plant.min_mw + RESOLUTION_MW
        and highest_mw <= plant.max_mw
    )
    return plant.max_mw if is_this_plant or not highest_mw else highest_mw
