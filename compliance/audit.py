"""Was what was sold delivered? The audit of records in memory, of a data folder, or of the TSOs' files."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path

import pandas as pd

from compliance.operation.audit_window import AuditSettings
from compliance.operation.awards import Awarded, as_plan
from compliance.operation.evidence import Evidence, table_evidence
from compliance.operation.findings import Audit as Audit
from compliance.operation.findings import Findings, Span
from compliance.operation.journal_evidence import JournalQuery, journal_evidence
from compliance.operation.judge import judge
from compliance.operation.response.pooling import pooled
from compliance.operation.summary import combined, hours_of, response_of, verdict_of, with_verdicts
from fcr_core.rules import Rules
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.times import from_epoch
from fcr_core.verdict import Verdict

# Starting a pool takes about as long as judging this many days.
_FEW_DAYS = 2


def audit(log: pd.DataFrame, rules: Rules, rules_name: str = "") -> Audit:
    """Judge records in memory, with `Record`'s columns, in the order in which they were made."""
    return audit_evidence(table_evidence(log, rules, rules_name))


def audit_journal(
    folder: Path,
    site: Site,
    start_s: float | None = None,
    end_s: float | None = None,
    executor: Executor | None = None,
    progress: Progress = no_progress,
    whole_chain: bool = True,
    awards: Iterable[Awarded] = (),
) -> Audit:
    """Judge a data folder by its journalled settings and plans, and any awards. No records, no pass."""
    query = JournalQuery(folder, site, start_s, end_s, as_plan(awards), whole_chain=whole_chain)
    with journal_evidence(query) as evidence:
        return audit_evidence(evidence, executor, progress)


def audit_evidence(
    evidence: Evidence,
    executor: Executor | None = None,
    progress: Progress = no_progress,
    days_at_once: int = 4,
) -> Audit:
    """`days_at_once` bounds the memory that days waiting for the executor take."""
    applied: list[AuditSettings] = []
    findings = combined(pooled(_judged(evidence, executor, progress, days_at_once, applied)))
    # At the edge of a span or a sale, a moment without a record is no more than the time between two.
    max_gap_s = min((each.criteria.max_gap_s for each in applied), default=0.0)
    gaps = [gap for gap in findings.gaps if gap.seconds > max_gap_s] + evidence.gaps
    events = with_verdicts(findings.events, findings.breaches, gaps, findings.responses)
    findings = replace(findings, events=events, gaps=sorted(gaps, key=lambda gap: gap.start))
    findings.breaches.sort(key=lambda breach: breach.start)
    span = Span(from_epoch(evidence.start_s), from_epoch(evidence.end_s))
    is_unproven = any(each.verdict is Verdict.UNJUDGED for each in findings.responses)
    is_empty = findings.quarters["records"].sum() < 2
    is_broken = bool(evidence.chain and evidence.chain.damage)
    return Audit(
        **vars(findings),
        **vars(span),
        verdict=verdict_of(bool(findings.breaches), bool(gaps) or is_empty or is_broken or is_unproven),
        response={product: response_of(product, findings, span) for product in findings.availability},
        hours=hours_of(findings),
        rules=list(dict.fromkeys(each.rules_name for each in applied if each.rules_name)),
        origin=evidence.origin,
        chain=evidence.chain,
        caveats=[*evidence.caveats, *(["There are no measurements in this span."] if is_empty else [])],
    )


def _judged(
    evidence: Evidence,
    executor: Executor | None,
    progress: Progress,
    days_at_once: int,
    used: list[AuditSettings],
) -> Iterator[Findings]:
    """Each window's findings, in order of time. The settings that were applied are added to `used`."""
    waiting: deque[Future[Findings]] = deque()
    for started, day in enumerate(evidence.days):
        for window in evidence.windows(*day):
            used.append(window.settings)
            if executor is None or len(evidence.days) <= _FEW_DAYS:
                yield judge(window)
            else:
                waiting.append(executor.submit(judge, window))
        while len(waiting) >= days_at_once or (waiting and started == len(evidence.days) - 1):
            yield waiting.popleft().result()
        progress(max(started + 1 - len(waiting), 0), len(evidence.days))
