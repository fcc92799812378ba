"""`python -m benchmarks.trial SEED N`: audit N cases, and list each wrong or unjudged one."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from benchmarks.trial.cases import make_case, run_case
from benchmarks.trial.logs import REAL_DATA, read_traces, write_log


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trial", description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("n", type=int, help="how many cases to run")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only write the log of case number N")
    arguments = parser.parse_args()
    if not REAL_DATA.is_dir():
        sys.exit("The trial needs the real frequency traces in ../shared/data.")
    traces = read_traces()
    if arguments.write:
        case = make_case(arguments.seed, arguments.n, traces)
        arguments.write.mkdir(parents=True, exist_ok=True)
        print(case.description, write_log(case.log, arguments.write), sep="\n")
        return
    counts: Counter[str] = Counter()
    for number in range(arguments.n):
        outcome = run_case(arguments.seed, number, traces)
        counts[f"{outcome.label} {outcome.verdict}"] += 1
        counts.update({f"left out as {reason}": count for reason, count in outcome.left_out.items()})
        if outcome.wrong or outcome.verdict == "unjudged":
            print(outcome, flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))


if __name__ == "__main__":
    main()
