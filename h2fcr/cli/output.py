"""Results go to standard output; progress and warnings go to standard error."""

import json
import logging
import sys
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo

from rich.console import Console
from rich.table import Table

from fcr_core.errors import InputError
from fcr_core.times import iso

NOT_A_PASS = 1
BAD_INPUT = 2
COULD_NOT_RUN = 3

# Markup is off so that users' text stays text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def start_logging() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    # Their failures reach the user as our own messages.
    # httpx would also log each whole address, with any secret in it.
    for library in ("asyncua", "pymodbus", "pyomo", "httpx", "httpcore"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def stamp_log_lines(zone: tzinfo) -> None:
    """For a service: begin each line with the site's local time."""

    class Stamped(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            moment = datetime.fromtimestamp(record.created, zone)
            return f"{moment:%Y-%m-%d %H:%M:%S %Z} {super().format(record)}"

    for handler in logging.getLogger().handlers:
        handler.setFormatter(Stamped())


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, default=_plain, allow_nan=False, indent=2), flush=True)


def _plain(value: object) -> str:
    return iso(value) if isinstance(value, datetime) else str(value)


def new_table(*headers: str, numbers: tuple[str, ...] = ()) -> Table:
    """A plain table, with the columns named in `numbers` set to the right."""
    table = Table(box=None, pad_edge=False)
    for header in headers:
        table.add_column(header, justify="right" if header in numbers else "left", overflow="fold")
    return table


def warn_and_ask(warnings: Sequence[str], yes: bool) -> None:
    """Say what a change endangers before it takes effect. At a terminal, wait for a yes."""
    for each in warnings:
        print(f"Warning: {each}", file=sys.stderr, flush=True)
    if warnings and not yes and sys.stdin.isatty():
        print("Type yes to go on: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("yes", "y"):
            raise InputError("not confirmed, so nothing was changed.")


def confirm() -> None:
    """Ask before anything is written to a plant."""
    print("Type yes to begin: ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("yes", "y"):
        raise InputError("not confirmed, so nothing was written to the plant. Answer yes, or pass --yes.")
