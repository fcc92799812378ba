"""TOML settings files, shipped or the user's own, checked against a model."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from fcr_core.errors import InputError
from fcr_core.files import read_text

_ROOT = Path(__file__).parent.parent
SHIPPED = _ROOT / "h2fcr_config" if (_ROOT / "h2fcr_config").is_dir() else _ROOT / "config"

Table = dict[str, Any]


class Section(BaseModel):
    """A TOML table. The string under each field is its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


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
    if not (folder / name).is_file():
        raise InputError(
            f"{name}: no such file, nor one of the shipped {kind}: {', '.join(shipped_names(kind))}."
        )
    return folder / name


def read_toml(path: Path) -> Table:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def read_layered(kind: str, path: Path, above: tuple[Path, ...] = ()) -> Table:
    """A file's keys, laid over those of the file that its `base` key names."""
    if path.resolve() in above:
        raise InputError(f"{path}: its 'base' leads back to itself.")
    table = read_toml(path)
    if "base" not in table:
        return table
    base = locate(kind, str(table.pop("base")), path.parent)
    return merged(read_layered(kind, base, (*above, path.resolve())), table)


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
        raise InputError(f"{source}: " + " ".join(map(_explain, error.errors()))) from None


def _explain(problem: ErrorDetails) -> str:
    key = ".".join(map(str, problem["loc"]))
    match problem["type"]:
        case "missing":
            return f"{key} is missing."
        case "extra_forbidden":
            return f"{key} is not a known key."
        case "value_error":
            return f"{key}: {problem['ctx']['error']}.".removeprefix(": ")
    return f"{key} = {problem['input']!r}: {problem['msg']}."


def load_settings(model: type[SectionT], kind: str, name: str | Path) -> SectionT:
    path = locate(kind, name)
    return checked(model, read_layered(kind, path), str(name), path.parent)
