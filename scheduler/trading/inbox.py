"""The folder that results, prices and forecasts are dropped into."""

import logging
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.prices import read_known_prices
from fcr_core.inputs.tables import read_table
from fcr_core.inputs.tables.price_document import is_price_document
from fcr_core.site import Site
from fcr_core.storage.files import read_bytes
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY_S
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm
from scheduler.trading.corrections import checking_purchases
from scheduler.trading.ledger import open_ledger
from scheduler.trading.market_xml import is_xml
from scheduler.trading.price_book import remember_prices
from scheduler.trading.receiving import receive, write_reply
from scheduler.trading.result import BidOutcome, MarketResult, RefusedDocumentError
from scheduler.trading.result_file import read_result
from scheduler.trading.safekeeping import keep_safe

READ_FOLDER = "read"
REFUSED_FOLDER = "refused"
_UNFINISHED = (".part", ".tmp", ".filepart", ".crdownload")

log = logging.getLogger(__name__)


class Inbox:
    def __init__(self, site: Site, folder: Path) -> None:
        self._site, self._folder = site, folder
        self.path = folder / site.trading.inbox
        self._seen: dict[Path, tuple[int, int]] = {}

    def settled_files(self) -> list[Path]:
        """Those unchanged since the last look, oldest first. Half a table would read as a whole one."""
        before, self._seen = self._seen, {}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for path in self.path.iterdir():
                if (
                    path.is_file()
                    and not path.name.startswith((".", "~$"))
                    and path.suffix not in _UNFINISHED
                ):
                    status = path.stat()
                    self._seen[path] = status.st_mtime_ns, status.st_size
        except FileNotFoundError:
            return []
        except OSError as error:
            raise RunError(f"{self.path}: cannot be read: {error.strerror}.") from None
        settled = (path for path, stamp in self._seen.items() if before.get(path) == stamp)
        return sorted(settled, key=lambda path: (self._seen[path][0], path))

    @property
    def is_empty(self) -> bool:
        """As of the last look."""
        return not self._seen

    def take(self, path: Path, now: datetime) -> None:
        """Record a file and move it away. If that is cut short, reading it again changes nothing."""
        now_s = now.timestamp()
        try:
            self._record(path, now)
        except InputError as error:
            if isinstance(error, RefusedDocumentError):
                write_reply(path.name, error.reply, self._folder / self._site.trading.outbox)
            with open_ledger(self._folder) as ledger:
                raise_alarm(ledger, now_s, AlarmName.REFUSED_FILE, path.name, str(error), now_s + DAY_S)
            self._move(path, REFUSED_FOLDER)
        else:
            with open_ledger(self._folder) as ledger:
                clear_alarm(ledger, now_s, AlarmName.REFUSED_FILE, path.name)
            self._move(path, READ_FOLDER)

    def _record(self, path: Path, now: datetime) -> None:
        site = self._site
        if not is_result(path, site):
            record_prices(site, self._folder, path)
            log.info("Read the prices in %s.", path.name)
            return
        result = _without_standing_bids(read_result(path, site, now), site, now)
        with open_ledger(self._folder) as ledger:
            odd_purchases = checking_purchases(ledger, self._folder, site, now)
            receipt = receive(ledger, site, result, now, user="inbox")
            if doubts := [*receipt.doubts, *odd_purchases()]:
                text = f"{' '.join(doubts)} See h2fcr awards --list, and --withdraw what is wrong."
                raise_alarm(
                    ledger, now.timestamp(), AlarmName.ODD_RESULT, path.name, text, now.timestamp() + DAY_S
                )
        keep_safe(self._folder)
        write_reply(result.name, result.reply, self._folder / site.trading.outbox)
        log.info(
            "%s",
            receipt.outcome or (f"Recorded {path.name}." if receipt.new else f"{path.name} was read before."),
        )
        for note in receipt.notes:
            log.warning("%s", note)

    def _move(self, path: Path, into: str) -> None:
        names = (f"{path.stem}.{number}{path.suffix}" if number else path.name for number in count())
        try:
            (self.path / into).mkdir(exist_ok=True)
            path.rename(next(each for name in names if not (each := self.path / into / name).exists()))
        except OSError as error:
            raise RunError(f"{path}: cannot be moved to {into}/: {error.strerror}.") from None
        self._seen.pop(path, None)


def record_prices(site: Site, folder: Path, path: Path) -> None:
    prices = read_known_prices([path], site)
    with open_ledger(folder) as ledger:
        remember_prices(ledger, "forecast" if path.name.lower().startswith("forecast") else "known", prices)


def is_result(path: Path, site: Site) -> bool:
    if is_xml(content := read_bytes(path)):
        return not is_price_document(content)
    try:
        return read_table(path, site).find("quantity_mw", "market", "document") is not None
    except InputError:
        # The price reader knows more layouts, and gives the message if it fails too.
        return False


def _without_standing_bids(result: MarketResult, site: Site, now: datetime) -> MarketResult:
    """The day-ahead file also lists the second auction's bids. Until that closes, they are no awards."""
    bought = {
        market_day(site.market, each.award.start) for each in result.outcomes if each.stage is BidStage.SPOT
    }

    def still_open(outcome: BidOutcome) -> bool:
        day = market_day(site.market, outcome.award.start)
        late = outcome.stage is BidStage.LATE and day in bought
        return late and now < terms_on(site.market, day).gates[BidStage.LATE].closes

    kept = tuple(each for each in result.outcomes if not still_open(each))
    if len(kept) == len(result.outcomes):
        return result
    note = f"{result.name}: its rows for the last FCR auction are left out, since that has not closed."
    return replace(result, outcomes=kept, notes=(*result.notes, note))
