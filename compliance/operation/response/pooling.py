"""Judges together the hours that say too little alone: a small sale, a noisy meter, or a slight call."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from compliance.operation.findings import Breach, Findings, Gap, LeftBehind, Response
from compliance.operation.response.assessment import as_breach, assess
from compliance.operation.response.series import joined
from fcr_core.products import Product
from fcr_core.times import iso
from fcr_core.verdict import Verdict

# So many hours are held in memory for one fit. They narrow an hour's doubt to a tenth.
_MOST_HOURS = 100
# One hour in ten is outside its range of doubt by chance, and few are outside so many times that.
_DOUBTS = 1.8


def pooled(windows: Iterable[Findings]) -> Iterator[Findings]:
    """The same findings, except that the unjudged hours come last, with the verdict of all the evidence.

    They are fitted as one log. Those that are still unjudged then pass with the product's best proven
    hour, unless they show the plant to be worse than it was there.
    """
    waiting: dict[Product, list[Response]] = defaultdict(list)
    proofs: dict[Product, Response] = {}
    plays_mw = dict.fromkeys(Product, 0.0)
    hours: list[Response] = []
    part = None
    for part in windows:
        for each in part.responses:
            if each.verdict is Verdict.UNJUDGED:
                waiting[each.product].append(each)
            if len(waiting[each.product]) == _MOST_HOURS:
                hours += _judged_together(waiting.pop(each.product))
        _note_proofs(proofs, part.responses)
        for each in part.responses:
            if each.verdict is Verdict.PASS:
                plays_mw[each.product] = max(plays_mw[each.product], each.play_mw)
        found = list(_not_left_behind(part.breaches, plays_mw, proofs))
        gaps = [*part.gaps, *(each for each in found if isinstance(each, Gap))]
        yield replace(
            part,
            breaches=[each for each in found if isinstance(each, Breach)],
            gaps=sorted(gaps, key=lambda gap: gap.start),
            responses=[each for each in part.responses if each.verdict is not Verdict.UNJUDGED],
        )
    hours += (each for some in waiting.values() for each in _judged_together(some))
    _note_proofs(proofs, hours)
    hours = [_proven_by(proofs.get(each.product), each) for each in hours]
    if part:
        breaches = [as_breach(each, each.start, each.end) for each in hours if each.verdict is Verdict.FAIL]
        yield Findings([], breaches, [], [], hours, part.quarters[:0])


def _not_left_behind(
    breaches: Iterable[Breach], plays_mw: dict[Product, float], passed: Collection[Product]
) -> Iterator[Breach | Gap]:
    """What backlash leaves of a disturbance can stay for hours, and each window was judged alone.

    Until a product has `passed`, nothing shows how much backlash it has.
    """
    for each in breaches:
        if not isinstance(each, LeftBehind):
            yield each
        elif any(max(mw, 0) < plays_mw[product] for product, mw in each.left_mw.items()):
            continue
        elif each.from_the_start and (unseen := [one for one in each.left_mw if one not in passed]):
            cause = (
                f"the plant rests off its baseline, as backlash in {unseen[0].label} may have left it; "
                "a span that includes the last disturbance would settle it"
            )
            yield Gap(each.start, each.end, cause)
        else:
            yield each.confirmed


def _note_proofs(proofs: dict[Product, Response], responses: Iterable[Response]) -> None:
    """Keep each product's passed hour that tested most, and left least doubt."""

    def strength(response: Response) -> tuple[int, float]:
        return len(response.results), response.results[0].lowest - response.results[0].highest

    for each in responses:
        if each.verdict is Verdict.PASS and each.results:
            proofs[each.product] = max(proofs.get(each.product, each), each, key=strength)


def _judged_together(hours: Sequence[Response]) -> Iterator[Response]:
    for _, alike in groupby(hours, lambda each: each.series and each.series.settings):
        group, whole = list(alike), None
        if len(group) > 1:
            found = assess(joined([each.series for each in group if each.series]))
            whole = None if found.departures_mw.any() else found.responses[group[0].product]
        for each in group:
            if whole and (whole.verdict is not Verdict.PASS or _is_no_worse(each, whole)):
                reason = f"Judged over {len(group)} hours together. {whole.reason}"
                yield replace(whole, start=each.start, end=each.end, reason=reason, series=None)
            else:
                yield replace(each, series=None)


def _proven_by(proof: Response | None, hour: Response) -> Response:
    if proof and hour.verdict is Verdict.UNJUDGED and _is_no_worse(hour, proof):
        reason = (
            f"It shows too little alone, and agrees with the call from {iso(proof.start)}. {proof.reason}"
        )
        return replace(proof, start=hour.start, end=hour.end, reason=reason, scatter=None)
    return hour


def _is_no_worse(hour: Response, proof: Response) -> bool:
    """Whether all that the hour leaves open is met in the proof, at a value which the hour allows."""
    proven = {each.requirement: each for each in proof.results}
    for result in (each for each in hour.results if each.verdict is not Verdict.PASS):
        if (other := proven.get(result.requirement)) is None:
            return False
        lowest, highest = (
            result.value + _DOUBTS * (each - result.value) for each in (result.lowest, result.highest)
        )
        too_low = result.lowest < result.requirement.low and highest < other.lowest
        too_high = result.highest > result.requirement.high and lowest > other.highest
        if too_low or too_high:
            return False
    return True
