"""`h2fcr demo`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from fcr_core.errors import InputError
from fcr_core.fieldbus.endpoint import FieldProtocol
from fcr_core.storage.store import STORE_FILE
from fcr_core.verdict import Verdict
from h2fcr.cli import options, reading
from h2fcr.cli.audit_output import audit_json, print_audit
from h2fcr.cli.output import NOT_A_PASS, console, print_json
from h2fcr.cli.plan import plan_json, print_plan


@reading.price_options
def demo(
    prices: Annotated[list[Path] | None, Option(metavar="FILE", help="A price file; repeatable.")] = None,
    frequency: options.FrequencyFile = None,
    protocol: Annotated[FieldProtocol, Option(help="How controller and simulator talk.")] = "modbus",
    live: Annotated[
        bool, Option("--live", help="Run simulator, controller, trading and status page until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None, Option(min=0, max=65535, metavar="N", help="The status page's port, with --live.")
    ] = None,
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
    from h2fcr.demo.chain import run_demo
    from h2fcr.demo.live import run_live
    from h2fcr.reports.demo import write_demo_report

    site = options.site_from(site_name, overrides)
    if data and (data / STORE_FILE).exists():
        raise InputError(f"{data} already holds records. Give the demo a new --data folder.")
    if live and (prices or frequency):
        raise InputError("--live runs on synthetic data. Leave out --prices and --frequency.")
    if live:
        run_live(site, protocol, data, port, _announce_json if as_json else _announce)
        return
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


def _announce(url: str, data: Path) -> None:
    console.print(f"Open {url} and watch: a generator trips within a minute. Ctrl-C ends the demo.")
    console.print(f"Everything is synthetic. The data folder is {data}")


def _announce_json(url: str, data: Path) -> None:
    print_json({"url": url, "data": data})
