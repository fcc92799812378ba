"""`h2fcr outage`, `hold` and `pause`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fcr_core.errors import H2fcrError, InputError
from fcr_core.times import local
from h2fcr.cli import options
from h2fcr.cli.output import console, new_table, print_json, warn_and_ask

if TYPE_CHECKING:
    from fcr_core.site import Site
    from fcr_core.storage.instructions import Instruction
    from scheduler.trading.exposure import Hours

Start = Annotated[
    str | None,
    Option("--start", metavar="T", help="ISO 8601, in local time unless it has an offset; or now."),
]
Listing = Annotated[bool, Option("--list", help="List those in force and to come, and the last week's.")]
Cancel = Annotated[
    bool,
    Option(
        "--cancel",
        help="Cancel the one whose number follows, or the only one. With --start or --end, only that span.",
    ),
]
Number = Annotated[
    int | None, Argument(metavar="[NUMBER]", help="With --cancel, as --list shows it.", show_default=False)
]


def outage(
    number: Number = None,
    start: Start = None,
    end: options.End = None,
    max_mw: Annotated[
        float, Option(metavar="MW", help="The highest load meanwhile. At 0 the plant is off.")
    ] = 0,
    listing: Listing = False,
    cancel: Cancel = False,
    dry_run: options.DryRun = False,
    yes: options.Yes = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Declare a stop or a derating. The controller heeds it at once, and plans and bids keep to it.

    Example: h2fcr outage --start 2025-01-15T08:00 --end 2025-01-15T14:00 --max-mw 6
    """
    desk = _Desk("outage", options.site_from(site_name, overrides), data, dry_run, yes, as_json)
    desk.carry_out(listing, cancel, number, start, end, max_mw)


