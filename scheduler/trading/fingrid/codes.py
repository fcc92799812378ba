"""The codes that Fingrid's bid and result documents share."""

from fcr_core.products import Product

FINGRID = "10X1001A1001A264"
FINLAND = "10YFI-1--------U"
DIRECTION = {Product.FCR_N: "A03", Product.FCR_D_UP: "A01", Product.FCR_D_DOWN: "A02"}
BUSINESS_TYPE = {Product.FCR_N: "C26", Product.FCR_D_UP: "C27", Product.FCR_D_DOWN: "C27"}
AGGREGATED_BUSINESS_TYPE = {Product.FCR_N: "Z03", Product.FCR_D_UP: "Z06", Product.FCR_D_DOWN: "Z06"}
