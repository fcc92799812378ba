"""What `import h2fcr` offers. Bad input raises `InputError`; a failing solver or disk, `RunError`."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import pandas as pd

from compliance.audit import audit_evidence, audit_journal
from compliance.operation.findings import Span
from compliance.operation.log_evidence import log_evidence
from compliance.operation.statement import statement
from fcr_core.errors import InputError as InputError
from fcr_core.errors import RunError as RunError
from fcr_core.inputs.frequency import read_frequency
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.prices import horizon, read_known_prices, read_prices
from fcr_core.site import Site as Site
from fcr_core.site import load_site as load_site
from fcr_core.storage.journal.index import JOURNAL_FILE
from fcr_core.storage.journal.reader import read_records
from fcr_core.times import parse_time
from h2fcr.awarded import awarded_reserves
from hil_tests import replay as replaying
from scheduler.contributions import with_contributions
from scheduler.planning import TIME_LIMIT_S, make_plan
from scheduler.schedule import SolveStatus

File = str | PathLike[str]
Time = str | datetime
"""ISO 8601 or a datetime. Without an offset it is the site's local time."""

Read = TypeVar("Read")


@dataclass(frozen=True)
class PlanResult:
    """A plan, and what it earns with every price known in advance."""

    table: pd.DataFrame = field(repr=False)
    """The columns of `plan.csv`, with times in UTC."""
    profit_eur: float
    bound_eur: float
    """No plan earns more."""
    optimal: bool
    """False if the time limit came before the proof."""
    revenue_eur: dict[str, float]
    cost_eur: dict[str, float]
    startups: int
    shortfall_kg: float
    """What the plant cannot deliver of its contract."""
    warnings: tuple[str, ...]
    added_eur: dict[str, float] = field(default_factory=dict)
    """Where aFRR or mFRR is sold: the profit with `none`, and what `fcr`, `mfrr` and `afrr` each add to it.
    Empty with `extend`."""


@dataclass(frozen=True)
class AuditResult:
    """Whether what was sold was delivered. `unjudged` is not a pass."""

    verdict: Literal["pass", "fail", "unjudged"]
    events: pd.DataFrame = field(repr=False)
    """`start`, `end`, `product`, `peak_mw`, `verdict`."""
    breaches: pd.DataFrame = field(repr=False)
    """`start`, `end`, `rule`, `cause`."""
    gaps: pd.DataFrame = field(repr=False)
    """`start`, `end`, `cause`."""
    statement: pd.DataFrame = field(repr=False)
    """The columns of `statement.csv`."""
    origin: Literal["live", "simulated"] | None
    """None for logs that do not say."""
    warnings: tuple[str, ...]
    response: dict[str, dict[str, str | float | None]] = field(default_factory=dict)
    """By product sold: `verdict` (also `not_called`), `gain`, `gain_low`, `gain_high` and `reason`."""


def load_prices(files: File | Sequence[File], site: Site) -> pd.DataFrame:
    """Merge price files as `h2fcr prices` does, into a table indexed by each interval's start in UTC."""
    return read_prices(_paths(files), site)


def plan(
    prices: pd.DataFrame,
    site: Site,
    *,
    start: Time | None = None,
    hours: int | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    extend: Callable[[Any], object] | None = None,
) -> PlanResult:
    """The most profitable plan for these prices, from a warm plant and an empty tank.

    `extend` is called with the Pyomo model before it is solved. It may add variables and linear constraints,
    and add to `model.profit_eur`. Constraints that no plan can meet raise `InputError`.
    """
    if hours is not None and hours < 1:
        raise InputError(f"hours is {hours}, and must be at least 1.")
    checked = _as_file(prices, "prices", lambda path: read_prices([path], site))
    planned = horizon(checked, _moment(start, site), hours)
    schedule = make_plan(site, planned, extend=extend, time_limit_s=time_limit_s)
    if extend is None:
        schedule = with_contributions(site, planned, schedule, time_limit_s=time_limit_s)
    money = schedule.money
    return PlanResult(
        schedule.table,
        money.profit_eur,
        schedule.bound_eur,
        schedule.outcome is SolveStatus.OPTIMAL,
        money.revenue_eur,
        money.cost_eur,
        money.startups,
        schedule.shortfall_kg,
        (*schedule.warnings, *(each.describe(site.timezone) for each in schedule.shortfalls)),
        schedule.added_eur,
    )


