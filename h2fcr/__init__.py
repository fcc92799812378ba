"""Plan, bid, control, test and audit an electrolyzer in the Nordic FCR markets.

    site = h2fcr.load_site("dk2")
    result = h2fcr.plan(h2fcr.load_prices("prices.csv", site), site)

The names in `__all__` are the stable Python interface. All other modules may change.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from h2fcr.api import (
        AuditResult,
        InputError,
        PlanResult,
        RunError,
        Site,
        audit,
        load_prices,
        load_site,
        plan,
        replay,
    )

__all__ = [
    "AuditResult",
    "InputError",
    "PlanResult",
    "RunError",
    "Site",
    "audit",
    "load_prices",
    "load_site",
    "plan",
    "replay",
]


def __getattr__(name: str) -> object:
    """Loaded on first use, so that the command starts without pandas and Pyomo."""
    if name not in __all__:
        raise AttributeError(f"module 'h2fcr' has no attribute '{name}'")
    from h2fcr import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)
