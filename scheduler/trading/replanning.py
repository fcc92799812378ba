"""Redoing the plan in force from the measured state and the awards."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices import PRICE_COLUMNS, SPOT
from fcr_core.plan import why_undeliverable
from fcr_core.products import NO_RESERVES, Product
from fcr_core.site import Site
from fcr_core.storage.instructions import Kind, deliverable
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY, HOUR, from_epoch, local, local_span
from scheduler.bidding.position import hours_between
from scheduler.bidding.replan import replan
from scheduler.trading.alarms import AlarmName, active_alarms, clear_alarm, set_alarm, set_alarms
from scheduler.trading.awards import INTRADAY, Auction, last_result, owed_reserves
from scheduler.trading.child import JobRunner, run_here
from scheduler.trading.conditions import Conditions, read_conditions
from scheduler.trading.inputs import Inputs, gather, keep_inputs, presumed_purchases
from scheduler.trading.ledger import Ledger, mark, open_ledger, view_ledger
from scheduler.trading.offtake import note_counter
from scheduler.trading.plans import PlanRow, last_plan, plan_rows, put_in_force, row_at
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import refuse_faulty
from scheduler.trading.submissions import in_outbox

_REACH = timedelta(days=31)
"""Awards further ahead than this join the plan as their day comes nearer."""
_STAND_IN_EUR_PER_MWH = 100.0
_ROUNDING_MW = 1e-3
_ROUNDING_KG = 0.5


@dataclass(frozen=True)
class NewPlan:
    rows: list[PlanRow]
    shortfall_kg: float
    notes: list[str]


def present_start(ledger: Ledger, folder: Path, site: Site, now: datetime) -> datetime:
    """The next hour, so that the running one is not disturbed, unless its plan is missing or outdated."""
    hour, plan, row = hour_of(now), last_plan(ledger), row_at(ledger, now)
    if plan is None or row is None or why_undeliverable(row.interval, site):
        return hour
    conditions = read_conditions(folder, site, now).for_replanning(site)
    lifted = (
        each for each in conditions.given if each.cancelled and each.cancelled.timestamp() >= plan.made_s
    )
    if any(each.kind is not Kind.PAUSE and each.start < hour + HOUR and each.end > now for each in lifted):
        return hour
    query = "SELECT 1 FROM awards WHERE (result > ?1 OR replaced_by > ?1 OR restored_by > ?1) AND day = ?2"
    news = ledger.execute(query, (plan.last_result, str(market_day(site.market, now)))).fetchone()
    query = (
        "SELECT 1 FROM awards WHERE (result > ?1 OR replaced_by > ?1) AND stage = ?2 "
        "AND start_s < ?3 AND end_s > ?4"
    )
    traded = ledger.execute(
        query, (plan.last_result, INTRADAY, (hour + HOUR).timestamp(), now.timestamp())
    ).fetchone()
    awarded = owed_reserves(ledger, site, now).get(hour, NO_RESERVES)
    is_changed = news or plan.basis != conditions.fingerprint(site)
    return hour if traded or (is_changed and awarded != row.sold) else hour + HOUR


def redo_plan(
    site: Site, folder: Path, at: datetime, now: datetime, run: JobRunner = run_here, through: date = date.min
) -> NewPlan:
    """Plan from `at` through the next day and those awarded, put that in force, and update its alarms."""
    refuse_faulty(folder)
    with open_ledger(folder) as ledger:
        note_counter(ledger, folder, site, now)
        mark(ledger, "plan_begun", now.timestamp())
    while True:
        conditions = read_conditions(folder, site, now).for_replanning(site)
        with view_ledger(folder) as ledger:
            inputs = gather(ledger, folder, site, conditions, at, now, through)
            inputs = _with_presumed_purchases(ledger, inputs, now)
        awarded = (day for day, _ in inputs.awards if day <= market_day(site.market, at + _REACH))
        last_day = max([market_day(site.market, at) + DAY, through, *awarded])
        plan = run(partial(solve, inputs, terms_on(site.market, last_day).end))
        refuse_faulty(folder)
        with open_ledger(folder) as ledger:
            # Another process may have recorded awards meanwhile, and a plan without them must not go out.
            if last_result(ledger) == inputs.last_result:
                kept, before = keep_inputs(ledger, inputs, now), last_plan(ledger)
                has_news = before is not None and before.last_result != inputs.last_result
                put_in_force(
                    ledger, folder, site, plan.rows, kept, now, inputs.last_result, plan.shortfall_kg
                )
                _update_alarms(ledger, site, conditions, plan, now, has_news)
                set_alarms(
                    ledger, now.timestamp(), AlarmName.UNBOUGHT_POWER, _unbought(ledger, site, inputs, now)
                )
                return plan


def solve(inputs: Inputs, until: datetime) -> NewPlan:
    """Replan. Where no price is known, flat ones stand in, since the awards must be delivered anyway."""
    notes, redo = (
        [],
        partial(replan, inputs.site, inputs.prices, inputs.position, until, missed=inputs.missed),
    )
    try:
        planned = redo(inputs.forecast)
    except InputError:
        planned = redo(_stand_in(inputs, until))
        notes.append(
            "There are too few prices to forecast from. Where it has none, the plan assumes "
            f"{_STAND_IN_EUR_PER_MWH:g} EUR/MWh. Give prices to h2fcr bid, or put them in the inbox."
        )
    rows = [_row(cells) for cells in planned.table.to_dict("records")]
    return NewPlan(rows, max(planned.shortfall_kg - inputs.margin_kg, 0.0), notes + planned.notes)


def _row(cells: dict[Any, Any]) -> PlanRow:
    row = PlanRow.from_cells(cells | {name: from_epoch(cells[name].timestamp()) for name in ("start", "end")})
    return row._replace(bought_mw=None) if row.bought_mw is None or math.isnan(row.bought_mw) else row


def _stand_in(inputs: Inputs, until: datetime) -> pd.DataFrame:
    hours = pd.DatetimeIndex(hours_between(inputs.position.at - DAY, until + DAY), name="start")
    flat = pd.DataFrame(0.0, hours, list(PRICE_COLUMNS)).assign(**{SPOT: _STAND_IN_EUR_PER_MWH})
    return flat if inputs.forecast is None else inputs.forecast.combine_first(flat).ffill()


def _with_presumed_purchases(ledger: Ledger, inputs: Inputs, now: datetime) -> Inputs:
    market, presumed = inputs.site.market, []
    today = market_day(market, inputs.position.at)
    for auction in (Auction(today, BidStage.SPOT), Auction(today + DAY, BidStage.SPOT)):
        if in_outbox(ledger, auction) and terms_on(market, auction.day).gates[BidStage.SPOT].published <= now:
            presumed += presumed_purchases(ledger, inputs, auction)
    return replace(inputs, position=replace(inputs.position, awards=[*inputs.position.awards, *presumed]))


def _unbought(ledger: Ledger, site: Site, inputs: Inputs, now: datetime) -> dict[str, str]:
    """By day, what the plan uses where the day-ahead gate was missed."""
    problems = {}
    for start, end in inputs.missed:
        if rows := [row for row in plan_rows(ledger, max(start, now), end) if row.departure_mw > 0]:
            mwh = sum(row.departure_mw * ((row.end - row.start) / HOUR) for row in rows)
            day = market_day(site.market, start)
            problems[str(day)] = (
                f"No power was bought for {day}. Buy {mwh:,.1f} MWh intraday, up to "
                f"{max(row.departure_mw for row in rows):.1f} MW, "
                f"{local_span(rows[0].start, rows[-1].end, site.timezone)}, for about "
                f"{sum(row.departure_eur for row in rows):,.0f} EUR. h2fcr status --hours lists it, and "
                "h2fcr awards --intraday records it."
            )
    return problems


def _update_alarms(
    ledger: Ledger, site: Site, conditions: Conditions, plan: NewPlan, now: datetime, has_news: bool
) -> None:
    """Where a new result has changed what cannot be delivered, that is raised and posted anew."""
    name = AlarmName.UNDELIVERABLE_AWARD
    problems = _undeliverable(ledger, site, conditions, min(now, plan.rows[0].start))
    for each in active_alarms(ledger) if has_news else []:
        if each.name == name and problems.get(each.subject, each.text) != each.text:
            clear_alarm(ledger, now.timestamp(), name, each.subject)
    set_alarms(ledger, now.timestamp(), name, problems)
    short = f"The plan falls {plan.shortfall_kg:,.0f} kg short of the hydrogen contract."
    set_alarm(
        ledger,
        now.timestamp(),
        AlarmName.CONTRACT_SHORTFALL,
        short if plan.shortfall_kg > _ROUNDING_KG else None,
    )


def _undeliverable(ledger: Ledger, site: Site, conditions: Conditions, since: datetime) -> dict[str, str]:
    """By day and product, where the plan in force holds less than was awarded.

    What the conditions take away has an alarm of its own.
    """
    awarded = {
        hour: deliverable(sold, site, conditions.highest_for_reserves_mw(site, hour))
        for hour, sold in owed_reserves(ledger, site, since).items()
    }
    cuts: dict[tuple[date, Product], dict[datetime, tuple[float, float]]] = {}
    for row in plan_rows(ledger, since):
        hour = hour_of(row.start)
        for product, sold_mw, held_mw in zip(Product, awarded.get(hour, NO_RESERVES), row.sold, strict=True):
            if sold_mw > held_mw + _ROUNDING_MW:
                cuts.setdefault((market_day(site.market, hour), product), {})[hour] = sold_mw, held_mw
    problems = {}
    for (day, product), hours in cuts.items():
        first, (sold_mw, held_mw) = next(iter(hours.items()))
        others = f", and {len(hours) - 1} more of that day's hours fall short" if len(hours) > 1 else ""
        problems[f"{day} {product}"] = (
            f"The plant cannot deliver the {product.label} awarded for {day}: from "
            f"{local(first.timestamp(), site.timezone)} it can hold {held_mw:g} of {sold_mw:g} MW"
            f"{others}. Tell the TSO."
        )
    return problems
