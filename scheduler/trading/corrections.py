"""What is changed by hand in the awards: withdrawals, buy-backs and intraday trades."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.products import NO_RESERVES, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.instructions import (
    Instruction,
    Kind,
    deliverable,
    highest_for_reserves_mw,
    read_instructions,
    standing,
)
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR, QUARTER, local, local_span
from scheduler.bidding.orders import SPOT_MARKET, Award, MarketName
from scheduler.trading.awards import (
    BUY_BACK,
    INTRADAY,
    Auction,
    lapse_excess_buy_backs,
    owed_reserves,
    standing_awards,
    standing_entries,
    trades,
)
from scheduler.trading.ledger import Ledger, insert, note_action
from scheduler.trading.result import ResultKind, by_the_hour, hour_of
from scheduler.trading.submissions import standing_bids
from scheduler.trading.tank import least_load_mw, production_kg_per_h

_ROUNDING_MW = 1e-3
_LOT_MW = 0.1
_TRADES_CHECKED = timedelta(days=62)
"""A trade may be recorded long after its hours, for the audit."""


def record_by_hand(ledger: Ledger, text: str, now: datetime, user: str, **cells: object) -> int:
    """A result that came from no file, and so is named by what was done."""
    note_action(ledger, now.timestamp(), user, text)
    cells |= {"name": text, "kind": ResultKind.BY_HAND, "read_s": now.timestamp(), "file": "", "user": user}
    return insert(ledger, "results", cells)


def withdraw_file(ledger: Ledger, site: Site, name: str, now: datetime, user: str) -> None:
    """Undo the last file of this name: its rows go, and those that it had replaced stand again.

    A trade or the withdrawal of a span is undone likewise, by the words that name it.
    """
    query = (
        "SELECT max(id) FROM results AS this WHERE name = ? AND withdrawn_by IS NULL AND (kind != ? "
        "OR id IN (SELECT result FROM awards) AND NOT EXISTS (SELECT 1 FROM results WHERE withdrawn_by = "
        "this.id))"
    )
    (result,) = ledger.execute(query, (name, ResultKind.BY_HAND)).fetchone()
    if result is None:
        raise InputError(f"no file named {name} is recorded. h2fcr awards --list names those that are.")
    ids = {"result": result, "by": record_by_hand(ledger, f"Withdrew {name}", now, user)}
    ledger.execute("UPDATE results SET withdrawn_by = :by WHERE id = :result", ids)
    # Where a later file has replaced the withdrawn one, it now replaces what that one had.
    ledger.execute(
        "UPDATE awards AS old SET restored_by = :by, replaced_by = (SELECT max(replaced_by) FROM awards "
        "WHERE result = :result AND day = old.day AND stage = old.stage AND market = old.market "
        "AND start_s < old.end_s AND end_s > old.start_s) WHERE replaced_by = :result",
        ids,
    )
    ledger.execute("UPDATE awards SET replaced_by = :by WHERE result = :result", ids)
    for text in lapse_excess_buy_backs(ledger, site):
        record_by_hand(ledger, f"Noted that {text.removesuffix('.')}", now, user)


def withdraw_span(
    ledger: Ledger,
    site: Site,
    market: MarketName | None,
    start: datetime,
    end: datetime,
    now: datetime,
    user: str,
) -> None:
    """Take back one market's awards and trades, or those of every reserve. Their auctions stay answered."""
    by_the_hour(Award(market or next(iter(Product)), start, end, 0.0, math.nan), "--start and --end")
    what = "power" if market == SPOT_MARKET else Product(market).label if market else "all reserves"
    span = local_span(start, end, site.timezone)
    chosen = (
        "replaced_by IS NULL AND result != :by AND quantity_mw != 0 AND start_s >= :start AND end_s <= :end "
        "AND (market = :market OR (:market IS NULL AND market != 'spot'))"
    )
    by = record_by_hand(ledger, f"Withdrew {what}, {span}", now, user)
    keys = {"by": by, "start": start.timestamp(), "end": end.timestamp(), "market": market}
    ledger.execute(
        "INSERT INTO awards (result, day, stage, market, start_s, end_s, quantity_mw) "
        f"SELECT DISTINCT :by, day, stage, market, start_s, end_s, 0 FROM awards WHERE {chosen} "
        f"AND stage NOT IN ('{BUY_BACK}', '{INTRADAY}')",
        keys,
    )
    if not ledger.execute(f"UPDATE awards SET replaced_by = :by WHERE {chosen}", keys).rowcount:
        raise InputError(f"nothing of {what} stands from {span}. See h2fcr awards --list.")


