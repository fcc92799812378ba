"""`h2fcr hil`."""

from collections.abc import Mapping
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from fcr_core.errors import InputError
from fcr_core.verdict import Verdict
from h2fcr.cli import options, reading
from h2fcr.cli.output import NOT_A_PASS

Targets = Annotated[
    list[str] | None,
    Argument(
        metavar="[SUITE|LOG]...",
        show_default=False,
        help="steps, n-steps, ramps, sines, stairs, trace or drills; by default, what the rule set asks for. "
        "Or test logs in the TSOs' format, and folders of them, to judge without running anything.",
    ),
]
Coupling = Annotated[
    Literal["direct", "modbus", "opcua"] | None,
    Option("--protocol", help="How controller and simulator are joined; by default, direct."),
]
RealTime = Annotated[bool, Option("--real-time", help="Move the plant at the site's plc.url instead.")]
Yes = Annotated[bool, Option("--yes", help="Confirm a real-time run without being asked.")]
Resume = Annotated[bool, Option("--resume", help="Go on with the last real-time run in --out.")]
Identify = Annotated[bool, Option("--identify", help="Fit dead time, ramp, lag and gain to a step test.")]
Signal = Annotated[
    Literal["external", "internal"] | None,
    Option("--signal", help="Whether the logs' test signal passed through the meter; else GridFreq tells."),
]


@reading.table_options
def hil(
    targets: Targets = None,
    protocol: Coupling = None,
    real_time: RealTime = False,
    yes: Yes = False,
    resume: Resume = False,
    frequency: options.FrequencyFile = None,
    identify: Identify = False,
    signal: Signal = None,
    workers: options.Workers = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Run the prequalification tests, say how many megawatts may be sold, and write hil.html.

    Example: h2fcr hil --set electrolyzer.ramp_mw_per_s=1
    """
    from fcr_core.rules import Suite, load_rules
    from h2fcr.cli import hil_output, hil_runs
    from hil_tests.prequalification.bench import Bench
    from hil_tests.prequalification.trace import read_trace

    site = options.site_from(site_name, overrides)
    rules = load_rules(site.market.rules)
    suites, logs = hil_runs.sort_targets(targets or [])
    running = {"a suite": suites, "--protocol": protocol, "--real-time": real_time, "--frequency": frequency}
    _refuse(running if logs else {}, "does not go with logs, which are judged without running anything")
    _refuse({} if logs else {"--signal": signal}, "is for logs. The bench knows its own signal")
    _refuse({} if real_time else {"--yes": yes, "--resume": resume}, "needs --real-time")
    if logs:
        tested = hil_runs.from_logs(
            logs, site, rules, None if signal is None else signal == "internal", identify
        )
    else:
        trace = read_trace(frequency, site) if frequency else None
        bench = Bench(
            site, rules, suites or ([Suite.STEPS] if identify else []), trace, on_simulator=not real_time
        )
        if real_time:
            tested = hil_runs.in_real_time(bench, protocol, out, data, yes, resume)
        else:
            tested = hil_runs.on_simulator(bench, protocol or "direct", out, workers, search=not identify)
    if identify:
        hil_output.show_fit(tested, site, out / "identify.html", as_json)
        return
    hil_output.show_assessment(tested, site, rules, out / "hil.html", as_json)
    if tested.assessment.verdict is not Verdict.PASS:
        raise Exit(NOT_A_PASS)


def _refuse(given: Mapping[str, object], why: str) -> None:
    for name, value in given.items():
        if value:
            raise InputError(f"{name} {why}.")
