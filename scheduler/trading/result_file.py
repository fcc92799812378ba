"""Reading a result file: a table with the columns of `bids.csv`, or a TSO's document."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table, read_table
from fcr_core.products import FRR_PRODUCTS, PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.storage.files import read_bytes
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR, from_epoch, local
from scheduler.bidding.orders import SPOT_MARKET, Award, MarketName
from scheduler.trading.acknowledgement import ANSWER_COLUMNS, read_acknowledgement, read_answers
from scheduler.trading.fingrid.results import read_fcr_result
from scheduler.trading.market_xml import is_xml, parse
from scheduler.trading.nordic.codes import MARKETS
from scheduler.trading.nordic.incoming import is_frr_document, read_frr_document
from scheduler.trading.result import BidOutcome, MarketResult, ResultKind, by_the_hour

_MARKETS: dict[str, MarketName] = {"spot": SPOT_MARKET, **{each.replace("_", ""): each for each in Product}}


def read_result(path: Path, site: Site, now: datetime, stage: BidStage | None = None) -> MarketResult:
    """`stage` names the auction of the reserve rows that have no gate. A name like the outbox's does too."""
    content = read_bytes(path)
    if is_xml(content):
        return _read_document(path, content, site, now)
    if (answers := answer_table(path, site)) is not None:
        return read_answers(path, content, answers)
    table = read_table(path, site, required=("market", "start", "end", "quantity_mw"))
    if not len(table):
        return _all_rejected(path, content, site)
    starts_s, ends_s = table.spans("start", "end")
    prices = table.numbers("price_eur", blanks=True) if table.find("price_eur") else [math.nan] * len(table)
    gated = table.find("gate") and any(table.texts("gate"))
    gates = [from_epoch(each) for each in table.times("gate")] if gated else [None] * len(table)
    rows = zip(table.texts("market"), starts_s, ends_s, table.numbers("quantity_mw"), prices, strict=True)
    table.tell_use()
    outcomes: list[BidOutcome] = []
    notes, told = [], stage or (_named_auction(path) or (None, None))[1]
    for index, (market, start_s, end_s, mw, eur) in enumerate(rows):
        place, gate = table.place(index), gates[index]
        award = Award(market_in(market, place), from_epoch(start_s), from_epoch(end_s), float(mw), float(eur))
        for piece in by_the_hour(award, place):
            gates_of_day = terms_on(site.market, market_day(site.market, piece.start)).gates
            if piece.market in FRR_PRODUCTS and BidStage.FRR not in gates_of_day:
                # The site no longer sells it, and what it has sold is owed all the same.
                outcomes.append(BidOutcome(BidStage.FRR, piece))
                continue
            if not gate and told and told in gates_of_day and _trades(told, piece.market):
                outcomes.append(BidOutcome(told, piece))
                continue
            auction, closes = _auction(site, piece, gate, now)
            outcomes.append(BidOutcome(auction, piece, is_presumed=not gate))
            if gate and gate != closes:
                notes.append(
                    f"{place}: no auction for this row closes at {local(gate.timestamp(), site.timezone)}. "
                    f"It is taken to be from the {auction.label}, which closes at "
                    f"{local(closes.timestamp(), site.timezone)}."
                )
    return MarketResult(path.name, content, ResultKind.TABLE, tuple(outcomes), notes=tuple(notes[:1]))


def _read_document(path: Path, content: bytes, site: Site, now: datetime) -> MarketResult:
    root = parse(path, content)
    if root.name == "Acknowledgement_MarketDocument":
        return read_acknowledgement(root, content, site)
    return (read_frr_document if is_frr_document(root) else read_fcr_result)(root, content, site, now)


def answer_table(path: Path, site: Site) -> Table | None:
    """The file's table, if it is one of acknowledgements."""
    with suppress(InputError):
        table = read_table(path, site, required=ANSWER_COLUMNS)
        return None if table.find("quantity_mw") else table
    return None


def _trades(stage: BidStage, market: MarketName) -> bool:
    return (
        (stage is BidStage.SPOT)
        if market == SPOT_MARKET
        else (stage is not BidStage.SPOT and market in stage.products)
    )


def _named_auction(path: Path) -> tuple[date, BidStage] | None:
    try:
        return date.fromisoformat(path.stem[:10]), BidStage(re.split(r"[-.]", path.stem[11:])[0])
    except ValueError:
        return None


def _all_rejected(path: Path, content: bytes, site: Site) -> MarketResult:
    """With no rows, only a name like the outbox's can say which auction the table answers."""
    if not (named := _named_auction(path)) or named[1] is BidStage.ENERGY:
        note = (
            f"{path} has no rows, so it names no auction. To record that every bid was rejected, "
            "keep one row with 0 MW, or name the file like 2025-01-15-early.csv."
        )
        return MarketResult(path.name, content, ResultKind.TABLE, notes=(note,))
    markets = [each for each in MARKETS if each.lower() in path.stem.lower()]
    return MarketResult(path.name, content, ResultKind.TABLE, rejection(site, *named, markets))


def rejection(
    site: Site, day: date, stage: BidStage, markets: Collection[str] = ()
) -> tuple[BidOutcome, ...]:
    """One row of 0 MW, which records that the auction's result is in.

    At the gate of aFRR and mFRR there is one for each of these markets, or for both.
    """
    start = terms_on(site.market, day).start
    named: list[MarketName] = [SPOT_MARKET if stage is BidStage.SPOT else PRODUCTS[0]]
    if stage is BidStage.FRR:
        named = [MARKETS[each][0] for each in markets or MARKETS]
    awards = (Award(each, start, start + HOUR, 0.0, math.nan) for each in named)
    return tuple(BidOutcome(stage, each, replaces=stage is not BidStage.FRR) for each in awards)


def market_in(text: str, place: str) -> MarketName:
    if (market := _MARKETS.get(re.sub(r"[\W_]", "", text.lower()))) is None:
        raise InputError(f"{place}: market is '{text}'. Write one of spot, {', '.join(Product)}.")
    return market


def _auction(site: Site, award: Award, gate: datetime | None, now: datetime) -> tuple[BidStage, datetime]:
    """The row's auction and when it closes: the nearest to its gate, or else the last that has closed."""
    auctions = [
        (stage, each.closes)
        for stage, each in terms_on(site.market, market_day(site.market, award.start)).gates.items()
        if _trades(stage, award.market)
    ]
    if gate is None:
        return [auctions[0], *(each for each in auctions if each[1] <= now)][-1]
    return min(auctions, key=lambda each: abs(each[1] - gate))
