"""`h2fcr awards` and `h2fcr replan`."""

import logging
import math
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from fcr_core.errors import InputError
from fcr_core.runtime.clock import WallClock
from h2fcr.cli import options, reading
from h2fcr.cli.output import NOT_A_PASS, console, print_json, warn_and_ask

if TYPE_CHECKING:
    from fcr_core.site import Site
    from scheduler.bidding.orders import MarketName
    from scheduler.trading.intake import Change, Intake

log = logging.getLogger(__name__)

PlanCopy = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Where to put a copy of the plan in force.")
]


@reading.table_options
def awards(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", help="Accepted rows of bids.csv, or the TSO's documents."),
    ] = None,
    stage: Annotated[
        Literal["early", "frr", "late"] | None,
        Option(metavar="early|frr|late", help="The auction of reserve rows that have no gate."),
    ] = None,
    listing: Annotated[bool, Option("--list", help="List what stands, from today or from --start.")] = False,
    withdraw: Annotated[
        bool,
        Option("--withdraw", help="Undo the files named, or take back the reserves from --start to --end."),
    ] = False,
    buy_back: Annotated[
        float | None, Option(metavar="MW", help="Record that so much of --market was bought back.")
    ] = None,
    intraday: Annotated[
        float | None, Option(metavar="MW", help="Record power bought intraday, or sold if negative.")
    ] = None,
    market: Annotated[str | None, Option(metavar="NAME", help="A product such as fcr_n, or spot.")] = None,
    start: options.Start = None,
    end: options.End = None,
    price: Annotated[
        float | None, Option(metavar="EUR", help="Of the trade, per MW and hour or per MWh.")
    ] = None,
    dry_run: options.DryRun = False,
    yes: options.Yes = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: PlanCopy = None,
    as_json: options.AsJson = False,
) -> None:
    """Record what the markets accepted, and redo the data folder's plan.csv. Or list, withdraw or trade it.

    Example: h2fcr awards accepted.csv
    """
    from fcr_core.terms import BidStage
    from scheduler.trading import intake
    from scheduler.trading.receiving import write_reply
    from scheduler.trading.result import RefusedDocumentError
    from scheduler.trading.result_file import market_in

    site, now, paths = options.site_from(site_name, overrides), datetime.now(UTC), files or []
    begins, ends = options.time_from(start, site), options.time_from(end, site)
    named = None if market is None else market_in(market, "--market")
    jobs = (listing, withdraw, buy_back is not None, intraday is not None, bool(paths) and not withdraw)
    if sum(jobs) != 1:
        raise InputError("give result files, or one of --list, --withdraw, --buy-back and --intraday.")
    if listing:
        _list(site, data, begins or now, ends, named, as_json)
        return
    if paths and (begins or ends or named):
        raise InputError("a file is recorded or withdrawn whole. Give either files, or --start and --end.")
    replies = out or data / site.trading.outbox
    try:
        results = [] if withdraw else intake.read_results(site, data, paths, now, stage and BidStage(stage))
    except RefusedDocumentError as error:
        if not dry_run:
            log.info(
                "Wrote the refusal %s: send it to the TSO.", write_reply(error.name, error.reply, replies)
            )
        raise
    if results:
        change = intake.recording(site, data, results, now)
    else:
        change = _by_hand(site, paths, named, begins, ends, buy_back, intraday, price, now)
    done = intake.preview(site, data, change, now)
    warnings = list(_warnings(done, site))
    warn_and_ask([*done.notes, *warnings] if warnings or done.has_doubts else [], yes or dry_run)
    said = done.notes if warnings or done.has_doubts else []
    if not dry_run:
        done = intake.apply(site, data, change, now, WallClock())
        for path in filter(None, (write_reply(each.name, each.reply, replies) for each in results)):
            log.info("Wrote %s: send it to %s.", path, "Fingrid" if site.market.zone == "FI" else "the TSO")
    _report(done, site, data, None if dry_run else out, said, as_json)


