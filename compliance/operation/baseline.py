"""The baseline is the controller's own claim, so it must not move to make up for a missing response."""

from collections.abc import Iterator

import numpy as np

from compliance.operation.findings import Breach
from compliance.operation.fitting import changes, lasting
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import Log
from fcr_core.products import FOR_DISTURBANCES

# A new plan may happen to move the baseline against the target. It does not do so time after time.
_MIRROR_CORRELATION = -0.7
_MIRROR_SHARE, _MIRROR_S = -0.2, 900


def baseline_breaches(log: Log, allowance: HandoverAllowance) -> Iterator[Breach]:
    if allowance.moving[~allowance.ramping].any():
        yield from _mirrored(log, allowance)
        yield from _crept(log, allowance)


def _mirrored(log: Log, allowance: HandoverAllowance) -> Iterator[Breach]:
    """Hours in which the baseline's changes undo the target's."""
    rows = log.each_second
    counted = lasting(log.selling[rows] & ~allowance.ramping[rows] & ~log.in_gap[rows])
    all_target_mw, all_baseline_mw = (
        changes(mw[rows]) * counted for mw in (log.total_target_mw, log.baseline_mw)
    )
    for hour in log.hours:
        target_mw, baseline_mw = all_target_mw[hour], all_baseline_mw[hour]
        against = np.flatnonzero((target_mw * baseline_mw < 0) & (np.abs(baseline_mw) > log.accuracy_mw))
        if not len(against):
            continue
        share = (
            np.clip(baseline_mw, -np.abs(target_mw), np.abs(target_mw)) @ target_mw / (target_mw @ target_mw)
        )
        correlation = baseline_mw @ target_mw / (np.linalg.norm(baseline_mw) * np.linalg.norm(target_mw))
        plainly = correlation < _MIRROR_CORRELATION and share < -log.criteria.under
        steadily = share < _MIRROR_SHARE and counted[hour].sum() >= _MIRROR_S
        span = log.span(int(rows[hour][against[0]]), int(rows[hour][against[-1]]))
        if span and (plainly or steadily):
            yield Breach(
                *span,
                "baseline",
                f"the baseline moved against the target, undoing {-100 * share:.0f} % of it",
            )


def _crept(log: Log, allowance: HandoverAllowance) -> Iterator[Breach]:
    """Activations of FCR-D against which the baseline drifted, for longer than a new plan takes."""
    steps_mw = np.diff(log.baseline_mw, prepend=log.baseline_mw[0]) * (~allowance.ramping & ~log.resumes)
    for product in FOR_DISTURBANCES:
        owed_mw = np.abs(log.target_mw[product])
        for first, last in log.runs((owed_mw > log.accuracy_mw) & ~log.in_gap):
            rows = slice(first, last + 1)
            against = -np.sign(log.target_mw[product][first])
            undone_mw = against * steps_mw[rows].sum()
            drifting = first + np.flatnonzero((allowance.moving[rows] == against) & ~allowance.ramping[rows])
            long = log.duration_s[drifting].sum() > log.criteria.baseline_settles_s
            if long and undone_mw > log.accuracy_mw + log.criteria.under * owed_mw[rows].max():
                cause = f"the baseline drifted {undone_mw:.2f} MW against an activation of {product.label}"
                if span := log.span(int(drifting[0]), last):
                    yield Breach(*span, "baseline", cause, product)
