"""Judging one window. This is the work that goes to a process pool or a cluster."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from compliance.operation import availability
from compliance.operation.audit_window import TAIL_S, AuditWindow
from compliance.operation.baseline import baseline_breaches
from compliance.operation.envelope import envelope, envelope_breaches
from compliance.operation.events import SAME_EVENT_S, events, samples
from compliance.operation.findings import Breach, Findings, Gap, LeftBehind
from compliance.operation.handover import allowance
from compliance.operation.log import Log
from compliance.operation.response.hourly import Responses
from compliance.operation.sold import frr_spans
from compliance.operation.summary import combined, with_verdicts, worth_plotting
from compliance.operation.unsold import unsold_breaches
from fcr_core.storage.journal.day_file import trimmed
from fcr_core.times import HOUR_S, from_epoch

# Arrays of this many hours stay in the processor's cache, and in little memory.
_PIECE_S = 4 * HOUR_S


def judge(window: AuditWindow) -> Findings:
    records, settings = window.records(), window.settings
    inner_s = range((int(window.start_s) // _PIECE_S + 1) * _PIECE_S, math.ceil(window.end_s), _PIECE_S)
    findings = combined(
        _judge_log(Log(piece, start_s, end_s, settings, window.simulated))
        for start_s, end_s in pairwise([window.start_s, *inner_s, window.end_s])
        if len((piece := trimmed(records, start_s - settings.lead_s, end_s + TAIL_S))["time_s"])
    )
    unjudged = (
        Gap(from_epoch(start_s), from_epoch(end_s), "aFRR or mFRR is sold, which the audit does not judge")
        for start_s, end_s in frr_spans(window.plans, window.owed, window.start_s, window.end_s)
    )
    return replace(findings, gaps=sorted([*findings.gaps, *unjudged], key=lambda gap: gap.start))


def _judge_log(log: Log) -> Findings:
    allowed = allowance(log)
    band = envelope(log, allowed)
    deliverable_mw = availability.deliverable(log, log.maintained)
    short = availability.shortfalls(log, allowed, deliverable_mw)
    responses = Responses(log, allowed, np.any(list(short.values()), axis=0))
    timed = list(events(log, allowed, responses))
    # The same fault may show in several ways. The one that tells its time best is listed.
    response_times = [each for _, late in timed for each in late]
    others = [*responses.departures, *response_times, *responses.misses]
    faults = [
        each.confirmed if isinstance(each, LeftBehind) and any(map(each.overlaps, others)) else each
        for each in envelope_breaches(log, allowed, band, responses.blame)
    ]
    faults = _with_others(faults, responses.departures, keep_longer=True)
    faults = _with_others(faults, response_times)
    faults = _with_others(faults, responses.misses, keep_longer=True)
    breaches = [
        *faults,
        *availability.availability_breaches(log, short, deliverable_mw),
        *unsold_breaches(log, allowed),
        *baseline_breaches(log, allowed),
    ]
    gaps = list(availability.gaps(log))
    found = with_verdicts([event for event, _ in timed], breaches, gaps, responses.hourly)
    plotted_events, plotted_breaches = worth_plotting(found, breaches)
    for at in plotted_events:
        found[at] = replace(found[at], samples=samples(log, allowed, band, found[at].start, found[at].end))
    for at in plotted_breaches:
        breach = breaches[at]
        breaches[at] = replace(breach, samples=samples(log, allowed, band, breach.start, breach.end))
    return Findings(
        found,
        breaches,
        gaps,
        allowed.listed,
        responses.hourly,
        availability.quarters(log, short, deliverable_mw),
    )


def _with_others(known: list[Breach], more: Iterable[Breach], keep_longer: bool = False) -> list[Breach]:
    """The new breaches, less those that a known breach of their product overlaps or just precedes.

    With `keep_longer`, a product for normal operation keeps its new ones. It is active for most of an hour,
    so a known breach tells of only a part of the time.
    """
    known = list(known)
    for each in more:
        longer = replace(each, end=each.end + timedelta(seconds=SAME_EVENT_S + 1))
        lasting = keep_longer and each.product and not each.product.droop.for_disturbances
        alike = (other for other in known if not each.product or other.fails(each.product))
        if lasting or not any(map(longer.overlaps, alike)):
            known.append(each)
    return known
