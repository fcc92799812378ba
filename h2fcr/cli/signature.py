"""Giving a command more options than its function has parameters."""

import inspect
from collections.abc import Callable, Mapping
from functools import update_wrapper
from typing import Annotated, Any

from typer import Option

from h2fcr.cli.output import print_json

Command = Callable[..., None]
Added = Mapping[str, tuple[object, object]]
"""Each parameter's annotation and default."""

_COMMON: Added = {
    "data": (Annotated[str | None, Option("--data", hidden=True)], None),
    "out": (Annotated[str | None, Option("--out", hidden=True)], None),
    "as_json": (Annotated[bool, Option("--json", hidden=True)], False),
}


def extended(wrapper: Command, command: Command, added: Added) -> Command:
    """The wrapper, made to look like the command with these options added."""
    signature = inspect.signature(command)
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in added.items()
    ]
    update_wrapper(wrapper, command)
    vars(wrapper)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), *parameters]
    )
    wrapper.__annotations__ = command.__annotations__ | {name: added[name][0] for name in added}
    return wrapper


def with_common_options(command: Command) -> Command:
    """A script may pass --data, --out and --json to every command, also to one that has no use for them."""
    unused = {
        name: option for name, option in _COMMON.items() if name not in inspect.signature(command).parameters
    }

    def ignoring(**arguments: Any) -> None:
        ignored = {name: arguments.pop(name) for name in unused}
        command(**arguments)
        if ignored.get("as_json"):
            print_json({})

    return extended(ignoring, command, unused)
