"""The names of a price table's columns."""

from fcr_core.products import Product

SPOT = "spot_eur_per_mwh"
RESERVE_PRICE = {product: f"{product}_eur_per_mw" for product in Product}
PRICE_COLUMNS = (SPOT, *RESERVE_PRICE.values())

AUCTIONS = ("early", "late")
AUCTION_PRICE = {
    (product, auction): f"{product}_{auction}_eur_per_mw" for product in Product for auction in AUCTIONS
}
BALANCING_UP = "balancing_up_eur_per_mwh"
BALANCING_DOWN = "balancing_down_eur_per_mwh"
IMBALANCE = "imbalance_eur_per_mwh"
BALANCING_COLUMNS = (BALANCING_UP, BALANCING_DOWN, IMBALANCE)

LABEL = {
    SPOT: "spot",
    **{column: product.label for product, column in RESERVE_PRICE.items()},
    **{column: f"{product.label} {auction}" for (product, auction), column in AUCTION_PRICE.items()},
    BALANCING_UP: "balancing up",
    BALANCING_DOWN: "balancing down",
    IMBALANCE: "imbalance",
}
"""Every column, in the order in which they are written."""

FINGRID_DATA_SET = {Product.FCR_N: 317, Product.FCR_D_UP: 318, Product.FCR_D_DOWN: 283}


def short_name(column: str) -> str:
    """The name that `--column` knows it by."""
    return column.partition("_eur_per_")[0]