def replan(
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: PlanCopy = None,
    as_json: options.AsJson = False,
) -> None:
    """Redo the plan in force now, from the running hour.

    Example: h2fcr replan --site site.toml --data data
    """
    from scheduler.trading.exposure import exposures, hours_in_words, sold_hours
    from scheduler.trading.intake import replan_now

    site, now = options.site_from(site_name, overrides), datetime.now(UTC)
    if not data.is_dir():
        raise InputError(f"{data} is no data folder. Name the services' one with --data.")
    found = exposures(data, site, now, sold_hours(data, site, now))
    warn_and_ask([f"{each.words}. At risk: {hours_in_words(each.short, site)}." for each in found], yes=True)
    _report(replan_now(site, data, now, WallClock()), site, data, out, [], as_json)


def _by_hand(
    site: "Site",
    paths: list[Path],
    market: "MarketName | None",
    start: datetime | None,
    end: datetime | None,
    buy_back_mw: float | None,
    intraday_mw: float | None,
    price_eur: float | None,
    now: datetime,
) -> "Change":
    from fcr_core.storage.instructions import current_user
    from scheduler.bidding.orders import SPOT_MARKET, Award
    from scheduler.trading import corrections
    from scheduler.trading.ledger import Ledger
    from scheduler.trading.receiving import Receipt

    user, price = current_user(), math.nan if price_eur is None else price_eur
    if 0 in (buy_back_mw, intraday_mw) or not math.isfinite(price_eur or 0):
        raise InputError("a trade needs some megawatts, and its price must be a number.")

    def change(ledger: Ledger) -> list[Receipt]:
        if paths:
            for path in paths:
                corrections.withdraw_file(ledger, site, path.name, now, user)
        elif start is None or end is None:
            raise InputError("give --start and --end.")
        elif buy_back_mw is not None:
            if market in (None, SPOT_MARKET) or not market:
                raise InputError("say which reserve was bought back, as in --market fcr_n.")
            corrections.buy_back(ledger, site, Award(market, start, end, buy_back_mw, price), now, user)
        elif intraday_mw is not None:
            corrections.trade_intraday(
                ledger, site, Award(SPOT_MARKET, start, end, intraday_mw, price), now, user
            )
        else:
            corrections.withdraw_span(ledger, site, market, start, end, now, user)
        return []

    return change


def _warnings(done: "Intake", site: "Site") -> Iterator[str]:
    from scheduler.trading.exposure import hours_in_words

    if done.dropped:
        yield f"The plant will no longer hold {hours_in_words(done.dropped, site)}."
    if done.endangered:
        yield f"The plant cannot deliver {hours_in_words(done.endangered, site)}."


def _report(
    done: "Intake", site: "Site", data: Path, out: Path | None, said: list[str], as_json: bool
) -> None:
    from fcr_core.storage.files import read_text, write_text
    from fcr_core.storage.store import PLAN_FILE
    from h2fcr.reports.trading import awards_json, awards_summary

    if out and (data / PLAN_FILE).is_file():
        write_text(out / PLAN_FILE, read_text(data / PLAN_FILE))
    for note in (each for each in done.notes if each not in said):
        log.warning("Warning: %s", note)
    if as_json:
        print_json(awards_json(done, data / PLAN_FILE))
    else:
        console.print(awards_summary(site, done, data / PLAN_FILE), end="")
    if done.alarms or done.endangered:
        raise Exit(NOT_A_PASS)


def _list(
    site: "Site",
    data: Path,
    start: datetime,
    end: datetime | None,
    market: "MarketName | None",
    as_json: bool,
) -> None:
    from fcr_core.terms import market_day
    from h2fcr.reports.trading import entries_json, entries_table
    from scheduler.trading.awards import standing_entries
    from scheduler.trading.ledger import view_ledger
    from scheduler.trading.safekeeping import folder_fault

    if fault := folder_fault(data):
        log.warning("Warning: %s", fault.text)
    with view_ledger(data) as ledger:
        entries = standing_entries(
            ledger, market_day(site.market, start), market_day(site.market, end) if end else date.max
        )
    shown = [
        each
        for each in entries
        if each.award.quantity_mw
        and market in (None, each.award.market)
        and (end is None or each.award.start < end)
    ]
    if as_json:
        print_json({"awards": entries_json(shown)})
    else:
        console.print(entries_table(site, shown) if shown else "No award stands.\n", end="")
