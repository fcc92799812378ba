"""The command's entry point: its subcommands, and how failures become messages and exit statuses."""

import sys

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
    plan,
    prices,
    replay,
    run,
    sim,
    sweep,
    trade,
    web,
)
from h2fcr.cli.output import BAD_INPUT, COULD_NOT_RUN, start_logging

app = typer.Typer(
    help="Run an electrolyzer in the Nordic FCR markets: plan, bid, control, test and audit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command()(demo.demo)
app.command()(init.init)
app.command()(check.check)
app.command()(certificate.certificate)
app.command()(prices.prices)
app.add_typer(fetch.app, name="fetch")
app.command()(plan.plan)
app.command()(bid.bid)
app.command()(awards.awards)
app.command()(run.run)
app.command()(trade.trade)
app.command()(web.web)
app.command()(sim.sim)
app.command()(replay.replay)
app.command()(hil.hil)
app.command()(audit.audit)
app.command()(export.export)
app.command()(sweep.sweep)
app.command()(backtest.backtest)


def main() -> None:
    start_logging()
    try:
        app(prog_name="h2fcr")
    except H2fcrError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else COULD_NOT_RUN)
