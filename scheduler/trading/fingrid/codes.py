"""The codes that Fingrid's bid and result documents share."""

from fcr_core.products import Product

FINGRID = "10X1001A1001A264"
FINLAND = "10YFI-1--------U"
_CODES = {product: product.row.fingrid for product in Product if product.row.fingrid}
DIRECTION = {each: {(-1, 1): "A03", (-1,): "A01", (1,): "A02"}[each.droop.directions] for each in _CODES}
BUSINESS_TYPE = {product: codes.business_type for product, codes in _CODES.items()}
AGGREGATED_BUSINESS_TYPE = {product: codes.aggregated_business_type for product, codes in _CODES.items()}
