"""An audit on the terminal, and as JSON."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from fcr_core.times import iso
from h2fcr.cli.output import console, new_table

if TYPE_CHECKING:
    from compliance.audit import Audit

_MOST_LINES = 15


def audit_json(result: "Audit") -> dict[str, object]:
    chain = result.chain and {
        "head": result.chain.head,
        "days": result.chain.days,
        "damage": [
            {"day": each.day, "file": each.file_name, "problem": each.problem} for each in result.chain.damage
        ],
    }
    return {
        "verdict": result.verdict,
        "start": result.start,
        "end": result.end,
        "origin": result.origin,
        "rules": result.rules,
        "response": {product: each.figures for product, each in result.response.items()},
        "events": _plain(result.events),
        "breaches": _plain(result.breaches),
        "gaps": _plain(result.gaps),
        "handovers": _plain(result.handovers),
        "availability": {product: share._asdict() for product, share in result.availability.items()},
        "chain": chain,
        "caveats": result.caveats,
    }


def _plain(findings: Sequence[object]) -> list[dict[str, object]]:
    return [
        {key: value for key, value in vars(each).items() if key not in ("samples", "suspects")}
        for each in findings
    ]


def print_audit(result: "Audit", money: Mapping[str, float | None] | None = None) -> None:
    source = f"{result.origin} records" if result.origin else "logs of unstated origin"
    console.print(
        f"Audit of {iso(result.start)} to {iso(result.end)}, from {source}: {result.verdict.upper()}"
    )
    for product, share in result.availability.items():
        console.print(
            f"{product.label}: available {share.percent} of {share.sold_s:,.0f} s sold; "
            f"{share.short_s:,.0f} s short, {share.unknown_s:,.0f} s unknown"
        )
    for product, response in result.response.items():
        gain = f", gain {response.gain}" if response.gain else ""
        console.print(f"{product.label}: {response.verdict}{gain}. {response.reason}")
    _print_events(result)
    _print_some(
        [
            f"Breach ({each.rule}) {iso(each.start)} to {iso(each.end)}: {each.cause}"
            for each in result.breaches
        ]
    )
    _print_some([f"Gap {iso(each.start)} to {iso(each.end)}: {each.cause}" for each in result.gaps])
    if result.handovers:
        console.print(f"Handovers, which are no breach: {len(result.handovers)}")
    if money:
        from compliance.operation.statement import MONEY

        amounts = {name: "not priced" if eur is None else f"{eur:,.2f} EUR" for name, eur in money.items()}
        console.print("; ".join(f"{MONEY[name]} {amount}" for name, amount in amounts.items()))
    if result.chain:
        for damage in result.chain.damage:
            console.print(f"The chain is broken at {damage.file_name}: {damage.problem}")
        console.print(f"Chain head: {result.chain.head or 'none, no day is sealed yet'}")


def _print_events(result: "Audit") -> None:
    from compliance.operation.summary import by_weight

    table = new_table("Event", "Start", "Seconds", "Peak MW", "Verdict", numbers=("Seconds", "Peak MW"))
    for at in sorted(by_weight(result.events)[:_MOST_LINES]):
        event = result.events[at]
        table.add_row(
            event.product.label,
            iso(event.start),
            f"{event.seconds:.0f}",
            f"{event.peak_mw:.2f}",
            event.verdict,
        )
    console.print(table if result.events else "No events.")
    if len(result.events) > _MOST_LINES:
        console.print(f"and {len(result.events) - _MOST_LINES:,} lesser events")


def _print_some(lines: list[str]) -> None:
    for line in lines[:_MOST_LINES]:
        console.print(line)
    if len(lines) > _MOST_LINES:
        console.print(f"and {len(lines) - _MOST_LINES:,} more")
