"""A test's log as the TSOs want it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from compliance.prequalification.sequences import Sine
from compliance.tso_files import SERVICE, file_name, parse_name, write_tso_file
from fcr_core.errors import RunError
from fcr_core.inputs.trace import Floats
from fcr_core.products import listed_products
from fcr_core.site import Site
from fcr_core.storage.store import Origin
from hil_tests.prequalification.runs import Run

# The controller has one set of parameters.
_MODE = "DROOP"


def write_log(folder: Path, run: Run, site: Site, origin: Origin) -> Path:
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
    """So that a folder of simulated logs shows one plant. Any other file is left alone."""
    for path in set(folder.glob("*.csv")).difference(kept):
        if (name := parse_name(path)) and name.origin is Origin.SIMULATED:
            try:
                path.unlink()
            except OSError as error:
                raise RunError(f"{path}: an earlier run's log cannot be removed: {error.strerror}.") from None
