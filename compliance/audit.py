"""Was what was sold delivered? Only measured power counts as evidence."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compliance.envelope import envelope, target_mw
from fcr_core.products import Product
from fcr_core.rules import Rules
from fcr_core.times import from_epoch
from fcr_core.trace import Floats
from fcr_core.verdict import Verdict

_SAME_EVENT_S = 30.0
# FCR-N is always somewhat active, so only a large activation of it counts as an event.
_EVENT_SHARE = {Product.FCR_N: 0.5, Product.FCR_D_UP: 0.0, Product.FCR_D_DOWN: 0.0}


@dataclass(frozen=True)
class Span:
    start: datetime
    end: datetime

    def overlaps(self, other: "Span") -> bool:
        return self.start <= other.end and other.start <= self.end


@dataclass(frozen=True)
class Breach(Span):
    rule: str


@dataclass(frozen=True)
class Event(Span):
    product: Product
    peak_mw: float
    """The largest activation owed, without its sign."""
    verdict: Verdict
    samples: pd.DataFrame
    """Frequency, power and envelope around the event."""


@dataclass(frozen=True)
class Audit(Span):
    verdict: Verdict
    events: list[Event]
    breaches: list[Breach]
    gaps: list[Span]


def audit(log: pd.DataFrame, rules: Rules) -> Audit:
    """Judge journal records, of which there is at least one."""
    judged = log.join(envelope(log, rules))
    time_s = log["time_s"].to_numpy()
    sold = log[[f"sold_{product}_mw" for product in Product]].any(axis=1).to_numpy()
    outside = (judged["power_mw"] < judged["low_mw"]) | (judged["power_mw"] > judged["high_mw"])
    breaches = [
        Breach(from_epoch(time_s[first]), from_epoch(time_s[last]), judged["rule"].iloc[first] or "band")
        for first, last in _runs(time_s, outside.to_numpy() & sold, rules.audit.max_gap_s)
    ]
    gaps = _gaps(log, sold, rules.audit.max_gap_s)
    events = []
    for product in Product:
        owed_mw = np.abs(target_mw(log, product))
        active = owed_mw > _EVENT_SHARE[product] * log[f"sold_{product}_mw"].to_numpy()
        for first, last in _runs(time_s, active, _SAME_EVENT_S):
            span = Span(from_epoch(time_s[first]), from_epoch(time_s[last]))
            around = judged[
                judged["time_s"].between(time_s[first] - _SAME_EVENT_S, time_s[last] + _SAME_EVENT_S)
            ]
            verdict = _verdict(any(map(span.overlaps, breaches)), any(map(span.overlaps, gaps)))
            peak_mw = float(np.nanmax(owed_mw[first : last + 1]))
            events.append(Event(span.start, span.end, product, peak_mw, verdict, around))
    events.sort(key=lambda event: event.start)
    verdict = _verdict(bool(breaches), bool(gaps))
    return Audit(from_epoch(time_s[0]), from_epoch(time_s[-1]), verdict, events, breaches, gaps)


def _verdict(breached: bool, incomplete: bool) -> Verdict:
    return Verdict.FAIL if breached else Verdict.UNJUDGED if incomplete else Verdict.PASS


def _gaps(log: pd.DataFrame, sold: NDArray[np.bool_], max_gap_s: float) -> list[Span]:
    """Stretches of sold time without both a frequency and a power."""
    time_s = log["time_s"].to_numpy()
    usable = log[["frequency_hz", "power_mw"]].notna().all(axis=1).to_numpy()
    edges = np.unique([0, *np.flatnonzero(usable), len(log) - 1])
    return [
        Span(from_epoch(time_s[edges[index]]), from_epoch(time_s[edges[index + 1]]))
        for index in np.flatnonzero(np.diff(time_s[edges]) > max_gap_s)
        if sold[edges[index] : edges[index + 1] + 1].any()
    ]


def _runs(time_s: Floats, marked: NDArray[np.bool_], join_s: float) -> list[tuple[int, int]]:
    """The first and last index of each run of marked records. Runs closer than `join_s` are one."""
    indices = np.flatnonzero(marked)
    groups = np.split(indices, np.flatnonzero(np.diff(time_s[indices]) > join_s) + 1)
    return [(int(group[0]), int(group[-1])) for group in groups if len(group)]
