"""The `trace` suite: a recorded frequency at each product's largest capacity, judged by the audit."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from compliance.audit import audit
from compliance.prequalification.findings import Finding, Judged
from fcr_core.errors import InputError
from fcr_core.inputs.frequency import open_recording
from fcr_core.inputs.trace import Trace
from fcr_core.rules import Rules, Suite
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag
from fcr_core.times import HOUR_S
from fcr_core.verdict import Verdict
from hil_tests.prequalification.programme import Programme, Trial, short_name
from hil_tests.prequalification.runs import TrialRun
from plant_sim.grid import Grid, play

# Every cycle of a test is held in memory. The day on which the clocks go back has 25 hours.
_LONGEST_H = 25


@dataclass(frozen=True, eq=False)
class Played:
    trace: Trace

    @property
    def duration_s(self) -> float:
        return self.trace.duration_s

    @cached_property
    def _grid(self) -> Grid:
        return play(self.trace)

    def __call__(self, time_s: float) -> float:
        return self._grid(time_s)

    def __reduce__(self) -> tuple[type["Played"], tuple[Trace]]:
        return Played, (self.trace,)


def read_trace(path: Path, site: Site) -> Trace:
    with open_recording([path], site) as recording:
        if (span_h := (recording.end_s - recording.start_s) / HOUR_S) > _LONGEST_H:
            raise InputError(
                f"{path}: the trace spans {span_h:,.1f} hours, and the bench plays at most a day. "
                "Cut out a part, or play it all with h2fcr replay and judge it with h2fcr audit."
            )
        return recording.between(recording.start_s, recording.end_s)


def trace_trial(programme: Programme, trace: Trace) -> Trial:
    name = f"trace-{short_name(programme.product)}"
    return programme.trial(name, Suite.TRACE, Played(trace), programme.tested.largest_mw)


def judge_trace(run: TrialRun, rules: Rules) -> Judged:
    trial, records = run.trial, run.cycles.drop(columns=["applied_hz", "measured_hz"])
    # A drop-out is the recording's fault and not the plant's, so it is made a gap instead of lost capacity.
    blind = (records["flags"].to_numpy().astype(int) & Flag.BAD_FREQUENCY.value) > 0
    if blind.sum() >= len(blind) - 1:
        raise InputError("the trace holds no plausible frequency.")
    result = audit(records[~blind], rules)
    value: float | None = len(result.breaches)
    if result.breaches:
        first = result.breaches[0]
        note = f"the first is of {first.rule}, at second {(first.start - result.start).total_seconds():.0f}"
    elif result.gaps or blind.any():
        value, note = None, "the frequency or the power has gaps"
    elif result.verdict is Verdict.UNJUDGED:
        value, note = None, result.response[trial.product].reason
    elif result.response[trial.product].verdict is Verdict.NOT_CALLED:
        note = f"not called: the trace asks for too little of {trial.product.label} to show its response"
    else:
        note = f"events that call on {trial.product.label}: {len(result.events)}"
    finding = Finding("audit", "breaches", high=0, value=value, note=note)
    return Judged(trial.name, Suite.TRACE, trial.product, trial.capacity.of(trial.product), (finding,))
