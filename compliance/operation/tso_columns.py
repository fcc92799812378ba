"""Between the journal's records and the TSOs' operational columns.

Those columns have no place for what was sold: `Cap_` is the capacity maintained. The droop is set by the
sale, however, so `RegStr_` carries it.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from compliance.operation.audit_window import JUDGED_FIELDS, AuditWindow
from compliance.operation.log import RESOLUTION_MW
from compliance.operation.rolling import Marks
from compliance.tso_files import SERVICE
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, SHARES_DOWN, SHARES_UP, Product, listed_products
from fcr_core.storage.journal.day_file import Columns, joined
from fcr_core.storage.journal.records import RECORD_COLUMNS
from fcr_core.times import HOUR_S, QUARTER_S

# Other equipment may take up a new interval's sale this much early or late.
_PROMPT_S = 30
# A baseline that is logged at least this often may have been on its way between two values.
_SAMPLED_S = 61

FIELD_OF = {
    "InsAcPow": "power_mw",
    "GridFreq": "frequency_hz",
    "CalcBaseline": "baseline_mw",
    "Pmin": "min_mw",
    "Pmax": "max_mw",
}


def exported_records(windows: Iterable[AuditWindow]) -> Columns:
    """The windows' own records, without their leads and tails."""
    parts = []
    for window in windows:
        records = window.records([*JUDGED_FIELDS, *(f"activated_{product}_mw" for product in FCR_PRODUCTS)])
        inside = (records["time_s"] >= window.start_s) & (records["time_s"] < window.end_s)
        parts.append({name: column[inside] for name, column in records.items()})
    return joined(parts)


def to_tso(records: Columns) -> dict[str, Floats]:
    columns = {header: records[name] for header, name in FIELD_OF.items()}
    activated_mw = _activated_mw(records)
    for product in listed_products(
        each
        for each in FCR_PRODUCTS
        if records[f"sold_{each}_mw"].any() or (records[f"maintained_{each}_mw"] > 0).any()
    ):
        service = SERVICE[product]
        sold_mw, maintained_mw = records[f"sold_{product}_mw"], records[f"maintained_{product}_mw"]
        on = maintained_mw > 0
        columns[f"Cap_{service}"] = maintained_mw
        columns[f"ContStatus_{service}"] = np.where(np.isnan(maintained_mw), np.nan, on)
        columns[f"RegStr_{service}"] = sold_mw / product.droop.span_hz
        columns[f"Activated_{service}"] = np.where((sold_mw > 0) & ~on, np.nan, activated_mw[product])
    return columns


def _activated_mw(records: Columns) -> dict[Product, Floats]:
    """Each product's part of the measured power. One meter sees them all, so they share it as commanded.

    While nothing is commanded, it is put down to the product for normal operation.
    """
    weights = {product: np.abs(records[f"activated_{product}_mw"]) for product in FCR_PRODUCTS}
    idle = sum(weights.values(), np.zeros(1)) == 0
    for product in (each for each in FCR_PRODUCTS if not each.droop.for_disturbances):
        weights[product] = np.where(idle, records[f"maintained_{product}_mw"], weights[product])
    total = sum(weights.values(), np.zeros(1))
    response_mw = records["power_mw"] - records["baseline_mw"]
    return {
        product: response_mw * weight / np.where(total > 0, total, 1) for product, weight in weights.items()
    }


def from_tso(log: pd.DataFrame) -> Columns:
    """`log` has `time_s` and whichever of the TSOs' columns the files had."""
    log, unknown = _with_sparse_columns_filled(log), np.full(len(log), np.nan)
    records = dict.fromkeys(RECORD_COLUMNS, unknown) | {"time_s": log["time_s"].to_numpy()}
    records |= {name: _column(log, header) for header, name in FIELD_OF.items()}
    records["min_mw"], records["max_mw"] = _load_limits(records)
    hour = records["time_s"] // HOUR_S
    droop_mw = {
        each: np.abs(_column(log, f"RegStr_{name}")) * each.droop.span_hz for each, name in SERVICE.items()
    }
    told = {product: _droop_tells_sale(log, records, product, droop_mw[product]) for product in FCR_PRODUCTS}
    any_told = any(each.any() for each in told.values())
    for product, service in SERVICE.items():
        capacity_mw = np.abs(_column(log, f"Cap_{service}"))
        # Capacity with no droop behind it is FCR-D past its hour, in a log that states its droop otherwise.
        by_droop = np.isin(hour, hour[told[product]]) | (any_told & (droop_mw[product] == 0))
        sold_mw = np.where(by_droop & ~np.isnan(droop_mw[product]), droop_mw[product].round(3), capacity_mw)
        sold_mw = _filled_within_hour(sold_mw, hour)
        records[f"sold_{product}_mw"] = _through_outages(sold_mw, records["time_s"])
        records[f"maintained_{product}_mw"] = np.where(
            _column(log, f"ContStatus_{service}") == 0, 0, capacity_mw
        )
    return records