def hold(
    number: Number = None,
    mw: Annotated[float | None, Option("--mw", metavar="MW", help="The load. 0 stops the plant.")] = None,
    start: Start = None,
    end: options.End = None,
    listing: Listing = False,
    cancel: Cancel = False,
    dry_run: options.DryRun = False,
    yes: options.Yes = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Run at a fixed load, with no reserves, from now until --end. Meanwhile it replaces any other hold.

    Example: h2fcr hold --mw 4 --end 2025-01-15T14:00
    """
    desk = _Desk("hold", options.site_from(site_name, overrides), data, dry_run, yes, as_json)
    desk.carry_out(listing, cancel, number, start, end, mw)


def pause(
    number: Number = None,
    start: Start = None,
    end: options.End = None,
    listing: Listing = False,
    cancel: Cancel = False,
    dry_run: options.DryRun = False,
    yes: options.Yes = False,
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    data: options.DataFolder = options.DEFAULT_DATA,
    as_json: options.AsJson = False,
) -> None:
    """Make no reserve bids for the hours of a span. Awards are kept, and power is still bought.

    Example: h2fcr pause --start 2025-01-15 --end 2025-01-16
    """
    desk = _Desk("pause", options.site_from(site_name, overrides), data, dry_run, yes, as_json)
    desk.carry_out(listing, cancel, number, start, end, 0)


class _Desk:
    """One call of one of the three commands."""

    def __init__(self, kind: str, site: "Site", data: Path, dry_run: bool, yes: bool, as_json: bool) -> None:
        from fcr_core.storage.instructions import Kind

        self._kind, self._site, self._data, self._now = Kind(kind), site, data, datetime.now(UTC)
        self._dry_run, self._yes, self._as_json = dry_run, yes, as_json

    def carry_out(
        self,
        listing: bool,
        cancel: bool,
        number: int | None,
        start: str | None,
        end: str | None,
        mw: float | None,
    ) -> None:
        begins, ends = (
            self._now if each == "now" else options.time_from(each, self._site) for each in (start, end)
        )
        if (listing and cancel) or (number is not None and not cancel):
            raise InputError("give either --list or --cancel, and a number only with --cancel.")
        if listing:
            self._list()
        elif cancel:
            self._cancel(number, begins, ends)
        else:
            self._declare(begins or self._now, ends, mw)

    def _list(self) -> None:
        from fcr_core.storage.instructions import read_instructions, standing
        from fcr_core.times import DAY

        every = [*standing(self._site), *read_instructions(self._data)]
        own = [each for each in every if each.kind is self._kind and each.end > self._now - 7 * DAY]
        if self._as_json:
            print_json({"instructions": [each.model_dump() for each in own]})
            return
        table = new_table("Number", "What", "Given", "State")
        for each in own:
            given = f"{self._at(each.given)} by {each.user}" if each.given else "in the site file"
            state = "over" if each.end <= self._now else "to come" if each.start > self._now else "in force"
            state = (
                f"cancelled {self._at(each.cancelled)} by {each.cancelled_by}" if each.cancelled else state
            )
            table.add_row(str(each.number or ""), each.describe(self._site), given, state)
        console.print(table if own else f"There is no {self._kind}.")

    def _declare(self, start: datetime, end: datetime | None, mw: float | None) -> None:
        from fcr_core.storage.instructions import (
            Instruction,
            Kind,
            add,
            cancel,
            changing_instructions,
            current_user,
        )
        from h2fcr.reports.trading import hours_json
        from scheduler.trading.exposure import endangered_by, ramps_cut_by, sold_hours

        site, now = self._site, self._now
        end, mw = self._checked(start, end, mw)
        new = Instruction(kind=self._kind, start=start, end=end, mw=mw, user=current_user(), given=now)
        sold = sold_hours(self._data, site, now)
        filling, overfilled = self._filling(new, sold)
        endangered = ramps_cut_by(new, sold, site) | overfilled | endangered_by(new, sold, site, now)
        endangered = dict(sorted(endangered.items()))
        warnings = [*filling, *self._warnings(new, endangered), *self._surprises(new)]
        warn_and_ask(warnings, self._yes or self._dry_run)
        if not self._dry_run:
            with changing_instructions(self._data) as given:
                for each in self._within(given, start, end) if self._kind is Kind.HOLD else []:
                    cancel(given, each, start, end, now)
                new = add(given, new)
        if self._as_json:
            print_json(
                {
                    "instruction": new.model_dump(),
                    "recorded": not self._dry_run,
                    "endangered": hours_json(endangered),
                    "warnings": warnings,
                }
            )
        else:
            head = (
                "Not recorded, as this is a dry run" if self._dry_run else f"Recorded as number {new.number}"
            )
            console.print(
                f"{head}: {new.describe(site)}." + " No sold hour is endangered." * (not endangered)
            )

    def _checked(self, start: datetime, end: datetime | None, mw: float | None) -> tuple[datetime, float]:
        plant = self._site.electrolyzer
        if end is None or mw is None:
            raise InputError(f"{'--end' if end is None else '--mw'} is missing. Or pass --list or --cancel.")
        if end <= max(start, self._now):
            raise InputError(f"--end, {self._at(end)}, must lie after the start and in the future.")
        if self._kind == "hold" and mw and not plant.lowest_mw <= mw <= plant.max_mw:
            raise InputError(
                f"--mw {mw:g}: give 0, or a load from {plant.lowest_mw:g} to {plant.max_mw:g} MW."
            )
        if self._kind == "outage" and not 0 <= mw < plant.max_mw:
            raise InputError(
                f"--max-mw {mw:g}: give a load from 0 up, below the rating of {plant.max_mw:g} MW."
            )
        if not self._data.is_dir():
            raise InputError(
                f"{self._data} is no data folder, so no service would see this. Name theirs with --data."
            )
        return end, mw

    def _filling(self, new: "Instruction", sold: "Hours") -> tuple[list[str], "Hours"]:
        """What a hold does to the tank, in words, and the later sales that this leaves no room for."""
        from fcr_core.products import NO_RESERVES
        from fcr_core.storage.instructions import read_instructions, standing
        from scheduler.trading.exposure import hours_in_words, tank_ahead
        from scheduler.trading.tank import fills_tank

        if not fills_tank(self._site, new, self._now):
            return [], {}
        others = standing(self._site, read_instructions(self._data))
        before, after = (
            tank_ahead(self._data, self._site, self._now, sold, each) for each in (others, [*others, new])
        )
        known = {hour: mw for hours in before.lost.values() for hour, mw in hours.items()}
        lost = {
            hour: mw
            for hold, hours in after.lost.items()
            for hour, mw in hours.items()
            if hold == new or any(mw.less(known.get(hour, NO_RESERVES)))
        }
        full_at = after.full_at.get(new)
        if not (full_at or lost):
            return [], {}
        text = (
            f"The tank will be full by {self._at(full_at)}, and the plant then makes only what leaves it."
            if full_at
            else "The tank will be nearly full."
        )
        if lost:
            text += f" That leaves no room to run for {hours_in_words(lost, self._site)}."
        return [text], lost

    def _warnings(self, new: "Instruction", endangered: "Hours") -> Iterator[str]:
        from fcr_core.storage.journal.index import JOURNAL_FILE
        from fcr_core.storage.store import STORE_FILE
        from scheduler.trading.exposure import hours_in_words
        from scheduler.trading.ledger import view_ledger
        from scheduler.trading.submissions import standing_bids, unanswered

        if not any((self._data / name).exists() for name in (JOURNAL_FILE, STORE_FILE)):
            yield f"No service has used {self._data} yet. In another folder, they will not see this."
        if endangered:
            yield (
                f"This endangers {hours_in_words(endangered, self._site)}. "
                "h2fcr status --notice will have the text for the TSO."
            )
        with suppress(H2fcrError), view_ledger(self._data) as ledger:
            for auction in unanswered(ledger):
                bids = (each for each in standing_bids(ledger, auction) or [] if each.quantity_mw)
                if any(
                    each.start < new.end
                    and each.end > new.start
                    and (each.market != "spot" or self._kind != "pause")
                    for each in bids
                ):
                    yield (
                        f"Bids for these hours were made in the {auction.label}. "
                        "If they were sent, they may still be accepted."
                    )

    def _surprises(self, new: "Instruction") -> Iterator[str]:
        """Where the plant will not do what was asked, or will do more."""
        from fcr_core.storage.instructions import Kind, read_instructions, standing
        from fcr_core.storage.journal.index import latest_record
        from scheduler.trading.exposure import why_not_in_control

        site, now_s = self._site, self._now.timestamp()
        if new.kind is Kind.PAUSE:
            return
        with suppress(H2fcrError):
            record = latest_record(self._data)
            if record and new.covers(now_s) and (cause := why_not_in_control(record, site, time.time())):
                yield f"{cause}, so this does not reach the plant yet. If it is urgent, act at the PLC."
        for each in standing(site, read_instructions(self._data)) if new.kind is Kind.HOLD else []:
            if max(each.start, new.start, self._now) < min(each.end, new.end) and each.mw < new.mw:
                if each.kind is Kind.OUTAGE:
                    yield f"An outage overrules a hold: {each.describe(site)}."
                elif each.stops(site):
                    yield f"This lifts a stop, so the plant will start: {each.describe(site)}."

    def _cancel(self, number: int | None, start: datetime | None, end: datetime | None) -> None:
        from fcr_core.storage.instructions import cancel, changing_instructions, read_instructions

        site, now, given = self._site, self._now, read_instructions(self._data)
        span = start or now, end or max((each.end for each in given), default=now)
        chosen = [each for each in self._within(given, *span) if number in (None, each.number)]
        if not chosen:
            raise InputError(
                f"no such {self._kind} is in force or to come. See --list. One in the site file is taken "
                "out there."
            )
        if chosen[1:] and not (start or end):
            raise InputError(
                f"{len(chosen)} are in force or to come. Name one by its number, as in --cancel "
                f"{chosen[0].number}."
            )
        is_lifted = span[0] <= now and any(each.start <= now and each.stops(site) for each in chosen)
        warn_and_ask(["The plant may start at once."] * is_lifted, self._yes or self._dry_run)
        with nullcontext(given) if self._dry_run else changing_instructions(self._data) as given:
            chosen = [each for each in chosen if each in given]
            left = [part for each in chosen for part in cancel(given, each, *span, now)]
        if self._as_json:
            numbers = {each.number for each in chosen}
            print_json(
                {
                    "cancelled": [each.model_dump() for each in given if each.number in numbers],
                    "left": [each.model_dump() for each in left],
                    "recorded": not self._dry_run,
                }
            )
            return
        for verb, some in (("Would cancel" if self._dry_run else "Cancelled", chosen), ("Left as", left)):
            for each in some:
                console.print(f"{verb} number {each.number}: {each.describe(site)}.")
        console.print("This endangers no sold hour. Unless h2fcr trade is running, run h2fcr replan.")

    def _within(self, given: Sequence["Instruction"], start: datetime, end: datetime) -> list["Instruction"]:
        return [
            each
            for each in given
            if each.kind is self._kind
            and not each.cancelled
            and max(each.start, start, self._now) < min(each.end, end)
        ]

    def _at(self, moment: datetime) -> str:
        return local(moment.timestamp(), self._site.timezone)
