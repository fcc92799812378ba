"""Finding on the simulator the largest capacity that passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from compliance.prequalification.capacity import Qualification, reduced
from compliance.prequalification.findings import Judged
from compliance.prequalification.judge import judge
from compliance.prequalification.recording import Recording
from fcr_core.rules import Suite
from fcr_core.verdict import Verdict
from hil_tests.prequalification.programme import Capacities, Programme, Trial, series_of

_STEPS_PER_MW = 100
_LEAST_MW = 0.1


@dataclass
class CapacitySearch:
    programme: Programme
    suites: Sequence[Suite]
    run: Callable[[list[Trial]], list[Recording]]
    known: dict[Trial, Recording] = field(default_factory=dict)
    """The tests run so far. Those at the smallest capacity serve every attempt."""
    allows_factor: bool = True

    def largest(self) -> Qualification:
        found = self._up_to(self.programme.tested.largest_mw)
        if not found.mw or found.factor == 1:
            return found
        unreduced = replace(self, allows_factor=False)._up_to(found.mw)
        if unreduced.mw == found.mw:
            # Where the plant's own ramp is the limit, the same megawatts pass with no factor at all.
            return replace(unreduced, limited_by=found.limited_by, test=found.test)
        return replace(found, unreduced_mw=unreduced.mw)

    def _up_to(self, largest_mw: float) -> Qualification:
        found = self._attempt(largest_mw)
        return self._descend(found) if found.mw == 0 else found

    def _descend(self, failed: Qualification) -> Qualification:
        """Bisect on the tests that fail, then run them all on the result, until that passes too.

        A capacity that is left unjudged does not pass.
        """
        least_mw = max(self.programme.site.market.min_bid_mw, _LEAST_MW)
        at_full, suspects = failed, set[str]()
        while True:
            suspects |= {
                series_of(each.test)
                for each in self._judge(failed.tested_mw)
                if each.verdict is not Verdict.PASS
            }
            below = round(least_mw * _STEPS_PER_MW) - 1
            passing, failing = below, round(failed.tested_mw * _STEPS_PER_MW)
            while failing - passing > 1:
                middle = (passing + failing) // 2
                attempt = self._attempt(middle / _STEPS_PER_MW, suspects)
                if not attempt.mw:
                    failing, failed = middle, attempt
                else:
                    passing = middle
            if passing == below:
                return at_full
            found = self._attempt(passing / _STEPS_PER_MW)
            if found.mw:
                return (
                    found
                    if found.factor < 1
                    else replace(
                        found,
                        limited_by=failed.limited_by,
                        test=failed.test,
                        note=failed.note and f"above it, {failed.note}",
                    )
                )
            failed = found

    def _attempt(self, largest_mw: float, only: set[str] | None = None) -> Qualification:
        found = reduced(self._judge(largest_mw, only), self.programme.product, self.programme.rules)
        if found.factor < 1 and not self.allows_factor:
            found = replace(found, mw=0.0, factor=1.0)
        return replace(found, tested_mw=largest_mw)

    def _judge(self, largest_mw: float, only: set[str] | None = None) -> list[Judged]:
        tested = Capacities(min(self.programme.tested.smallest_mw, largest_mw), largest_mw)
        trials = replace(self.programme, tested=tested).trials(self.suites)
        trials = [trial for trial in trials if only is None or series_of(trial.name) in only]
        new = [trial for trial in trials if trial not in self.known]
        self.known.update(zip(new, self.run(new), strict=True))
        return judge((self.known[trial] for trial in trials), self.programme.rules, internal=False)
