"""`make bench`: every `bench_<topic>.py` here has a `measure()` that yields figures."""

import importlib
import os
import platform
import sys
from pathlib import Path

from benchmarks.figure import Figure


def main(chosen: list[str]) -> None:
    topics = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := sorted(set(chosen) - set(topics)):
        sys.exit(f"There is no benchmark named {unknown[0]}. They are {', '.join(topics)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Measured | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for topic in chosen or topics:
        for figure in importlib.import_module(f"benchmarks.bench_{topic}").measure():
            print(_row(figure), flush=True)


def _row(figure: Figure) -> str:
    met = {True: "yes", False: "**no**", None: ""}[figure.met]
    return f"| {' | '.join((*figure[:-1], met))} |"


if __name__ == "__main__":
    main(sys.argv[1:])
