"""Takes in what changes no award: answers to the aFRR and mFRR bid documents, prices and reports.

They are kept apart from the results, since each new result has the plan redone.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from fcr_core.errors import InputError
from fcr_core.site import Site
from fcr_core.terms import BidStage
from fcr_core.times import DAY_S, local
from scheduler.trading.alarms import AlarmName, raise_alarm
from scheduler.trading.energy.book import energy_bid
from scheduler.trading.ledger import Ledger, archive, insert
from scheduler.trading.price_book import remember_prices
from scheduler.trading.result import MarketResult, ResultKind
from scheduler.trading.sent_documents import documents_named, record_answer


def is_message(ledger: Ledger, result: MarketResult) -> bool:
    if result.kind is ResultKind.ACKNOWLEDGEMENT:
        return any(documents_named(ledger, each.document) for each in result.answers)
    return result.kind in (ResultKind.ANSWERS, ResultKind.PRICES, ResultKind.REPORT)


def take_message(ledger: Ledger, site: Site, message: MarketResult, now: datetime) -> list[str]:
    """Says what it did."""
    now_s = now.timestamp()
    said = [
        *_answers(ledger, message, now_s),
        *_prices(ledger, message),
        *_remarks(ledger, site, message, now_s),
    ]
    cells = {
        "name": message.name,
        "kind": message.kind,
        "scope": message.scope,
        "created_s": message.created_s,
    }
    file = archive(ledger, message.name, message.content, now_s)
    insert(ledger, "messages", cells | {"read_s": now_s, "file": file})
    return said or ["it needs nothing but its acknowledgement." if message.reply else "nothing changes."]


def _answers(ledger: Ledger, message: MarketResult, now_s: float) -> Iterator[str]:
    answered = [(each, documents_named(ledger, each.document)) for each in message.answers]
    for answer in (answer for answer, documents in answered if not documents):
        raise InputError(
            f"{message.name}: no bid document is known as '{answer.document}'. Give its mRID, or the name "
            "of its file."
        )
    refusals = []
    for answer, document in ((answer, each) for answer, documents in answered for each in documents):
        if not record_answer(ledger, document, answer, now_s):
            yield f"the {document.label} were {document.reception} before, and that stands."
        elif answer.reception.counts:
            yield f"the {document.label} are accepted."
        else:
            remedy = "Mend the cause and bid again before the gate" * (document.stage is BidStage.FRR)
            refusals.append(
                f"The TSO refused the {document.label}, {document.name}: {answer.reason.rstrip('.')}. "
                f"{remedy or 'Those whose gate is still open are written again'}."
            )
            yield f"the {document.label} are not accepted."
    if refusals:
        raise_alarm(ledger, now_s, AlarmName.BIDS_REFUSED, message.name, " ".join(refusals), now_s + DAY_S)


def _prices(ledger: Ledger, message: MarketResult) -> Iterator[str]:
    if message.prices is None:
        return
    query = "SELECT name FROM messages WHERE scope = ? AND created_s > ?"
    if later := ledger.execute(query, (message.scope, message.created_s)).fetchone():
        yield f"its prices are older than those of {later[0]}, which stay."
    elif message.prices.empty:
        yield "it has no prices for the site's zone."
    else:
        remember_prices(ledger, "known", message.prices)
        yield f"the prices and volumes of {len(message.prices)} hours are kept."


def _remarks(ledger: Ledger, site: Site, message: MarketResult, now_s: float) -> Iterator[str]:
    """A report may also list the bids of the provider's other plants."""
    own, others = defaultdict(list), 0
    for remark in message.remarks:
        if bid := energy_bid(ledger, remark.bid_id):
            start = local(bid.start.timestamp(), site.timezone)
            own[remark.what].append(f"{bid.product.label} at {start} ({remark.detail})")
        else:
            others += 1
    if others:
        yield f"{others} of the bids that it lists are not this plant's."
    if own:
        text = " ".join(
            f"The TSO has {what} these energy bids: {', '.join(bids)}." for what, bids in own.items()
        )
        text += (
            " h2fcr carries out no orders, and a blocked or undelivered bid may be penalised: ask the TSO."
        )
        raise_alarm(ledger, now_s, AlarmName.TSO_REPORT, message.name, text, now_s + DAY_S)
        yield f"it lists {sum(map(len, own.values()))} of the plant's energy bids."
