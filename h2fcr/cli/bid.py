"""`h2fcr bid`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fcr_core.errors import InputError
from fcr_core.runtime.clock import WallClock
from fcr_core.times import local
from h2fcr.cli import options, reading
from h2fcr.cli.output import console, print_json

if TYPE_CHECKING:
    import pandas as pd

    from fcr_core.site import Site
    from scheduler.bidding.gates import Bidding
    from scheduler.bidding.position import Position
    from scheduler.trading.awards import Auction

log = logging.getLogger(__name__)


@reading.price_options
def bid(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files, up to the present.")],
    day: Annotated[str, Option(metavar="DATE", help="The delivery day, as in 2025-01-15.")],
    stage: Annotated[str, Option(metavar="early|frr|spot|late|energy", help="The gate to bid for.")],
    forecast: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Your forecast of the prices not yet published; repeatable."),
    ] = None,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Make the bids for one gate, and write bids.csv, bids.txt and the TSO's documents, where it has any.

    Example: h2fcr bid prices.csv --day 2025-01-15 --stage early
    """
    from fcr_core.inputs.prices import read_known_prices
    from fcr_core.storage.files import write_text
    from fcr_core.terms import BidStage
    from h2fcr.reports.trading import bid_summary
    from scheduler.trading.ledger import open_ledger
    from scheduler.trading.offering import last_gate, offer_energy
    from scheduler.trading.price_book import remember_prices

    site, now = options.site_from(site_name, overrides), datetime.now(UTC)
    auction = _auction(day, stage)
    closes = last_gate(site, auction)
    prices = read_known_prices(files, site)
    expected = read_known_prices(forecast, site) if forecast else None
    if closes <= now:
        log.warning(
            "Warning: the gate has passed. It closed at %s.", local(closes.timestamp(), site.timezone)
        )
    with _store(data, site) as folder:
        with open_ledger(folder) as ledger:
            remember_prices(ledger, "known", prices)
        if auction.stage is BidStage.ENERGY:
            bidding, position, written = offer_energy(
                site, folder, auction.day, now, out, expected, WallClock()
            )
        else:
            bidding, position, written = _offer(site, folder, auction, now, out, expected)
        summary = bid_summary(site, auction, bidding, position)
        write_text(out / "bids.txt", summary)
    for note in bidding.notes:
        log.warning("Warning: %s", note)
    for path in sorted({*out.glob("bids*.xml")} - {*written}):
        log.warning("Warning: %s is from an earlier run. Do not send it with these bids.", path)
    if as_json:
        print_json(
            {
                "day": auction.day,
                "stage": auction.stage,
                "gate": closes,
                "gate_passed": closes <= now,
                "hydrogen_eur_per_kg": bidding.hydrogen_eur_per_kg,
                "bids": [asdict(each) for each in bidding.bids],
                "files": [*written, out / "bids.txt"],
                "warnings": bidding.notes,
            }
        )
    else:
        console.print(f"{summary}\nWrote {', '.join(map(str, written))} and {out / 'bids.txt'}")


def _offer(
    site: "Site", folder: Path, auction: "Auction", now: datetime, out: Path, forecast: "pd.DataFrame | None"
) -> tuple["Bidding", "Position", list[Path]]:
    from fcr_core.storage.files import write_bytes
    from scheduler.trading.ledger import open_ledger
    from scheduler.trading.offering import offer
    from scheduler.trading.submissions import mark_written

    made = offer(site, folder, auction, now, forecast=forecast)
    files = {out / f"bids{suffix}": content for suffix, content in made.submission.files.items()}
    for path, content in files.items():
        write_bytes(path, content)
    with open_ledger(folder) as ledger:
        mark_written(ledger, made.submission)
    return made.bidding, made.position, list(files)


def _auction(day: str, stage: str) -> "Auction":
    from fcr_core.terms import BidStage
    from scheduler.trading.awards import Auction

    if stage not in list(BidStage):
        raise InputError(f"--stage {stage}: choose one of {', '.join(BidStage)}.")
    try:
        delivery = date.fromisoformat(day)
    except ValueError:
        raise InputError(f"--day {day}: not a date. Write it as in 2025-01-15.") from None
    if not 1971 <= delivery.year <= 2200:
        raise InputError(f"--day {day}: no market trades for that year. Write it as in 2025-01-15.")
    return Auction(delivery, BidStage(stage))


@contextmanager
def _store(data: Path, site: "Site") -> Iterator[Path]:
    """The data folder or, if that trades in another zone, one that is thrown away."""
    from scheduler.trading.ledger import claim_zone, other_zone
    from scheduler.trading.safekeeping import refuse_faulty

    refuse_faulty(data)
    if zone := other_zone(data, site):
        log.warning(
            "Warning: %s holds the trading of zone %s, so these bids neither use it nor are kept in it. "
            "Choose another --data.",
            data,
            zone,
        )
        with TemporaryDirectory() as scratch:
            yield Path(scratch)
    else:
        claim_zone(data, site)
        yield data
