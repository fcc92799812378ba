"""Finding on the simulator the largest capacity that passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from compliance.prequalification.capacity import Qualification, reduced
from compliance.prequalification.findings import Judged
from compliance.prequalification.judge import judge
from compliance.prequalification.recording import Recording
from fcr_core.prequalification_rules import Suite
from fcr_core.verdict import Verdict
from hil_tests.prequalification.programme import Capacities, Programme, Trial

_STEPS_PER_MW = 100
_LEAST_MW = 0.1


@dataclass
class Search:
    programme: Programme
    suites: Sequence[Suite]
    run: Callable[[list[Trial]], list[Recording]]
    known: dict[Trial, Recording] = field(default_factory=dict)
    """The tests run so far. Those at the smallest capacity serve every attempt."""

    def largest(self) -> Qualification:
        found = self._attempt(self.programme.tested.largest_mw)
        if found.mw == 0:
            found = self._descend(found)
        if found.mw and found.factor < 1:
            # Where the plant's own ramp is the limit, the same megawatts pass with no factor at all.
            plain = self._attempt(found.mw)
            if plain.mw == found.mw:
                return replace(plain, limited_by=found.limited_by, test=found.test)
        return found

    def _descend(self, failed: Qualification) -> Qualification:
        """Bisect on the tests that fail, then run them all on the result, until that passes too."""
        least_mw = max(self.programme.site.market.min_bid_mw, _LEAST_MW)
        at_full, suspects = failed, set[str]()
        while True:
            suspects |= {
                _series(each.test) for each in self._judge(failed.tested_mw) if each.verdict is Verdict.FAIL
            }
            below = round(least_mw * _STEPS_PER_MW) - 1
            passing, failing = below, round(failed.tested_mw * _STEPS_PER_MW)
            while failing - passing > 1:
                middle = (passing + failing) // 2
                attempt = self._attempt(middle / _STEPS_PER_MW, suspects)
                if attempt.mw == 0:
                    failing, failed = middle, attempt
                else:
                    passing = middle
            if passing == below:
                return at_full
            found = self._attempt(passing / _STEPS_PER_MW)
            if found.mw != 0:
                return (
                    found
                    if found.factor < 1
                    else replace(found, limited_by=failed.limited_by, test=failed.test)
                )
            failed = found

    def _attempt(self, largest_mw: float, only: set[str] | None = None) -> Qualification:
        found = reduced(self._judge(largest_mw, only), self.programme.product, self.programme.rules)
        return replace(found, tested_mw=largest_mw)

    def _judge(self, largest_mw: float, only: set[str] | None = None) -> list[Judged]:
        tested = Capacities(min(self.programme.tested.smallest_mw, largest_mw), largest_mw)
        trials = replace(self.programme, tested=tested).trials(self.suites)
        trials = [trial for trial in trials if only is None or _series(trial.name) in only]
        new = [trial for trial in trials if trial not in self.known]
        self.known.update(zip(new, self.run(new), strict=True))
        return judge((self.known[trial] for trial in trials), self.programme.rules, internal=False)


def _series(test: str) -> str:
    """The sines of one series are judged together."""
    stem, _, last = test.rpartition("-")
    return stem if last.isdigit() else test
