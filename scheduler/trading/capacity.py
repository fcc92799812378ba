"""The aFRR and mFRR capacity bids that may stand, and the auctions that have not answered them.

The two markets share a gate, and each has its own documents and its own result.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_time, terms_on
from scheduler.bidding.orders import Award, Bid, MarketName
from scheduler.trading.ledger import Ledger
from scheduler.trading.nordic.capacity_bids import capacity_document, why_no_document
from scheduler.trading.nordic.codes import MARKETS, frr_terms, provider
from scheduler.trading.result import Reception
from scheduler.trading.sent_documents import open_document

NOT_CARRIED_OUT = (
    "h2fcr's controller carries out no mFRR order and follows no aFRR signal. Offer these products only if "
    "something else makes the plant do so."
)


def markets_in(orders: Iterable[Award | Bid]) -> list[str]:
    named = {each.market for each in orders}
    return [market for market, products in MARKETS.items() if named.intersection(products)]


def capacity_results_due(site: Site, day: date, market: str) -> datetime:
    frr = frr_terms(terms_on(site.market, day))
    return market_time(site.market, frr.documents.published.get(market, frr.auction.published), day)


def capacity_files(
    ledger: Ledger, site: Site, day: date, bids: Mapping[str, Bid], submission: int, now: datetime
) -> dict[str, bytes]:
    """By suffix, a document for each market that the site sells in, or has bid in for that day."""
    query = "SELECT DISTINCT market FROM bids JOIN submissions ON id = submission WHERE day = ?"
    named = {*site.market.products, *(market for (market,) in ledger.execute(query, (str(day),)))}
    party = None if why_no_document(site, list(bids.values())) else provider(site)
    terms, files = terms_on(site.market, day), {}
    for market, products in MARKETS.items():
        if named.intersection(products):
            sent = open_document(ledger, site, BidStage.FRR, market, day, now, party is None, submission)
            own = {bid_id: bid for bid_id, bid in bids.items() if bid.market in products}
            if party:
                content = capacity_document(site, terms, market, own, party, sent.mrid, sent.created)
                files[f"-{market.lower()}.xml"] = content
    return files


def live_submissions(ledger: Ledger, day: date, market: str, unattended_only: bool = False) -> list[int]:
    """Those that may be what stands: the last that counts, and later ones that are not yet answered.

    One that the TSO has accepted is no trial, whoever made it.
    """
    rows = ledger.execute(
        "SELECT submissions.id, reception FROM submissions "
        "LEFT JOIN documents ON submission = submissions.id AND market = ?3 "
        "WHERE submissions.day = ?1 AND submissions.stage = ?2 "
        "AND (written AND unattended >= ?4 OR reception = ?5) ORDER BY submissions.id DESC",
        (str(day), BidStage.FRR, market, unattended_only, Reception.ACCEPTED),
    )
    live = []
    for number, reception in rows:
        if reception != Reception.REJECTED:
            live.append(number)
        if reception and Reception(reception).counts:
            break
    return live


def most_of(versions: Iterable[Iterable[Bid]]) -> list[Bid]:
    """For each hour and product, the bids of the version that offers most."""
    most: dict[tuple[datetime, MarketName], list[Bid]] = {}
    for bids in versions:
        slots = defaultdict(list)
        for bid in bids:
            slots[bid.start, bid.market].append(bid)
        for slot, own in slots.items():
            most[slot] = max(most.get(slot, []), own, key=lambda each: sum(bid.quantity_mw for bid in each))
    return [bid for slot in sorted(most) for bid in most[slot]]


def safe_beside(standing: Iterable[Bid], bids: Sequence[Bid]) -> list[Bid]:
    """New bids, cut so that they fit the plant whichever of their documents the TSO accepts.

    A rejected document leaves its market's earlier bids in force. So while one market's bids are lowered, the
    other's are not raised: that could offer the same megawatts in both.
    """
    old_mw, new_mw = (defaultdict[tuple[datetime, MarketName], float](float) for _ in range(2))
    for totals_mw, orders in ((old_mw, standing), (new_mw, bids)):
        for bid in orders:
            totals_mw[bid.start, bid.market] += bid.quantity_mw
    lowered = {Product(slot[1]).frr.market for slot, mw in old_mw.items() if new_mw[slot] < mw}
    kept = []
    for bid in bids:
        mw = bid.quantity_mw
        if lowered - {Product(bid.market).frr.market}:
            mw = min(mw, old_mw[bid.start, bid.market])
            old_mw[bid.start, bid.market] -= mw
        kept += [replace(bid, quantity_mw=mw)] if mw else []
    return kept


def awaited(bids: Iterable[Bid], awards: Iterable[Award]) -> list[Bid]:
    """Of a day's capacity bids, those of the markets whose result is not in."""
    answered = markets_in(awards)
    return [bid for bid in bids if bid.quantity_mw and Product(bid.market).frr.market not in answered]
