"""The notes that an audit judges by: the settings at each start, and what each plan had sold."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from fcr_core.errors import InputError
from fcr_core.plan import Plan
from fcr_core.products import FCR_PRODUCTS, Product, Reserves, listed_products
from fcr_core.rules import load_rules
from fcr_core.site import Site
from fcr_core.storage.journal.records import VERSION_1_RESERVES, Note, NoteKind
from fcr_core.times import DAY_S

# A plan's past tells what was sold while the controller was down. A year's would only fill the journal.
_PAST_S = 14 * DAY_S


class Sale(NamedTuple):
    """One interval of a plan. It may sell nothing."""

    start_s: float
    end_s: float
    sold: Reserves
    baseline_mw: float = 0.0
    """For showing the plan. The audit goes by each record's own."""


def start_note(time_s: float, site: Site) -> Note:
    """The site as JSON, with its `rule_set` and `droops` written out, since their files may change."""
    rules = load_rules(site.market.rules).model_dump(mode="json")
    droops = {product: product.droop._asdict() for product in site.market.products if product.row.droop}
    text = json.dumps(site.model_dump(mode="json") | {"rule_set": rules, "droops": droops})
    return Note(time_s, NoteKind.START, "site", text)


def refuse_changed_droops(start: Note) -> None:
    """Records that were made under one droop curve must not be judged by another."""
    try:
        droops = dict(json.loads(start.text)["droops"])
    except (ValueError, TypeError, LookupError):
        return
    for product in FCR_PRODUCTS:
        if product in droops and droops[product] != product.droop._asdict():
            raise InputError(
                f"the journal's {product.label} had the droop {json.dumps(droops[product])}, which "
                "config/products.toml no longer has. Put it back, and make the new curve a new product."
            )


def plan_note(time_s: float, plan: Plan, name: str = "plan") -> Note:
    """Noted at each start and change of plan, it tells what was sold while nothing was recorded."""
    intervals = [each for each in plan.intervals if each.end.timestamp() > time_s - _PAST_S]
    products = listed_products(each for each in Product if any(one.sold.of(each) for one in intervals))
    rows = [
        (
            each.start.timestamp(),
            each.end.timestamp(),
            *(round(mw, 3) for mw in (each.baseline_mw, *map(each.sold.of, products))),
        )
        for each in intervals
    ]
    text = json.dumps({"products": products, "rows": rows}, separators=(",", ":"))
    return Note(time_s, NoteKind.PLAN, name, text)


class StackStatus(NamedTuple):
    state: str
    available_mw: float
    running_h: float
    """Since the journal began."""


def stacks_note(time_s: float, stacks: Iterable[StackStatus]) -> Note:
    return Note(time_s, NoteKind.STACKS, "stacks", json.dumps([each._asdict() for each in stacks]))


def stacks_in_note(note: Note | None) -> list[StackStatus]:
    try:
        return [StackStatus(**each) for each in json.loads(note.text)] if note else []
    except (ValueError, TypeError):
        return []


def sales_of(plan: Plan) -> list[Sale]:
    return [Sale(each.start.timestamp(), each.end.timestamp(), each.sold) for each in plan.intervals]


def sales_in(note: Note) -> list[Sale]:
    """What `plan_note` wrote. A note in other words tells of no sales."""
    try:
        noted = json.loads(note.text)
        names, rows = (
            (VERSION_1_RESERVES, noted) if isinstance(noted, list) else (noted["products"], noted["rows"])
        )
        return [
            Sale(start_s, end_s, Reserves(**dict(zip(names, sold_mw, strict=True))), baseline_mw)
            for start_s, end_s, baseline_mw, *sold_mw in rows
        ]
    except (ValueError, TypeError, LookupError):
        return []
