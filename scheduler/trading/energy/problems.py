"""Where the TSO has fewer energy bids than are owed, or more than the plant can deliver."""

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from pathlib import Path

from fcr_core.products import FRR_PRODUCTS
from fcr_core.site import Site
from fcr_core.times import QUARTER, from_epoch, local_span
from scheduler.trading.alarms import AlarmName
from scheduler.trading.energy.backing import Backing, capability, is_in_use
from scheduler.trading.energy.book import Slot
from scheduler.trading.energy.sending import is_store_lost
from scheduler.trading.ledger import marked_time_s, view_ledger
from scheduler.trading.nordic.energy_bids import EnergySeries
from scheduler.trading.result import Reception

ENERGY_ALARMS = (AlarmName.UNBACKED_AWARD, AlarmName.UNDELIVERABLE_BID)

_REPLANNING = timedelta(seconds=60)
_ROUNDING_MW = 1e-3
_SEND_AGAIN = "See that h2fcr trade is running, or run h2fcr bid --stage energy and send its files."
_WORDS = {
    (AlarmName.UNBACKED_AWARD, "closed"): (
        "No acknowledged energy bids back {}, and their gates have closed. Telephone the TSO."
    ),
    (AlarmName.UNBACKED_AWARD, "stop"): (
        "No energy bids back {}, since an order's ramp would run into an outage or a hold. Keep that clear "
        "of the adjoining hour, or tell the TSO."
    ),
    (AlarmName.UNBACKED_AWARD, "refused"): (
        "The TSO has refused the energy bids that back {}. Mend the cause, or enter them in the TSO's own "
        "system."
    ),
    (AlarmName.UNBACKED_AWARD, "unanswered"): (
        "The TSO has not acknowledged the energy bids that back {}. See that they are sent, and that the "
        "answers reach h2fcr."
    ),
    (AlarmName.UNBACKED_AWARD, "unsent"): (
        f"No energy bids are written for {{}}. {_SEND_AGAIN} If the plan has no room for them, tell the TSO."
    ),
    (AlarmName.UNDELIVERABLE_BID, "closed"): (
        "Telephone the TSO now: the plant cannot deliver its energy bids of {}, and their gates have closed."
    ),
    (AlarmName.UNDELIVERABLE_BID, "open"): (
        "The plant cannot deliver its energy bids of {}, and the TSO has not confirmed their withdrawal. "
        "Withdraw them in the TSO's own system, or telephone the TSO."
    ),
}

Finding = tuple[AlarmName, str, Slot, float]


def energy_problems(folder: Path, site: Site, now: datetime) -> dict[tuple[str, str], str]:
    """The text of each alarm, by its name and subject. It only reads."""
    with view_ledger(folder) as ledger:
        if not is_in_use(ledger, now) or is_store_lost(folder):
            return {}
        backing = Backing(ledger, site, now, capability(ledger, folder, site, now))
        (read_s,) = ledger.execute("SELECT coalesce(max(read_s), 0) FROM results").fetchone()
        is_traded = marked_time_s(ledger, "last_run_s") is not None
        is_replanning = is_traded and abs(now - from_epoch(read_s)) < _REPLANNING
        found: dict[tuple[AlarmName, str], dict[Slot, float]] = {}
        for name, subject, slot, mw in (
            *_unbacked(backing, now, is_replanning),
            *_undeliverable(backing, now),
        ):
            found.setdefault((name, subject), {})[slot] = mw
    return {key: _WORDS[key].format(_in_words(slots, site)) for key, slots in found.items()}


def _unbacked(backing: Backing, now: datetime, is_replanning: bool) -> Iterator[Finding]:
    """What the plant cannot deliver anyway has an alarm of its own."""
    quarters = (hour + number * QUARTER for hour in backing.able.owed for number in range(4))
    for slot in ((product, start) for start in quarters if start + QUARTER > now for product in FRR_PRODUCTS):
        sent, owed_mw = backing.sent.get(slot, []), backing.able.held_mw(*slot)
        lacking_mw = owed_mw - sum(each.least_mw for each in sent)
        if (
            lacking_mw < _ROUNDING_MW
            or not backing.terms(slot[1]).energy_gate(*slot)
            or backing.opens(slot[1])
        ):
            continue
        troubled = [each for each in sent if each.is_in_trouble(now, backing.patience)]
        is_sent = sum(each.latest.series.quantity_mw for each in sent) > owed_mw - _ROUNDING_MW
        if is_sent and not troubled:
            continue
        if backing.able.meets_stop(*slot):
            subject = "stop"
        elif backing.is_closed(slot):
            subject = "closed"
        elif troubled:
            answers = {version.reception for each in troubled for version in each.unsettled}
            subject = "unanswered" if answers == {Reception.AWAITED} else "refused"
        elif is_replanning if backing.offered_mw(slot) < owed_mw else slot[0] in backing.lately_sent:
            # The bids are about to follow.
            continue
        else:
            subject = "unsent"
        yield AlarmName.UNBACKED_AWARD, subject, slot, lacking_mw


def _undeliverable(backing: Backing, now: datetime) -> Iterator[Finding]:
    for slot, sent in backing.sent.items():
        latest = [each.latest.series for each in sent]
        worst = [
            max(each.possible, key=lambda one: (one.quantity_mw, one.direct))
            for each in sent
            if each.possible
        ]
        is_troubled = any(each.is_in_trouble(now, backing.patience) for each in sent)
        if (mw := _excess_mw(backing, slot, worst)) > 0 and (
            is_troubled or _excess_mw(backing, slot, latest) > 0
        ):
            yield AlarmName.UNDELIVERABLE_BID, "closed" if backing.is_closed(slot) else "open", slot, mw


def _excess_mw(backing: Backing, slot: Slot, bids: Collection[EnergySeries]) -> int:
    """A direct order runs on into the next quarter."""
    product, start = slot
    return max(
        sum(each.quantity_mw for each in bids) - backing.able.most_mw(product, start),
        sum(each.quantity_mw for each in bids if each.direct)
        - backing.able.most_mw(product, start + QUARTER),
    )


def _in_words(slots: dict[Slot, float], site: Site) -> str:
    """Such as `4 MW mFRR up in 3 quarters, 2025-01-15 10:00 to 10:45 CET`."""
    parts = []
    for product in FRR_PRODUCTS:
        if own := {start: round(mw, 2) for (each, start), mw in slots.items() if each == product}:
            amount = "up to " * (len(set(own.values())) > 1) + f"{max(own.values()):g} MW {product.label}"
            span = local_span(min(own), max(own) + QUARTER, site.timezone)
            parts.append(f"{amount} in {len(own)} quarter{'s' * (len(own) > 1)}, {span}")
    return " and ".join(parts)
