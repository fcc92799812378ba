"""From the findings of each window to one verdict."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

import numpy as np
import pandas as pd

from compliance.operation.events import SAME_EVENT_S
from compliance.operation.findings import Breach, Event, Findings, Gap, Response, Span
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.times import HOUR_S, QUARTER_S
from fcr_core.verdict import Verdict

MOST_EVENT_PLOTS = 24
MOST_EVENTS_SHOWN = 200
"""Those beyond the plotted ones get a small sketch."""
MOST_BREACH_PLOTS = 8

_PRODUCT_SUMS = ("mws", "sold_s", "short_s", "unknown_s")
_SUMS = [
    "seconds",
    "records",
    *(f"{each}_{way}_mwh" for each in FCR_PRODUCTS if each.row.energy_paid for way in ("up", "down")),
]
_SUMS += [f"{product}_{name}" for product in FCR_PRODUCTS for name in _PRODUCT_SUMS]
_SAME_BREACH_S = 2.0
_APART = "A call while only one of them is sold, or a test with h2fcr hil, would settle it."
_RANK = {Verdict.FAIL: 0, Verdict.UNJUDGED: 1, Verdict.PASS: 1}

SpanT = TypeVar("SpanT", bound=Span)


def verdict_of(breached: bool, incomplete: bool) -> Verdict:
    return Verdict.FAIL if breached else Verdict.UNJUDGED if incomplete else Verdict.PASS


def touched(starts_s: Floats, ends_s: Floats, spans: Iterable[Span]) -> Marks:
    """Which of these times any of the spans overlaps."""
    pairs = sorted((span.start.timestamp(), span.end.timestamp()) for span in spans)
    firsts_s, lasts_s = np.array([(-np.inf, -np.inf), *pairs]).T
    return np.maximum.accumulate(lasts_s)[np.searchsorted(firsts_s, ends_s) - 1] > starts_s


def bearing_on(product: Product, breaches: Iterable[Breach]) -> list[Breach]:
    return [breach for breach in breaches if breach.bears_on(product)]


def _failing(product: Product, breaches: Iterable[Breach]) -> list[Breach]:
    return [breach for breach in breaches if breach.fails(product)]


def _open(product: Product, responses: Iterable[Response]) -> list[Response]:
    return [each for each in responses if each.product is product and each.verdict is Verdict.UNJUDGED]


def with_verdicts(
    events: list[Event], breaches: list[Breach], gaps: list[Gap], responses: list[Response]
) -> list[Event]:
    """The events with their verdicts. One fails on a breach, and is no better proven than its hour."""
    starts_s = np.array([event.start.timestamp() for event in events]) - 1e-3
    ends_s = np.array([event.end.timestamp() for event in events]) + SAME_EVENT_S + 1
    breached = {product: touched(starts_s, ends_s, _failing(product, breaches)) for product in FCR_PRODUCTS}
    incomplete = {
        product: touched(
            starts_s, ends_s, [*gaps, *_open(product, responses), *bearing_on(product, breaches)]
        )
        for product in FCR_PRODUCTS
    }
    return [
        replace(event, verdict=verdict_of(breached[event.product][at], incomplete[event.product][at]))
        for at, event in enumerate(events)
    ]


def by_weight(events: Sequence[Event]) -> list[int]:
    """Indices: failed events first, FCR-D before FCR-N, and then the largest."""
    keys = [
        (_RANK[event.verdict], not event.product.droop.for_disturbances, -event.peak_mw) for event in events
    ]
    return sorted(range(len(events)), key=keys.__getitem__)


def worth_plotting(events: Sequence[Event], breaches: Sequence[Breach]) -> tuple[list[int], list[int]]:
    """Indices of the most important events, and of each rule's longest breaches that they do not show."""
    kept = by_weight(events)[:MOST_EVENTS_SHOWN]
    starts_s = np.array([breach.start.timestamp() for breach in breaches])
    shown = touched(starts_s, starts_s + 1, (events[at] for at in kept[:MOST_EVENT_PLOTS]))
    others = [at for at, breach in enumerate(breaches) if not shown[at] and breach.rule != "availability"]
    return kept, sorted(others, key=lambda at: -breaches[at].seconds)[:MOST_BREACH_PLOTS]


