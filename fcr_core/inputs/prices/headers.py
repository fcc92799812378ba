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
from fcr_core.inputs.tables.header import key
from fcr_core.products import BY_RANK, FRR_PRODUCTS, Product

_BEGINS, _ENDS = r"(?<![^\W\d_])", r"(?![^\W\d_])"
"""A word's edges, where a digit or an underscore parts words too."""
_AREA = re.compile(rf"{_BEGINS}(?:(DK|S[EN]|NO)[ _-]?([1-5])(?!\d)|(FI|EE|LT|LV|DE|GER|SYS){_ENDS})", re.I)
_ORE = rf"(?:{_BEGINS}[øöo]re|(?-i:[ØÖO]re)){_ENDS}"
_CURRENCY = re.compile(
    rf"eur(?!ope)|€|dkk|sek|nok|gbp|£|usd|\$|pln|chf|{_ORE}"
    rf"|{_BEGINS}(?:kr(?=on)|(?:[dns]?kr|czk|isk|huf|ron){_ENDS})",
    re.I,
)
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": "USD", "DKR": "DKK", "NKR": "NOK", "SKR": "SEK"}
_SYMBOLS |= dict.fromkeys(("ØRE", "ÖRE", "ORE"), "KR")
_HUNDREDTHS = re.compile(rf"{_BEGINS}(?:euro?)?(?:ct?|snt|cents?)(?:eur)?{_ENDS}|(?-i:Cent)|{_ORE}", re.I)
_PRICE = re.compile(r"price|pris|hinta|preis")
_QUANTITY = re.compile(r"volum|volym|quantity|purchased|procured|demand|määrä")
_NOT_OURS = re.compile(r"intraday|ffr|forecast|activat|revenue|income|profit")
"""Other markets' prices, and sums of money."""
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


def meaning_of(header: str) -> Meaning:
    name = key(header)
    currency = currency_in(header)
    says_price = bool(currency or _PRICE.search(name))
    is_quantity = not says_price and bool(_QUANTITY.search(name) or re.search(r"^total|(?<!per)mwh?$", name))
    rest = _UNITS.sub("", _PRICE.sub("", key(_AREA.sub("", header))))
    return Meaning(
        header,
        column=None if _NOT_OURS.search(name) else _column(header),
        area=area_in(header),
        currency=currency,
        scale=(1000 if "kw" in name else 1) / (100 if _HUNDREDTHS.search(header) else 1),
        says_price=says_price,
        is_quantity=is_quantity or bool(_QUANTITY.search(name) and not _PRICE.search(name)),
        is_bare=rest in ("", "total", "power", "energy", "ectricity")
        and (says_price or bool(area_in(header))),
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
    if re.search("(?<!y)early", name) or name == "d2":
        return "early"
    return "late" if re.search("(?<![ue])late(?!st)", name) or name == "d1" else None


def _frr_column(product: Product, header: str) -> str | None:
    """aFRR and mFRR have a price for capacity and another for energy, and the header must say which."""
    name = key(header)
    if re.search("cap|frrcm", name) or (_QUANTITY.search(name) and "mwh" not in name):
        return RESERVE_PRICE[product]
    if "energy" in name or re.search("[km]wh", header, re.I):
        return (
            (BALANCING_UP if product.row.share_up else BALANCING_DOWN)
            if product.frr.activated_by == "order"
            else None
        )
    return RESERVE_PRICE[product] if re.search("[km]w", name) or name == key(product) else None


def _column(header: str) -> str | None:
    name = key(header)
    if own := next((column for column in LABEL if key(column) == name), None):
        return own
    if product := product_in(name):
        if product in FRR_PRODUCTS:
            return _frr_column(product, header)
        auction = auction_in(name)
        return AUCTION_PRICE[product, auction] if auction else RESERVE_PRICE[product]
    if "frr" in name:
        return None
    if re.search("imbalance.*(?:price|eur)", name):
        return IMBALANCE
    if re.search("balancing|regulating", name):
        return BALANCING_DOWN if "down" in name else BALANCING_UP if "up" in name else None
    return SPOT if re.search(r"spot|dayahead|^da(?:price|eur|$)", name) else None
