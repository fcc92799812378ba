"""A test that has been run, on whichever plant, and its log as the TSOs want it."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from compliance.prequalification.recording import Recording
from compliance.prequalification.sequences import Sine
from compliance.tso_files import SERVICE, file_name, parse_name, write_tso_file
from fcr_core.errors import RunError
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product, listed_products
from fcr_core.site import Site, with_keys
from fcr_core.storage.store import Origin
from hil_tests.prequalification.programme import Trial


@dataclass(frozen=True)
class TrialRun:
    trial: Trial
    cycles: pd.DataFrame
    """The controller's records, with the test signal as `applied_hz` and the meter's as `measured_hz`."""

    def recording(self) -> Recording:
        trial, time_s = self.trial, self.cycles["time_s"].to_numpy()
        columns = ("applied_hz", "measured_hz", "power_mw", "baseline_mw", "setpoint_mw")
        return Recording(
            trial.name,
            trial.product,
            trial.capacity,
            (time_s - time_s[0]).round(6),
            *(self.cycles[column].to_numpy(copy=True) for column in columns),
        )


def for_test_signals(site: Site) -> Site:
    """The site as it is tested.

    A test holds one frequency for minutes, which must not count as a frozen meter. And its capacity is the
    one that the plant is driven as, so no reduction factor applies.
    """
    factors = {product.value: 1 for product in Product}
    return with_keys(site, {"control.frozen_s": 0, "market.reduction_factor": factors})


# The controller has one set of parameters.
_MODE = "DROOP"


def write_log(folder: Path, run: TrialRun, site: Site, origin: Origin) -> Path:
    trial, cycles = run.trial, {str(name): run.cycles[name].to_numpy() for name in run.cycles}
    time_s = cycles["time_s"]
    services = {each: SERVICE[each] for each in listed_products([trial.product])}
    columns: dict[str, Floats | str] = {
        "InsAcPow": cycles["power_mw"],
        "GridFreq": cycles["measured_hz"],
        "ApplFreqSig": cycles["applied_hz"],
        "CalcBaseline": cycles["baseline_mw"],
        **{f"ContMode_{name}": _MODE if trial.capacity.of(each) else "" for each, name in services.items()},
        **{f"Cap_{name}": cycles[f"sold_{each}_mw"] for each, name in services.items()},
        **{f"ContStatus_{name}": np.sign(cycles[f"maintained_{each}_mw"]) for each, name in services.items()},
        "Pmin": cycles["min_mw"],
        "Pmax": cycles["max_mw"],
        "ContSetP": np.full_like(time_s, trial.baseline_mw),
        "ContOutSig": cycles["setpoint_mw"],
    }
    path = folder / file_name(site, trial.product, trial.name, time_s, origin)
    write_tso_file(
        path, time_s, columns, str(trial.signal.period_s) if isinstance(trial.signal, Sine) else ""
    )
    return path


def drop_earlier_simulations(folder: Path, kept: Collection[Path]) -> None:
    """Delete the folder's earlier simulated logs, so that it shows one plant. Other files stay."""
    for path in set(folder.glob("*.csv")).difference(kept):
        if (name := parse_name(path)) and name.origin is Origin.SIMULATED:
            try:
                path.unlink()
            except OSError as error:
                raise RunError(f"{path}: an earlier run's log cannot be removed: {error.strerror}.") from None
