"""Acknowledgements both ways: h2fcr's of a TSO's document, and a TSO's of a bid document."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table
from fcr_core.site import Site
from scheduler.trading.market_xml import (
    Node,
    Party,
    add,
    add_party,
    new_document,
    serialised,
    stable_id,
    to_the_second,
)
from scheduler.trading.result import Answer, MarketResult, Reception, ResultKind

ANSWER_COLUMNS = ("document", "accepted")

_NAMESPACE = "urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:"
_WHOLLY_ACCEPTED, _WHOLLY_REJECTED = "A01", "A02"
_LONGEST_ID_IN_8_0, _LONGEST_REASON = 35, 512


def acknowledgement(
    received: Mapping[str, str],
    sender: Party,
    receiver: Party,
    created: datetime,
    prefers_8_0: bool = False,
    refusal: str | None = None,
) -> bytes:
    """Accepts the document with these header fields, in the schema's order, or refuses it for that reason.

    Fields that are empty are left out. It is version 8.1, unless 8.0 is preferred and can hold the id.
    """
    is_8_0 = prefers_8_0 and len(received["mRID"]) <= _LONGEST_ID_IN_8_0
    mrid = stable_id(sender.code, *received.values(), *["refused"] * bool(refusal))
    root = new_document(
        _NAMESPACE + ("0" if is_8_0 else "1"),
        "Acknowledgement_MarketDocument",
        mrid.hex if is_8_0 else str(mrid),
    )
    add(root, "createdDateTime", to_the_second(created))
    add_party(root, "sender", sender)
    add_party(root, "receiver", receiver)
    for name, text in received.items():
        if text:
            add(root, f"received_MarketDocument.{name}", text)
    reason = add(root, "Reason")
    add(reason, "code", _WHOLLY_REJECTED if refusal else _WHOLLY_ACCEPTED)
    if refusal:
        add(reason, "text", refusal[:_LONGEST_REASON])
    return serialised(root)


def read_acknowledgement(root: Node, content: bytes, site: Site) -> MarketResult:
    root.text("Reason/code")
    codes, document = root.texts("Reason/code"), root.first("received_MarketDocument.mRID")
    if _WHOLLY_REJECTED in codes:
        reception = Reception.REJECTED
    elif _WHOLLY_ACCEPTED in codes and not root.all("Rejected_TimeSeries"):
        reception = Reception.ACCEPTED
    else:
        reception = Reception.UNCLEAR
    routes = ("Reason", "Rejected_TimeSeries/Reason", "Rejected_TimeSeries/InError_Period/Reason")
    texts = dict.fromkeys(text for route in routes for text in root.texts(f"{route}/text"))
    reason, tso = "; ".join(texts or codes), "Fingrid" if site.market.zone == "FI" else "The TSO"
    refusal = f"{tso} refused the bid document {document or 'of unknown id'}: {reason}"
    return MarketResult(
        root.path.name,
        content,
        ResultKind.ACKNOWLEDGEMENT,
        refusal=None if reception.counts else refusal,
        answers=(Answer(document, reception, reason),),
    )


def read_answers(path: Path, content: bytes, table: Table) -> MarketResult:
    """The same as a table: `document`, `accepted` and, if wanted, `reason`.

    `accepted` is a number, since a row of words alone would be taken for a note under the table.
    """
    if not len(table):
        raise InputError(f"{path}: no row has 1 or 0 under accepted. Write 1 for accepted, 0 for rejected.")
    reasons = table.texts("reason") if table.find("reason") else [""] * len(table)
    rows = zip(table.texts("document"), table.numbers("accepted"), reasons, strict=True)
    answers = []
    for index, (document, accepted, reason) in enumerate(rows):
        if accepted not in (0, 1):
            raise InputError(f"{table.place(index)}: accepted is {accepted:g}. Write 1, or 0 for rejected.")
        reception = Reception.ACCEPTED if accepted else Reception.REJECTED
        answers.append(Answer(document.strip(), reception, reason or "no reason is given"))
    return MarketResult(path.name, content, ResultKind.ANSWERS, answers=tuple(answers))
