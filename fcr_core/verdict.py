"""The outcome of judging. What could not be judged never passes."""

from collections.abc import Iterable
from enum import StrEnum


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    UNJUDGED = "unjudged"
    NOT_CALLED = "not_called"
    """Of one product in an audit: it was available, and the frequency hardly asked for it."""

    @property
    def label(self) -> str:
        """As pages show it."""
        return "no evidence" if self is Verdict.UNJUDGED else self.replace("_", " ")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """One failure fails the whole, and no verdict at all is unjudged."""
    found = set(verdicts)
    if Verdict.FAIL in found:
        return Verdict.FAIL
    return Verdict.PASS if found == {Verdict.PASS} else Verdict.UNJUDGED
