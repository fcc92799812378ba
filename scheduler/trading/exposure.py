"""The sold hours that are at risk, why, and the notice that tells the TSO."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from fcr_core.errors import H2fcrError
from fcr_core.inputs.plan_file import salvaged_plan
from fcr_core.products import FCR_PRODUCTS, NO_RESERVES, PRODUCTS, RAMP_OVERLAPS, Product, Reserves, largest
from fcr_core.site import Site
from fcr_core.storage.instructions import (
    Instruction,
    Kind,
    deliverable,
    highest_for_reserves_mw,
    read_instructions,
    standing,
)
from fcr_core.storage.journal.index import last_note, latest_record
from fcr_core.storage.journal.notes import Sale, sales_in, sales_of
from fcr_core.storage.journal.reader import last_record
from fcr_core.storage.journal.records import Flag, NoteKind, Record
from fcr_core.storage.store import PLAN_FILE
from fcr_core.terms import market_day
from fcr_core.times import HOUR, from_epoch, local, local_span
from scheduler.trading.awards import last_result, owed_reserves
from scheduler.trading.conditions import declared_end, reported_limit
from scheduler.trading.ledger import view_ledger
from scheduler.trading.measured import storage_kg
from scheduler.trading.offtake import last_known
from scheduler.trading.plans import last_plan, plan_rows
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import folder_fault, owed_by_copy
from scheduler.trading.tank import TankForecast, fills_tank, forecast_tank

STALE_S = 5.0
"""A controller whose last record is older has stopped."""

_LASTING_S = 3.0
_TAKING_OVER_S = 12.0
"""The dip of a stack's trip shows as a plant that does not follow, and takes about so long to clear."""
_REPLANNING_S = _LOST_CONTROL_S = 60.0
_AHEAD = timedelta(days=31)
_NEAR = timedelta(days=2)
# These cost every reserve for as long as they last, and nobody knows how long that is. Only FCR needs the
# frequency.
_OPEN_ENDED = {
    Flag.DRY_RUN: ("dry_run", "The controller is in a dry run"),
    Flag.NO_LINK: ("link", "The PLC cannot be reached"),
    Flag.TRIPPED: ("trip", "The plant has tripped"),
    Flag.LOCAL_MODE: ("local_mode", "The plant is in local mode"),
    Flag.BAD_FREQUENCY: ("frequency", "There is no frequency that can be trusted"),
    Flag.NOT_FOLLOWING: ("not_following", "The plant does not follow its setpoint"),
}
_OF_THE_HOUR = {
    Flag.NO_PLAN: "The controller has no plan",
    Flag.NOT_RUNNING: "The plant is not running yet",
    Flag.TANK_FULL: "The tank is full",
    Flag.STACK_LOST: "A stack is lost",
    Flag.DERATED: "The plant is derated",
    Flag.MINIMUM_RAISED: "The plant's minimum load is raised",
}

Hours = dict[datetime, Reserves]


class Exposure(NamedTuple):
    cause: str
    """A short name that stays the same while the cause does."""
    words: str
    short: Hours
    """What may not be delivered, by the start of its hour."""
    is_open_ended: bool = False
    is_alarmed: bool = False
    """Whether the plan's own alarm already tells of it."""


def hours_in_words(hours: Hours, site: Site) -> str:
    """Such as `up to 4 MW FCR-D up in 3 sold hours, 2025-01-15 10:00 to 13:00 CET`."""
    amount = "up to " * (len(set(hours.values())) > 1) + largest(hours.values()).in_words()
    count = f"{len(hours)} sold hour" + "s" * (len(hours) > 1)
    return f"{amount} in {count}, {local_span(min(hours), max(hours) + HOUR, site.timezone)}"