def replay(
    plan: PlanResult | pd.DataFrame | File,
    frequency: "pd.Series[float] | File",
    site: Site,
    data: File,
    *,
    start: Time | None = None,
) -> pd.DataFrame:
    """Run controller and simulated plant over a trace, into the journal in the folder `data`.

    `frequency` is a file, or hertz indexed by time. `start` moves it to begin then.
    The result is the journal's records, indexed by time in UTC.
    """
    table = plan.table if isinstance(plan, PlanResult) else plan
    hertz = frequency.to_frame("frequency_hz") if isinstance(frequency, pd.Series) else frequency
    intervals = _as_file(table, "plan", lambda path: read_plan(path, site))
    trace = _as_file(hertz, "frequency", lambda path: read_frequency(path, site))
    done = replaying.replay(site, intervals, trace, Path(data), moved_to=_moment(start, site))
    records = read_records(Path(data), done.start.timestamp() - 0.001, done.end.timestamp() + 0.001)
    times = pd.to_datetime(records.pop("time_s"), unit="s", utc=True).dt.round("ms")
    return records.set_index(times.rename("time"))


def audit(
    evidence: File | Sequence[File],
    site: Site,
    *,
    start: Time | None = None,
    end: Time | None = None,
    prices: pd.DataFrame | None = None,
) -> AuditResult:
    """Judge a data folder's journal, or logs in the TSOs' format. `prices` fill in the statement."""
    paths = _paths(evidence)
    start_s, end_s = (
        moment.timestamp() if (moment := _moment(each, site)) else None for each in (start, end)
    )
    if start_s is not None and end_s is not None and end_s <= start_s:
        raise InputError(f"end, {end}, is not after start, {start}.")
    if len(paths) == 1 and (paths[0] / JOURNAL_FILE).is_file():
        awards = awarded_reserves(paths[0], start_s, end_s)
        result = audit_journal(paths[0], site, start_s, end_s, awards=awards)
    else:
        awards, result = [], audit_evidence(log_evidence(paths, site, start_s, end_s, None))
    if prices is not None:
        prices = _as_file(prices, "prices", lambda path: read_known_prices([path], site, holes=True))
    return AuditResult(
        cast(Literal["pass", "fail", "unjudged"], result.verdict.value),
        _spans(result.events, "product", "peak_mw", "verdict"),
        _spans(result.breaches, "rule", "cause"),
        _spans(result.gaps, "cause"),
        statement(result, site.market, prices, awards),
        result.origin.value if result.origin else None,
        (*result.caveats, *(result.chain.damage if result.chain else ())),
        {product.value: each.figures for product, each in result.response.items()},
    )


def _paths(files: File | Sequence[File]) -> list[Path]:
    paths = [Path(files)] if isinstance(files, str | PathLike) else [Path(each) for each in files]
    if not paths:
        raise InputError("the list of files is empty.")
    return paths


def _moment(time: Time | None, site: Site) -> datetime | None:
    return (
        None
        if time is None
        else parse_time(time if isinstance(time, str) else time.isoformat(), site.timezone)
    )


def _as_file(given: pd.DataFrame | File, name: str, read: Callable[[Path], Read]) -> Read:
    """A caller's table goes through the reader of files, and so meets the same checks."""
    if not isinstance(given, pd.DataFrame):
        return read(Path(given))
    timed = isinstance(given.index, pd.DatetimeIndex) and "start" not in given
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{name}.csv"
        given.to_csv(path, index=timed, index_label="time" if name == "frequency" else "start")
        try:
            return read(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), f"the {name} table")) from None


def _spans(spans: Sequence[Span], *fields: str) -> pd.DataFrame:
    names = ["start", "end", *fields]
    return pd.DataFrame([[getattr(span, name) for name in names] for span in spans], columns=names)
