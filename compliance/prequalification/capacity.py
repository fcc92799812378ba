"""How much of a product the judged tests allow to be sold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from compliance.prequalification.findings import Finding, Judged
from compliance.prequalification.steps import step_limits
from fcr_core.prequalification_rules import Suite
from fcr_core.products import Product
from fcr_core.rules import Rules
from fcr_core.verdict import Verdict

_OPERATING_POINTS = 4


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

    @property
    def deliverable_mw(self) -> float | None:
        """What the tests show that the plant delivers when its droop is that of the capacity sold."""
        return self.mw if self.factor == 1 else self.unreduced_mw or 0.0

    @property
    def explanation(self) -> str:
        parts = [f"requirement {self.limited_by} in test {self.test}"] if self.limited_by else []
        if self.note:
            parts.append(self.note)
        if self.factor < 1:
            parts.append(
                f"a reduction factor of {self.factor:.3f}, which holds only while the plant is driven as "
                f"for {self.tested_mw:g} MW"
            )
        return "; ".join(parts) or "the range tested"


def qualify(judged: Sequence[Judged], product: Product, rules: Rules) -> Qualification:
    return if_complete(reduced(evidence(judged, product), product, rules), judged, product, rules)


def if_complete(
    found: Qualification, judged: Sequence[Judged], product: Product, rules: Rules
) -> Qualification:
    """A part of the tests gives only a ceiling."""
    lacking = _lacking(evidence(judged, product), judged, product, rules)
    if not (found.mw and lacking):
        return found
    note = f"at most {found.mw:g} MW; not tested: {lacking}"
    return replace(found, mw=None, factor=1.0, note=note, unreduced_mw=None)


def evidence(judged: Sequence[Judged], product: Product) -> list[Judged]:
    """The product's tests. The TSOs let the sines of FCR-D in one direction stand for the other."""
    prequalifying = [each for each in judged if each.suite not in (Suite.TRACE, Suite.DRILLS)]
    own = [each for each in prequalifying if each.product is product]
    if not own or product is Product.FCR_N or any(each.suite is Suite.SINES for each in own):
        return own
    sines = [each for each in prequalifying if each.suite is Suite.SINES]
    return own + [each for each in sines if each.product is not Product.FCR_N]


def reduced(own: Sequence[Judged], product: Product, rules: Rules) -> Qualification:
    """What these tests allow, whether or not they are all that the rules ask for."""
    if not own:
        return Qualification(None, 0.0, note="not tested")
    tested_mw = _tested_mw(own, product)
    findings = [(each.test, finding) for each in own for finding in each.findings]
    failed = [(test, finding) for test, finding in findings if finding.verdict is Verdict.FAIL]
    factor, limited_by, where = 1.0, None, None
    if failed:
        where, hardest = min(failed, key=lambda pair: (pair[1].factor, _severity(pair[1])))
        factor, limited_by = hardest.factor, hardest.requirement
        if factor < (rules.prequalification.of(product).least_factor if rules.prequalification else 1):
            return Qualification(0.0, tested_mw, 1.0, limited_by, where)
    for test, finding in findings:
        if finding.verdict is Verdict.UNJUDGED:
            note = f"requirement {finding.requirement} is unjudged in test {test}: {finding.note}"
            return Qualification(None, tested_mw, 1.0, limited_by, where, note)
    return Qualification(round_down(factor * tested_mw), tested_mw, factor, limited_by, where)


def _tested_mw(own: Sequence[Judged], product: Product) -> float:
    """The most that every kind of test has reached which the TSOs ask for at the largest capacity."""
    deciding = (Suite.N_STEPS,) if product is Product.FCR_N else (Suite.RAMPS, Suite.SINES)
    reached_mw = [[each.capacity_mw for each in own if each.suite is suite] for suite in deciding]
    return min(map(max, filter(None, reached_mw)), default=max(each.capacity_mw for each in own))


def round_down(capacity_mw: float) -> float:
    return math.floor(round(capacity_mw * 100, 6)) / 100


def _severity(finding: Finding) -> float:
    """Lower for a failure that is further beyond its limit."""
    return (finding.margin or 0.0) / abs(finding.limit or 1.0)


def _lacking(own: Sequence[Judged], judged: Sequence[Judged], product: Product, rules: Rules) -> str:
    """What the TSOs would still ask for. They ask no stairs of a plant that is controlled continuously."""
    if rules.prequalification is None:
        seen = {finding.requirement for each in own for finding in each.findings}
        return ", ".join(limit.name for limit in step_limits(rules, product) if limit.name not in seen)
    suites, lacking = rules.prequalification.suites, []
    timed = Suite.N_STEPS if product is Product.FCR_N else Suite.RAMPS
    if timed in suites:
        if (points := len({each.test for each in own if each.suite is timed})) < _OPERATING_POINTS:
            lacking.append(
                f"{timed} at {_OPERATING_POINTS - points} of the {_OPERATING_POINTS} operating points"
            )
        # One product's endurance stands for all.
        findings = (finding for each in judged for finding in each.findings)
        if not any(finding.requirement == "12" and finding.value is not None for finding in findings):
            lacking.append("endurance")
    if Suite.SINES in suites and not any(each.curve for each in own):
        lacking.append("sines")
    return ", ".join(lacking)
