"""A site as a commented file, which stands alone and shows every key."""

import textwrap
from collections.abc import Iterator
from typing import Any

from fcr_core.site import Site, with_keys
from h2fcr.site_keys import KeyTable, key_tables, toml_value

_OPENING = """\
# A site file for h2fcr. Use it with --site, and try it with h2fcr check.
# Power is consumption in MW. A key behind a # is at its default, or unset.
"""


_SIZED_KEYS = {
    "electrolyzer": (
        "standby_mw",
        "startup_cost_eur",
        "wear_eur_per_stack_hour",
        "ramp_mw_per_s",
        "ramp_down_mw_per_s",
    ),
    "hydrogen": (
        "weekly_min_kg",
        "daily_min_kg",
        "storage_max_kg",
        "delivery_max_kg_per_h",
        "keep_storage_kg",
    ),
}


def resized(site: Site, max_mw: float) -> Site:
    """The same plant at another rating, with its tank, contract and start-up cost in proportion."""

    def scaled(value: float) -> float:
        return round(value * max_mw / site.electrolyzer.max_mw, 6)

    keys: dict[str, object] = {
        f"{section}.{name}": scaled(value)
        for section, names in _SIZED_KEYS.items()
        for name in names
        if (value := getattr(getattr(site, section), name))
    }
    curve = [[scaled(mw), scaled(kg_per_h)] for mw, kg_per_h in site.electrolyzer.curve]
    return with_keys(site, keys | {"electrolyzer.curve": curve})


def site_text(site: Site) -> str:
    settings = site.model_dump(mode="json", exclude_unset=True)
    if site.trading.webhook_url:
        settings["trading"]["webhook_url"] = site.trading.webhook_url.get_secret_value()
    blocks = []
    for table in key_tables():
        found: Any = settings
        for name in table.path:
            found = (found or {}).get(name)
        for values in (found or [None]) if table.repeated else [found]:
            blocks.append("\n".join(_lines(table, values)))
    return "\n\n\n".join((_OPENING.rstrip(), *blocks)) + "\n"


def _lines(table: KeyTable, values: dict[str, object] | None) -> Iterator[str]:
    yield from _comment(table.meaning)
    yield f"# {table.header}" if table.optional and values is None else table.header
    for key in table.keys:
        value = toml_value((values or {}).get(key.name))
        if not key.as_above:
            yield from ("", *_comment(key.meaning))
        yield f"{key.name} = {value}" if value else f"# {key.name} = {key.default or ''}".rstrip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False)
