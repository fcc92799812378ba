"""The whole prequalification of the dk2 plant, as the command runs it: logs and report included."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.figure import Figure
from fcr_core.rules import load_rules
from fcr_core.site import load_site
from fcr_core.times import HOUR_S
from hil_tests.prequalification.bench import Bench

_RUNS = (
    ("direct", ("--protocol", "direct"), 2000),
    ("direct, one worker", ("--protocol", "direct", "--workers", "1"), 2000),
    ("through Modbus", ("--protocol", "modbus"), 50),
)


def measure() -> Iterator[Figure]:
    site = load_site("dk2")
    real_s = sum(trial.signal.duration_s for trial in Bench(site, load_rules(site.market.rules)).trials)
    for name, options, target in _RUNS:
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "h2fcr", "hil", *options, "--out", out]
            started_s = time.perf_counter()
            # Any verdict but a pass ends the benchmark, since the search would then be timed too.
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
            took_s = time.perf_counter() - started_s
        yield Figure(
            f"The full prequalification, {name}",
            f"{took_s:.1f} s",
            f"{real_s / HOUR_S:.1f} h in real time",
            f"{real_s / took_s:,.0f} times faster",
            f"at least {target:,} times",
            real_s / took_s >= target,
        )
