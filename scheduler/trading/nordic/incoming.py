"""Tells the aFRR and mFRR documents that come in apart, and makes the acknowledgement of each."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from fcr_core.errors import InputError
from fcr_core.site import Site
from fcr_core.times import iso
from scheduler.trading.acknowledgement import acknowledgement
from scheduler.trading.market_xml import ALLOCATOR, EIC, Node, Party, to_the_second
from scheduler.trading.nordic.capacity_results import BID_ID, PROCURED, capacity_outcomes, zone_prices
from scheduler.trading.nordic.codes import MARKET_OF_PROCESS, MMS, provider, sender
from scheduler.trading.result import MarketResult, RefusedDocumentError, Remark, ResultKind

_RESULT = "ReserveAllocationResult_MarketDocument"
_ACTIVATED = "A97"
_MARKET_RESULT, _RESERVE_NEEDS = "B34", "B21"
_RECEIVED = {"mRID": r".{1,60}", "revisionNumber": r"[1-9]\d{0,2}", "type": r"[AB]\d\d"}


def is_frr_document(root: Node) -> bool:
    return root.first("process.processType") in MARKET_OF_PROCESS


def read_frr_document(root: Node, content: bytes, site: Site, now: datetime) -> MarketResult:
    """One that is addressed to another party is refused and gets no answer."""
    if root.name == "Activation_MarketDocument":
        raise InputError(
            f"{root.path}: it is an activation order, which h2fcr neither answers nor carries out. "
            "Telephone the TSO."
        )
    if root.name == "ReserveBid_MarketDocument" and root.first("type") != _RESERVE_NEEDS:
        raise InputError(f"{root.path}: it holds bids, and no results. Send it to the TSO.")
    party, receiver = provider(site), root.text("receiver_MarketParticipant.mRID")
    if party and receiver.strip("-") and receiver not in (party.code, sender(site, party).code):
        raise InputError(
            f"{root.path}: it is addressed to {receiver}, and the site's code is {party.code}. Name the "
            "right site with --site, or mend its participant code."
        )
    if party is None:
        result = _read(root, content, site)
        note = f"{root.path.name} is not acknowledged, since the site has no participant code."
        return replace(result, notes=(*result.notes, note))
    us = party if receiver == party.code else sender(site, party)
    try:
        return replace(_read(root, content, site), reply=_reply(root, us, now))
    except InputError as error:
        # The TSO is told the cause, without the path and the remedy, which are the operator's.
        cause = str(error).removeprefix(str(root.path)).lstrip(",: ").partition(". ")[0]
        raise RefusedDocumentError(str(error), root.path.name, _reply(root, us, now, cause)) from None


def _read(root: Node, content: bytes, site: Site) -> MarketResult:
    market = MARKET_OF_PROCESS[root.text("process.processType")]
    report = MarketResult(root.path.name, content, ResultKind.REPORT)
    if root.name == _RESULT and _is_of_capacity(root):
        outcomes, notes = capacity_outcomes(root, site, market)
        result = replace(report, kind=ResultKind.CAPACITY, outcomes=tuple(outcomes), notes=tuple(notes))
        return _dated(result, root, market, "reserveBid_Period.timeInterval")
    if root.name == _RESULT:
        return replace(report, remarks=_activations(root))
    if root.name == "Balancing_MarketDocument" and root.first("type") == _MARKET_RESULT:
        result = replace(report, kind=ResultKind.PRICES, prices=zone_prices(root, site, market))
        return _dated(result, root, market, "period.timeInterval")
    if root.name == "BidAvailability_MarketDocument":
        remarks = (
            Remark(each.text("mRID"), "blocked", each.first("Reason/text") or each.first("Reason/code"))
            for each in root.all("BidTimeSeries")
        )
        return replace(report, remarks=tuple(remarks))
    if root.first("type") == _RESERVE_NEEDS:
        return report
    raise InputError(
        f"{root.path}: a {root.name} of type {root.first('type')} cannot be read. Ask the TSO what it is."
    )


def _is_of_capacity(root: Node) -> bool:
    """A quarter's activations have the same form, and an empty report must not pass for an empty result."""
    return (
        PROCURED in root.texts("TimeSeries/businessType")
        or root.first("sender_MarketParticipant.mRID") == MMS.code
    )


def _activations(root: Node) -> tuple[Remark, ...]:
    remarks = []
    for series in root.all("TimeSeries"):
        if (kind := series.text("businessType")) != _ACTIVATED:
            raise InputError(
                f"{series.place}: business type {kind} is neither capacity ({PROCURED}) nor an activation "
                f"({_ACTIVATED}). Ask the TSO, and record any award as a table."
            )
        if mw := max((each.number("quantity") for each in series.all("Period/Point")), default=0):
            remarks.append(Remark(series.text(BID_ID), "activated", f"{mw:g} MW"))
    return tuple(remarks)


def _dated(result: MarketResult, root: Node, market: str, period: str) -> MarketResult:
    scope = " ".join((result.kind, market, *map(iso, root.interval(period))))
    return replace(result, scope=scope, created_s=root.time(root.text("createdDateTime")).timestamp())


def _reply(root: Node, us: Party, now: datetime, refusal: str | None = None) -> bytes:
    """It repeats only those fields of the header that its own schema allows."""
    received = {
        name: root.first(name) if re.fullmatch(form, root.first(name)) else ""
        for name, form in _RECEIVED.items()
    }
    received["process.processType"] = root.text("process.processType")
    with suppress(InputError):
        received["createdDateTime"] = to_the_second(root.time(root.text("createdDateTime")))
    code = root.text("sender_MarketParticipant.mRID")
    them = Party(code, root.first("sender_MarketParticipant.marketRole.type") or ALLOCATOR, EIC)
    return acknowledgement(received, us, them, now, code == MMS.code, refusal)
