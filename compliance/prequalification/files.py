"""Reading test logs in the TSOs' format, whichever equipment recorded them."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from compliance.prequalification.levels import despiked
from compliance.prequalification.recording import Recording, asked_mw
from compliance.prequalification.sequences import NORMAL
from compliance.tso_files import OPERATION, SERVICE, TsoFile, fill_unchanged, parse_name, read_tso_file
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Floats
from fcr_core.products import NOMINAL_HZ, Product, Reserves
from fcr_core.site import Site

# Between the FCR-N tests, which stay within 0.1 Hz, and the nearest of the FCR-D tests.
_DISTURBED_HZ = 0.15
_PLAUSIBLE_OFF_HZ = 5.0
_MOST_TIMES_CAPACITY = 20
# Rows logged only on a change are filled at the fastest rate that the TSOs ask for. No test holds a level
# for more than 15 minutes, but it may be held longer than asked.
_SAMPLE_S = 0.1
_LONGEST_SILENCE_S = 3600.0

log = logging.getLogger(__name__)


def log_files(paths: Sequence[Path]) -> list[Path]:
    """The files, and the CSV files in the folders, each once. A folder's operational logs are left out."""
    files = []
    for path in paths:
        inside = [each for each in sorted(path.glob("*.[cC][sS][vV]")) if not _is_operational(each)]
        if path.is_dir() and not inside:
            raise InputError(f"{path}: no test logs in this folder. They end in .csv.")
        files += inside or [path]
    return list({file.resolve(): file for file in files}.values())


def _is_operational(path: Path) -> bool:
    name = parse_name(path)
    return name is not None and name.test_type.lower() == OPERATION.lower()


def read_recordings(files: Sequence[Path], site: Site) -> list[Recording]:
    """Files that share a test's name are told apart by a number."""
    read = (read_tso_file(path, site, running_seconds=True, modes=True) for path in files)
    return list(_named_apart([_recording(path, file, site) for path, file in zip(files, read, strict=True)]))


def _named_apart(recordings: Sequence[Recording]) -> Iterator[Recording]:
    seen: Counter[tuple[Product, str]] = Counter()
    for each in recordings:
        seen[each.product, each.test] += 1
        count = seen[each.product, each.test]
        yield each if count == 1 else replace(each, test=f"{each.test} ({count})")


def _recording(path: Path, file: TsoFile, site: Site) -> Recording:
    time_s, rows = np.unique(file.time_s, return_index=True)
    if len(time_s) < 2:
        raise InputError(f"{path}: a test log needs more than one sample.")
    in_order = file._replace(
        time_s=time_s, columns={name: cells[rows] for name, cells in file.columns.items()}
    )
    time_s, columns = fill_unchanged(in_order, _SAMPLE_S, _LONGEST_SILENCE_S)[2:]
    time_s = (time_s - time_s[0]).round(3)

    def column(name: str) -> Floats:
        return columns.get(name, np.full(len(time_s), np.nan))

    for needed, meaning in (("InsAcPow", "the measured power"), ("ApplFreqSig", "the applied frequency")):
        if np.isnan(column(needed)).all():
            raise InputError(
                f"{path}: no values of {needed}{file.suffix}, {meaning}. If another column holds it, pass "
                f"--column {needed}=HEADER. A log of normal operation is for h2fcr audit."
            )
    applied_hz = np.where(
        np.abs(column("ApplFreqSig") - NOMINAL_HZ) < _PLAUSIBLE_OFF_HZ, column("ApplFreqSig"), np.nan
    )
    if np.isnan(applied_hz).all():
        raise InputError(
            f"{path}: ApplFreqSig is nowhere near 50. Write the frequency in Hz, not its deviation."
        )
    product = _product(applied_hz, file)
    modes = column(f"ContMode_{SERVICE[product]}")
    logged = np.isfinite(modes)
    recording = Recording(
        file.name.test_type if file.name else path.stem,
        product,
        _capacity(path, file, product, site),
        time_s,
        applied_hz,
        *map(column, ("GridFreq", "InsAcPow", "CalcBaseline", "ContOutSig")),
        mode_shifts_s=tuple(time_s[logged][1:][np.diff(modes[logged]) != 0].tolist()),
    )
    _check_power(path, recording)
    return recording


def _product(applied_hz: Floats, file: TsoFile) -> Product:
    """A disturbance in the signal tells the product better than a file's name does."""
    if file.name and not file.name.product.row.tests:
        return file.name.product
    off_hz = despiked(applied_hz[np.isfinite(applied_hz)]) - NOMINAL_HZ
    if np.abs(off_hz).max() > _DISTURBED_HZ:
        way = -1 if -off_hz.min() > off_hz.max() else 1
        return next(each for each in Product if each.row.tests and each.droop.directions == (way,))
    return file.name.product if file.name else NORMAL


def _capacity(path: Path, file: TsoFile, product: Product, site: Site) -> Reserves:
    """The tested product's, and that of FCR-N if it was active beside FCR-D."""
    capacity_mw = _logged_mw(file, product)
    if not capacity_mw and product in site.bench.largest_mw:
        capacity_mw = site.bench.largest_mw[product]
        log.warning("%s: no Cap_%s, so it is judged as a test of %g MW.", path, SERVICE[product], capacity_mw)
    if not capacity_mw:
        raise InputError(
            f"{path}: Cap_{SERVICE[product]} does not give the capacity that was tested. Write it in the "
            f"first row at least, or pass --set bench.largest_mw.{product}=MW."
        )
    status = file.columns.get(f"ContStatus_{SERVICE[NORMAL]}", np.array([]))
    off = (status == 0).any() and not (status > 0).any()
    return Reserves(**{NORMAL.value: 0.0 if off else _logged_mw(file, NORMAL), product.value: capacity_mw})


def _logged_mw(file: TsoFile, product: Product) -> float:
    """The TSOs ask for it only once in a test. A later fall is the plant's failure, not a smaller test."""
    values = np.abs(file.columns.get(f"Cap_{SERVICE[product]}", np.array([])))
    return float(values[values > 0][0]) if (values > 0).any() else 0.0


def _check_power(path: Path, recording: Recording) -> None:
    """A wrong unit or sign would otherwise be judged as a bad plant."""
    _, applied_hz, power_mw = recording.usable
    if len(power_mw) < 2:
        return
    if (swing_mw := np.ptp(np.quantile(power_mw, [0.01, 0.99]))) > _MOST_TIMES_CAPACITY * sum(
        recording.capacity
    ):
        raise InputError(
            f"{path}: InsAcPow moves by {swing_mw:g} in a test of {recording.capacity_mw:g} MW. "
            "Write it in MW."
        )
    if (power_mw < 0).mean() > 0.99 and np.cov(power_mw, asked_mw(recording.capacity, applied_hz))[0, 1] < 0:
        raise InputError(
            f"{path}: InsAcPow is positive and rises with the frequency, as consumption does. "
            "The TSOs' files hold injection: make it negative."
        )
