"""Judging one stretch. This is the work that goes to a process pool or a cluster."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from compliance.operation import availability
from compliance.operation.baseline import baseline_breaches
from compliance.operation.envelope import envelope, envelope_breaches
from compliance.operation.events import events, samples
from compliance.operation.findings import Findings
from compliance.operation.gain import gain_breaches
from compliance.operation.handover import leeway
from compliance.operation.log import Log
from compliance.operation.stretch import TAIL_S, Stretch
from compliance.operation.summary import combined, with_verdicts, worth_plotting
from compliance.operation.unsold import unsold_breaches
from fcr_core.journal.day_file import trimmed
from fcr_core.products import Product
from fcr_core.times import HOUR_S

# Arrays of this many hours stay in the processor's cache, and in little memory.
_PIECE_S = 4 * HOUR_S


def judge(stretch: Stretch) -> Findings:
    records, yardstick = stretch.records(), stretch.yardstick
    inner_s = range((int(stretch.start_s) // _PIECE_S + 1) * _PIECE_S, math.ceil(stretch.end_s), _PIECE_S)
    return combined(
        _judge_log(Log(piece, start_s, end_s, yardstick))
        for start_s, end_s in pairwise([stretch.start_s, *inner_s, stretch.end_s])
        if len((piece := trimmed(records, start_s - yardstick.lead_s, end_s + TAIL_S))["time_s"])
    )


def _judge_log(log: Log) -> Findings:
    allowed = leeway(log)
    band = envelope(log, allowed)
    deliverable_mw = availability.deliverable(log, log.maintained)
    short = availability.shortfalls(log, allowed, deliverable_mw)
    outside = envelope_breaches(log, allowed, band)
    slopes = gain_breaches(log, allowed, np.any(list(short.values()), axis=0))
    breaches = [
        *outside,
        # Where FCR-D has left its envelope, its slope adds nothing, and tells the time less well.
        *(each for each in slopes if each.product is Product.FCR_N or not any(map(each.overlaps, outside))),
        *availability.availability_breaches(log, short, deliverable_mw),
        *unsold_breaches(log, allowed),
        *baseline_breaches(log, allowed),
    ]
    gaps = list(availability.gaps(log))
    found = with_verdicts(list(events(log, allowed)), breaches, gaps)
    plotted_events, plotted_breaches = worth_plotting(found, breaches)
    for at in plotted_events:
        found[at] = replace(found[at], samples=samples(log, allowed, band, found[at].start, found[at].end))
    for at in plotted_breaches:
        breach = breaches[at]
        breaches[at] = replace(breach, samples=samples(log, allowed, band, breach.start, breach.end))
    return Findings(found, breaches, gaps, allowed.listed, availability.quarters(log, short, deliverable_mw))
