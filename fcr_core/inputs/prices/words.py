"""The words of headers and titles, as `config/price_words.toml` lists them."""

import re
from functools import cache

from fcr_core.inputs.settings import SHIPPED, Section, checked, read_toml
from fcr_core.inputs.tables.header import key
from fcr_core.products import Product

_WORD = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-zåäöø])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_LONGEST_WORD = 24


class LeftOut(Section):
    reason: str
    words: re.Pattern[str]
    in_title: bool = False
    is_volume: bool = False


class _Words(Section):
    known: str
    left_out: tuple[LeftOut, ...]


def ruled_out(text: str, is_title: bool = False, has_price: bool = False) -> LeftOut | None:
    """What a header or title shows its column to be, if that is none of our prices.

    Text that `has_price` as one of its words is not taken for a volume's.
    """
    spaced = " ".join(re.findall(r"[^\W_]+|%", _HUMP.sub(" ", text).casefold()))
    rules = (rule for rule in _words().left_out if rule.in_title or not is_title)
    return next(
        (rule for rule in rules if not (has_price and rule.is_volume) and rule.words.search(spaced)), None
    )


def unknown_word(header: str, also_known: str = "") -> str | None:
    known = _known() | {also_known}
    return next((word for word in _WORD.findall(header) if not _is_made_of(word.casefold(), known)), None)


def _is_made_of(word: str, known: frozenset[str]) -> bool:
    """Whether it is one letter, or known words run together."""
    reached = {0}
    for end in range(1, len(word) + 1):
        starts = range(max(end - _LONGEST_WORD, 0), end)
        if any(start in reached and word[start:end] in known for start in starts):
            reached.add(end)
    return len(word) == 1 or len(word) in reached


@cache
def _known() -> frozenset[str]:
    labels = [product.label.casefold() for product in Product]
    names = [*map(key, labels), *(word for label in labels for word in _WORD.findall(label) if word[1:])]
    return frozenset([*_words().known.split(), *names])


@cache
def _words() -> _Words:
    path = SHIPPED / "price_words.toml"
    return checked(_Words, read_toml(path), str(path))
