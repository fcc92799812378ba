"""The activations that are worth a look of their own, and the samples to plot them by."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from compliance.operation.envelope import Envelope
from compliance.operation.findings import Blame, Breach, Event
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import Log
from compliance.operation.response.hourly import Responses
from compliance.operation.rolling import Window
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.rules import Limit
from fcr_core.storage.journal.day_file import Columns

SAME_EVENT_S = 30.0

# A product for normal operation is always somewhat active, so only a large activation of it is an event.
_LARGE_SHARE = 0.5
# Fingrid's traces have spikes of one or two samples.
_LONGEST_SPIKE_S = 0.25
# A level counts as reached if the mean of so many seconds from then on is no lower.
_KEPT_S = 3.0
_PLOT_POINTS = 600


def events(
    log: Log, allowance: HandoverAllowance, responses: Responses
) -> Iterator[tuple[Event, list[Breach]]]:
    """Each activation that calls on its product, with a breach for each response time that is too long."""
    for product in FCR_PRODUCTS:
        droop = product.droop
        owed_mw = log.share[product] * allowance.most_mw[product]
        least = 0 if droop.for_disturbances else _LARGE_SHARE
        active = (np.abs(log.share[product]) > least + 1e-9) & (owed_mw != 0) & log.usable
        for first, last in log.runs(active):
            if log.elapsed_s[last] + log.duration_s[last] - log.elapsed_s[first] < _LONGEST_SPIKE_S:
                active[first : last + 1] = False
        called = active & log.asked & (responses.called(product) | allowance.carrying)
        for first, last in log.runs(active, SAME_EVENT_S):
            rows = first + np.flatnonzero(called[first : last + 1])
            if len(rows) and (span := log.span(first, last)):
                peak_mw = float(owed_mw[rows[np.argmax(np.abs(owed_mw[rows]))]])
                timer = _Timer(log, allowance, responses, product, slice(first, last + 1), np.sign(peak_mw))
                times_s = {limit.name: timer.response_s(limit, least) for limit in log.limits_of(product)}
                yield Event(*span, product, round(abs(peak_mw), 4), times_s), timer.breaches


class _Timer:
    """Times one product's part of the measured power, in the direction of its event."""

    def __init__(
        self,
        log: Log,
        allowance: HandoverAllowance,
        responses: Responses,
        product: Product,
        event: slice,
        way: float,
    ) -> None:
        self._responses = responses
        self._log, self._product, self._first, self._count = (
            log,
            product,
            event.start,
            event.stop - event.start,
        )
        stop = int(
            np.searchsorted(log.elapsed_s, log.elapsed_s[event.stop - 1] + log.slowest_s(product), "right")
        )
        rows = slice(event.start, stop)
        baseline_mw = (allowance.lowest_baseline_mw if way > 0 else allowance.highest_baseline_mw)[rows]
        others_mw, share = responses.others_mw(product, rows), log.share[product][rows]
        self._given_mw = way * (log.power_mw[rows] - baseline_mw - others_mw)
        # One sample may be noise, or a moment in which the other products were not where the fit has them.
        ends = np.searchsorted(log.elapsed_s[rows], log.elapsed_s[rows] + _KEPT_S, "right")
        sums_mw, starts = np.concatenate([[0], np.cumsum(self._given_mw)]), np.arange(len(ends))
        self._kept_mw = (sums_mw[ends] - sums_mw[starts]) / (ends - starts)
        excused = allowance.gaining_headroom[rows] | log.in_gap[rows]
        self._owed_mw = (way * share * allowance.least_mw[product][rows] * ~excused)[: self._count]
        self._capacity_mw = float(allowance.least_mw[product][event].max())
        self._elapsed_s = log.elapsed_s[rows]
        self.breaches: list[Breach] = []

    def response_s(self, limit: Limit, least_share: float) -> float | None:
        """How long after the target the response reached the limit's share of it.

        The target is the largest that lasted for the limit's time. Where none did, it is the peak, and a
        response that did not reach it in that time has no response time: none was due.
        """
        log, owed_mw, elapsed_s = self._log, self._owed_mw, self._elapsed_s
        least_mw = max(least_share, log.criteria.called_share) * self._capacity_mw
        lasted = elapsed_s[: self._count] - elapsed_s[0] >= limit.within_s
        held_mw = np.zeros(self._count)
        if lasted.any():
            held_mw = Window(elapsed_s[: self._count], limit.within_s).least(owed_mw) * lasted
        is_due = held_mw.max() > least_mw
        meters_mw = log.accuracy_mw + log.share_error(self._product) * self._capacity_mw
        # The first time that it was about as large, since noise may put the very largest anywhere.
        targets_mw = held_mw if is_due else owed_mw
        end = int(np.argmax(targets_mw >= max(targets_mw.max() - meters_mw, min(least_mw, targets_mw.max()))))
        target_mw = float(targets_mw[end])
        # A lag never quite arrives, and the TSOs allow a response to fall short of the droop line.
        level_mw = min(limit.share * target_mw, target_mw - log.criteria.under * self._capacity_mw)
        if level_mw <= 2 * meters_mw:
            return None
        lower = np.flatnonzero(owed_mw[:end] < (target_mw if is_due else level_mw) - 1e-9)
        asked = int(lower[-1]) + 1 if len(lower) else 0
        if len(self._product.droop.directions) > 1:
            # A limit is for a step from rest. From the other side, the plant has further to go.
            level_mw += min(float(self._given_mw[asked]), 0)
        reached = np.minimum(self._given_mw, self._kept_mw)[asked:] >= level_mw - meters_mw
        until = asked + int(np.argmax(reached)) if reached.any() else self._count - 1
        waited_s = round(float(elapsed_s[until] - elapsed_s[asked]), 3)
        in_time = reached.any() and waited_s <= limit.within_s
        if is_due and not in_time:
            late = int(np.searchsorted(elapsed_s, elapsed_s[asked] + limit.within_s - 1e-6))
            first, last = self._first + late, self._first + max(late, min(until, self._count - 1))
            if not (span := log.span(first, last)):
                return None
            due = f"{100 * limit.share:.0f} % of {target_mw:.2f} MW in {limit.within_s:g} s"
            blame = self._blame(first, last)
            who = self._product.label if blame.proven else "the plant"
            self.breaches.append(blame.breach(span, limit.name, f"{who} did not give {due}"))
        return waited_s if reached.any() and (is_due or in_time) else None

    def _blame(self, first: int, last: int) -> Blame:
        """The product's part is what the others' fits leave of the power, so the fault may be theirs."""
        found, own = self._responses.blame(first, last), (self._product,)
        others = [each for each in found.suspects if each is not self._product]
        return Blame(own, own) if self._product in found.proven or not others else Blame((*own, *others), ())


