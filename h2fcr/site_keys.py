"""Every site key, read from the model itself, for `h2fcr init` and for the manual."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

import tomlkit
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from fcr_core.inputs.settings import Section
from fcr_core.site import Site
from fcr_core.storage.files import write_text

PAGE = "docs/site-keys.md"
_OPENING = """\
# Site keys

A site is a TOML file, chosen with `--site`. `h2fcr init DIR` writes one with every key in it. A file may
begin with `base = "dk2"`, or the name of another file, and then give only what differs. `--set KEY=VALUE`
overrides one key, as in `--set hydrogen.price_eur_per_kg=3`; the value is TOML, and a bare word is a string.

| Shipped site | What it is |
|---|---|
| `paper` | The 10 MW plant and the market of the paper that the model follows, and nothing more |
| `dk2` | The default: that plant in eastern Denmark, under today's rules and terms |
| `fi` | `dk2` in Finland, with a made-up participant code |

The defaults below hold where neither a file nor its base sets the key. `make site-keys` writes this page
from the code.
"""


class Key(NamedTuple):
    name: str
    meaning: str
    required: bool
    default: str | None
    """As TOML. None for a key that is unset by default."""
    as_above: bool = False
    """Whether an earlier table has the same key with the same meaning, as each device's does."""


class KeyTable(NamedTuple):
    """One table of a site file."""

    path: tuple[str, ...]
    meaning: str
    optional: bool
    """Whether it means something to leave the whole table out."""
    repeated: bool
    keys: list[Key]

    @property
    def header(self) -> str:
        name = ".".join(self.path)
        return f"[[{name}]]" if self.repeated else f"[{name}]"


def key_tables() -> list[KeyTable]:
    tables, seen = [], set[tuple[str, str]]()
    for name, field in Site.model_fields.items():
        for table in _tables((name,), field):
            keys = [key._replace(as_above=(key.name, key.meaning) in seen) for key in table.keys]
            if all(key.as_above and not key.required for key in keys):
                keys = table.keys
            seen |= {(key.name, key.meaning) for key in keys}
            tables.append(table._replace(keys=keys))
    return tables


def _tables(path: tuple[str, ...], field: FieldInfo) -> Iterator[KeyTable]:
    """The table that a field is, if it is one, and those within it."""
    # The terms are written as a file's name, though the site holds what the file says.
    if path == ("market", "terms") or (section := _section_in(field.annotation)) is None:
        return
    inner = {name: list(_tables((*path, name), each)) for name, each in section.model_fields.items()}
    keys = [_key(name, each) for name, each in section.model_fields.items() if not inner[name]]
    repeated = get_origin(field.annotation) is tuple
    yield KeyTable(path, _one_line(field.description), repeated or field.default is None, repeated, keys)
    for tables in inner.values():
        yield from tables


def _section_in(annotation: object) -> type[Section] | None:
    if inspect.isclass(annotation) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _key(name: str, field: FieldInfo) -> Key:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return Key(
        name, _one_line(field.description), field.is_required(), toml_value(to_jsonable_python(default))
    )


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def toml_value(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, dict):
        pairs = (
            f"{tomlkit.key(key).as_string()} = {toml_value(each)}"
            for key, each in value.items()
            if each is not None
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(toml_value(each) or "" for each in value) + "]"
    return tomlkit.item(int(value) if isinstance(value, float) and value.is_integer() else value).as_string()


def site_keys_page() -> str:
    lines = [_OPENING]
    for table in key_tables():
        lines += [f"## `{table.header}`", "", *([table.meaning, ""] if table.meaning else [])]
        if again := [f"`{key.name}`" for key in table.keys if key.as_above and not key.required]:
            lines += [f"It also takes {', '.join(again)}, as above.", ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        for key in (key for key in table.keys if key.required or not key.as_above):
            default = "required" if key.required else f"`{key.default}`" if key.default else "unset"
            lines.append(f"| `{key.name}` | {default} | {key.meaning.replace('|', chr(92) + '|')} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    write_text(Path(PAGE), site_keys_page())