def buy_back(ledger: Ledger, site: Site, trade: Award, now: datetime, user: str) -> None:
    """`trade` has the megawatts that are no longer owed, and what that cost for each MW and hour."""
    product, owed = Product(trade.market), owed_reserves(ledger, site, trade.start)
    hours = by_the_hour(trade, "--buy-back")
    for each in hours:
        if each.quantity_mw > (owed_mw := owed.get(each.start, NO_RESERVES).of(product)) + _ROUNDING_MW:
            raise InputError(
                f"only {owed_mw:g} MW of {product.label} is owed from "
                f"{local(each.start.timestamp(), site.timezone)}, so {each.quantity_mw:g} MW cannot be "
                "bought back. See h2fcr awards --list."
            )
    span = local_span(trade.start, trade.end, site.timezone)
    text = f"Bought back {trade.quantity_mw:g} MW {product.label}, {span}"
    _record(ledger, site, BUY_BACK, hours, -1, record_by_hand(ledger, text, now, user))


def trade_intraday(ledger: Ledger, site: Site, trade: Award, now: datetime, user: str) -> None:
    """`trade` has the megawatts bought, or less than none for those sold."""
    sign = 1 if trade.quantity_mw > 0 else -1
    pieces = by_the_hour(
        Award(SPOT_MARKET, trade.start, trade.end, abs(trade.quantity_mw), trade.price_eur), "--intraday"
    )
    for day in sorted({market_day(site.market, each.start) for each in pieces}):
        auction = Auction(day, BidStage.SPOT)
        is_open = now < terms_on(site.market, day).gates[BidStage.SPOT].closes
        if auction not in standing_awards(ledger, day, day) and (is_open or standing_bids(ledger, auction)):
            raise InputError(
                f"the result of the {auction.label} is not recorded, and an intraday trade adds to it. "
                "Record that first."
            )
    for piece in pieces if sign < 0 else []:
        _check_held(ledger, site, piece)
    verb = "Bought" if sign > 0 else "Sold"
    text = (
        f"{verb} {abs(trade.quantity_mw):g} MW intraday, {local_span(trade.start, trade.end, site.timezone)}"
    )
    _record(ledger, site, INTRADAY, pieces, sign, record_by_hand(ledger, text, now, user))


def checking_purchases(ledger: Ledger, folder: Path, site: Site, now: datetime) -> Callable[[], list[str]]:
    """Call this before a change, and what it returns afterwards, for doubts about the intraday trades."""
    since = now - _TRADES_CHECKED
    before_mw, _ = _purchases_mw(ledger, market_day(site.market, since))

    def doubts() -> list[str]:
        after_mw, traded = _purchases_mw(ledger, market_day(site.market, since))
        changed_mw = {start: after_mw[start] for start in traded if after_mw[start] != before_mw.get(start)}
        if not changed_mw:
            return []
        instructions = standing(site)
        with suppress(InputError):
            instructions = standing(site, read_instructions(folder))
        return _unusable(site, instructions, owed_reserves(ledger, site, since), before_mw, changed_mw)

    return doubts


