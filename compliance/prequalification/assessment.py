"""All that a set of tests comes to."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from compliance.prequalification.capacity import Qualification
from compliance.prequalification.findings import Finding, Judged
from compliance.prequalification.recording import Recording
from fcr_core.products import Product
from fcr_core.rules import Suite
from fcr_core.verdict import Verdict, worst


@dataclass(frozen=True)
class Assessment:
    recordings: Sequence[Recording]
    judged: Sequence[Judged]
    """At the capacities tested, with no reduction factor."""
    qualified: Mapping[Product, Qualification]
    reduced_before: Collection[Product] = ()
    """The products for which the site has a reduction factor, which these tests may undo."""
    notes: Sequence[str] = ()

    @property
    def verdict(self) -> Verdict:
        return worst(each.verdict for each in self.judged)

    @property
    def tells_capacity(self) -> bool:
        """A trace or a drill alone says nothing of what may be sold."""
        return any(found.tested_mw for found in self.qualified.values())

    @property
    def site_keys(self) -> dict[str, float]:
        """The keys that keep the scheduler within what the plant delivers under this controller."""
        keys = {}
        for product, found in self.qualified.items():
            # Rounded up, so that the plant is never driven as for more than was tested.
            factor = math.ceil(round(found.factor * 1000, 6)) / 1000
            if found.mw is not None:
                keys[f"market.qualified_mw.{product}"] = found.mw
            if found.mw and found.smallest_mw:
                keys[f"market.qualified_min_mw.{product}"] = min(
                    round(found.smallest_mw * factor, 3), found.mw
                )
            if found.mw and (factor < 1 or product in self.reduced_before):
                keys[f"market.reduction_factor.{product}"] = factor
        return keys

    @property
    def warnings(self) -> list[str]:
        """What to know of a capacity that passes, such as what its reduction factor asks for."""
        warnings = list(self.notes)
        for product, found in self.qualified.items():
            warnings += [*found.warnings, *([_about_factor(product, found)] if found.factor < 1 else [])]
        return warnings

    @property
    def results(self) -> list[tuple[Judged, Finding]]:
        return [(each, finding) for each in self.judged for finding in each.findings]

    @property
    def closest(self) -> list[tuple[Judged, Finding]]:
        """For each product and requirement, the result that is worst. Drills are listed one by one."""
        closest: dict[tuple[str, str], tuple[Judged, Finding]] = {}
        for each, finding in sorted(self.results, key=lambda result: _badness(result[1])):
            closest[each.product or each.test, finding.requirement] = each, finding
        return sorted(closest.values(), key=_place)


def _about_factor(product: Product, found: Qualification) -> str:
    without = f" Without a factor, {found.unreduced_mw:g} MW passes." if found.unreduced_mw else ""
    return (
        f"{product.label}: {found.mw:g} MW holds only with the site key "
        f"market.reduction_factor.{product}, which drives the plant as for {found.tested_mw:g} MW and "
        f"takes that much headroom.{without}"
    )


def _badness(finding: Finding) -> tuple[int, float]:
    return (Verdict.PASS, Verdict.UNJUDGED, Verdict.FAIL).index(finding.verdict), -(finding.margin or 0.0)


def _place(result: tuple[Judged, Finding]) -> tuple[int, bool, int, str]:
    """By product; the step limits, then the numbered requirements, each in their order."""
    each, requirement = result[0], result[1].requirement
    number = int("".join(filter(str.isdecimal, requirement)) or 1000)
    return (
        (*Product, None).index(each.product),
        each.suite is not Suite.STEPS,
        number,
        requirement + each.test,
    )
