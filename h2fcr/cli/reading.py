"""The options that settle how a file is read. Each is a short way to `--set` a key of `[reading]`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from fcr_core.errors import InputError
from h2fcr.cli.signature import Added, Command, extended


def _text(metavar: str, explanation: str) -> tuple[object, None]:
    return Annotated[str | None, Option(metavar=metavar, help=explanation)], None


def _pairs(flag: str, metavar: str, explanation: str) -> tuple[object, None]:
    return Annotated[list[str] | None, Option(flag, metavar=metavar, help=explanation)], None


_FOR_TABLES: dict[str, tuple[object, object]] = {
    "timezone": _text("ZONE", "The zone of stamps that state none, such as UTC or Europe/Oslo."),
    "dates": _text("day-first|month-first", "How to read 01/02/2025."),
    "decimal": _text("point|comma", "The decimal mark, where 1,234 could be read either way."),
    "columns": _pairs("--column", "NAME=HEADER", "Which header a column has; repeatable."),
}
_FOR_PRICES: dict[str, tuple[object, object]] = {
    "area": _text("AREA", "The price area to read, in place of the site's zone."),
    "eur_rate": _pairs("--eur-rate", "CURRENCY=RATE", "The price of one euro, as in DKK=7.46; repeatable."),
    "fill_gaps": (Annotated[bool, Option("--fill-gaps", help="Repeat the price before a gap.")], False),
}


def table_options(command: Command) -> Command:
    """For a command that reads frequency, plans, awards or logs, and has an `overrides` parameter."""
    return _with_options(command, _FOR_TABLES)


def price_options(command: Command) -> Command:
    """For a command that reads prices, and perhaps other tables too."""
    return _with_options(command, _FOR_TABLES | _FOR_PRICES)


def gap_option(command: Command) -> Command:
    """For a command whose prices come in a known layout."""
    return _with_options(command, {"fill_gaps": _FOR_PRICES["fill_gaps"]})


def _with_options(command: Command, added: Added) -> Command:
    def with_options(**arguments: Any) -> None:
        settings = [setting for name in added for setting in _settings(name, arguments.pop(name))]
        command(**arguments | {"overrides": [*(arguments["overrides"] or []), *settings]})

    return extended(with_options, command, added)


def _settings(name: str, value: object) -> Iterator[str]:
    if not isinstance(value, list):
        if value:
            yield f"reading.{name}={json.dumps(value, ensure_ascii=False)}"
        return
    for pair in value:
        left, equals, right = map(str.strip, pair.partition("="))
        if not (left and equals and right):
            example = "--column spot=Price" if name == "columns" else "--eur-rate DKK=7.46"
            raise InputError(f"'{pair}' needs a name and a value, as in {example}.")
        text = right if name == "columns" else right.replace(",", ".")
        yield f"reading.{name}.{left}={json.dumps(text, ensure_ascii=False)}"
