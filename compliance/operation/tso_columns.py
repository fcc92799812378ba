"""Between the journal's records and the TSOs' operational columns.

Those columns have no place for what was sold: `Cap_` is the capacity maintained. The droop is set by the
sale, however, so `RegStr_` carries it.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from compliance.operation.log import RESOLUTION_MW
from compliance.operation.stretch import JUDGED_FIELDS, Stretch
from compliance.operation.windows import Marks
from compliance.tso_files import SERVICE
from fcr_core.journal.day_file import Columns, joined
from fcr_core.journal.records import Record
from fcr_core.products import DROOP, Product
from fcr_core.times import HOUR_S, QUARTER_S
from fcr_core.trace import Floats

# Other equipment may take up a new interval's sale this much early or late.
_PROMPT_S = 30

FIELD_OF = {
    "InsAcPow": "power_mw",
    "GridFreq": "frequency_hz",
    "CalcBaseline": "baseline_mw",
    "Pmin": "min_mw",
    "Pmax": "max_mw",
}


def exported_records(stretches: Iterable[Stretch]) -> Columns:
    """The stretches' own records, without their leads and tails."""
    parts = []
    for stretch in stretches:
        records = stretch.records([*JUDGED_FIELDS, *(f"activated_{product}_mw" for product in Product)])
        inside = (records["time_s"] >= stretch.start_s) & (records["time_s"] < stretch.end_s)
        parts.append({name: column[inside] for name, column in records.items()})
    return joined(parts)


def to_tso(records: Columns) -> dict[str, Floats]:
    columns = {header: records[name] for header, name in FIELD_OF.items()}
    for product, service in SERVICE.items():
        sold_mw, maintained_mw = records[f"sold_{product}_mw"], records[f"maintained_{product}_mw"]
        on = maintained_mw > 0
        columns[f"Cap_{service}"] = maintained_mw
        columns[f"ContStatus_{service}"] = np.where(np.isnan(maintained_mw), np.nan, on)
        columns[f"RegStr_{service}"] = sold_mw / DROOP[product].span_hz
        columns[f"Activated_{service}"] = np.where(
            (sold_mw > 0) & ~on, np.nan, records[f"activated_{product}_mw"]
        )
    return columns


def from_tso(log: pd.DataFrame) -> Columns:
    """`log` has `time_s` and whichever of the TSOs' columns the files had."""
    unknown = np.full(len(log), np.nan)
    records = dict.fromkeys(Record._fields, unknown) | {"time_s": log["time_s"].to_numpy()}
    records |= {name: _column(log, header) for header, name in FIELD_OF.items()}
    records["min_mw"], records["max_mw"] = _load_limits(records)
    hour = records["time_s"] // HOUR_S
    droop_mw = {
        each: np.abs(_column(log, f"RegStr_{name}")) * DROOP[each].span_hz for each, name in SERVICE.items()
    }
    told = {product: _droop_tells_sale(log, records, product, droop_mw[product]) for product in Product}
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
    normal_mw, up_mw, down_mw = (np.nan_to_num(_column(log, f"Cap_{name}")) for name in SERVICE.values())
    below_mw = records["baseline_mw"] - records["min_mw"] - normal_mw
    above_mw = records["max_mw"] - records["baseline_mw"] - normal_mw
    spare_mw = {
        Product.FCR_N: np.minimum(below_mw, above_mw),
        Product.FCR_D_UP: below_mw - up_mw,
        Product.FCR_D_DOWN: above_mw - down_mw,
    }[product]
    out_of_room = (capacity_mw > 0) & (capacity_mw < droop_mw) & (spare_mw <= RESOLUTION_MW)
    return np.asarray((droop_mw > 0) & (agrees | switched_off | out_of_room))


def _filled_within_hour(sold_mw: Floats, hour: Floats) -> Floats:
    """An empty cell in a sold hour does not unsell it."""
    missing = np.isnan(sold_mw)
    if missing.all() or not missing.any():
        return np.nan_to_num(sold_mw)
    filled_mw = pd.Series(sold_mw).groupby(hour).ffill().groupby(hour).bfill().fillna(0)
    return np.asarray(filled_mw, dtype=np.float64)


def in_mid_interval(time_s: Floats) -> Marks:
    """Times at which no sale begins or ends."""
    return np.abs((time_s + QUARTER_S / 2) % QUARTER_S - QUARTER_S / 2) > _PROMPT_S


def _through_outages(sold_mw: Floats, time_s: Floats) -> Floats:
    """A service that goes off in mid-interval, and is back within the hour, was sold meanwhile."""
    on, filled_mw = np.flatnonzero(sold_mw > 0), sold_mw.copy()
    breaks = np.flatnonzero(np.diff(on) > 1)
    befores, afters = on[breaks], on[breaks + 1]
    same_hour = time_s[befores] // HOUR_S == time_s[afters] // HOUR_S
    outage = same_hour & in_mid_interval(time_s[befores]) & in_mid_interval(time_s[afters])
    for before, after in zip(befores[outage], afters[outage], strict=True):
        filled_mw[before + 1 : after] = min(sold_mw[before], sold_mw[after])
    return filled_mw
