"""How much of a product the judged tests allow to be sold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from compliance.prequalification.findings import Finding, Judged
from compliance.prequalification.operating_points import TestedRange, same_capacity
from compliance.prequalification.sequences import NORMAL
from compliance.prequalification.steps import step_limits
from fcr_core.products import Product
from fcr_core.rules import Rules, Suite
from fcr_core.site import Site
from fcr_core.verdict import Verdict


@dataclass(frozen=True)
class Qualification:
    mw: float | None
    """None when the tests do not tell, and `note` then says why."""
    tested_mw: float
    """The capacity in the tests that `mw` rests on."""
    factor: float = 1.0
    """The reduction factor that `mw` includes."""
    limited_by: str | None = None
    """The requirement that keeps `mw` from being more; None when nothing does but the range tested."""
    test: str | None = None
    """Where that requirement is missed."""
    note: str = ""
    unreduced_mw: float | None = None
    """Beside a reduction factor, the most that passes with none. Only a search finds it."""
    smallest_mw: float | None = None
    """The low end of the range tested, below which nothing may be sold. None if the rules ask for none."""
    warnings: tuple[str, ...] = ()

    @property
    def explanation(self) -> str:
        parts = [f"requirement {self.limited_by} in test {self.test}"] if self.limited_by else []
        if self.note:
            parts.append(self.note)
        if self.factor < 1:
            parts.append(f"a reduction factor of {self.factor:.3f}, on the {self.tested_mw:g} MW tested")
        return "; ".join(parts) or "the range tested"


def qualify(judged: Sequence[Judged], product: Product, rules: Rules, site: Site) -> Qualification:
    return if_complete(reduced(evidence(judged, product), product, rules), judged, product, rules, site)


def if_complete(
    found: Qualification,
    judged: Sequence[Judged],
    product: Product,
    rules: Rules,
    site: Site,
    known: bool = False,
) -> Qualification:
    """The capacity if every required test was run. Fewer tests give only an upper bound.

    `known` says that they were. A slow plant's logs cannot show it, as it never reaches the ends of its
    range.
    """
    if not found.mw:
        return found
    own = evidence(judged, product)
    if not known and (lacking := _lacking(own, product, rules, site)):
        note = f"at most {found.mw:g} MW; not tested: {lacking}"
        return replace(found, mw=None, factor=1.0, note=note, unreduced_mw=None, smallest_mw=None)
    return replace(
        found, warnings=(*found.warnings, *(() if known else _beyond_the_tests(own, product, site)))
    )


def _beyond_the_tests(own: Sequence[Judged], product: Product, site: Site) -> Iterator[str]:
    """What a complete set of tests still leaves open."""
    if not (tested := TestedRange.of(own, timed_suite(product))):
        return
    plant = site.electrolyzer
    if not tested.spans(plant.min_mw, plant.max_mw):
        yield (
            f"{product.label} was tested at loads from {tested.lowest_mw:.1f} to {tested.highest_mw:.1f} MW, "
            f"and may be sold only there. The scheduler uses the site's {plant.min_mw:g} to {plant.max_mw:g} "
            "MW, so test up to those ends or shorten electrolyzer.curve."
        )
    sines_mw = max((each.capacity_mw for each in own if each.curve), default=math.inf)
    if product is NORMAL and sines_mw < tested.largest_mw and not same_capacity(sines_mw, tested.largest_mw):
        yield (
            f"The sines of FCR-N reach only {sines_mw:g} MW. The TSOs ask for no more, but a ramp limit can "
            f"make the loop unstable at {tested.largest_mw:g} MW, so run them there too."
        )


def evidence(judged: Sequence[Judged], product: Product) -> list[Judged]:
    """The product's tests, and those of the others that stand in for what it lacks, pass or fail.

    The TSOs let the sines of FCR-D in one direction stand for the other, and one endurance test for all.
    """
    prequalifying = [each for each in judged if each.suite not in (Suite.TRACE, Suite.DRILLS)]
    own = [each for each in prequalifying if each.product is product]
    if not own:
        return own
    if product is not NORMAL and not any(each.suite is Suite.SINES for each in own):
        own += [each for each in prequalifying if each.suite is Suite.SINES and each.product is not NORMAL]
    if not _endurance_tests(own):
        own += [each for each in _endurance_tests(prequalifying) if each.product is not product]
    return own


def _endurance_tests(judged: Sequence[Judged]) -> list[Judged]:
    """Those at their product's largest capacity, where lasting is hardest, with requirement 12 alone."""
    timed = [each for each in judged if each.suite in (Suite.N_STEPS, Suite.RAMPS)]
    return [
        replace(each, findings=lasting, loads_mw=None)
        for each in timed
        if (lasting := tuple(finding for finding in each.findings if finding.requirement == "12"))
        and same_capacity(
            each.capacity_mw, max(one.capacity_mw for one in timed if one.product is each.product)
        )
    ]


