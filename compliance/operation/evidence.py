"""What there is to judge: a span, cut into days that are loaded one at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from compliance.operation.audit_window import JUDGED_FIELDS, AuditSettings, AuditWindow, days_of
from compliance.operation.findings import Gap
from compliance.operation.sold import SOLD, JournalledPlan, presumed_sales, sold_spans
from fcr_core.rules import Rules
from fcr_core.storage.journal.chain import Chain
from fcr_core.storage.journal.day_file import trimmed
from fcr_core.storage.store import Origin
from fcr_core.times import DAY_S, HOUR_S


@dataclass(frozen=True)
class Evidence:
    start_s: float
    end_s: float
    days: list[tuple[float, float]]
    """The span's share of each UTC day in which something was recorded or sold."""
    windows: Callable[[float, float], Iterator[AuditWindow]]
    """Loads one of the days, cut wherever the settings changed."""
    origin: Origin | None = None
    chain: Chain | None = None
    gaps: list[Gap] = field(default_factory=list)
    """Those that the records themselves do not show, such as pruned days."""
    caveats: list[str] = field(default_factory=list)


def span_to_judge(
    recorded: Sequence[tuple[float, float]], start_s: float | None, end_s: float | None
) -> tuple[float, float]:
    """From the first to the last record, unless told otherwise. The span may be empty."""
    if start_s is None:
        start_s = min((first_s for first_s, _ in recorded), default=end_s or 0.0)
        start_s = start_s if end_s is None else min(start_s, end_s)
    if end_s is None:
        last_s = max((last_s for _, last_s in recorded), default=start_s)
        # The last sample of an hour stands for the rest of it.
        end_s = last_s + (-last_s % HOUR_S if 0 < -last_s % HOUR_S <= 1 else 0.001)
    return start_s, max(start_s, end_s)


def days_to_judge(
    start_s: float, end_s: float, recorded: Sequence[tuple[float, float]], plans: Sequence[JournalledPlan]
) -> list[tuple[float, float]]:
    return list(days_of(start_s, end_s, [*recorded, *sold_spans(plans)]))


def plans_around(plans: Sequence[JournalledPlan], start_s: float, end_s: float) -> list[JournalledPlan]:
    return [plan.within(start_s - HOUR_S, end_s + HOUR_S) for plan in plans]


def table_evidence(log: pd.DataFrame, rules: Rules, rules_name: str) -> Evidence:
    """Records in memory, in the order in which they were made."""
    columns = {name: log[name].to_numpy(dtype=float) for name in JUDGED_FIELDS}
    time_s = columns["time_s"] = columns["time_s"].round(3)
    recorded = [
        (float(each.min()), float(each.max())) for _, each in pd.Series(time_s).groupby(time_s // DAY_S)
    ]
    start_s, end_s = span_to_judge(recorded, None, None)
    plans = [JournalledPlan(np.inf, presumed_sales(time_s, log[SOLD].to_numpy(dtype=float)))]
    settings = AuditSettings(rules_name, rules, float(np.nanmax(columns["max_mw"], initial=0)))

    def windows(from_s: float, until_s: float) -> Iterator[AuditWindow]:
        part = trimmed(columns, from_s - settings.lead_s, until_s + HOUR_S)
        yield AuditWindow(
            from_s, until_s, [part], plans_around(plans, from_s, until_s), settings, simulated=True
        )

    return Evidence(start_s, end_s, days_to_judge(start_s, end_s, recorded, plans), windows)
