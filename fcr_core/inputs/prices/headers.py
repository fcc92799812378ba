"""What a header says of its column: which price, of which area, in which currency and unit."""

import re
from dataclasses import dataclass

from fcr_core.inputs.prices.table import (
    AUCTION_PRICE,
    BALANCING_DOWN,
    BALANCING_UP,
    IMBALANCE,
    LABEL,
    RESERVE_PRICE,
    SPOT,
)
from fcr_core.inputs.prices.words import ruled_out, unknown_word
from fcr_core.inputs.tables.cells import quoted
from fcr_core.inputs.tables.header import key
from fcr_core.products import BY_RANK, FRR_PRODUCTS, Product

_BEGINS, _ENDS = r"(?<![^\W\d_])", r"(?![^\W\d_])"
"""A word's edges, where a digit or an underscore parts words too."""
_AREA = re.compile(
    rf"(?:{_BEGINS}|(?-i:(?<=[a-z])(?=[A-Z]{{2}})))"
    rf"(?:(DK|S[EN]|NO)[ _-]?([1-5])(?!\d)|(FI|EE|LT|LV|DE|GER|SYS){_ENDS})",
    re.I,
)
"""As a word of its own, or in capitals after small letters."""
_ORE = rf"(?:{_BEGINS}[øöo]re|(?-i:[ØÖO]re)){_ENDS}"
_CURRENCY = re.compile(
    rf"eur(?!ope)|€|dkk|sek|nok|gbp|£|usd|\$|pln|chf|{_ORE}"
    rf"|{_BEGINS}(?:kr(?=on)|(?:[dns]?kr|czk|isk|huf|ron){_ENDS})",
    re.I,
)
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "DKR": "DKK", "NKR": "NOK", "SKR": "SEK"}
_SYMBOLS |= dict.fromkeys(("ØRE", "ÖRE", "ORE"), "KR")
_HUNDREDTHS = re.compile(rf"{_BEGINS}(?:euro?)?(?:ct?|snt|cents?)(?:eur)?{_ENDS}|(?-i:Cent)|{_ORE}", re.I)
_PRICE = re.compile(r"price|pris|hinta|hinnat|preis")
_POWER = re.compile(r"^total|total$|(?<!per)[mg]whh?$|(?<!per)[mg]w$")
_PER_UNIT = re.compile(r"/ ?[km]w|\bpr\b", re.I)
_LONGEST_HEADER = 1000
_UNITS = re.compile(
    r"currency|euro?|dkk|sek|nok|gbp|usd|pln|chf|kr|[øöo]re|cents?|snt|c?t?(?:per|pr)?[km]wh?|^el"
)


@dataclass(frozen=True, slots=True)
class Meaning:
    header: str
    column: str | None
    """The price table's column, if the header names one."""
    area: str | None
    currency: str | None
    scale: float
    """From the header's unit to whole currency for each MW or MWh."""
    says_price: bool
    is_quantity: bool
    is_bare: bool
    """It says only "price" or an area, and not of what."""
    left_out: str | None = None
    """What its words show it to be, if that is none of our prices."""
    doubt: str | None = None
    """Why it may not be what `column` says."""

    @property
    def may_be_price(self) -> bool:
        return not (self.is_quantity or self.left_out)


def meaning_of(header: str) -> Meaning:
    text = header[:_LONGEST_HEADER]
    name, currency = key(text), currency_in(text)
    rule = ruled_out(text, has_price=bool(_PRICE.search(name)))
    says_price = bool(currency or _PRICE.search(name))
    if rule and rule.is_volume:
        is_quantity = True
    else:
        is_quantity = (
            not says_price and bool(_POWER.search(key(_AREA.sub("", text)))) and not _PER_UNIT.search(text)
        )
    rest = _UNITS.sub("", _PRICE.sub("", key(_AREA.sub("", text))))
    column, doubt = _column(text, is_quantity)
    return Meaning(
        header,
        column=column,
        area=area_in(text),
        currency=currency,
        scale=(1000 if "kw" in name else 1) / (100 if _HUNDREDTHS.search(text) else 1),
        says_price=says_price,
        is_quantity=is_quantity,
        is_bare=rest in ("", "total", "power", "energy", "ectricity") and (says_price or bool(area_in(text))),
        left_out=rule.reason if rule else None,
        doubt=doubt if column else None,
    )