def combined(windows: Iterable[Findings]) -> Findings:
    """The windows come in order of time. What one leaves off and the next takes up becomes one finding."""
    whole = Findings(
        [], [], [], [], [], pd.DataFrame(columns=_SUMS, index=pd.Index([], dtype=float), dtype=float)
    )
    quarters = [whole.quarters]
    for part in windows:
        _extend(whole.events, part.events, lambda event: event.product, SAME_EVENT_S, _heavier)
        _extend(whole.breaches, part.breaches, _kind_of_breach, _SAME_BREACH_S)
        _extend(whole.gaps, part.gaps, lambda _: None, 1e-3)
        _extend(whole.handovers, part.handovers, lambda handover: handover.kind, 1e-3)
        whole.responses.extend(part.responses)
        quarters.append(part.quarters)
        _drop_scatters(whole.responses)
        _drop_samples(whole.events, by_weight, MOST_EVENTS_SHOWN)
        _drop_samples(whole.breaches, _by_length, MOST_BREACH_PLOTS)
    return replace(whole, quarters=pd.concat(quarters).groupby(level=0).sum())


def hours_of(findings: Findings) -> pd.DataFrame:
    quarters = findings.quarters
    sums = quarters.groupby(quarters.index.to_numpy() // HOUR_S * HOUR_S).sum()
    # A log that ends on the stroke of an hour has nothing to say about that hour.
    sums = sums[(sums["seconds"] > 1) | (len(sums) == 1)]
    starts_s = sums.index.to_numpy(dtype=float)
    breached, incomplete = (
        touched(starts_s, starts_s + HOUR_S, each) for each in (findings.breaches, findings.gaps)
    )
    incomplete |= sums["records"].to_numpy() == 0
    unproven = {
        each: touched(starts_s, starts_s + HOUR_S, _open(each, findings.responses)) for each in FCR_PRODUCTS
    }
    hours = {
        "seconds": sums["seconds"].to_numpy(),
        "verdict": np.array(
            list(map(verdict_of, breached, np.any([incomplete, *unproven.values()], axis=0)))
        ),
    }
    for product in FCR_PRODUCTS:
        mws, sold_s, short_s, unknown_s = (sums[f"{product}_{name}"].to_numpy() for name in _PRODUCT_SUMS)
        sold_s = np.where(sold_s > 0, sold_s, np.nan)
        hours[f"{product}_mw"] = np.nan_to_num(mws / sold_s)
        hours[f"{product}_availability"] = np.maximum(1 - (short_s + unknown_s) / sold_s, 0)
        hours[f"{product}_short_s"] = short_s
        failed = touched(starts_s, starts_s + HOUR_S, _failing(product, findings.breaches))
        suspect = touched(starts_s, starts_s + HOUR_S, bearing_on(product, findings.breaches))
        called = touched(
            starts_s, starts_s + HOUR_S, (each for each in findings.responses if each.product is product)
        )
        hours[f"{product}_verdict"] = np.select(
            [np.isnan(sold_s), failed, incomplete | unproven[product] | suspect, called],
            ["", Verdict.FAIL, Verdict.UNJUDGED, Verdict.PASS],
            Verdict.NOT_CALLED,
        )
    table = pd.DataFrame(
        hours, index=pd.to_datetime(starts_s.astype(np.int64), unit="s", utc=True).rename("start")
    )
    sold = table[[f"{product}_mw" for product in FCR_PRODUCTS]].to_numpy().any(axis=1)
    return table[sold | (sums["records"].to_numpy() > 0)]


def response_of(product: Product, findings: Findings, span: Span) -> Response:
    """The product's verdict on the whole span. Its gain is that of the hour which says most."""
    hours = [each for each in findings.responses if each.product is product]
    calm = "It was available, and never asked for more than a small share of its capacity."
    told = min(hours, key=_telling, default=Response(span.start, span.end, product, Verdict.NOT_CALLED, calm))
    quarters = findings.quarters
    sold_s = quarters.index.to_numpy(float)[quarters[f"{product}_sold_s"].to_numpy() > 0]

    def while_sold(span: Span) -> bool:
        return bool(touched(sold_s, sold_s + QUARTER_S, [span]).any())

    if told.verdict is Verdict.FAIL and not told.shared_with:
        return told
    if breach := next(filter(while_sold, _failing(product, findings.breaches)), None):
        return replace(told, verdict=Verdict.FAIL, reason=_sentence(breach))
    if breach := next(filter(while_sold, bearing_on(product, findings.breaches)), None):
        return replace(told, verdict=Verdict.UNJUDGED, reason=f"{_sentence(breach)} {_APART}")
    if told.verdict in (Verdict.PASS, Verdict.NOT_CALLED) and any(map(while_sold, findings.gaps)):
        reason = "Some of its sold time cannot be judged. The list of gaps says what is missing."
        return replace(told, verdict=Verdict.UNJUDGED, reason=reason)
    return told


def _sentence(breach: Breach) -> str:
    return f"{breach.cause[0].upper()}{breach.cause[1:]}."


def _telling(response: Response) -> tuple[int, float]:
    """A sort key: the worst verdict first, and among those the gain that is least in doubt."""
    departed = response.scatter is not None and bool(response.scatter.departed.any())
    rank = (Verdict.FAIL, None, Verdict.UNJUDGED, Verdict.PASS).index(response.verdict)
    if departed or response.shared_with:
        rank = 1 if response.shared_with else min(rank, 1)
    return rank, response.gain.high - response.gain.low if response.gain else np.inf


def _drop_scatters(responses: list[Response]) -> None:
    """Keep only the scatter plots that the report shows, so that memory does not grow with the span."""
    for product in FCR_PRODUCTS:
        having = [at for at, each in enumerate(responses) if each.product is product and each.scatter]
        for at in sorted(having, key=lambda at: _telling(responses[at]))[1:]:
            responses[at] = replace(responses[at], scatter=None)


def _kind_of_breach(breach: Breach) -> Hashable:
    return breach.rule, breach.product, tuple(breach.unproven)


def _by_length(spans: Sequence[Span]) -> list[int]:
    return sorted(range(len(spans)), key=lambda at: -spans[at].seconds)


def _heavier(before: Event, after: Event) -> Event:
    return after if after.peak_mw > before.peak_mw else before


def _extend(
    whole: list[SpanT],
    more: Sequence[SpanT],
    kind: Callable[[SpanT], Hashable],
    join_s: float,
    choose: Callable[[SpanT, SpanT], SpanT] = lambda before, _: before,
) -> None:
    last_of_kind = {kind(span): at for at, span in enumerate(whole)}
    for span in sorted(more, key=lambda span: span.start):
        at = last_of_kind.pop(kind(span), None)
        known = None if at is None else whole[at]
        if at is not None and known and known.start <= span.start <= known.end + timedelta(seconds=join_s):
            whole[at] = replace(choose(known, span), start=known.start, end=max(known.end, span.end))
        else:
            whole.append(span)


PlottedT = TypeVar("PlottedT", Event, Breach)


def _drop_samples(found: list[PlottedT], rank: Callable[[list[PlottedT]], list[int]], most: int) -> None:
    """Keep only the samples that the report plots, so that memory does not grow with the span."""
    having = [at for at, each in enumerate(found) if each.samples is not None]
    for place in rank([found[at] for at in having])[most:]:
        found[having[place]] = replace(found[having[place]], samples=None)