def reduced(own: Sequence[Judged], product: Product, rules: Rules) -> Qualification:
    """What these tests allow, whether or not they are all that the rules ask for."""
    if not own:
        return Qualification(None, 0.0, note="not tested")
    tested_mw = _tested_mw(own, product)
    findings = [(each.test, finding) for each in own for finding in each.findings]
    failed = [(test, finding) for test, finding in findings if finding.verdict is Verdict.FAIL]
    if any(each.stepwise for each in own):
        # The stairs are binding only for such a plant, and the TSOs give no reduction factor for them.
        failed = [
            (test, replace(one, factor=0.0) if one.requirement == "11" else one) for test, one in failed
        ]
    factor, limited_by, where = 1.0, None, None
    if failed:
        where, hardest = min(failed, key=lambda pair: (pair[1].factor, _severity(pair[1])))
        factor, limited_by = hardest.factor, hardest.requirement
        if factor < (numbered.of(product).least_factor if (numbered := rules.numbered_for(product)) else 1):
            return Qualification(0.0, tested_mw, 1.0, limited_by, where)
    for test, finding in findings:
        if finding.verdict is Verdict.UNJUDGED:
            note = f"requirement {finding.requirement} is unjudged in test {test}: {finding.note}"
            return Qualification(None, tested_mw, 1.0, limited_by, where, note)
    return Qualification(
        round_down(factor * tested_mw),
        tested_mw,
        factor,
        limited_by,
        where,
        smallest_mw=_smallest_mw(own, product),
        warnings=tuple(f"{product.label}, test {test}: {one.note}." for test, one in findings if one.warns),
    )


def timed_suite(product: Product) -> Suite:
    return Suite.N_STEPS if product is NORMAL else Suite.RAMPS


def _tested_mw(own: Sequence[Judged], product: Product) -> float:
    """The most that every kind of test has reached which the TSOs ask for at the largest capacity."""
    timed_mw = [each.capacity_mw for each in own if each.loads_mw and each.suite is timed_suite(product)]
    sines_mw = [each.capacity_mw for each in own if each.suite is Suite.SINES and product is not NORMAL]
    any_mw = max(each.capacity_mw for each in own if each.product is product)
    return min(map(max, filter(None, (timed_mw, sines_mw))), default=any_mw)


def _smallest_mw(own: Sequence[Judged], product: Product) -> float | None:
    """The least that every kind of test has reached which the TSOs ask for at the smallest capacity."""
    if not (tested := TestedRange.of(own, timed_suite(product))):
        return None
    sines_mw = [each.capacity_mw for each in own if each.curve and product is NORMAL]
    return round(max(tested.smallest_mw, min(sines_mw, default=0.0)), 3)


def round_down(capacity_mw: float) -> float:
    return math.floor(round(capacity_mw * 100, 6)) / 100


def _severity(finding: Finding) -> float:
    """Lower for a failure that is further beyond its limit."""
    return (finding.margin or 0.0) / abs(finding.limit or 1.0)


def _lacking(own: Sequence[Judged], product: Product, rules: Rules, site: Site) -> str:
    """What the TSOs would still ask for."""
    if (numbered := rules.numbered_for(product)) is None:
        seen = {finding.requirement for each in own for finding in each.findings}
        return ", ".join(limit.name for limit in step_limits(rules, product) if limit.name not in seen)
    suites, timed, lacking = numbered.suites, timed_suite(product), []
    tested = TestedRange.of(own, timed)
    if timed in suites:
        # Clause 5.1 spares a unit that will sell a single capacity the tests at another.
        single = tested is not None and same_capacity(
            site.bench.smallest_mw.get(product, 0), tested.largest_mw
        )
        if points := tested.missing_points(single) if tested else 4:
            lacking.append(f"{timed} at {points} of the 4 operating points")
        if not _endurance_tests(own):
            lacking.append("endurance")
    if Suite.SINES in suites and not any(each.curve for each in own):
        lacking.append("sines")
    if tested and any(each.stepwise for each in own):
        stairs_mw = [each.capacity_mw for each in own if each.suite is Suite.STAIRS]
        for end_mw in sorted({tested.smallest_mw, tested.largest_mw}):
            if not any(same_capacity(mw, end_mw) for mw in stairs_mw):
                lacking.append(f"stairs at {end_mw:g} MW")
    return ", ".join(lacking)
