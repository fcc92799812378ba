"""A window of at most a day with all that it takes to judge it, so that any machine can."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from compliance.operation.sold import NO_PLAN, JournalledPlan, complete
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.rules import AuditCriteria, Rules, meter_accuracy_mw
from fcr_core.site import ReductionFactor
from fcr_core.storage.journal.day_file import Columns, from_parquet
from fcr_core.storage.journal.records import Flag
from fcr_core.times import DAY_S

TAIL_S = 300.0
"""Records this long after a window show how what began in it ended."""

_NO_REDUCTION = ReductionFactor()

JUDGED_FIELDS = (
    *("time_s", "frequency_hz", "power_mw", "baseline_mw", "min_mw", "max_mw", "flags"),
    *(f"{kind}_{product}_mw" for kind in ("sold", "maintained") for product in FCR_PRODUCTS),
)


@dataclass(frozen=True)
class AuditSettings:
    """The settings that a window is judged by."""

    rules_name: str
    rules: Rules
    rated_mw: float
    reduction: ReductionFactor = _NO_REDUCTION
    """With a factor, the plant is driven harder than it sells, and may respond with that much more."""
    may_exceed_capacity: bool = False
    """Whether the site says that FCR-D goes on beyond its capacity, as the TSOs allow."""

    @property
    def criteria(self) -> AuditCriteria:
        return self.rules.audit

    def slowest_s(self, product: Product) -> float:
        """The time in which all of the response is due."""
        return max((limit.within_s for limit in self.rules.limits_of(product)), default=0.0)

    @property
    def accuracy_mw(self) -> float:
        return meter_accuracy_mw(self.rated_mw)

    def most_gain(self, product: Product) -> float:
        """The largest response allowed, over the capacity sold."""
        return (1 + self.criteria.over) / self.reduction.of(product)

    @property
    def lead_s(self) -> float:
        """How far back a verdict can reach."""
        longest_s = max(map(self.slowest_s, FCR_PRODUCTS))
        return self.criteria.carry_s + self.criteria.handover_s + longest_s


@dataclass(frozen=True)
class AuditWindow:
    start_s: float
    end_s: float
    parts: Sequence[bytes | Columns]
    """Parquet or columns, in the order of recording. They reach beyond both ends."""
    plans: Sequence[JournalledPlan]
    settings: AuditSettings
    owed: JournalledPlan = NO_PLAN
    """Awards, which count even where no plan held them."""
    simulated: bool = False
    """A simulated grid may stand still, where a measured one never does."""

    def records(self, fields: Sequence[str] = JUDGED_FIELDS) -> Columns:
        """With what the plans had sold, and with blank rows where nothing was recorded."""
        from_s = self.start_s - self.settings.lead_s
        parts = _in_order(
            from_parquet(part, from_s, self.end_s + TAIL_S, fields) if isinstance(part, bytes) else dict(part)
            for part in self.parts
        )
        # Each column is let go of as it is joined, so that a day is never held twice.
        columns = {name: np.concatenate([[], *(part.pop(name) for part in parts)]) for name in fields}
        columns = _without_dry_run(columns)
        cuts_s = from_s, self.start_s, self.end_s
        return complete(columns, self.plans, self.owed, cuts_s, self.settings.criteria.max_gap_s)


def days_of(
    start_s: float, end_s: float, occupied: Iterable[tuple[float, float]]
) -> Iterator[tuple[float, float]]:
    """The span's share of each UTC day that one of the `occupied` spans touches."""
    days: set[int] = set()
    for first_s, last_s in occupied:
        if first_s < end_s and last_s >= start_s:
            days.update(range(int(max(first_s, start_s) // DAY_S), int(min(last_s, end_s) // DAY_S) + 1))
    shares = ((max(start_s, day * DAY_S), min(end_s, (day + 1) * DAY_S)) for day in sorted(days))
    return (share for share in shares if share[0] < share[1])


def _in_order(recorded: Iterable[Columns]) -> list[Columns]:
    """Replays may come in any order. Parts that overlap come from a clock step, and stay as recorded."""
    parts = [part for part in recorded if len(part["time_s"])]
    by_time = sorted(parts, key=lambda part: part["time_s"].min())
    apart = all(a["time_s"].max() < b["time_s"].min() for a, b in pairwise(by_time))
    return by_time if apart else parts


def _without_dry_run(columns: Columns) -> Columns:
    """A dry run commands nothing, so what it measured says nothing about delivery."""
    dry = np.nan_to_num(columns["flags"]).astype(np.int32) & Flag.DRY_RUN.value > 0
    if not dry.any():
        return columns
    unknown = [name for name in columns if name == "power_mw" or name.startswith(("maintained", "activated"))]
    return columns | {name: np.where(dry, np.nan, columns[name]) for name in unknown}
