"""Who and where: the codes of the parties, areas and markets."""

from fcr_core.errors import InputError
from fcr_core.products import FRR_PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.terms import FrrTerms, Terms
from scheduler.trading.market_xml import AGENT, ALLOCATOR, PROVIDER, Party

MMS = Party("10V1001C--000284", ALLOCATOR)
NORDIC_AREA = "10Y1001A1001A91G"
OFFER = "B74"
ZONE_EIC = {
    "DK2": "10YDK-2--------M",
    "FI": "10YFI-1--------U",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
}

MARKETS: dict[str, tuple[Product, ...]] = {
    market: tuple(each for each in FRR_PRODUCTS if each.frr.market == market)
    for market in dict.fromkeys(each.frr.market for each in FRR_PRODUCTS)
}
"""The products of each market, such as `mFRR`. A market has its own auction and documents."""
MARKET_OF_PROCESS = {each.frr.process_type: each.frr.market for each in FRR_PRODUCTS}

TABLES_ONLY = (
    "The site has no participant code, so aFRR and mFRR bids are written as tables alone. For the TSO's "
    "documents, set trading.participant_eic or trading.frr.party_code."
)


def provider(site: Site) -> Party | None:
    """None for a site that has no code, and so trades by tables."""
    own = site.trading.frr
    if own.party_code:
        return Party(own.party_code, PROVIDER, own.party_scheme)
    return Party(site.trading.participant_eic, PROVIDER) if site.trading.participant_eic else None


def sender(site: Site, subject: Party) -> Party:
    own = site.trading.frr
    return Party(own.agent_code, AGENT, own.agent_scheme) if own.agent_code else subject


def frr_terms(terms: Terms) -> FrrTerms:
    if terms.frr is None:
        raise InputError(
            f"market.terms: the period of {terms.day} has no frr table, which aFRR and mFRR need. "
            "Copy that of a shipped file."
        )
    return terms.frr
