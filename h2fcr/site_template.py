"""A site as a commented file, which stands alone and shows every key."""

import textwrap
from collections.abc import Iterator
from typing import Any

from fcr_core.site.model import Site
from h2fcr.site_keys import KeyTable, key_tables, toml_value

_OPENING = """\
# A site file for h2fcr. Use it with --site, and try it with h2fcr check.
# Power is consumption in MW. A key behind a # is at its default, or unset.
# The electrolyzer's curve, its standby load and ramp, and the hydrogen keys all depend on its size.
"""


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
        yield ""
        yield from _comment(key.meaning)
        value = toml_value((values or {}).get(key.name))
        yield f"{key.name} = {value}" if value else f"# {key.name} = {key.default or ''}".rstrip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False)
