"""Numbers as people write them: decimal commas, grouped thousands, typographic minus signs."""

import math
import re
from collections.abc import Iterable

import numpy as np

from fcr_core.inputs.tables.cells import CellError, Cells, quoted
from fcr_core.inputs.trace import Floats

_BLANKS = {"", "-", "--", "nan", "na", "n/a", "n/e", "<na>", "null", "none"}
_BLANKS |= {"#n/a", "#i/t", "#saknas!", "#puuttuu!", "#puuttuu", "#nv"}  # Excel's, in each language.
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}", "-"))
_ORNAMENT = re.compile(
    r"^'|€\s?|^EUR\s?|\s?(?:€|EUR)$|(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))"
)
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)


def parse_numbers(cells: Cells, chosen_mark: str | None, likely_mark: str | None) -> Floats:
    """NaN for a blank.

    A number like 1,234 is read by the decimal mark that the user chose, else by the one that the rest
    of its column shows, else by the one that is likely from the rest of the file.
    """
    numbers = cells.plain_numbers() if "," not in (chosen_mark, likely_mark) else None
    if numbers is None:
        written, which = cells.distinct()
        texts = [_bare(text) for text in written]
        mark = chosen_mark or shown_mark(texts) or _mark_in_doubt(texts, likely_mark)
        values = np.empty(len(texts))
        for index, text in enumerate(texts):
            try:
                values[index] = _number(text, mark)
            except ValueError as error:
                raise CellError(np.argmax(which == index), f"{quoted(written[index])}, {error}") from None
        numbers = values[which]
    if (endless := np.isinf(numbers)).any():
        raise CellError(endless.argmax(), f"{quoted(cells[endless.argmax()])}, which is not a number.")
    return numbers


def shown_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that leaves no doubt of it."""
    for text in texts:
        if _ONE_GROUP.fullmatch(text) or not ("," in text or "." in text):
            continue
        if groups := _GROUPS.fullmatch(text):
            return "," if groups[1] == "." else "."
        if _NUMBER.fullmatch(text):
            return "," if "," in text else "."
    return None


def _mark_in_doubt(texts: list[str], likely_mark: str | None) -> str | None:
    if any("," in text for text in texts):
        return likely_mark
    return None if likely_mark == "," else "."


def is_number(text: str) -> bool:
    bare = _bare(text)
    return bool(_NUMBER.fullmatch(bare) or _GROUPS.fullmatch(bare))


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def _bare(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return text
    text = _ORNAMENT.sub("", text.translate(_MINUS_SIGNS))
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _number(text: str, mark: str | None) -> float:
    if _ONE_GROUP.fullmatch(text):
        if mark is None:
            raise ValueError(
                "where the mark may be for decimals or thousands. Pass --decimal comma or --decimal point."
            )
        return float(text.replace(",", ".") if mark in text else re.sub("[.,]", "", text))
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    if groups := _GROUPS.fullmatch(text):
        return float(text.replace(groups[1], "").replace(",", "."))
    if is_blank(text):
        return math.nan
    raise ValueError("which is not a number.")