def sold_hours(folder: Path, site: Site, now: datetime) -> Hours:
    """From this hour on: the awards, and what the plan holds unless trading has made that from them.

    Whatever cannot be read is passed over, so that this still answers on a bad day. The awards that the
    store has lost come from their copy.
    """
    awarded, sales, is_traded = dict[datetime, Reserves](), list[Sale](), False
    known = 0
    with suppress(H2fcrError), view_ledger(folder) as ledger:
        awarded, known = owed_reserves(ledger, site, now), last_result(ledger)
        is_traded = bool(last_plan(ledger)) and not folder_fault(folder)
    if not is_traded:
        awarded |= owed_by_copy(folder, market_day(site.market, now), known)
    with suppress(H2fcrError):
        note = last_note(folder, NoteKind.PLAN)
        if note and note.name != str((folder / PLAN_FILE).resolve()):
            sales = sales_in(note)
    if not sales and not is_traded and (plan := salvaged_plan(folder / PLAN_FILE, site)):
        sales = sales_of(plan)
    first, sold = hour_of(now), dict(awarded)
    for sale in (
        each for each in sales if now.timestamp() < each.end_s and each.start_s < (now + _NEAR).timestamp()
    ):
        hour = hour_of(from_epoch(sale.start_s))
        while hour.timestamp() < sale.end_s and hour < now + _NEAR:
            sold[hour], hour = largest([sold.get(hour, NO_RESERVES), sale.sold]), hour + HOUR
    return {hour: sold[hour] for hour in sorted(sold) if first <= hour < now + _AHEAD and any(sold[hour])}


def _short(sold: Hours, held: Callable[[datetime, Reserves], Reserves]) -> Hours:
    lacking = ((hour, each.less(held(hour, each))) for hour, each in sold.items())
    return {hour: each for hour, each in lacking if any(each)}


def only(hours: Hours, products: Sequence[Product]) -> Hours:
    own = {hour: Reserves(**{name: each.of(name) for name in products}) for hour, each in hours.items()}
    return {hour: each for hour, each in own.items() if any(each)}


def endangered_by(instruction: Instruction, sold: Hours, site: Site, now: datetime) -> Hours:
    def held(hour: datetime, reserves: Reserves) -> Reserves:
        span_s = max(hour, now).timestamp(), (hour + HOUR).timestamp()
        return deliverable(reserves, site, highest_for_reserves_mw(site, [instruction], *span_s))

    return _short(sold, held)


def ramp_reach_s(product: Product) -> float:
    """How long before and after its quarter an order moves the load. The standard ramp takes ten minutes."""
    return 600 * RAMP_OVERLAPS[PRODUCTS.index(product)]


def ramps_cut_by(instruction: Instruction, sold: Hours, site: Site) -> Hours:
    """The mFRR whose ramp into an adjoining hour then lacks headroom. It loses a quarter's bid."""

    def is_cut(hour: datetime, product: Product) -> bool:
        start_s, reach_s, at = hour.timestamp(), ramp_reach_s(product), PRODUCTS.index(product)
        for beside, from_s in ((hour - HOUR, start_s - reach_s), (hour + HOUR, (hour + HOUR).timestamp())):
            needed_mw = list(sold.get(beside, NO_RESERVES))
            needed_mw[at] += RAMP_OVERLAPS[at] * (sold[hour][at] - needed_mw[at])
            highest_mw = highest_for_reserves_mw(site, [instruction], from_s, from_s + reach_s)
            needed = Reserves(*needed_mw)
            if any(needed.less(deliverable(needed, site, highest_mw))):
                return True
        return False

    def held(hour: datetime, reserves: Reserves) -> Reserves:
        cut = [each for each in Product if ramp_reach_s(each) and reserves.of(each) and is_cut(hour, each)]
        return Reserves(*(reserves.of(each) * (each not in cut) for each in Product))

    return _short(sold, held)


def tank_ahead(
    folder: Path, site: Site, now: datetime, sold: Hours, instructions: Sequence[Instruction]
) -> TankForecast:
    """What the holds among these will do to the tank. Nothing, if its level cannot be read."""
    if any(fills_tank(site, each, now) for each in instructions):
        with suppress(H2fcrError), view_ledger(folder) as ledger:
            level_kg = storage_kg(ledger, folder, site, now, now, instructions)
            return forecast_tank(site, instructions, sold, now, level_kg)
        with suppress(H2fcrError):
            if record := last_known(folder, site, now, "storage_kg"):
                return forecast_tank(site, instructions, sold, now, record.storage_kg or 0.0)
    return TankForecast()


def known_instructions(folder: Path, site: Site) -> list[Instruction]:
    """The site file's outages and, if they can be read, the operator's instructions."""
    try:
        return standing(site, read_instructions(folder))
    except H2fcrError:
        return standing(site)


