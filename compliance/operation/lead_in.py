"""How much of the past an export needs, for its verdict to be the journal's."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from compliance.operation.evidence import Evidence
from compliance.operation.judge import judge
from compliance.operation.sold import NO_PLAN
from compliance.operation.stretch import Stretch
from compliance.operation.summary import verdict_of
from compliance.operation.tso_columns import exported_records, from_tso, to_tso
from fcr_core.verdict import Verdict

_LEADS_S = (0, 60, 180, 600, 1800)


def lead_in_s(evidence: Evidence) -> int | None:
    """Mostly 0, but a breach at the very start shows only with what led up to it. None if nothing helps."""
    start_s, until_s = evidence.start_s, min(evidence.end_s, evidence.start_s + _LEADS_S[-1])
    verdict = _verdict(evidence.stretches(start_s, until_s))
    for lead_s in _LEADS_S:
        if _verdict([_read_back(list(evidence.stretches(start_s - lead_s, until_s)))]) is verdict:
            return lead_s
    return None


def _read_back(stretches: list[Stretch]) -> Stretch:
    """As an audit of the files would have them."""
    records = exported_records(stretches)
    logged = from_tso(pd.DataFrame({"time_s": records["time_s"], **to_tso(records)}))
    return replace(stretches[0], end_s=stretches[-1].end_s, parts=[logged], plans=[], owed=NO_PLAN)


def _verdict(stretches: Iterable[Stretch]) -> Verdict:
    breached = incomplete = False
    for stretch in stretches:
        findings = judge(stretch)
        breached |= bool(findings.breaches)
        incomplete |= any(gap.seconds > stretch.yardstick.criteria.max_gap_s for gap in findings.gaps)
        incomplete |= any(each.verdict is Verdict.UNJUDGED for each in findings.responses)
    return verdict_of(breached, incomplete)
