"""The command's entry point: its subcommands, and how failures become messages and exit statuses."""

import sys
import traceback
from typing import Annotated

import typer

from fcr_core.errors import H2fcrError, InputError
from h2fcr.cli import (
    audit,
    awards,
    backtest,
    bid,
    certificate,
    check,
    demo,
    export,
    fetch,
    hil,
    init,
    instructions,
    plan,
    prices,
    recover,
    replay,
    run,
    sim,
    status,
    sweep,
    trade,
    web,
)
from h2fcr.cli.output import BAD_INPUT, COULD_NOT_RUN, start_logging
from h2fcr.cli.signature import with_common_options

app = typer.Typer(
    help="Run an electrolyzer in the Nordic FCR markets: plan, bid, control, test and audit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    *(demo.demo, init.init, check.check, certificate.certificate),
    *(prices.prices, plan.plan, bid.bid, awards.awards),
    *(run.run, trade.trade, web.web),
    *(
        status.status,
        instructions.outage,
        instructions.hold,
        instructions.pause,
        awards.replan,
        recover.recover,
    ),
    *(sim.sim, replay.replay, hil.hil),
    *(audit.audit, export.export, sweep.sweep, backtest.backtest),
):
    app.command()(with_common_options(command))
app.add_typer(fetch.app, name="fetch")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"h2fcr {version('h2fcr')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    start_logging()
    try:
        app(prog_name="h2fcr")
    except (H2fcrError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory.'}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else COULD_NOT_RUN)
    except Exception:
        # Python would exit with 1, which a script would take for a verdict.
        traceback.print_exc()
        print("Error: this is a fault in h2fcr itself. Please report the lines above.", file=sys.stderr)
        sys.exit(COULD_NOT_RUN)
