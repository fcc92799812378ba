"""From any mix of price files to one table."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices.gaps import close_gaps, mention_blank_ends, own_span
from fcr_core.inputs.prices.intervals import span_text
from fcr_core.inputs.prices.merge import Merged, merge
from fcr_core.inputs.prices.price_file import PriceFile, read_price_file
from fcr_core.inputs.prices.table import (
    BALANCING_COLUMNS,
    LABEL,
    MARKET_VOLUME,
    PRICE_COLUMNS,
    RESERVE_PRICE,
    SPOT,
    short_name,
)
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.table import TableSource
from fcr_core.site import Site
from fcr_core.times import QUARTER_S

log = logging.getLogger(__name__)


def read_prices(paths: Sequence[Path], site: Site) -> pd.DataFrame:
    """The span in which spot and every reserve that the site sells have a price, with no gaps.

    A reserve that the site does not sell costs 0 where it has no price. Other columns keep NaN.
    """
    return _complete_prices(_read_and_tell(paths, site), site)


def read_prices_and_balancing(paths: Sequence[Path], site: Site) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """What `read_prices` gives and, if the site sells mFRR or aFRR, any balancing prices by the quarter."""
    files = _read_and_tell(paths, site)
    prices = _complete_prices(files, site)
    is_wanted = site.market.sells_frr and any(column in prices for column in BALANCING_COLUMNS)
    return prices, _balancing_prices(files, site) if is_wanted else None


def _complete_prices(files: Sequence[PriceFile], site: Site) -> pd.DataFrame:
    merged = merge_files(files, site)
    if lack := what_is_lacking(merged, site):
        raise InputError(f"{_names(files)}: {lack}")
    return shared_span(merged, site).fillna(dict.fromkeys(PRICE_COLUMNS, 0.0))


def read_known_prices(paths: Sequence[Path], site: Site, holes: bool = False) -> pd.DataFrame:
    """Every price over its own span, with NaN beyond it, as when tomorrow's reserves are not yet priced.

    With `holes`, a gap inside a span is a warning and stays NaN.
    """
    merged = merge_files(_read_and_tell(paths, site), site)
    close_gaps(merged, {column: own_span(merged, column) for column in _needed(merged, site)}, site, holes)
    return _with_price_columns(
        merged.frame(_whole_span(merged, _needed(merged, site) or list(merged.eur))), site
    )


def read_balancing_prices(paths: Sequence[Path], site: Site) -> pd.DataFrame:
    """The balancing and imbalance prices alone, by the quarter hour, with NaN where the files give none.

    With no activation, the price up or down is NaN or the day-ahead price, as its publisher has it.
    """
    return _balancing_prices(_read_and_tell(paths, site, unsold=True), site)


def _balancing_prices(files: Sequence[PriceFile], site: Site) -> pd.DataFrame:
    series = [one for file in files for one in file.series if one.column in BALANCING_COLUMNS]
    if not series or not (merged := merge(series, site.timezone)).eur:
        raise InputError(
            f"{_names(files)}: no balancing or imbalance prices. Add such a file, or name their columns, "
            "as in --column balancing_up=HEADER."
        )
    close_gaps(merged, {column: own_span(merged, column) for column in merged.eur}, site, tolerated=True)
    return (
        merged.in_quarters()
        .frame(_whole_span(merged, list(merged.eur)))
        .reindex(columns=list(BALANCING_COLUMNS))
    )


def read_price_files(paths: Sequence[Path], site: Site, unsold: bool = False) -> list[PriceFile]:
    if not paths:
        raise InputError("no price files were given.")
    files = [read_price_file(path, site, unsold) for path in paths]
    price_names = {key(name) for column in LABEL for name in (column, short_name(column))}
    for name, header in site.reading.columns.items():
        used = any(TableSource(str(file.path), site).chosen_header(name, file.headers) for file in files)
        if key(name) in price_names and not used:
            raise InputError(f"--column {name}={header}: there is no such header in {_names(files)}.")
        if used and key(name) not in {
            *price_names,
            "time",
            "start",
            "end",
            "area",
            "frequency",
            "tag",
            "quality",
        }:
            names = ", ".join(map(short_name, (*PRICE_COLUMNS, *BALANCING_COLUMNS)))
            raise InputError(f"--column {name}={header}: the name must be time, end, area, {names}.")
    return files


def _read_and_tell(paths: Sequence[Path], site: Site, unsold: bool = False) -> list[PriceFile]:
    files = read_price_files(paths, site, unsold)
    for file in files:
        log.info("%s", file.account())
    return files


def merge_files(files: Sequence[PriceFile], site: Site) -> Merged:
    merged = merge([series for file in files for series in file.series], site.timezone)
    mention_blank_ends(merged, _wanted(site), site.timezone)
    if not merged.eur:
        raise InputError(f"{_names(files)}: no prices: every one is blank or not published.")
    return merged


def what_is_lacking(merged: Merged, site: Site) -> str | None:
    """What keeps these prices from being enough to plan by, and the remedy."""
    if not (lacking := [column for column in _wanted(site) if column not in merged.eur]):
        return None
    remedy = f"Add a file that has them, or name their column, as in --column {short_name(lacking[0])}=HEADER"
    if SPOT not in lacking:
        remedy += f", or do without: {_option_to_drop(lacking, site)}"
    return f"no prices for {', '.join(LABEL[column] for column in lacking)}. {remedy}."


def shared_span(merged: Merged, site: Site) -> pd.DataFrame:
    """The span that the site's prices all cover, of those that the files have."""
    needed = _needed(merged, site)
    spans = {column: own_span(merged, column) for column in needed or _prices_among(merged)}
    shared = slice(max(span.start for span in spans.values()), min(span.stop for span in spans.values()))

    def named(span: slice) -> str:
        return span_text(
            merged.starts_s[span.start], merged.starts_s[span.stop - 1] + QUARTER_S, site.timezone
        )

    if shared.start >= shared.stop:
        covers = "; ".join(f"{LABEL[column]} covers {named(span)}" for column, span in spans.items())
        raise InputError(f"the prices have no time in common: {covers}. Give files for the same period.")
    close_gaps(merged, dict.fromkeys(spans, shared), site, tolerated=not needed)
    if any(span != shared for span in spans.values()):
        log.warning(
            "Keeping %s, which all the prices cover.%s", named(shared), _how_to_keep_more(spans, site)
        )
    prices = merged.frame(shared).dropna(axis="columns", how="all")
    return _with_price_columns(prices, site)


