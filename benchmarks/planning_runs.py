"""Prices to plan for, and whole processes that are timed while they do."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fcr_core.inputs.prices import read_prices
from fcr_core.site import load_site
from scheduler.synthetic import synthetic_prices

_ROOT = Path(__file__).parent.parent
_STUDY = _ROOT.parent / "shared" / "data" / "prices" / "dk2_2022_study.csv"
FRR_YEAR = _STUDY.parent.parent / "frr" / "tidy_dk2_2023-11_2024-10.csv"

YEAR_NAME = "2022" if _STUDY.is_file() else "a synthetic year"


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    result: dict[str, float]


def year_of_prices() -> pd.DataFrame:
    """The paper's prices where they lie beside the checkout, or else made-up ones."""
    if _STUDY.is_file():
        return read_prices([_STUDY], load_site("paper"))
    return synthetic_prices(datetime(2022, 1, 1, tzinfo=UTC), 8760)


def run_module(*arguments: str | Path) -> Run:
    """Run a Python module that prints one JSON object, from its start to its exit."""
    began_s = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *arguments], cwd=_ROOT, stdout=subprocess.PIPE) as child:
        assert child.stdout
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{arguments[0]} exited with {child.returncode}")
    return Run(time.perf_counter() - began_s, usage.ru_maxrss * 1024 / 1e6, json.loads(printed))


def run_plan(prices_file: Path) -> Run:
    """The whole `h2fcr plan` command, which must prove its plan optimal."""
    run = run_module(
        "h2fcr", "plan", prices_file, "--site", "paper", "--json", "--out", prices_file.parent / "out"
    )
    if run.result["gap"] > 1e-4:
        raise RuntimeError(f"the plan for {prices_file.name} is not proven optimal")
    return run


def demand_same_optimum(ours_eur: float, literal_eur: float | None) -> None:
    if literal_eur is None or abs(ours_eur - literal_eur) > 1e-4 * abs(literal_eur):
        raise RuntimeError(f"the scheduler earns {ours_eur} EUR, and the literal model {literal_eur}")
