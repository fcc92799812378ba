"""All that a set of tests comes to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from compliance.prequalification.capacity import Qualification
from compliance.prequalification.findings import Judged
from compliance.prequalification.recording import Recording
from fcr_core.products import Product
from fcr_core.verdict import Verdict, worst


@dataclass(frozen=True)
class Assessment:
    recordings: Sequence[Recording]
    judged: Sequence[Judged]
    """At the capacities tested, with no reduction factor."""
    qualified: Mapping[Product, Qualification]

    @property
    def verdict(self) -> Verdict:
        return worst(each.verdict for each in self.judged)

    @property
    def site_keys(self) -> dict[str, float]:
        """The keys that keep the scheduler within what is qualified."""
        known = {product: each.mw for product, each in self.qualified.items()}
        return {f"market.qualified_mw.{product}": mw for product, mw in known.items() if mw is not None}
