"""Loading a site, and overriding its keys."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.settings import Table, checked, locate, merged, read_layered
from fcr_core.site.model import Site


def load_site(name: str | Path = "dk2", overrides: Mapping[str, object] | None = None) -> Site:
    """A shipped site or a TOML file, with overrides such as `{"hydrogen.price_eur_per_kg": 3}`."""
    path = locate("sites", name)
    table = _overridden(read_layered("sites", path), overrides or {})
    return checked(Site, table, f"site {name}", path.parent)


def with_keys(site: Site, overrides: Mapping[str, object]) -> Site:
    """A copy of the site with these dotted keys changed, checked like a file."""
    return checked(Site, _overridden(site.model_dump(exclude_unset=True), overrides), "site")


def parse_overrides(assignments: Iterable[str]) -> dict[str, object]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in hydrogen.price_eur_per_kg=3.")
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> object:
    """A TOML value, where a bare word is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def _overridden(table: Table, overrides: Mapping[str, object]) -> Table:
    for key, value in overrides.items():
        *sections, last = key.split(".")
        change: Table = {last: value}
        for section in reversed(sections):
            change = {section: change}
        table = merged(table, change)
    return table
