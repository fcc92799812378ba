"""Whether a file is aFRR's or mFRR's, where the two are exported under the same header."""

import re
from pathlib import PurePath

from fcr_core.errors import InputError
from fcr_core.inputs.prices.layouts import PriceLayout
from fcr_core.inputs.prices.table import FRR_MARKETS
from fcr_core.inputs.tables import Table


def with_market(table: Table, layout: PriceLayout) -> PriceLayout:
    """The layout with `{market}` filled in: by --column, by the reply's data set, or by the file's name."""
    open_names = {name: header for header in table.headers if "{" in (name := layout.name_for(header) or "")}
    if not open_names:
        return layout
    source, file = table.source, PurePath(table.source.name).name
    told = _markets_in(table.grid.title) or _markets_in(file)
    chosen = {
        market: name.format(market=market)
        for market in FRR_MARKETS
        for name in open_names
        if source.chosen_header(name.format(market=market), table.headers)
    }
    # An option that names no file may have been meant for another with the same header.
    for_this_file = any(source.is_chosen_by_file(name) for name in chosen.values())
    markets = set(chosen) if for_this_file or (chosen and len(told) > 1) else set(chosen) | told
    if len(markets) != 1:
        header = next(
            header for header in table.headers if layout.name_for(header) == min(open_names, key=len)
        )
        name = min(open_names, key=len)
        cause = "its name and --column disagree on" if chosen else "neither its header nor its name tells"
        options = (f"--column {name.format(market=market)}={file}:{header}" for market in FRR_MARKETS)
        raise InputError(
            f"{source.name}: {cause} whether it prices {' or '.join(FRR_MARKETS.values())} capacity. "
            f"Name it after its market alone, or pass {' or '.join(options)}."
        )
    columns = {name.format(market=min(markets)): pattern for name, pattern in layout.columns.items()}
    return layout.model_copy(update={"columns": columns})


def _markets_in(text: str) -> set[str]:
    """The capacity markets that a name tells of."""
    if "activation" in text.casefold():
        return set()
    # A word begins after anything but a letter, or with a capital after a small one. "dataFRR" names neither.
    return {
        market
        for market in FRR_MARKETS
        if re.search(rf"((?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{market})", text)
    }
