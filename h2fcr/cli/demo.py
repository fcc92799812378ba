"""`h2fcr demo`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from fcr_core.endpoint import FieldProtocol
from fcr_core.verdict import Verdict
from h2fcr.cli import options
from h2fcr.cli.audit_output import audit_json, print_audit
from h2fcr.cli.output import NOT_A_PASS, console, print_json
from h2fcr.cli.plan import plan_json, print_plan


def demo(
    prices: Annotated[list[Path] | None, Option(metavar="FILE", help="A price file; repeatable.")] = None,
    frequency: options.FrequencyFile = None,
    protocol: Annotated[FieldProtocol, Option(help="How controller and simulator talk.")] = "modbus",
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: Annotated[Path | None, Option(metavar="DIR", help="Keep the journal in this new folder.")] = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Plan a week, control the simulator over real sockets, audit, and write demo.html.

    Prices and frequency are synthetic unless you give files.

    Example: h2fcr demo --protocol opcua
    """
    from h2fcr.demo import run_demo
    from h2fcr.reports.demo import write_demo_report

    site = options.site_from(site_name, overrides)
    result = run_demo(site, prices or [], frequency, protocol, out, data)
    write_demo_report(out / "demo.html", result, site)
    if as_json:
        print_json(audit_json(result.audit) | {"plan": plan_json(result.schedule), "inputs": result.inputs})
    else:
        for name, source in result.inputs.items():
            console.print(f"{name.capitalize()}: {source}")
        console.print()
        print_plan(result.schedule)
        console.print()
        print_audit(result.audit)
        console.print(f"\nOpen {out / 'demo.html'}")
    if result.audit.verdict is not Verdict.PASS:
        raise Exit(NOT_A_PASS)