def area_in(text: str) -> str | None:
    found = _AREA.search(text)
    # Mimer writes Sweden's zones as SN1 to SN4.
    return found and "".join(filter(None, found.groups())).upper().replace("SN", "SE")


def is_area(text: str) -> bool:
    """Two small letters are more likely a language or a word."""
    return bool(_AREA.fullmatch(text.removeprefix("BZN|"))) and (text.isupper() or not text.isalpha())


def currency_in(text: str) -> str | None:
    """A currency's code. Crowns of no stated country are `KR`."""
    found = [_SYMBOLS.get(word.upper(), word.upper()) for word in _CURRENCY.findall(text)]
    return min(found, key=lambda code: code == "KR", default=None)


def product_in(text: str) -> Product | None:
    patterns = ((product, product.row.price_header) for product in reversed(BY_RANK))
    return next((product for product, pattern in patterns if pattern and pattern.search(key(text))), None)


def auction_in(text: str) -> str | None:
    """Until the two auctions were named early and late, they were D-2 and D-1."""
    name = key(text)
    if re.search("(?<!y)early|auction1$", name) or name == "d2":
        return "early"
    return "late" if re.search("(?<![ue])late(?!st)|auction2$", name) or name == "d1" else None


def _column(header: str, is_quantity: bool) -> tuple[str | None, str | None]:
    """The column that a header names, and any doubt of it."""
    name, product = key(header), product_in(header)
    if own := next((column for column in LABEL if key(column) == name), None):
        return own, None
    pattern = product.row.price_header if product else None
    matched = pattern and pattern.search(name)
    word = unknown_word(_AREA.sub(" ", header), matched[0] if matched else "")
    doubt = word and f"the word {quoted(word)} is not known in a price's header"
    if len({area_in(found[0]) for found in _AREA.finditer(header)}) > 1:
        doubt = "it names two areas"
    if product in FRR_PRODUCTS:
        column, is_clear = _frr_column(product, header, is_quantity)
        return column, doubt or (
            None if is_clear else "it says neither capacity, per MW, nor energy, per MWh"
        )
    if product:
        auction = auction_in(name)
        return AUCTION_PRICE[product, auction] if auction else RESERVE_PRICE[product], doubt
    return _energy_column(name), doubt


def _frr_column(product: Product, header: str, is_quantity: bool) -> tuple[str | None, bool]:
    """aFRR and mFRR have a price for capacity and another for energy, and the header must say which."""
    name = key(header)
    if re.search("cap|frrcm", name) or (is_quantity and "mwh" not in name):
        return RESERVE_PRICE[product], True
    if "energy" in name or re.search("[km]wh", header, re.I):
        balancing = BALANCING_UP if product.row.share_up else BALANCING_DOWN
        return balancing if product.frr.activated_by == "order" else None, True
    return RESERVE_PRICE[product], bool(re.search("[km]w", name))


def _energy_column(name: str) -> str | None:
    is_spot = re.search(r"spot|dayahead|^da(?:price|eur|$)", name)
    is_other = re.search("balanc|regulat|fcr|frr|reserve|capacity", name)
    if re.search("fcr|frr|reserve|capacity", name) or (is_spot and is_other):
        return None
    if "imbalance" in name:
        return IMBALANCE if re.search("imbalance.*(?:price|eur)", name) else None
    if re.search("balancing|regulating", name):
        return BALANCING_DOWN if "down" in name else BALANCING_UP if "up" in name else None
    return SPOT if is_spot else None