def _purchases_mw(ledger: Ledger, first_day: date) -> tuple[dict[datetime, float], set[datetime]]:
    """By quarter hour, the power that is bought in all. Then the quarters that have an intraday trade."""
    bought_mw, traded = defaultdict[datetime, float](float), set[datetime]()
    for entry in standing_entries(ledger, first_day):
        award = entry.award
        for at in range((award.end - award.start) // QUARTER) if award.market == SPOT_MARKET else ():
            bought_mw[award.start + at * QUARTER] += award.quantity_mw
            traded |= {award.start + at * QUARTER} if entry.stage == INTRADAY else set()
    return bought_mw, traded


def _unusable(
    site: Site,
    instructions: Sequence[Instruction],
    sold: Mapping[datetime, Reserves],
    before_mw: Mapping[datetime, float],
    after_mw: Mapping[datetime, float],
) -> list[str]:
    """Where a change takes the power that is bought further from what the plant can use, or has to."""
    plant, found = site.electrolyzer, dict[str, list[tuple[datetime, float, float]]]()

    def with_compressor_mw(load_mw: float) -> float:
        return load_mw + site.hydrogen.compressor_kwh_per_kg / 1000 * production_kg_per_h(site, load_mw)

    for start, mw in sorted(after_mw.items()):
        limits = [
            each
            for each in instructions
            if each.kind is not Kind.PAUSE and each.start <= start and start + QUARTER <= each.end
        ]
        most_mw = with_compressor_mw(min([plant.max_mw, *(each.mw for each in limits)]))
        highest_mw = highest_for_reserves_mw(
            site, instructions, start.timestamp(), (start + QUARTER).timestamp()
        )
        owed = deliverable(sold.get(hour_of(start), NO_RESERVES), site, highest_mw)
        least_mw = with_compressor_mw(least_load_mw(site, hour_of(start), owed))
        change_mw = mw - before_mw.get(start, 0.0)
        if change_mw > _ROUNDING_MW and mw > most_mw + _LOT_MW:
            found.setdefault("the plant can use at most {:.1f} MW", []).append((start, mw, most_mw))
        elif change_mw < -_ROUNDING_MW and mw < -_ROUNDING_MW:
            found.setdefault("more is sold than was bought", []).append((start, mw, 0.0))
        elif change_mw < -_ROUNDING_MW and mw < least_mw - _LOT_MW:
            found.setdefault("the sold reserves need {:.1f} MW", []).append((start, mw, least_mw))
    return [
        f"With the intraday trades, {round(mw, 3):g} MW is bought for "
        f"{local(start.timestamp(), site.timezone)}, and "
        + words.format(limit_mw)
        + (
            f". The like holds for {len(others)} more quarter hour{'s' * (len(others) > 1)}."
            if others
            else "."
        )
        for words, ((start, mw, limit_mw), *others) in found.items()
    ]


def _check_held(ledger: Ledger, site: Site, sale: Award) -> None:
    day = market_day(site.market, sale.start)
    held = [
        *standing_awards(ledger, day, day).get(Auction(day, BidStage.SPOT), []),
        *trades(ledger, day, day),
    ]
    for moment in (sale.start + at * HOUR / 4 for at in range(4 * (sale.end - sale.start) // HOUR)):
        held_mw = sum(
            each.quantity_mw
            for each in held
            if each.market == SPOT_MARKET and each.start <= moment < each.end
        )
        if sale.quantity_mw > held_mw + _ROUNDING_MW:
            raise InputError(
                f"only {held_mw:g} MW is bought for {local(moment.timestamp(), site.timezone)}, so "
                f"{sale.quantity_mw:g} MW cannot be sold."
            )


def _record(ledger: Ledger, site: Site, stage: str, pieces: list[Award], sign: int, result: int) -> None:
    for each in pieces:
        cells = {"result": result, "day": str(market_day(site.market, each.start)), "stage": stage}
        span = {"start_s": each.start.timestamp(), "end_s": each.end.timestamp()}
        amounts = {"quantity_mw": sign * each.quantity_mw, "price_eur": each.price_eur}
        insert(ledger, "awards", {"market": each.market, **cells, **span, **amounts})