def _how_to_keep_more(spans: dict[str, slice], site: Site) -> str:
    """For a reserve that is priced far more briefly than another, as before its market opened."""
    lengths = {
        column: spans[column].stop - spans[column].start for column in _wanted(site)[1:] if column in spans
    }
    if not (brief := [column for column in lengths if 2 * lengths[column] < max(lengths.values())]):
        return ""
    others = [span for column, span in spans.items() if column not in brief]
    if min(span.stop for span in others) - max(span.start for span in others) <= min(lengths.values()):
        return ""
    labels = " and ".join(LABEL[column] for column in brief)
    return f" To keep more, do without {labels}: {_option_to_drop(brief, site)}."


def _option_to_drop(columns: list[str], site: Site) -> str:
    kept = (f'"{product}"' for product in site.market.products if RESERVE_PRICE[product] not in columns)
    return f"--set 'market.products=[{','.join(kept)}]'"


def _wanted(site: Site) -> list[str]:
    return [SPOT, *(RESERVE_PRICE[product] for product in site.market.products)]


def _needed(merged: Merged, site: Site) -> list[str]:
    return [column for column in _wanted(site) if column in merged.eur]


def _prices_among(merged: Merged) -> list[str]:
    return [column for column in merged.eur if column not in MARKET_VOLUME.values()] or list(merged.eur)


def _whole_span(merged: Merged, columns: list[str]) -> slice:
    spans = [own_span(merged, column) for column in columns]
    return slice(min(span.start for span in spans), max(span.stop for span in spans))


def _with_price_columns(prices: pd.DataFrame, site: Site) -> pd.DataFrame:
    listed = (RESERVE_PRICE[product] for product in site.market.listed_products)
    return prices.reindex(columns=list(dict.fromkeys([SPOT, *listed, *prices.columns])))


def _names(files: Sequence[PriceFile]) -> str:
    names = ", ".join(str(file.path) for file in files[:5])
    return names if len(files) <= 5 else f"{names} and {len(files) - 5} more"