def _with_sparse_columns_filled(log: pd.DataFrame) -> pd.DataFrame:
    """What changes seldom may be logged seldom. Beside a measurement, such a value holds for its hour."""
    measured = log[["InsAcPow", "GridFreq"]].notna().any(axis=1)
    slow = [name for name in log if str(name).startswith(("CalcBaseline", "Pm", "Cap_", "ContStatus_"))]
    sparse = [name for name in slow if (log[name].isna() & measured).any()]
    if not sparse:
        return log
    hour = log["time_s"] // HOUR_S
    held = log[sparse].groupby(hour).ffill()
    filled = held.groupby(hour).bfill()
    if "CalcBaseline" in sparse:
        filled["CalcBaseline"] = _between_samples(
            log["time_s"].to_numpy(), log["CalcBaseline"].to_numpy(), held["CalcBaseline"].to_numpy()
        )
    return log.assign(**{str(name): log[name].fillna(filled[name].where(measured)) for name in sparse})


def _between_samples(time_s: Floats, baseline_mw: Floats, held_mw: Floats) -> Floats:
    """A sampled baseline: along a ramp it is interpolated, and a lone step comes as early as it can have.

    A held value would lag the power. No move begins before a quarter hour that lies between two samples.
    """
    samples = np.flatnonzero(~np.isnan(baseline_mw))
    if len(samples) < 2:
        return held_mw
    after = np.searchsorted(samples, np.arange(len(time_s)))
    before, after = samples[np.maximum(after - 1, 0)], samples[np.minimum(after, len(samples) - 1)]
    begins_s = np.maximum(time_s[samples[:-1]], time_s[samples[1:]] // QUARTER_S * QUARTER_S)
    steps_mw = np.diff(baseline_mw[samples])
    rates = np.pad(steps_mw / np.maximum(time_s[samples[1:]] - begins_s, 1e-3), 1)
    # A ramp may end between two samples, so it goes as fast as its neighbours do.
    beside = np.maximum(rates[:-2] * np.sign(steps_mw), rates[2:] * np.sign(steps_mw))
    takes_s = np.where(
        beside > 0, np.abs(steps_mw) / np.maximum(np.maximum(beside, np.abs(rates[1:-1])), 1e-9), 0
    )
    step = np.maximum(np.searchsorted(samples, after) - 1, 0)
    done = (time_s - begins_s[step] + 1e-6) / np.maximum(takes_s[step], 1e-6)
    between_mw = baseline_mw[before] + np.clip(done, 0, 1) * (baseline_mw[after] - baseline_mw[before])
    near = np.abs([time_s[after] - time_s[before], time_s[after] - time_s]).max(axis=0) <= _SAMPLED_S
    return np.where(near, between_mw, held_mw)


def _column(log: pd.DataFrame, header: str) -> Floats:
    return log[header].to_numpy() if header in log else np.full(len(log), np.nan)


def _load_limits(records: Columns) -> tuple[Floats, Floats]:
    """Some logs give a load's limits the other way round, or without their sign."""
    one_mw, other_mw = records["min_mw"], records["max_mw"]
    unsigned = (records["baseline_mw"] > 0) & (one_mw <= 0) & (other_mw <= 0) & (one_mw != other_mw)
    one_mw, other_mw = np.where(unsigned, -one_mw, one_mw), np.where(unsigned, -other_mw, other_mw)
    # Limits that cross while the plant runs between them are swapped. Otherwise the PLC allows no load.
    between = (other_mw <= records["baseline_mw"]) & (records["baseline_mw"] <= one_mw)
    swapped = (one_mw > other_mw) & between & (records["power_mw"] > 0) & ~(one_mw < other_mw).any()
    return np.where(swapped, other_mw, one_mw), np.where(swapped, one_mw, other_mw)


def _droop_tells_sale(log: pd.DataFrame, records: Columns, product: Product, droop_mw: Floats) -> Marks:
    """Rows that show `RegStr_` to be the sale's. Other equipment may log a fixed droop, sold or not."""
    capacity_mw = np.abs(_column(log, f"Cap_{SERVICE[product]}"))
    no_activation = np.isnan(_column(log, f"Activated_{SERVICE[product]}"))
    agrees = np.abs(capacity_mw - droop_mw) <= RESOLUTION_MW
    states_activation = (
        f"Activated_{SERVICE[product]}" in log and not (no_activation & (capacity_mw > 0)).any()
    )
    switched_off = no_activation & states_activation
    capacities_mw = [np.nan_to_num(_column(log, f"Cap_{name}")) for name in SERVICE.values()]
    below_mw = records["baseline_mw"] - records["min_mw"] - np.dot(SHARES_UP[: len(SERVICE)], capacities_mw)
    above_mw = records["max_mw"] - records["baseline_mw"] - np.dot(SHARES_DOWN[: len(SERVICE)], capacities_mw)
    spare_mw = np.min([below_mw if way < 0 else above_mw for way in product.droop.directions], axis=0)
    out_of_headroom = (capacity_mw > 0) & (capacity_mw < droop_mw) & (spare_mw <= RESOLUTION_MW)
    return np.asarray((droop_mw > 0) & (agrees | switched_off | out_of_headroom))


def _filled_within_hour(sold_mw: Floats, hour: Floats) -> Floats:
    """An empty cell in a sold hour does not unsell it."""
    missing = np.isnan(sold_mw)
    if missing.all() or not missing.any():
        return np.nan_to_num(sold_mw)
    filled_mw = pd.Series(sold_mw).groupby(hour).ffill().groupby(hour).bfill().fillna(0)
    return np.asarray(filled_mw, dtype=np.float64)


def _in_mid_interval(time_s: Floats) -> Marks:
    """Times at which no sale begins or ends."""
    return np.abs((time_s + QUARTER_S / 2) % QUARTER_S - QUARTER_S / 2) > _PROMPT_S


def _through_outages(sold_mw: Floats, time_s: Floats) -> Floats:
    """A service that goes off in mid-interval, and is back within the hour, was sold meanwhile."""
    on, filled_mw = np.flatnonzero(sold_mw > 0), sold_mw.copy()
    breaks = np.flatnonzero(np.diff(on) > 1)
    befores, afters = on[breaks], on[breaks + 1]
    same_hour = time_s[befores] // HOUR_S == time_s[afters] // HOUR_S
    outage = same_hour & _in_mid_interval(time_s[befores]) & _in_mid_interval(time_s[afters])
    for before, after in zip(befores[outage], afters[outage], strict=True):
        filled_mw[before + 1 : after] = min(sold_mw[before], sold_mw[after])
    return filled_mw


def below_hours_sale(records: Columns, carry_s: float) -> Marks:
    """The rows that sell less than others of their hour, though FCR is sold by the hour.

    The hour's first and last moments do not count, nor does FCR-D that goes on past the hour before.
    """
    time_s = records["time_s"]
    hour, below = time_s // HOUR_S, np.zeros(len(time_s), dtype=bool)
    inside = np.abs((time_s + HOUR_S / 2) % HOUR_S - HOUR_S / 2) > _PROMPT_S
    sales_mw = [records[f"sold_{product}_mw"] for product in FCR_PRODUCTS]
    if not any((np.diff(mw)[inside[1:] & inside[:-1]]).any() for mw in sales_mw):
        return below
    resting = np.ones(len(time_s), dtype=bool)
    for droop in (each.droop for each in FCR_PRODUCTS if each.droop.for_disturbances):
        resting &= ~(droop.directions[0] * (records["frequency_hz"] - droop.zero_hz) > 0)
    rested_s = pd.Series(time_s).where(resting).groupby(hour).transform("min").to_numpy()
    carried = ~(time_s >= rested_s + _PROMPT_S * (rested_s % HOUR_S > 1)) & (time_s % HOUR_S < carry_s)
    counted = inside & ~carried
    for mw in sales_mw:
        most_mw = pd.Series(mw).where(counted).groupby(hour).transform("max").to_numpy()
        below |= counted & (mw < most_mw - RESOLUTION_MW)
    return below
