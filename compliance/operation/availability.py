"""Was the sold capacity maintained, and is there evidence for all of the sold time?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from compliance.operation.findings import Breach, Gap
from compliance.operation.handover import HandoverAllowance
from compliance.operation.log import RESOLUTION_MW, Log
from compliance.operation.rolling import Marks, Rows
from fcr_core.inputs.trace import Floats
from fcr_core.products import BY_RANK, FCR_PRODUCTS, Product
from fcr_core.storage.journal.records import Flag
from fcr_core.times import HOUR_S, QUARTER_S

_SAME_SHORTFALL_S = 10.0
_CAUSES = {
    Flag.DRY_RUN: "dry run",
    Flag.NO_LINK: "no link to the PLC",
    Flag.TRIPPED: "plant tripped",
    Flag.LOCAL_MODE: "plant in local mode",
    Flag.INSTRUCTED: "a declared outage or hold",
    Flag.STACK_LOST: "a stack lost",
    Flag.NOT_RUNNING: "plant not running",
    Flag.BAD_FREQUENCY: "no trusted frequency",
    Flag.TANK_FULL: "tank full",
    Flag.DERATED: "plant derated",
    Flag.MINIMUM_RAISED: "minimum load raised",
}


def deliverable(log: Log, claimed_mw: dict[Product, Floats]) -> dict[Product, Floats]:
    """What is claimed, as far as baseline and load limits leave headroom. It is given out by rank."""
    up_mw, down_mw = np.maximum(log.baseline_mw - log.min_mw, 0), np.maximum(log.max_mw - log.baseline_mw, 0)
    deliverable_mw = {}
    for product in (each for each in BY_RANK if each in FCR_PRODUCTS):
        # Only a product for disturbances may go on when it is no longer sold.
        mw = (
            claimed_mw[product]
            if product.droop.for_disturbances
            else np.fmin(claimed_mw[product], log.sold[product])
        )
        factor = log.settings.reduction.of(product)
        shares = (up_mw, product.row.share_up / factor), (down_mw, product.row.share_down / factor)
        for headroom_mw, share in (sides := [side for side in shares if side[1]]):
            mw = np.fmin(mw, headroom_mw / share)
        for headroom_mw, share in sides:
            headroom_mw -= share * mw
        deliverable_mw[product] = mw
    return deliverable_mw


def shortfalls(
    log: Log, allowance: HandoverAllowance, deliverable_mw: dict[Product, Floats]
) -> dict[Product, Marks]:
    """A ramp to a new sale's baseline excuses a want of headroom, and nothing else."""
    with_headroom_mw = deliverable(log, allowance.least_mw)
    needed_mw = {
        each: np.where(allowance.gaining_headroom, with_headroom_mw[each], allowance.least_mw[each])
        for each in FCR_PRODUCTS
    }
    return {
        each: (deliverable_mw[each] < needed_mw[each] - RESOLUTION_MW) & ~log.blank for each in FCR_PRODUCTS
    }


def availability_breaches(
    log: Log, short: dict[Product, Marks], deliverable_mw: dict[Product, Floats]
) -> Iterator[Breach]:
    """While the plant could not be measured there is a gap instead: nobody knows what it did."""
    for product in FCR_PRODUCTS:
        seen = short[product] & log.metered
        for first, last in log.runs(seen, _SAME_SHORTFALL_S):
            rows = first + np.flatnonzero(seen[first : last + 1])
            span = log.span(first, last)
            if span and log.duration_s[rows].sum() > log.criteria.max_gap_s + 1e-6:
                missing_mw = (log.sold[product][rows] - deliverable_mw[product][rows]).max()
                words = f"{product.label} was as much as {missing_mw:.2f} MW short"
                yield Breach(*span, "availability", f"{words}: {_cause_short(log, product, rows)}", product)


def gaps(log: Log) -> Iterator[Gap]:
    for first, last in log.runs(log.in_gap & log.selling):
        # The gap opens with the last good sample, and its length does not depend on the rate of sampling.
        follows_sample = first > 0 and log.selling[first - 1] and log.time_s[first - 1] < log.time_s[first]
        if span := log.span(first - 1 if follows_sample and log.usable[first - 1] else first, last):
            yield Gap(*span, _cause_unknown(log, np.arange(first, last + 1)))


def quarters(log: Log, short: dict[Product, Marks], deliverable_mw: dict[Product, Floats]) -> pd.DataFrame:
    """Sums that add up over windows, by the start of each quarter hour in seconds."""
    seconds = np.minimum(log.duration_s, log.end_s - log.time_s) * log.asked
    quarter = np.floor(np.clip(log.time_s, log.start_s, log.end_s - 1e-4) / QUARTER_S)
    firsts = np.flatnonzero(np.concatenate([[True], quarter[1:] != quarter[:-1]]))
    rates: dict[str, Floats | Marks] = {"seconds": log.asked}
    for product, sold_mw in log.sold.items():
        rates[f"{product}_mws"], rates[f"{product}_sold_s"] = sold_mw, sold_mw > 0
        rates[f"{product}_short_s"] = short[product]
        rates[f"{product}_unknown_s"] = log.in_gap & (sold_mw > 0) & ~short[product]
        if product.row.energy_paid:
            energy_mw = log.share[product] * deliverable_mw[product] * log.usable / HOUR_S
            rates[f"{product}_up_mwh"] = np.maximum(-energy_mw, 0)
            rates[f"{product}_down_mwh"] = np.maximum(energy_mw, 0)
    sums = {
        name: np.add.reduceat(rate * seconds, firsts) if rate.any() else 0.0 for name, rate in rates.items()
    }
    sums["records"] = np.add.reduceat((log.usable & log.asked).astype(float), firsts)
    table = pd.DataFrame(sums, index=quarter[firsts] * QUARTER_S).groupby(level=0).sum()
    return table[table["seconds"] > 0]


def _flagged(log: Log, rows: Rows) -> list[str]:
    flags, causes = np.nan_to_num(log.flags[rows]).astype(int), []
    for flag, words in _CAUSES.items():
        if (flags & flag.value).any():
            causes.append(words)
            flags = flags[flags & flag.value == 0]
    return causes


def _cause_short(log: Log, product: Product, rows: Rows) -> str:
    claimed_mw = log.maintained[product][rows]
    if (claimed_mw >= log.sold[product][rows] - RESOLUTION_MW).all():
        return "no headroom between the baseline and the load limits"
    return ", ".join(_flagged(log, rows)) or (
        "the reserve was switched off" if not claimed_mw.any() else "capacity reduced"
    )


def _cause_unknown(log: Log, rows: Rows) -> str:
    if log.frozen[rows].any():
        return "the logged frequency is frozen"
    recorded = rows[~log.blank[rows]]
    if len(recorded) and len(recorded) >= len(rows) / 2:
        causes = [
            each for each in _flagged(log, recorded) if each in (_CAUSES[Flag.DRY_RUN], _CAUSES[Flag.NO_LINK])
        ]
        return causes[0] if causes else "no frequency" if log.metered[recorded].all() else "no measured power"
    return "no records"
