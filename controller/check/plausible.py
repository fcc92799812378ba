"""Whether a value could be what its point claims to be."""

import math

from fcr_core.site import Site

# Bytes in the wrong order make a float that is mostly either huge or next to nothing.
_NEXT_TO_NOTHING = 1e-12


def is_plausible(name: str, value: float | None, site: Site) -> bool:
    if value is None or 0 < abs(value) < _NEXT_TO_NOTHING:
        return False
    lowest, highest = _range(name, site)
    return lowest <= value <= highest


def _range(name: str, site: Site) -> tuple[float, float]:
    plant, hydrogen = site.electrolyzer, site.hydrogen
    if name.endswith("_hz"):
        return 47.0, 53.0
    if name.endswith("_mw"):
        return -0.02 * plant.max_mw, 1.5 * plant.max_mw
    if name.endswith("_kg_per_h"):
        most = max(plant.curve[-1][1], hydrogen.delivery_max_kg_per_h)
        return -0.02 * most, 2 * most
    return {
        "storage_kg": (-0.02 * hydrogen.storage_max_kg, 2 * hydrogen.storage_max_kg + 1),
        "delivered_kg": (0.0, 2.0**32),
        "remote": (0.0, 1.0),
    }.get(name, (-math.inf, math.inf))
