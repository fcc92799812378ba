"""A whole prequalification: choosing the tests, having them run, and judging them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate

from compliance.prequalification.assessment import Assessment
from compliance.prequalification.capacity import Qualification, if_complete, qualify
from compliance.prequalification.findings import Judged
from compliance.prequalification.judge import judge
from compliance.prequalification.recording import Recording
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Trace
from fcr_core.products import FCR_PRODUCTS
from fcr_core.rules import Rules, Suite
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from hil_tests.prequalification.programme import Programme, Trial, capacities, default_suites
from hil_tests.prequalification.runs import TrialRun
from hil_tests.prequalification.search import CapacitySearch
from hil_tests.prequalification.simulated import START_S, Coupling, simulate
from hil_tests.prequalification.trace import judge_trace, trace_trial


@dataclass(frozen=True)
class Bench:
    site: Site
    rules: Rules
    named: Sequence[Suite] = ()
    """With none named, the rule set picks the suites."""
    trace: Trace | None = None
    on_simulator: bool = True

    @cached_property
    def load_range_mw(self) -> tuple[float, float]:
        """The plant's, less the loads that no corrected setpoint can bring the simulated plant to."""
        plant, keys, control = self.site.electrolyzer, self.site.simulator, self.site.control
        if not (self.on_simulator and control.feedback):
            return plant.min_mw, plant.max_mw
        lowest_mw = keys.gain * (plant.min_mw - control.setpoint_margin_mw) + keys.offset_mw
        highest_mw = keys.gain * (plant.max_mw + control.setpoint_margin_mw) + keys.offset_mw
        return max(plant.min_mw, round(lowest_mw, 6)), min(plant.max_mw, round(highest_mw, 6))

    @cached_property
    def suites(self) -> list[Suite]:
        if Suite.TRACE in self.named and self.trace is None:
            raise InputError("the trace suite needs a recorded trace. Give one with --frequency FILE.")
        chosen = {*(self.named or default_suites(self.rules)), *([Suite.TRACE] if self.trace else [])}
        return [suite for suite in Suite if suite in chosen]

    @cached_property
    def programmes(self) -> list[Programme]:
        products = [product for product in FCR_PRODUCTS if product in self.site.market.products]
        loads_mw = self.load_range_mw
        return [
            Programme(self.site, self.rules, each, capacities(self.site, each, loads_mw), loads_mw)
            for each in products
        ]

    @cached_property
    def trials(self) -> list[Trial]:
        trials = [trial for programme in self.programmes for trial in programme.trials(self.suites)]
        if self.trace:
            trials += [trace_trial(programme, self.trace) for programme in self.programmes]
        if not trials and Suite.DRILLS not in self.suites:
            sold = ", ".join(self.site.market.products) or "empty"
            raise InputError(f"{', '.join(self.suites)}: nothing to test, since market.products is {sold}.")
        return trials

    def assess(self, runs: Iterable[TrialRun], internal: bool) -> Assessment:
        """What the runs show by themselves, with no search."""
        recordings, for_judge, audited = [], [], []
        for run in runs:
            recordings.append(run.recording())
            if run.trial.suite is Suite.TRACE:
                audited.append(judge_trace(run, self.rules))
            else:
                for_judge.append(recordings[-1])
        judged = judge(for_judge, self.rules, self.site.bench.meter_lag_s, internal) + audited
        qualified = {
            each.product: qualify(judged, each.product, self.rules, self.site) for each in self.programmes
        }
        reduced = [each for each in FCR_PRODUCTS if self.site.market.reduction_factor.of(each) < 1]
        return Assessment(recordings, judged, qualified, reduced, list(self._range_notes()))

    def _range_notes(self) -> Iterator[str]:
        plant, (min_mw, max_mw) = self.site.electrolyzer, self.load_range_mw
        if (min_mw, max_mw) != (plant.min_mw, plant.max_mw):
            yield (
                f"With setpoints within its limits the simulated plant draws only {min_mw:g} to "
                f"{max_mw:g} MW, so it was tested there. A plan that goes beyond will fail the audit: "
                "mend the PLC's scaling, or set control.setpoint_margin_mw."
            )

    def simulate(
        self,
        coupling: Coupling,
        executor: Executor,
        keep: Callable[[TrialRun], None] = lambda run: None,
        progress: Progress = no_progress,
    ) -> Assessment:
        """Run the tests on the simulator, handing each to `keep`."""
        ends_s = list(accumulate((trial.signal.duration_s for trial in self.trials), initial=0.0))
        starts_s = [START_S + round(end_s) for end_s in ends_s[:-1]]
        coming = executor.map(partial(simulate, self.site, coupling), self.trials, starts_s)
        drilled: Iterable[Judged] = ()
        if Suite.DRILLS in self.suites:
            # The protocols' libraries are slow to import.
            from hil_tests.prequalification.drills import run_drills

            drilled = run_drills(self.site, coupling, executor)

        def runs() -> Iterator[TrialRun]:
            for run, end_s in zip(coming, ends_s[1:], strict=True):
                keep(run)
                progress(end_s, ends_s[-1])
                yield run

        assessment = self.assess(runs(), internal=False)
        return replace(assessment, judged=[*assessment.judged, *drilled])

    def search(self, simulated: Assessment, executor: Executor) -> Assessment:
        """Where a product fails at its full capacity, find the most that passes. This needs no sockets."""

        def run(trials: list[Trial]) -> list[Recording]:
            return list(executor.map(partial(_record, self.site), trials))

        known = dict(zip(self.trials, simulated.recordings, strict=True))

        is_complete = set(self.suites) >= set(default_suites(self.rules))

        def largest(programme: Programme) -> Qualification:
            at_full = simulated.qualified[programme.product]
            if at_full.limited_by is None:
                return at_full
            found = CapacitySearch(programme, self.suites, run, dict(known)).largest()
            return if_complete(found, simulated.judged, programme.product, self.rules, self.site, is_complete)

        return replace(simulated, qualified={each.product: largest(each) for each in self.programmes})


def _record(site: Site, trial: Trial) -> Recording:
    return simulate(site, "direct", trial).recording()