def exposures(folder: Path, site: Site, now: datetime, sold: Hours) -> list[Exposure]:
    """Each cause lists only the hours in which it costs more than the causes before it."""
    instructions = known_instructions(folder, site)
    planned, hour = list(_of_the_plan(folder, now, sold)), hour_of(now)

    def left_cut(instruction: Instruction) -> Hours:
        """Plans go by whole hours, so what one gave up in this hour is not back when the cause is over."""
        if not endangered_by(instruction, {hour: sold.get(hour, NO_RESERVES)}, site, hour):
            return {}
        return {at: mw for each in planned if each.is_alarmed for at, mw in each.short.items() if at == hour}

    causes = [
        Exposure(
            f"{each.kind} {each.number or 'in the site file'}",
            each.describe(site),
            left_cut(each) | endangered_by(each, sold, site, now),
        )
        for each in instructions
        if each.end > now - _NEAR
    ]
    causes += [
        Exposure(f"tank after hold {hold.number}", f"A hold fills the tank ({hold.describe(site)})", hours)
        for hold, hours in tank_ahead(folder, site, now, sold, instructions).lost.items()
    ]
    is_out = any(
        each.kind is Kind.OUTAGE and each.stops(site) and each.covers(now.timestamp())
        for each in instructions
    )
    # A plant that is out may show any fault, but its controller must be there to start it again.
    seen = _of_the_present(folder, site, now, sold, instructions)
    present = [each for each in seen if not is_out or each.cause == "controller"]
    found, explained = [], dict[datetime, Reserves]()
    lasting = [each for each in present if each.is_open_ended]
    for cause in (*causes, *lasting, *planned, *(each for each in present if not each.is_open_ended)):
        short = {
            hour: each
            for hour, each in cause.short.items()
            if any(each.less(explained.get(hour, NO_RESERVES)))
        }
        explained |= {hour: largest([each, explained.get(hour, NO_RESERVES)]) for hour, each in short.items()}
        found += [cause._replace(short=short)] * bool(short)
    return found


def _of_the_plan(folder: Path, now: datetime, sold: Hours) -> Iterator[Exposure]:
    if folder_fault(folder):
        return
    with suppress(H2fcrError), view_ledger(folder) as ledger:
        plan, (read_s,) = last_plan(ledger), ledger.execute("SELECT max(read_s) FROM results").fetchone()
        is_current = plan is not None and plan.last_result == last_result(ledger)
        if read_s is not None and (is_current or now.timestamp() - read_s > _REPLANNING_S):
            planned = {hour_of(row.start): row.sold for row in plan_rows(ledger, now)}
            short = _short(sold, lambda hour, each: planned.get(hour, each if is_current else NO_RESERVES))
            words = "The plant cannot deliver all awards" if is_current else "New awards are not in the plan"
            yield Exposure("plan", words, short, is_alarmed=is_current)


def _of_the_present(
    folder: Path, site: Site, now: datetime, sold: Hours, instructions: Sequence[Instruction]
) -> Iterator[Exposure]:
    record = before = None
    with suppress(H2fcrError):
        record = latest_record(folder)
        before = record and last_record(folder, record.time_s - _LASTING_S)
        if record and _is_taking_over(folder, record):
            record = record._replace(flags=record.flags & ~Flag.NOT_FOLLOWING.value)
    near = {hour: each for hour, each in sold.items() if hour < now + _NEAR}
    if record is None:
        soon = {hour: each for hour, each in near.items() if hour < now + HOUR}
        yield Exposure(
            "controller",
            "The data folder has no record from the controller that can be read",
            soon and near,
            True,
        )
    elif abs(now.timestamp() - record.time_s) > STALE_S:
        words = f"The controller has recorded nothing since {local(record.time_s, site.timezone)}"
        yield Exposure("controller", words, near, True)
    elif before:
        yield from _of_the_plant(record, before, site, now, near, instructions)


def _is_taking_over(folder: Path, record: Record) -> bool:
    """Whether a stack has only just been lost. What that costs is told by the reserves that are held."""
    earlier = record.flags & Flag.STACK_LOST and last_record(folder, record.time_s - _TAKING_OVER_S)
    if not earlier:
        return False
    return not earlier.flags & Flag.STACK_LOST or (earlier.stacks_on or 0) > (record.stacks_on or 0)