def samples(
    log: Log, allowance: HandoverAllowance, band: Envelope, start: datetime, end: datetime
) -> Columns:
    """A few hundred rows around a span, among them those of the lowest and highest power."""
    rows = log.rows_between(start.timestamp() - SAME_EVENT_S, end.timestamp() + SAME_EVENT_S)
    if (stride := 2 * len(rows) // _PLOT_POINTS) > 2:
        groups = np.pad(rows, (0, -len(rows) % stride), "edge").reshape(-1, stride)
        picks = np.stack([log.power_mw[groups].argmin(axis=1), log.power_mw[groups].argmax(axis=1)], axis=1)
        rows = np.unique(np.take_along_axis(groups, picks, axis=1))
    owed_mw = sum(log.share[product][rows] * allowance.most_mw[product][rows] for product in FCR_PRODUCTS)
    values = {
        "frequency_hz": log.frequency_hz[rows],
        "power_mw": log.power_mw[rows],
        "baseline_mw": log.baseline_mw[rows],
        "target_mw": np.clip(log.baseline_mw[rows] + owed_mw, 0, log.settings.rated_mw),
        "low_mw": np.clip(band.low_mw[rows], 0, log.settings.rated_mw),
        "high_mw": np.clip(band.high_mw[rows], 0, log.settings.rated_mw),
    }
    shown = {name: np.where(log.in_gap[rows], np.nan, each) for name, each in values.items()}
    return shown | {"time_s": log.time_s[rows]}
