"""TOML settings files, shipped or the user's own, checked against a model."""

import os
import re
import tomllib
from collections.abc import Iterator
from difflib import SequenceMatcher
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from fcr_core.errors import InputError
from fcr_core.storage.files import read_text

_ROOT = Path(__file__).parents[2]
SHIPPED = _ROOT / "h2fcr_config" if (_ROOT / "h2fcr_config").is_dir() else _ROOT / "config"

_TOML_HABITS = {
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"[\u2018\u2019\u201c\u201d]": "Use straight quotation marks.",
    r'"[^"]*\\': "Put a path with backslashes in single quotes.",
    r"=\s*(?:True|False|TRUE|FALSE)": "Write true and false in small letters.",
    r"=\s*[A-Za-z]": "Put text in quotation marks.",
}

Table = dict[str, Any]


class Section(BaseModel):
    """A TOML table. The string under each field is its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: object, info: ValidationInfo) -> object:
        expected = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (expected, *get_args(expected)):
            raise ValueError("it takes a value, not true or false")
        return value


SectionT = TypeVar("SectionT", bound=Section)


def _beside_settings(name: str, info: ValidationInfo) -> str:
    candidate = (info.context or {}).get("folder", Path()) / name
    return str(candidate.resolve()) if candidate.is_file() else name


NameOrFile = Annotated[str, AfterValidator(_beside_settings)]
"""A shipped name, or a file. A relative path is looked for beside the settings file first."""


def shipped_names(kind: str) -> list[str]:
    return sorted(path.stem for path in (SHIPPED / kind).glob("*.toml"))


def locate(kind: str, name: str | Path, folder: Path = Path()) -> Path:
    """The shipped file of that name in `config/<kind>`, or else the user's file."""
    if name in shipped_names(kind):
        return SHIPPED / kind / f"{name}.toml"
    if not os.path.isfile(folder / name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise InputError(
            f"{name}: no such file, nor one of the shipped {kind}: {', '.join(shipped_names(kind))}."
        )
    return folder / name


def read_toml(path: Path) -> Table:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_toml_remedy(text, str(error))}") from None


def _toml_remedy(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].partition("#")[0] if number else ""
    return next((f" {remedy}" for habit, remedy in _TOML_HABITS.items() if re.search(habit, line)), "")


def read_layered(kind: str, path: Path, above: tuple[Path, ...] = ()) -> Table:
    """A file's keys, laid over those of the file that its `base` key names."""
    if path.resolve() in above:
        raise InputError(f"{path}: its 'base' leads back to itself.")
    table = read_toml(path)
    if "base" not in table:
        return table
    base = locate(kind, str(table.pop("base")), path.parent)
    return merged(read_layered(kind, base, (*above, path.resolve())), table)


def layers_of(kind: str, path: Path) -> list[Path]:
    """The file, the one that its `base` key names, and so on."""
    read_layered(kind, path)
    base = read_toml(path).get("base")
    return [path, *([] if base is None else layers_of(kind, locate(kind, str(base), path.parent)))]


def merged(base: Table, changes: Table) -> Table:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def checked(model: type[SectionT], table: Table, source: str, folder: Path = Path()) -> SectionT:
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: " + " ".join(_explain(one, model) for one in error.errors())) from None


def _explain(problem: ErrorDetails, model: type[BaseModel]) -> str:
    key = ".".join(map(str, problem["loc"]))
    match problem["type"]:
        case "missing":
            return f"{key} is missing."
        case "extra_forbidden":
            return f"{key} is not a known key.{_suggestion(problem['loc'], model)}"
        case "value_error":
            return f"{key}: {problem['ctx']['error']}.".removeprefix(": ")
    # An address may hold a secret, and a misplaced bracket puts a whole table under another key.
    shown = f" = {problem['input']!r}"
    shown = "" if "://" in shown or "_url" in key + shown else shown
    return f"{key}{shown}: {problem['msg']}."


def _suggestion(location: tuple[int | str, ...], model: type[BaseModel]) -> str:
    """The nearest key: one of that name in another table, else the most alike, nearest first."""
    *tables, name = (part for part in location if isinstance(part, str))
    known = list(_keys(model))

    def likeness(key: tuple[str, ...]) -> float:
        words = SequenceMatcher(None, name.lower(), key[-1]).ratio()
        lacks_unit = key[-1].startswith(f"{name.lower()}_")
        # Tables of a user's own naming, such as a map's points, are not part of the known key.
        is_beside = bool(tables) == (len(key) > 1) and set(key[:-1]) <= set(tables)
        return max(words, 0.8 * lacks_unit) + 0.15 * is_beside

    nearest = max(known, key=likeness)
    return f" Did you mean {'.'.join(nearest)}?" if likeness(nearest) >= 0.7 else ""


def _keys(annotation: object) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (field.alias or name,)
            yield from ((field.alias or name, *inner) for inner in _keys(field.annotation))
    for argument in get_args(annotation):
        yield from _keys(argument)


def load_settings(model: type[SectionT], kind: str, name: str | Path) -> SectionT:
    path = locate(kind, name)
    return checked(model, read_layered(kind, path), str(name), path.parent)