def why_not_in_control(record: Record, site: Site, now_s: float) -> str | None:
    """From the last record, why the controller cannot move the plant now."""
    if abs(now_s - record.time_s) > STALE_S:
        return f"The controller has recorded nothing since {local(record.time_s, site.timezone)}"
    flags = (Flag.DRY_RUN, Flag.NO_LINK, Flag.LOCAL_MODE)
    return next((_OPEN_ENDED[each][1] for each in flags if record.flags & each), None)


def lasting_loss_of_control(folder: Path, site: Site, now: datetime) -> str | None:
    """Why the controller can move the plant neither now nor a minute ago. None if it has never run."""
    then_s = now.timestamp() - _LOST_CONTROL_S
    record, before = latest_record(folder), last_record(folder, then_s)
    if not (record and before and why_not_in_control(before, site, then_s)):
        return None
    return why_not_in_control(record, site, now.timestamp())


def _of_the_plant(
    record: Record,
    before: Record,
    site: Site,
    now: datetime,
    sold: Hours,
    instructions: Sequence[Instruction],
) -> Iterator[Exposure]:
    """What both records show has lasted."""
    flags, hour = record.flags & before.flags, hour_of(now)
    for flag, (name, words) in _OPEN_ENDED.items():
        if flags & flag:
            yield Exposure(
                name, words, only(sold, FCR_PRODUCTS) if flag is Flag.BAD_FREQUENCY else sold, True
            )
    limit = reported_limit(before, site) and reported_limit(record, site)
    if limit and (not (end := declared_end(limit, instructions, now)) or limit.lacks_stacks):
        caps_mw = limit.ramp_caps_mw(site)
        short = _short(
            {start: each for start, each in sold.items() if not end or start < end},
            lambda _, each: Reserves(*map(min, deliverable(each, site, limit.max_mw), caps_mw)),
        )
        yield Exposure("derating", limit.describe(), short, not end)
    if hour in sold and before.time_s >= hour.timestamp():
        causes = (words for flag, words in _OF_THE_HOUR.items() if flags & flag)
        held = largest([record.maintained, before.maintained])
        short = _short({hour: sold[hour]}, lambda *_: held)
        yield Exposure("shortfall", next(causes, "The controller holds less than was sold"), short)


def runs(hours: Mapping[datetime, Reserves]) -> Iterator[tuple[Product, datetime, datetime, float]]:
    """For each product, the spans in which it has the same megawatts."""
    for product in Product:
        own = [(hour, each.of(product)) for hour, each in sorted(hours.items()) if each.of(product)]
        for (_, mw), run in groupby(enumerate(own), lambda each: (each[1][0] - each[0] * HOUR, each[1][1])):
            starts = [hour for _, (hour, _) in run]
            yield product, starts[0], starts[-1] + HOUR, mw


def notice(found: Iterable[Exposure], sold: Hours, site: Site, now: datetime) -> str:
    """A message for the TSO or the balance responsible party. Empty if nothing is at risk."""
    lines = []
    for each in found:
        lines += ["", f"{each.words}." + " We do not yet know for how long." * each.is_open_ended]
        for product, start, end, mw in runs(each.short):
            sold_mw = {round(sold[hour].of(product), 2) for hour in each.short if start <= hour < end}
            of = f"{min(sold_mw):g}" + f" to {max(sold_mw):g}" * (len(sold_mw) > 1)
            lines.append(
                f"  {product.label}: {round(mw, 2):g} of {of} MW sold, "
                f"{local_span(start, end, site.timezone)}"
            )
    if not lines:
        return ""
    sender = f", EIC {site.trading.participant_eic}" * bool(site.trading.participant_eic)
    head = [
        f"Subject: Reserve capacity unavailable: {site.journal.resource}, {site.market.zone}",
        "",
        f"As of {local(now.timestamp(), site.timezone)}, {site.journal.resource} in "
        f"{site.market.zone}{sender} cannot vouch for this sold capacity.",
    ]
    return "\n".join([*head, *lines, "", "We will tell you as soon as this changes.", ""])
