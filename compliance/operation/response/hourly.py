"""Assesses each hour of a log, and lays what was found back on the log's own rows."""

from collections.abc import Iterator

import numpy as np

from compliance.operation.findings import Blame, Breach, Response
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import Log
from compliance.operation.response.assessment import SAME_DEPARTURE_S, SeriesAssessment, as_breach, assess
from compliance.operation.response.sampling import hourly_series
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.verdict import Verdict

_LEAD_IN_S = 10
"""In a disturbance the frequency crosses the normal band within this."""
_AFTERMATH_S = 900
"""A response to a disturbance that fades or lingers can leave the power off its baseline for so long."""


class Responses:
    """The responses in one log, and what their fits tell the other checks."""

    def __init__(self, log: Log, allowance: HandoverAllowance, short: Marks) -> None:
        self._log, seconds = log, len(log.each_second)
        self._second = np.minimum(log.elapsed_s.astype(np.intp), seconds - 1)
        self._called, self._active, self._failing, self._in_doubt = (
            {product: np.zeros(seconds, dtype=bool) for product in FCR_PRODUCTS} for _ in range(4)
        )
        self._parts_mw = {product: log.target_mw[product][log.each_second] for product in FCR_PRODUCTS}
        self._offset_mw, self._astray_mw, self._held_back_mw = np.zeros((3, seconds))
        self.hourly: list[Response] = []
        self.misses: list[Breach] = []
        """The calls on a product whose fitted plant misses a requirement."""
        for place, series in hourly_series(log, allowance, short):
            self._add(place, series, assess(series))
        self.departures = list(self._departures())
        """The times at which the power left the fitted plant."""

    def _add(self, place: slice, series: Series, assessment: SeriesAssessment) -> None:
        seconds, own = place.start + np.flatnonzero(series.in_hour), series.in_hour
        self._astray_mw[seconds] = assessment.departures_mw[own]
        for product in series.demands:
            self._called[product][seconds] = series.called(product)[own]
            self._active[product][seconds] = series.active(product)[own]
        if fit := assessment.fit:
            self._offset_mw[seconds] = fit.model.shared.offset_mw
            self._held_back_mw[seconds] = fit.held_back_mw[own]
            for product, part_mw in fit.parts_mw.items():
                self._parts_mw[product][seconds] = part_mw[own]
        for product, response in assessment.responses.items():
            self.hourly.append(response)
            self._in_doubt[product][seconds] = response.verdict is not Verdict.PASS
            if response.verdict is Verdict.FAIL:
                self._failing[product][seconds] = not response.shared_with
                calls = np.zeros(len(self._astray_mw), dtype=bool)
                calls[seconds] = self._called[product][seconds]
                for first, last in self._log.runs(calls[self._second], self._log.slowest_s(product)):
                    if span := self._log.span(first, last):
                        self.misses.append(as_breach(response, *span))

    def _departures(self) -> Iterator[Breach]:
        departed_mw = self._astray_mw[self._second]
        for first, last in self._log.runs(departed_mw > 0, SAME_DEPARTURE_S):
            blame = self.blame(first, last)
            if (products := blame.proven or blame.suspects) and (span := self._log.span(first, last)):
                who = " and ".join(each.label for each in products) + " together" * (len(products) > 1)
                worst_mw = departed_mw[first : last + 1].max()
                cause = f"{who} stopped following the frequency, by up to {worst_mw:.2f} MW"
                yield blame.breach(span, "tracking", cause)

    def blame(self, first: int, last: int) -> Blame:
        """Whose fault a breach from one row to another may be.

        The suspects were active for the longest part of it. If some of them are known to miss a requirement,
        the others are cleared. Otherwise a recent response to a disturbance that did not pass is suspect too,
        and a product is at fault only if the power was further astray than all the others were asked to move.
        """
        seconds = slice(self._second[first], self._second[last] + 1)
        active_s = {product: self._active[product][seconds].sum() for product in FCR_PRODUCTS}
        active = [
            each for each in FCR_PRODUCTS if active_s[each] and active_s[each] >= 0.9 * max(active_s.values())
        ]
        if not active:
            return Blame((), ())
        if failing := [each for each in active if self._failing[each][seconds].any()]:
            return Blame(failing, failing)
        lately = slice(max(seconds.start - _AFTERMATH_S, 0), seconds.stop)
        suspects = [
            each
            for each in FCR_PRODUCTS
            if each in active
            or (
                each.droop.for_disturbances
                and (self._called[each][lately] & self._in_doubt[each][lately]).any()
            )
        ]
        rows = self._log.each_second[lately]
        moved_mw = {each: np.ptp(np.append(self._log.target_mw[each][rows], 0)) for each in suspects}
        astray_mw = self._astray_mw[seconds].max()
        proven = [
            each
            for each in suspects
            if astray_mw >= sum(mw for other, mw in moved_mw.items() if other is not each)
        ]
        return Blame(suspects, proven)

    def called(self, product: Product) -> Marks:
        """The rows in which the product was asked for more than a small share."""
        return self._called[product][self._second]

    def others_mw(self, product: Product, rows: slice) -> Floats:
        """The part of the measured response that is the other products', or the meter's offset.

        What a ramp limit that they share holds back is put down first to the product for normal operation,
        which has far longer to respond than one for disturbances.
        """
        seconds = slice(self._second[rows.start], self._second[rows.stop - 1] + 1)
        others_mw = sum(
            (self._parts_mw[each][seconds] for each in FCR_PRODUCTS if each is not product),
            self._offset_mw[seconds],
        )
        if product.droop.for_disturbances:
            (way,), before = product.droop.directions, max(seconds.start - _LEAD_IN_S, 0)
            normal = [self._parts_mw[each] for each in FCR_PRODUCTS if not each.droop.for_disturbances]
            moved_mw = way * sum((each[seconds] - each[before] for each in normal), np.zeros(1))
            others_mw = others_mw - way * np.clip(
                -way * self._held_back_mw[seconds], 0, np.maximum(moved_mw, 0)
            )
        return np.interp(self._log.elapsed_s[rows], np.arange(seconds.start, seconds.stop) + 0.5, others_mw)
